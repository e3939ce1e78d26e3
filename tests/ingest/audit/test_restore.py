"""A restore never rewrites what clearing has."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import pytest

from ingest.demo.driver import Driver
from ingest.demo.market import Halt
from store import prices
from tests.ingest.audit.editing import SIGNED
from tests.ingest.audit.test_chain import fails, keep_checkpoint, sqlite_only
from tests.ingest.daemon.test_daemon_days import open_alerts
from tests.receivers import SECRET
from tests.released.frozen import CATALOGUE, PRINTED, served, unpack
from tests.shared import ROOT
from tests.support import msk
from tests.world import add_ticks


def feed(app):
    with app.db.read() as tx:
        return [(each.message_id, each.body) for each in prices.events(tx, 0, 100)]


def live(app, clock, until):
    with closing(replace(app)) as own, Driver(own, clock) as driver:
        driver.run_until(msk(until))


@pytest.fixture
def lost(make_app, cli, load, clock, receiver, tmp_path):
    """Clearing has had RGBI-12.24 at 9860, from a store whose last backup has only the close before."""
    clock.moment = msk("2024-12-02 10:00")
    cli("key", "create")
    ways = {
        "assets": ["RGBI"],
        "drop_dir": Path("out"),
        "webhook_url": receiver.url,
        "webhook_secret": SECRET,
        "signing_key": Path("fixings.key"),
    }
    app = make_app(db=f"sqlite:///{tmp_path}/lost.db", **ways)
    for day, close in (("28", "98.5"), ("29", "98.6")):
        Path("close.csv").write_text(f"date,close\n2024-11-{day},{close}\n")
        assert cli("import", "index-closes", "close.csv", "--series", "RGBI", on=app).code == 0
        cli("backup", "night.db", on=app)
    live(app, clock, "2024-12-02 10:01")
    first = Path("out/000000000001.json")
    assert json.loads(first.read_text())["data"]["price"] == "9860"
    clock.moment = msk("2024-12-02 13:30")
    return SimpleNamespace(app=app, restored=make_app(**ways), file=first, text=first.read_text())


def consume(app):
    with served(app) as (_, get):
        root = get("/readyz").url.removesuffix("/readyz")
        command = [sys.executable, ROOT / "examples/consumer.py", root, "cursor.txt", "--once"]
        return subprocess.run(command, capture_output=True, text=True)


def test_a_fork_replaces_no_file_shares_no_id_and_stops_the_consumer(lost, cli, clock, receiver):
    assert consume(lost.app).stdout == "settle RGBI-12.24 at 9860 (revision 1)\n"
    assert "run `fixings restore --events out`" in cli("restore", "night.db", on=lost.restored).out
    assert "has forked" in consume(lost.restored).stderr
    live(lost.restored, clock, "2024-12-02 13:33")

    assert [(each["seq"], each["data"]["price"]) for each in receiver.bodies] == [(1, "9860"), (1, "9850")]
    assert len({headers["webhook-id"] for headers, _ in receiver.requests}) == 2
    assert lost.file.read_text() == lost.text
    (alert,) = (each for each in open_alerts(lost.restored).values() if lost.file.name in each.message)
    assert (alert.kind, alert.severity) == ("feed-forked", "critical")
    stopped = consume(lost.restored)
    assert (stopped.returncode, stopped.stdout) == (1, "") and "has forked" in stopped.stderr
    too_late = cli("restore", "--events", "out", on=lost.restored)
    assert too_late.code == 2 and "restore the backup again" in too_late.err


@pytest.mark.parametrize("way", ["folder", "feed, afterwards"])
def test_events_are_taken_back_and_the_feed_goes_on(lost, cli, clock, receiver, way):
    restored = lost.restored
    consume(lost.app)
    if way == "folder":
        ran = cli("restore", "night.db", "--events", "out", on=restored)
    else:
        with served(lost.app) as (_, get):
            Path("feed.json").write_text(json.dumps(get("/v1/feed").json(), indent=1))
        cli("restore", "night.db", on=restored)
        ran = cli("restore", "--events", "feed.json", on=restored)
    assert ran.code == 0 and "Took back 1 event(s)" in ran.out, ran
    live(restored, clock, "2024-12-02 13:33")
    assert feed(restored) == feed(lost.app) and lost.file.read_text() == lost.text
    assert len({headers["webhook-id"] for headers, _ in receiver.requests}) == 1
    assert "delivery-stuck" not in open_alerts(restored)

    assert "Taken back from event 1" in cli("explain", "RGBI-12.24", on=restored).out
    assert cli("bundle", "RGBI-12.24", on=restored).code == 2
    assert "Not replayed" in cli("verify", on=restored).out
    fails(cli("verify", "--against", "out", on=restored), "event 1 was taken back after a restore")
    kept = keep_checkpoint(cli, on=restored)
    assert (
        cli("verify", "--against", "out", "--against", kept, "--key", "fixings.key.pub", on=restored).code
        == 0
    )

    assert cli("override", "RGBI-12.24", "--price", "9861", *SIGNED, on=restored).code == 0
    assert json.loads(feed(restored)[1][1])["type"] == "fixing.restated"
    assert consume(restored).stdout == "settle RGBI-12.24 at 9861 (revision 2)\n"


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda event: event | {"data": event["data"] | {"price": "1"}}, "its signature does not fit"),
        (lambda event: {"events": [event], "last_seq": 2}, "event 2 is not among those given"),
        (lambda event: {"seq": 2, "type": event["type"], "data": event["data"]}, "event 1 is not among"),
        (lambda event: {"seq": 1, "type": "fixing.notice", "data": event["data"]}, "contradict"),
        (lambda event: event | {"data": {}}, "event.data"),
        (
            lambda event: {"seq": 1, "type": event["type"], "data": event["data"] | {"contract": "ZZ-1.25"}},
            "catalogue",
        ),
    ],
)
@sqlite_only
def test_events_that_do_not_fit_leave_the_store_empty(lost, cli, edit, complaint):
    lost.file.write_text(json.dumps(edit(json.loads(lost.text))))
    ran = cli("restore", "night.db", "--events", "out", on=lost.restored)
    assert ran.code == 2 and complaint in ran.err, ran
    assert cli("checkpoint", on=lost.restored).json["links"] == 0


@sqlite_only
def test_revisions_that_were_off_the_feed_and_a_recall_are_taken_back(rgbi, app, make_app, cli, tmp_path):
    quietly = ("override", "RGBI-9.24", *SIGNED, "--no-publish", "--price")
    cli(*quietly, 10000), cli("override", "RGBI-6.24", *SIGNED, "--no-publish", "--price", 10000)
    cli("backup", "night.db")
    cli(*quietly, 10001), cli("override", "RGBI-9.24", *SIGNED, "--price", 10002)
    cli("backfill", "--asset", "RGBI", "--from", "2024-06-01", "--to", "2024-06-30", "--publish")
    cli("decide", "RGBI-12.24", "--last-trade-date", "2024-12-04", *SIGNED)
    Path("events").write_text("\n".join(body for _, body in feed(app)))

    restored = make_app(db=f"sqlite:///{tmp_path}/new.db")
    assert "RGBI-12.24 was recalled" in cli("restore", "night.db", "--events", "events", on=restored).out
    assert feed(restored) == feed(app) and len(feed(app)) == 5
    assert cli("list", "--json", on=restored).out == cli("list", "--json").out
    assert "never reached the feed" in cli("explain", "RGBI-9.24", "--revision", 2, on=restored).out
    assert cli("verify", on=restored).code == 0


@sqlite_only
def test_the_first_releases_events_fit_its_backup(make_app, cli, tmp_path):
    Path("events").write_text("\n".join(each["body"] for each in PRINTED["events"]))
    app = make_app(catalogue=CATALOGUE)
    assert cli("restore", unpack("backup", tmp_path / "old.db"), "--events", "events", on=app).code == 0
    assert feed(app) == [(each["message_id"], each["body"]) for each in PRINTED["events"]]
    assert cli("verify", "--against", "events", on=app).code == 0
    assert cli("verify", "--since", "events", on=app).code == 2


@sqlite_only
@pytest.mark.parametrize("next_day", [False, True])
def test_a_postponement_that_is_taken_back_still_moves_the_day(
    direct, exchange, cli, clock, tmp_path, next_day
):
    """The statuses that showed the halt are lost with the store. All is synthetic."""
    day = date(2025, 3, 20)
    add_ticks(exchange.market, date(2025, 3, 19), day)
    exchange.market.halts = [Halt("AAAA", msk(f"{day} 15:00:30"), msk(f"{day} 15:01:30"))]
    Path("own.toml").write_text("[assets.MIX]\nwindow_end = 15:03:00\n")
    settings = {"assets": ["MIX"], "rehearse": False, "catalogue": Path("own.toml")}
    app, clock.moment = (
        direct(db=f"sqlite:///{tmp_path}/lost.db", drop_dir=Path("out"), **settings),
        msk(f"{day} 15:14"),
    )
    live(app, clock, f"{day} 15:14")
    assert cli("backup", "night.db", on=app).code == 0
    live(app, clock, f"{day} 15:20")
    if next_day:  # The daemon was down through the next window, so that day's outcome is unknown.
        clock.moment = msk("2025-03-21 19:00")
        live(app, clock, "2025-03-21 19:05")
    restored = direct(**settings)
    assert cli("restore", "night.db", "--events", "out", on=restored).code == 0
    live(restored, clock, "2025-03-21 19:10" if next_day else f"{day} 15:30")
    shown = {each["last_trade_date"] for each in cli("list", "--all", "--json", on=restored).json}
    assert (shown, cli("verify", on=restored).code) == ({"2025-03-21"}, 0)
