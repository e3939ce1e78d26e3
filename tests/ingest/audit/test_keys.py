"""A signature shows who made a checkpoint, an event or a bundle, and so all that the chain held by then."""

import json
import stat
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from tests.ingest.audit.editing import SIGNED, rewritten, tamper
from tests.ingest.audit.test_chain import chain_afresh, fails, keep_checkpoint, keep_event, sqlite_only


@pytest.fixture
def keyed(cli, make_app):
    def with_key(name):
        assert cli("key", "create", name).code == 0
        return make_app(signing_key=Path(name))

    return with_key


def release(cli, price, **on):
    assert cli("override", "RGBI-12.24", "--price", price, *SIGNED, **on).code == 0


@sqlite_only
def test_a_key_is_private_and_is_never_overwritten_or_shown(cli, make_app, tmp_path):
    made = cli("key", "create")
    secret = Path("fixings.key").read_text().splitlines()[1]
    assert stat.S_IMODE(Path("fixings.key").stat().st_mode) == 0o600
    assert cli("key", "create").code == 2

    signing = make_app(signing_key=Path("fixings.key"))
    release(cli, 9860, on=signing)
    Path("damaged.key").write_text(Path("fixings.key").read_text().replace("END", "FIN"))
    refused = [
        cli("verify", "--key", "fixings.key"),
        cli("verify", "--key", "absent.pub"),
        *(
            cli("override", "RGBI-12.24", "--price", 1, *SIGNED, on=make_app(signing_key=Path(name)))
            for name in ("damaged.key", "fixings.key.pub")
        ),
    ]
    assert [each.code for each in refused] == [2] * 4
    assert cli("backup", "b.db", on=signing).code == 0
    assert secret not in f"{made}{refused}{Path('b.db').read_bytes()}"


@sqlite_only
def test_an_events_signature_is_checked_as_the_manual_says(keyed, cli, app):
    release(cli, 9860, on=keyed("a"))
    event = json.loads(Path(keep_event(app, 1)).read_text())
    signature = bytes.fromhex(event.pop("signature"))
    text = "moex-fixings event\n" + json.dumps(event, sort_keys=True, separators=(",", ":"))
    load_pem_public_key(Path("a.pub").read_bytes()).verify(signature, text.encode())


def test_keys_rotate_and_the_first_signature_covers_what_came_before(rgbi, keyed, cli):
    first, second = keyed("a"), keyed("b")
    fails(cli("verify", "--key", "a.pub"), "it has signed no event")
    assert cli("verify", "--key", "a.pub", "--against", keep_checkpoint(cli, on=first)).code == 0
    release(cli, 9870, on=first)
    assert cli("verify", "--key", "a.pub").code == 0
    release(cli, 9880, on=second)
    fails(cli("verify", "--key", "a.pub"), "event 4: it is signed by key")
    Path("both.pub").write_text(Path("a.pub").read_text() + Path("b.pub").read_text())
    for keys in (["both.pub"], ["a.pub", "--key", "b.pub"], ["b.pub"]):
        assert cli("verify", "--key", *keys).code == 0
    release(cli, 9890)
    fails(cli("verify", "--key", "both.pub"), "event 5: it is not signed")


@sqlite_only
def test_a_key_shows_a_chain_that_was_made_afresh(keyed, cli, app):
    release(cli, 9860, on=keyed("a"))
    tamper(app, "UPDATE evidence SET url = 'operator:boris'")
    chain_afresh(app)
    assert cli("verify").code == 0
    fails(cli("verify", "--key", "a.pub"), "it has signed no event of this history")


@sqlite_only
def test_an_altered_signature_or_checkpoint_is_named(keyed, cli, app):
    release(cli, 9860, on=(signing := keyed("a")))
    kept = cli("checkpoint", on=signing).json
    Path("edited.json").write_text(json.dumps(kept | {"at": "2026-12-25T00:00:00+03:00"}))
    fails(cli("verify", "--against", "edited.json"), "edited.json: its signature does not fit")
    fails(cli("verify", "--since", keep_checkpoint(cli), "--key", "a.pub"), "kept.json: it is not signed")
    signature = json.loads(Path(keep_event(app, 1)).read_text())["signature"]
    tamper(app, "UPDATE event SET body = replace(body, ?, '')", f',"signature":"{signature}"')
    fails(cli("verify"), "event 1: its signature does not fit")


def another_factor(manifest, members):
    manifest["basis"]["terms"]["factors"] = ["110"]
    manifest["price"].update(price="10846", unrounded="10846")
    manifest["price"]["action"]["rule_price"] = "10846"


def another_working_too(manifest, members):
    for step in manifest["price"]["working"]["steps"]:
        step["text"] = step["text"].replace("x 100", "x 110").replace("9860", "10846")


def no_signature(manifest, members):
    del manifest["key"], manifest["signature"]


@sqlite_only
def test_a_bundle_whose_factor_and_price_are_edited_together(rgbi, keyed, cli, app):
    cli("bundle", "RGBI-12.24", "-o", "b.zip", on=keyed("a")), keyed("b"), keep_event(app, 2)
    whole = cli("verify", "b.zip", "--key", "a.pub", "--against", "event.json")
    assert whole.code == 0 and "all agree." in whole.out and "factors = [100]" in whole.out
    fails(cli("verify", "b.zip", "--key", "b.pub"), "which --key does not give")
    fails(cli("verify", "b.zip", "--against", keep_event(app, 1, "first.json")), "no event that is given")

    rewritten("b.zip", another_factor)
    fails(cli("verify", "b.zip"), 'its working says "98.6 x 100 = 9860"')
    rewritten("b.zip", another_working_too)
    fails(cli("verify", "b.zip"), "its signature does not fit")
    rewritten("b.zip", no_signature)
    fails(cli("verify", "b.zip", "--key", "a.pub"), "it is not signed")
    fails(cli("verify", "b.zip", "--against", "event.json"), "carries another price object")
    alone = cli("verify", "b.zip").out
    assert "all agree." not in alone and "factors = [110], where the shipped catalogue has [100]" in alone
