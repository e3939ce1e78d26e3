"""A store of schema 0002 and bundles of format 2 still say what they said. `make_0002.py` made them."""

import json
import zipfile
from pathlib import Path

import pytest

from store import prices
from tests.released.frozen import AFTERWARDS, unpack
from tests.released.make_0002 import FOLDER
from tests.released.test_earlier_prices import forgeries_that_pass, with_other_steps
from tests.released.test_formats import changes

PRINTED = json.loads((FOLDER / "printed.json").read_text(encoding="utf-8"))
FIRST_KEY, SECOND_KEY = (("--key", FOLDER / f"{name}.key.pub") for name in ("first", "second"))


@pytest.mark.parametrize(
    ("db_url", "way"),
    [("sqlite", "in place"), ("sqlite", "backup"), ("postgres", "backup")],
    indirect=["db_url"],
)
def test_the_store_says_what_it_said_and_its_chain_goes_on(way, app, cli, clock, tmp_path):
    def ask(*arguments):
        ran = cli(*arguments, "--json")
        assert ran.code == 0, ran
        return ran.json

    clock.moment = AFTERWARDS
    if way == "in place":
        unpack("store", tmp_path / "fixings.db", FOLDER)
    else:
        assert cli("restore", unpack(way, tmp_path / "old.db", FOLDER)).code == 0
    assert changes(PRINTED["list"], ask("list", "--all")) == []
    assert changes(PRINTED["evidence"], ask("evidence", "--limit", 1000)) == []
    for revision, was in PRINTED["working"].items():
        assert changes(was, ask("explain", *revision.split())["working"]) == [], revision
    assert {each: ask("price", *each.split())["price"] for each in PRINTED["as_of"]} == PRINTED["as_of"]
    with app.db.read() as tx:
        found = [(each.message_id, each.body) for each in prices.events(tx, 0, 1000)]
    assert found == [(f"msg_{json.loads(body)['chain'][:32]}", body) for body in PRINTED["events"]]

    Path("events").write_text("\n".join(PRINTED["events"]))
    first, last = (FOLDER / f"checkpoint-{name}.json" for name in ("first", "last"))
    witnesses = ("--against", "events", "--against", first, "--against", last)
    assert changes(PRINTED["verify"], ask("verify", *witnesses, *FIRST_KEY, *SECOND_KEY)) == []
    assert cli("verify", *FIRST_KEY).code == 1
    ask("override", "SUGR-3.24", "--price", "45.46", "--by", "ann", "--reason", "corrected")
    assert ask("verify", "--since", last)["prices"] == 1


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("name", PRINTED["bundles"])
def test_a_bundle_verifies(cli, name):
    ran = cli("verify", FOLDER / name, *SECOND_KEY, "--json")
    assert changes(PRINTED["bundles"][name], ran.json) == [] and ran.code == 0
    assert json.loads(zipfile.ZipFile(FOLDER / name).read("manifest.json"))["format"] == 2


def test_the_fixtures_hold_what_the_second_formats_added():
    assert any(each.get("contradictions") for each in PRINTED["list"])
    assert any(each.get("recalls") for each in PRINTED["list"])
    assert any(each["withdrawn"] for each in PRINTED["evidence"])
    assert any(each["correction"] for each in PRINTED["evidence"])
    assert len({json.loads(each).get("key") for each in PRINTED["events"]}) == 3
    assert list(PRINTED["as_of"].values()) == ["38.39", "39.09"]
    assert not any(b"PRIVATE KEY" in each.read_bytes() for each in FOLDER.iterdir())


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_no_step_can_be_removed_doubled_emptied_or_moved(app, tmp_path):
    unpack("store", tmp_path / "fixings.db", FOLDER)
    assert not forgeries_that_pass(app, with_other_steps)
