"""`verify` and audit bundles catch what has been altered. A backup and a move to PostgreSQL alter nothing."""

import zlib

import pytest

from ingest.cli import run
from store import prices
from tests.ingest.audit.editing import SIGNED, rewritten, tamper
from tests.ingest.cli.test_commands import FIXING, ICE


@pytest.fixture
def settled(load, cli):
    load("ice-settlements", ICE)
    load("fx-fixings", FIXING)
    assert cli("override", "SUGR-3.24", "--price", "45.00", *SIGNED).code == 0
    assert cli("restate", "SUGR-3.24", *SIGNED).code == 0
    expected = {"ok": True, "evidence": 4, "observations": 5, "prices": 2, "problems": []}
    assert cli("verify", "--json").json.items() >= expected.items()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            ["UPDATE observation SET value = '22.59' WHERE value = '22.58'"],
            "is 22.58 in its bytes, but 22.59 in the store",
        ),
        (["UPDATE observation SET value = '24.02' WHERE value = '24.01'"], "is 24.01 in its bytes"),
        (["UPDATE observation SET stamp = stamp - 1 WHERE value = '24.01'"], "absent in the store"),
        (["DELETE FROM observation WHERE value = '24.01'"], "it gave 2 observation(s), but 1 of those"),
        (["INSERT INTO observation VALUES (2, 5, '', 1, '7', 1)"], "not in its bytes"),
        (["UPDATE price SET price = '45.46' WHERE revision = 2"], "price is both 45.46 and 45.45"),
        (
            [
                "UPDATE price SET price = '45.46', summary = replace(summary, '\"45.45\"', '\"45.46\"') "
                "WHERE revision = 2"
            ],
            "but the evidence gives 45.45",
        ),
        (
            [
                "UPDATE price SET price = '46.00', summary = replace(summary, '45.00', '46.00') WHERE revision = 1"
            ],
            "but the evidence gives 45.00",
        ),
        (["UPDATE price SET summary = '{'"], "JSONDecodeError"),
        (["DELETE FROM price WHERE revision = 1"], "a price recorded before it is gone"),
        (["DELETE FROM price WHERE revision = 2"], "its price is gone"),
        (["UPDATE event SET body = replace(body, '45.45', '45.46')"], "does not carry its price"),
        (
            ["UPDATE payload SET body = ?", zlib.compress(ICE.replace("22.58", "22.59").encode())],
            "is altered or missing",
        ),
        (["UPDATE payload SET body = ?", b"junk"], "cannot be decompressed"),
        (["DELETE FROM payload"], "is altered or missing"),
        (["DELETE FROM evidence WHERE id = 1"], "evidence 1: it is gone"),
    ],
)
def test_verify_catches_an_alteration(settled, app, cli, change, complaint):
    tamper(app, *change)
    ran = cli("verify")
    assert (ran.code, ran.err.strip()) == (1, "")
    assert complaint in ran.out


def test_a_price_replays_after_the_catalogue_and_the_evidence_have_changed(
    settled, make_app, cli, load, tmp_path
):
    (tmp_path / "own.toml").write_text("[assets.SUGR]\nround_to = 1")
    load("fx-fixings", FIXING.replace("91.3059", "92"))
    changed = make_app(catalogue=tmp_path / "own.toml")
    assert cli("verify", on=changed).code == 0
    assert "Rounded to 0.01: 45.45" in cli("explain", "SUGR-3.24", on=changed).out


def alter_price(manifest, members):
    manifest["price"]["price"] = "45.46"


def alter_observation(manifest, members):
    next(row for row in manifest["observations"] if row[3] == "24.01")[3] = "24.02"


def drop_observation(manifest, members):
    manifest["observations"] = [row for row in manifest["observations"] if row[3] != "24.01"]


def invent_observation(manifest, members):
    manifest["observations"].append(["fx-fixings:USDFIXME", 5, "", "7", 1, 2])


def alter_payload(manifest, members):
    members |= {name: body.replace(b"22.58", b"22.59") for name, body in members.items()}


def alter_working(manifest, members):
    manifest["price"]["working"]["steps"][-2]["text"] = "Rounded to 0.01: 54.45"


def alter_cited_hash(manifest, members):
    manifest["price"]["working"]["evidence"]["USDFIXME fixing"] = ["0" * 64]


def alter_report(manifest, members):
    members["report.html"] = members["report.html"].replace(b"45.45", b"54.45")


def add_member(manifest, members):
    members["read me first.html"] = b"54.45"


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (alter_working, "the evidence does not give 54.45"),
        (alter_cited_hash, "cites other evidence"),
        (alter_report, "report.html is not the one"),
        (add_member, "does not list read me first.html"),
        (None, "all agree"),
        (alter_price, "but the evidence gives 45.45"),
        (alter_observation, "is 24.01 in its bytes, but 24.02 in the manifest"),
        (drop_observation, "which the manifest leaves out"),
        (invent_observation, "is in no evidence"),
        (alter_payload, "its bytes hash to"),
    ],
)
def test_a_bundle_replays_with_no_database_and_shows_an_alteration(
    settled, cli, tmp_path, monkeypatch, capsys, edit, complaint
):
    assert cli("bundle", "SUGR-3.24").code == 0
    if edit:
        rewritten(tmp_path / "SUGR-3.24.zip", edit)
    monkeypatch.setenv("FIXINGS_DB", "no database at all")
    assert run(["verify", "SUGR-3.24.zip"]) == (1 if edit else 0)
    assert complaint in capsys.readouterr().out


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda manifest, _: manifest.pop("report"), "bundle: it lacks the key 'report'"),
        (lambda manifest, _: manifest["evidence"][0]["context"].pop("kind"), ": it lacks the key 'kind'"),
        (lambda manifest, _: manifest.pop("basis"), "that can be read: it lacks the key 'basis'"),
        (lambda _, members: members.pop("report.html"), "bundle: the file report.html is missing"),
    ],
)
def test_a_bundle_that_lacks_something_says_what(settled, cli, tmp_path, edit, complaint):
    assert cli("bundle", "SUGR-3.24").code == 0
    rewritten(tmp_path / "SUGR-3.24.zip", edit)
    ran = cli("verify", "SUGR-3.24.zip")
    assert ran.code != 0
    assert complaint in ran.out + ran.err


@pytest.mark.parametrize("target", ["sqlite", "postgres"])
def test_a_backup_restores_whole_and_the_feed_goes_on(settled, app, make_app, cli, tmp_path, request, target):
    token = cli("token", "create", "clearing").out
    assert cli("backup", "night.db").code == 0
    url = f"sqlite:///{tmp_path}/new.db" if target == "sqlite" else request.getfixturevalue("new_postgres")()
    restored = make_app(db=url)
    assert cli("restore", "night.db", on=restored).code == 0
    for command in (
        ["verify", "--json"],
        ["list", "--all", "--json"],
        ["export", "ice-settlements"],
        ["token", "list"],
    ):
        assert cli(*command, on=restored).out == cli(*command).out
    assert token.encode().strip() not in (tmp_path / "night.db").read_bytes()
    assert "not empty" in cli("restore", "night.db", on=restored).err
    assert "event 3" in cli("override", "SUGR-3.24", "--price", "45", *SIGNED, on=restored).out
    with app.db.read() as one, restored.db.read() as other:
        assert prices.events(one, 0, 9) == prices.events(other, 0, 2)
