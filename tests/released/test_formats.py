"""A store, a backup and bundles of the first release still say what they said. `make_0001.py` made them."""

import hashlib
import json
import shutil
import sqlite3
from contextlib import closing
from functools import partial

import pytest

from store import prices
from tests.ingest.audit.editing import rewritten
from tests.released.frozen import AFTERWARDS, CATALOGUE, FOLDER, PRINTED, lay_out, served, unpack

RECORDED = {(each["contract"], each["revision"]): each for each in PRINTED["list"]}

every_way = pytest.mark.parametrize(
    ("db_url", "way"),
    [
        *((db, way) for way in ("in place", "store", "backup") for db in ("sqlite", "postgres")),
    ],
    indirect=["db_url"],
)


def changes(was, now, place=""):
    """Where `now` lacks or alters something of `was`. An object may have gained fields, and nothing else may differ."""
    if isinstance(was, dict) and isinstance(now, dict):
        return [
            change
            for key in was
            for change in (
                changes(was[key], now[key], f"{place}.{key}") if key in now else [f"{place}.{key} is gone"]
            )
        ]
    if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        pairs = enumerate(zip(was, now, strict=True))
        return [change for n, pair in pairs for change in changes(*pair, f"{place}[{n}]")]
    return [] if (type(was), was) == (type(now), now) else [f"{place} was {was!r}, and is {now!r}"]


def working_changes(was, now):
    """The same for `explain`, less what it computes from today's evidence: other readings, and notes of its own."""
    recorded = {key: value for key, value in was.items() if key not in ("other_readings", "notes")}
    notes = RECORDED[was["contract"], was["revision"]]["notes"]
    return changes(recorded, now) + [
        f"the note {each!r} is gone" for each in notes if each not in now["notes"]
    ]


@pytest.fixture
def old(way, db_url, make_app, cli, clock, tmp_path):
    """An application on the old store: as it was left, or the store or its backup restored into an empty one."""
    clock.moment = AFTERWARDS
    app = make_app(catalogue=CATALOGUE, drop_dir=tmp_path / "out", require_token=True)
    if way == "in place":
        lay_out(db_url)
    else:
        ran = cli("restore", unpack(way, tmp_path / "old.db"), on=app)
        assert ran.code == 0, ran.err
    return app


@pytest.fixture
def ask(cli, old):
    """Runs a command on the old store, and requires that to succeed."""

    def command(line):
        ran = cli(*line.split(), on=old)
        assert ran.code == 0, (line, ran.out, ran.err)
        return ran

    return command


@every_way
def test_prices_and_their_working_are_as_recorded(ask):
    assert changes(PRINTED["list"], ask("list --all --json").json) == []
    for revision, was in PRINTED["explain"].items():
        assert working_changes(was, ask(f"explain {revision} --json").json) == [], revision


@every_way
def test_exports_are_the_same(ask):
    assert {each: ask(f"export {each}").out for each in PRINTED["export"]} == PRINTED["export"]


@every_way
def test_tokens_alerts_and_deliveries_are_kept(ask):
    assert changes(PRINTED["tokens"], ask("token list --json").json) == []
    assert changes(PRINTED["alerts"], ask("alerts --all --json").json) == []
    assert changes(PRINTED["deliveries"], ask("status --json").json["deliveries"]) == []


@every_way
def test_events_are_the_same_byte_for_byte(old):
    with old.db.read() as tx:
        found = [(each.seq, each.message_id, each.body) for each in prices.events(tx, 0, 1000)]
    assert found == [(each["seq"], each["message_id"], each["body"]) for each in PRINTED["events"]]


@every_way
def test_an_old_token_opens_the_api_which_serves_what_was_recorded(old):
    with served(old) as (_, get):
        secrets = {"nobody": None, **PRINTED["secrets"]}
        answers = {name: get("/v1/fixings", secret).status_code for name, secret in secrets.items()}
        assert answers == {"nobody": 401, "retired": 401, "ann": 200, "boris": 200, "clearing": 200}

        read = partial(get, token=secrets["clearing"])
        bodies = ",".join(each["body"] for each in PRINTED["events"])
        assert f'"events":[{bodies}]'.encode() in read("/v1/feed?limit=1000").content
        assert changes(PRINTED["list"], read("/v1/fixings?all=true").json()) == []
        assert changes(PRINTED["alerts"], read("/v1/alerts?all=true").json()) == []
        was = PRINTED["explain"]["MIX-3.25 --revision 2"]
        assert working_changes(was, read("/v1/fixings/MIX-3.25/working?revision=2").json()) == []
        for sha256 in was["evidence"]:
            assert hashlib.sha256(read(f"/v1/evidence/{sha256}").content).hexdigest() == sha256


@every_way
def test_the_store_verifies(ask):
    found = ask("verify --json").json
    assert changes(PRINTED["verify"], found) == []
    assert "were chained as they stood" in found["notes"][0]


@pytest.mark.parametrize(("db_url", "way"), [("sqlite", "in place")], indirect=["db_url"])
def test_an_old_price_is_read_as_of_its_time_by_its_own_parameters(ask):
    found = ask("price SUGR-3.24 --as-of 2024-03-02 --json").json
    assert (found["status"], found["price"]) == ("final", "454.52")
    assert "is not known, so the parameters recorded with revision 1" in found["notes"][-1]


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            "UPDATE price SET working = replace(working, '96.8 x 100 = 9680', '77.7 x 100 = 7770')",
            "77.7, 7770",
        ),
        (
            'UPDATE price SET working = replace(working, \'"trading": "70"\', \'"trading": "80"\')',
            "its charts",
        ),
        ("DELETE FROM price WHERE contract = 'RGBI-9.24' AND revision = 2", "made a price, which is gone"),
    ],
)
def test_an_edit_from_before_the_migration_is_named(cli, db_url, tmp_path, change, complaint):
    with closing(sqlite3.connect(unpack("store", tmp_path / "fixings.db"))) as raw:
        raw.executescript(f"DROP TRIGGER price_no_update; DROP TRIGGER price_no_delete; {change}")
    ran = cli("verify")
    assert ran.code == 1 and complaint in ran.out


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_an_old_bundles_working_is_checked(cli, tmp_path):
    def edit(manifest, members):
        manifest["price"]["working"]["steps"][-1]["text"] = "77.7 x 100 = 7770"

    rewritten(path := shutil.copy(FOLDER / "RGBI-12.24-r1.zip", tmp_path), edit)
    ran = cli("verify", path)
    assert ran.code == 1 and "does not give 77.7, 7770" in ran.out


@every_way
def test_each_revision_makes_a_new_bundle_that_verifies(ask):
    for (code, revision), was in RECORDED.items():
        ask(f"bundle {code} --revision {revision} -o {code}-{revision}.zip")
        expected = {"ok": True, "problems": []} | {key: was[key] for key in ("contract", "status", "price")}
        assert changes(expected, ask(f"verify {code}-{revision}.zip --json").json) == [], (code, revision)


@every_way
def test_the_feed_and_the_revisions_go_on_from_where_they_were(ask, old, monkeypatch):
    monkeypatch.setenv("FIXINGS_TOKEN", PRINTED["secrets"]["ann"])
    ask("override SUGR-5.24 --price 40.41 --reason corrected")
    with old.db.read() as tx:
        (event,) = prices.events(tx, len(PRINTED["events"]), 1000)
    data = {"contract": "SUGR-5.24", "revision": 3, "price": "40.41", "action": {"by": "ann"}}
    expected = {"seq": len(PRINTED["events"]) + 1, "type": "fixing.restated", "data": data}
    assert changes(expected, json.loads(event.body)) == []
    assert ask("verify --json").json["prices"] == len(RECORDED) + 1


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("name", PRINTED["bundles"])
def test_an_old_bundle_verifies(cli, name):
    ran = cli("verify", FOLDER / name, "--json")
    assert ran.code == 0, ran.out + ran.err
    assert changes(PRINTED["bundles"][name], ran.json) == []


def test_a_comparison_allows_new_fields_and_nothing_else():
    was = {"a": [{"b": "1"}], "c": True}
    assert changes(was, {"a": [{"b": "1", "new": 0}], "c": True, "new": 0}) == []
    assert changes(was, {"a": [{}], "c": 1}) == [".a[0].b is gone", ".c was True, and is 1"]
    assert changes(was, was | {"a": []}) == [".a was [{'b': '1'}], and is []"]


# What the fixtures hold. The tests above show that the product still gives all of it.


@pytest.fixture
def rows(tmp_path):
    """Queries the file as it was written, with no migration."""
    with closing(sqlite3.connect(unpack("store", tmp_path / "raw.db"))) as connection:
        yield lambda sql, *values: connection.execute(sql, values).fetchall()


def history(rows, series):
    """The key, value and source of each observation of a series, revisions included."""
    return rows(
        "SELECT key, value, source FROM observation JOIN series ON series.id = observation.series_id "
        "JOIN evidence ON evidence.id = evidence_id WHERE name LIKE ? ORDER BY evidence_id, stamp, key",
        series,
    )


def test_the_fixtures_hold_every_status_action_and_kind_of_evidence(rows):
    assert rows("SELECT version_num FROM alembic_version") == [("0001",)]
    for (table,) in rows("SELECT name FROM sqlite_master WHERE type = 'table'"):
        assert rows(f"SELECT 1 FROM {table} LIMIT 1"), table

    statuses = {"pending", "final", "fallback", "provisional", "postponed", "missing", "override"}
    assert {each["status"] for each in PRINTED["list"]} == statuses
    types = {json.loads(each["body"])["type"] for each in PRINTED["events"]}
    assert types == {"fixing.released", "fixing.restated", "fixing.notice"}
    assert len(PRINTED["events"]) < len(RECORDED), "no price is kept off the feed"
    assert len(PRINTED["explain"]) == len(RECORDED) == PRINTED["verify"]["prices"]
    assert len({each.split()[0] for each in PRINTED["export"]}) == 10
    assert {bool(each["revoked_at"]) for each in PRINTED["tokens"]} == {True, False}
    assert {bool(each["resolved_at"]) for each in PRINTED["alerts"]} == {True, False}

    actions = [json.loads(value) for _, value, _ in history(rows, "actions:%")]
    assert {each["kind"] for each in actions} == {"override", "approve", "restate", "decide"}
    assert {"last_trade_date": ""} in [each["fields"] for each in actions], "no decision is withdrawn"
    by_two = [(each["by"], each["proposal"], each["proposed_by"]) for each in actions[:2]]
    assert by_two == [("ann", True, None), ("boris", False, "ann")]

    outcomes = {each for (each,) in rows("SELECT outcome FROM evidence")}
    assert outcomes == {"ok", "empty", "unreachable", "blocked", "malformed"}
    assert {each for (each,) in rows("SELECT source FROM evidence")} == {
        "iss",
        "ice",
        "cbr",
        "file",
        "operator",
    }
    assert ("RGBI-6.25 LASTTRADEDATE", "2025-06-02", "iss") in history(rows, "listings:RGBI")
    assert [RECORDED["RGBI-9.24", n]["inputs"][0]["value"] for n in (1, 2)] == ["100.30", "100.35"]
    assert [RECORDED["MIX-3.25", n]["status"] for n in (1, 2)] == ["postponed", "final"]
    assert RECORDED["MIX-3.25", 2]["date_source"] == "postponement"
    assert {each["source"] for each in RECORDED["MIX-3.25", 2]["inputs"]} == {"iss"}


@pytest.mark.parametrize(
    ("code", "price", "rests_on"),
    [
        pytest.param("SUGR-3.24", "454.52", {"value": "225.8"}, id="an absurd input"),
        pytest.param("RGBI-12.24", "9680", {"value": "96.8", "source": "file"}, id="a file over a service"),
        pytest.param("MIX-6.24", "300201", {"value": "32 values", "evidence_count": 2}, id="merged ticks"),
        pytest.param("MIX-9.24", "299982", {"value": "6 shares, 100.8% in all"}, id="merged weights"),
        pytest.param("MIX-12.24", "299983", {"value": "8 records", "evidence_count": 2}, id="wrong statuses"),
        pytest.param(
            "SUGR-7.24", "39.58", {"value": "88.8888", "date": "2024-06-30"}, id="a Sunday's fixing"
        ),
        pytest.param("SUGR-10.24", "44.16", {"value": "22.20", "date": "2024-09-27"}, id="a late value"),
        pytest.param("MIX-6.25", "299986", {"value": "2025-06-20", "source": "operator"}, id="a moved day"),
        pytest.param("RGBI-6.25", "10777", {"value": "107.77", "date": "2025-05-30"}, id="RGBI on its close"),
        pytest.param("COCOA-8.26", "469.1", {"series": "indicative-rates:USD/RUB"}, id="confirmed cocoa"),
        pytest.param("RGBI-3.27", "11122", {"date": "2027-02-26"}, id="a calendar from ISS"),
    ],
)
def test_the_fixtures_hold_a_price_released_on(code, price, rests_on):
    found = RECORDED[code, 1]
    assert (found["price"], found["status"]) == (price, "fallback" if code == "SUGR-10.24" else "final")
    assert any(rests_on.items() <= each.items() for each in found["inputs"])


def test_the_fixtures_hold_the_evidence_that_those_prices_passed_over(rows):
    closes = [each[1:] for each in history(rows, "index-closes:RGBI") if each[1] in ("98.6", "96.8")]
    assert closes == [("98.6", "iss"), ("96.8", "file")]
    after_the_file = rows(
        "SELECT outcome, added, revised FROM evidence JOIN series ON series.id = series_id "
        "WHERE name = 'index-closes:RGBI' AND evidence.id > (SELECT evidence_id FROM observation WHERE value = '96.8') "
        "ORDER BY evidence.id LIMIT 1"
    )
    assert after_the_file == [("ok", 0, 0)], "ISS did not repeat itself"

    files = rows("SELECT sha256, added FROM evidence WHERE url = 'file:trading-status.csv' ORDER BY id")
    (right, _), (wrong, _), again = files[2:5]
    assert again == (right, 0) and wrong != right

    assert "2024-06-28,85.5555\n" in PRINTED["export"]["fx-fixings --series USDFIXME"]
    assert "2024-06-20T15:00:15.040" in PRINTED["export"]["index-ticks --series IMOEX"]
    late, moved = (
        PRINTED["explain"][f"{code} --revision 1"]["working"] for code in ("SUGR-10.24", "MIX-6.25")
    )
    assert "22.50, came at 2024-10-01 13:10" in late["disregarded"][0]
    assert moved["detail"]["windows"] == [["2025-06-20T15:00:00+03:00", "2025-06-20T15:04:00+03:00"]]
    assert RECORDED["RGBI-3.27", 1]["execution_date"] == "2027-03-02"  # not Monday the 1st
    assert ("", "1=closed 8=closed", "iss") in history(rows, "calendar:stock")


@pytest.mark.parametrize(("db_url", "way"), [("sqlite", "in place")], indirect=["db_url"])
def test_the_absurd_price_would_be_held_today(old, cli):
    found = cli("price", "SUGR-3.24", "--json", on=old).json
    assert (found["status"], found["price"]) == ("provisional", "454.52")
    assert {each["check"] for each in found["contradictions"]} >= {"range", "jump"}
