"""Makes `schema-0001/`: a store, a backup and audit bundles as commit 0d09b83 wrote them, and what it printed.

Every figure is SYNTHETIC: typed here or drawn from a seeded walk, and served by the demo's stand-in or imported.
A few echo the manual's examples, but none is to be taken as market data. The tokens open nothing but this store.

It runs only against that commit, so its imports stay as they are when modules move:

    git worktree add ../release-0001 0d09b83
    PYTHONPATH=../release-0001 python tests/released/make_0001.py NEW_FOLDER

The committed fixtures stand for the stores that users have, so never make them again to get a test to pass.
Tokens and message ids are random, and differ from run to run.
"""

# ruff: noqa: E402
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

COMMIT = "0d09b83"
PACKAGES = ("fixings", "sources", "store", "ingest")


def is_the_release():
    """Whether the packages on the path are those of one checkout, and are the commit's to the byte."""
    specs = [find_spec(name) for name in (*PACKAGES, "tests")]
    roots = {Path(spec.origin).resolve().parents[1] if spec and spec.origin else None for spec in specs}
    if len(roots) != 1 or None in roots:
        return False
    git = ("git", "-C", *roots)
    for question in (("diff", "--name-only", COMMIT), ("ls-files", "--others", "--exclude-standard")):
        answer = subprocess.run([*git, *question, "--", *PACKAGES], capture_output=True)
        if answer.returncode or answer.stdout:
            return False
    return True


# Before the imports, which other code may not have.
if not is_the_release():
    sys.exit(f"this runs only against commit {COMMIT}; put an unchanged checkout of it on PYTHONPATH")

import gzip
import io
import json
import os
import shlex
import shutil
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from datetime import date, timedelta
from decimal import Decimal
from tempfile import TemporaryDirectory
from unittest.mock import patch

from fixings.observations import Kind
from ingest.app import App
from ingest.cli import run
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.demo.market import Halt, Market, synthetic_ticks
from ingest.demo.routes import Answer
from ingest.settings import Settings
from sources.files import IMPORT_KINDS
from store import prices
from store.facts import StoredFacts
from tests.receivers import Receiver
from tests.support import msk
from tests.world import DIRECT_ROOT, direct_session

CATALOGUE = """\
# The windows are cut to minutes, to keep the store small.
[assets.MIX]
window_end = 15:04:00
postponed_start = 12:00:00
postponed_end = 12:06:00
postponed_minutes = 3
status_wait_minutes = 2

[assets.COCOA]
confirmed = true
"""
WEIGHTS = {"AAAA": "30", "BBBB": "25", "CCCC": "20", "DDDD": "15", "EEEE": "10"}
BUNDLES = (("RGBI-12.24", 1), ("MIX-3.25", 1), ("MIX-3.25", 2), ("SUGR-5.24", 2))


class Desk:
    """One store, the stand-in exchange, and a clock that only goes forward."""

    def __init__(self, alert_url):
        self.clock = ManualClock(msk("2024-02-28 12:00"))
        self.market = Market(weights=dict(WEIGHTS))
        self.exchange = StandIn(self.market, self.clock, token="synthetic")
        self.secrets = {}
        self._alert_url = alert_url

    @contextmanager
    def opened(self, **values):
        settings = Settings(
            **base_urls(DIRECT_ROOT),
            db="sqlite:///store.db",
            catalogue=Path("catalogue.toml"),
            drop_dir=Path("out"),
            alert_urls=[self._alert_url],
            iss_token="synthetic",
            requests_per_second=1e6,
            **values,
        )
        app = App(settings, self.clock, direct_session(self.exchange))
        try:
            yield app
        finally:
            app.close()

    def at(self, moment):
        assert msk(moment) >= self.clock.moment, moment
        self.clock.moment = msk(moment)

    def run(self, line, codes=(0,), token="", **settings):
        """What a command prints. It takes a second."""
        out, err = io.StringIO(), io.StringIO()
        with (
            self.opened(**settings) as app,
            patch.dict(os.environ, FIXINGS_TOKEN=token),
            redirect_stdout(out),
            redirect_stderr(err),
        ):
            code = run(shlex.split(line), app)
        assert code in codes, (line, code, out.getvalue(), err.getvalue())
        self.clock.moment += timedelta(seconds=1)
        return out.getvalue()

    def load(self, kind, header, rows, options=""):
        Path(f"{kind}.csv").write_text("".join(f"{line}\n" for line in (header, *rows)))
        self.run(f"import {kind} {kind}.csv {options}")

    def serve(self, series, values):
        self.market.daily[series] |= {date.fromisoformat(day): value for day, value in values.items()}

    def backfill(self, asset, days_ahead=0, publish=True):
        today = self.clock.moment.date()
        line = f"backfill --asset {asset} --from {today} --to {today + timedelta(days_ahead)}"
        self.run(line + " --publish" * publish, codes=(0, 1, 3))

    @contextmanager
    def daemon(self, asset):
        with self.opened(assets=[asset]) as app, Driver(app, self.clock) as driver:

            def live(start, end=None):
                self.at(start)
                driver.run_until(msk(end or start))

            yield live

    def expect(self, code, *statuses, price=None):
        found = [each for each in json.loads(self.run("list --all --json")) if each["contract"] == code]
        found.sort(key=lambda each: each["revision"])
        assert tuple(each["status"] for each in found) == statuses, found
        assert price in (None, found[-1]["price"]), found

    def ticks(self, day, start="14:59:45", end="15:04:15", level="3000.00", fraction=""):
        ticks = synthetic_ticks(msk(f"{day} {start}"), msk(f"{day} {end}"), level, 15)
        self.load("index-ticks", "time,value", (f"{at:%F %T}{fraction},{value}" for at, value in ticks))

    def weights(self, day, weights=WEIGHTS):
        self.load("index-weights", "date,ticker,weight", (f"{day},{t},{w}" for t, w in weights.items()))

    def statuses(self, day, stretches):
        rows = (f"{ticker},{day} {start},{day} {end},{status}" for ticker, start, end, status in stretches)
        self.load("trading-status", "ticker,start,end,status", rows)


def trading(tickers=WEIGHTS):
    return [(ticker, "10:00", "18:40", "T") for ticker in tickers]


def tokens(desk):
    for name, option in (("ann", "--operator"), ("boris", "--operator"), ("clearing", ""), ("retired", "")):
        desk.secrets[name] = desk.run(f"token create {name} {option}").strip()
    desk.run("token revoke retired")


def absurd_input(desk):
    desk.at("2024-03-01 12:40")
    desk.load("ice-settlements", "contract,date,settle", ["SBH24,2024-02-28,23.89", "SBH24,2024-02-29,225.8"])
    desk.load("fx-fixings", "date,rate", ["2024-03-01,91.3059"])
    desk.backfill("SUGR")
    desk.expect("SUGR-3.24", "final", price="454.52")


def missing_then_overridden_by_two(desk):
    desk.market.ice_last_days["SBK24"] = date(2024, 4, 30)
    desk.at("2024-04-29 12:00")
    desk.backfill("SUGR")
    desk.at("2024-05-02 14:00")
    desk.serve("fx-fixings:USDFIXME", {"2024-05-02": "92.2222"})
    desk.backfill("SUGR")
    for name, reason in (("ann", "the exchange's notice"), ("boris", "сверено с биржей")):
        line = f'override SUGR-5.24 --price 40.40 --reason "{reason}"'
        desk.run(line, token=desk.secrets[name], four_eyes=True)
    desk.expect("SUGR-5.24", "missing", "override", price="40.40")


def moved_moved_back_and_approved(desk):
    desk.at("2024-06-03 14:00")
    desk.serve("index-closes:RGBI", {"2024-05-15": "101.11"})
    desk.backfill("RGBI")
    desk.run("decide RGBI-6.24 --last-trade-date 2024-06-05 --by ann --reason 'the exchange moved it'")
    desk.backfill("RGBI", days_ahead=2)
    desk.run("decide RGBI-6.24 --last-trade-date none --by ann --reason 'that was another contract'")
    desk.backfill("RGBI")
    desk.run("approve RGBI-6.24 --price 10111 --by boris --reason 'no later close exists'")
    desk.expect("RGBI-6.24", "provisional", "pending", "provisional", "override", price="10111")


def ticks_of_two_files(desk):
    desk.at("2024-06-20 17:00")
    desk.weights("2024-06-19")
    desk.statuses("2024-06-20", trading())
    desk.ticks("2024-06-20")
    desk.ticks("2024-06-20", level="3004.00", fraction=".040")
    desk.backfill("MIX")
    desk.expect("MIX-6.24", "final")


def sunday_fixing(desk):
    desk.at("2024-07-01 12:40")
    desk.load("ice-settlements", "contract,date,settle", ["SBN24,2024-06-27,20.10", "SBN24,2024-06-28,20.20"])
    desk.load("fx-fixings", "date,rate", ["2024-06-28,85.5555", "2024-06-30,88.8888"])
    desk.backfill("SUGR")
    desk.expect("SUGR-7.24", "final", price="39.58")


def corrected_and_restated(desk):
    """It stays off the feed."""
    desk.at("2024-09-02 10:00")
    desk.serve("index-closes:RGBI", {"2024-08-29": "100.20", "2024-08-30": "100.30"})
    desk.backfill("RGBI", publish=False)
    desk.serve("index-closes:RGBI", {"2024-08-30": "100.35"})
    desk.backfill("RGBI", publish=False)
    desk.run("restate RGBI-9.24 --no-publish --by ann --reason 'ISS corrected the close'")
    desk.expect("RGBI-9.24", "final", "final", price="10035")


def weights_of_two_files(desk):
    desk.at("2024-09-19 17:00")
    desk.weights("2024-09-18", WEIGHTS | {"EEEE": "9.2", "FFFF": "0.8"})
    desk.weights("2024-09-18")
    desk.statuses("2024-09-19", trading())
    desk.ticks("2024-09-19")
    desk.backfill("MIX")
    desk.expect("MIX-9.24", "final")


def fetched_late(desk):
    """ICE is last asked 20 minutes before the cut-off, and has the value 10 minutes after it."""
    desk.market.ice_last_days["SBV24"] = date(2024, 9, 30)
    desk.serve("ice-settlements:SBV24", {"2024-09-26": "22.10", "2024-09-27": "22.20", "2024-09-30": "22.50"})
    desk.market.published["ice-settlements:SBV24", date(2024, 9, 30)] = msk("2024-10-01 12:50")
    desk.serve("fx-fixings:USDFIXME", {"2024-09-27": "90.1111", "2024-09-30": "90.2222"})
    desk.serve("cbr-rates:USD", {"2024-09-28": "90.1111", "2024-10-01": "90.2222"})
    desk.at("2024-09-30 20:00")
    with desk.daemon("SUGR") as live:
        for moment in ("2024-09-30 20:00", "2024-10-01 12:40", "2024-10-01 13:10"):
            live(moment)
    desk.run("restate SUGR-10.24 --by boris --reason 'the settlement came late'")
    desk.expect("SUGR-10.24", "fallback", "final")


def overruled_and_repeated(desk):
    desk.at("2024-11-30 10:00")
    desk.serve("index-closes:RGBI", {"2024-11-28": "98.5", "2024-11-29": "98.6"})
    desk.backfill("RGBI")
    desk.load("index-closes", "date,close", ["2024-11-29,96.8"], "--series RGBI")
    desk.at("2024-12-02 10:00")
    desk.backfill("RGBI")
    desk.expect("RGBI-12.24", "final", price="9680")


def statuses_right_wrong_right(desk):
    """The right file has a halt that fails the condition. Its second import adds nothing, so the wrong one counts."""
    desk.at("2024-12-19 17:00")
    halt = [("AAAA", "10:00", "15:01", "T"), ("AAAA", "15:01", "15:02", "B"), ("AAAA", "15:02", "18:40", "T")]
    right = [*halt, *trading(list(WEIGHTS)[1:])]
    for stretches in (right, [("AAAA", "14:00", "17:00", "T")], right):
        desk.statuses("2024-12-19", stretches)
    desk.weights("2024-12-18")
    desk.ticks("2024-12-19")
    desk.backfill("MIX")
    desk.expect("MIX-12.24", "final")


def failed_requests(desk):
    """ISS fails in each way until the cut-off has passed, and the close that comes afterwards changes nothing."""

    def failing(answer):
        def interfere(asked):
            if asked.path.endswith("RGBI.json") and answer is None:
                raise ConnectionResetError(104, "Connection reset by peer")
            return answer if asked.path.endswith("RGBI.json") else None

        return interfere

    desk.serve("index-closes:RGBI", {"2025-02-27": "104.40", "2025-02-28": "104.60"})
    desk.at("2025-02-28 12:00")
    with desk.daemon("RGBI") as live:
        live("2025-02-28 12:00")
        for time, answer in (
            ("07:00", Answer(b"no", 403)),
            ("10:00", Answer(b'{"history": [')),
            ("13:00", None),
        ):
            desk.exchange.interfere = failing(answer)
            live(f"2025-03-03 {time}")
        desk.exchange.interfere = lambda asked: None
        live("2025-03-03 14:30")
    desk.expect("RGBI-3.25", "fallback", price="10440")


def postponed_then_settled(desk):
    first, second = "2025-03-20", "2025-03-21"
    for day, start, end in ((first, "14:59", "15:05"), (second, "11:59", "12:07")):
        ticks = synthetic_ticks(msk(f"{day} {start}"), msk(f"{day} {end}"), "3000.00", 15)
        desk.market.ticks[date.fromisoformat(day)] = ticks
    desk.market.halts = [
        Halt("AAAA", msk(f"{first} 15:01"), msk(f"{first} 15:02")),
        Halt("AAAA", msk(f"{second} 12:01"), msk(f"{second} 12:02")),
    ]
    desk.serve("index-closes:IMOEX", {"2025-03-19": "3001.00", first: "2999.00"})
    desk.at(f"{first} 14:59")
    with desk.daemon("MIX") as live:
        live(f"{first} 14:59", f"{first} 15:06")
        live(f"{second} 11:59", f"{second} 12:08")
        # No daemon runs after this one, so the alert about this correction stays open.
        desk.load("index-closes", "date,close", ["2025-03-19,3001.10"], "--series IMOEX")
        live(f"{second} 12:09")
    desk.expect("MIX-3.25", "postponed", "final")


def previous_close_of_a_later_rgbi(desk):
    """ISS lists the contract, and afterwards gives its own price."""
    desk.market.listings["RGBI-6.25"] = {
        "SECID": "RBM5",
        "LASTTRADEDATE": date(2025, 6, 2),
        **{column: Decimal(1) for column in ("MINSTEP", "STEPPRICE", "LOTVOLUME")},
        "INITIALMARGIN": Decimal("1234.56"),
        "IMTIME": "2025-05-30 18:50:00",
    }
    desk.serve("index-closes:RGBI", {"2025-05-29": "107.70", "2025-05-30": "107.77"})
    desk.serve("futures-settlements:RGBI-6.25", {"2025-05-30": "10780", "2025-06-02": "10777"})
    desk.at("2025-06-02 10:00")
    desk.backfill("RGBI")
    desk.at("2025-06-03 10:00")
    desk.run("reconcile RGBI-6.25")
    desk.expect("RGBI-6.25", "final", price="10777")


def moved_with_no_window(desk):
    """The day is moved after its window has begun, and the new day's mean is taken from 15:00."""
    desk.at("2025-06-19 15:02")
    desk.run("decide MIX-6.25 --last-trade-date 2025-06-20 --by ann --reason 'the exchange moved it'")
    desk.at("2025-06-20 17:00")
    desk.weights("2025-06-19")
    desk.statuses("2025-06-20", trading())
    desk.ticks("2025-06-20", "11:59:45", "12:06:15", "2950.00")
    desk.ticks("2025-06-20")
    desk.backfill("MIX")
    desk.expect("MIX-6.25", "final")


def own_window_limit_and_candles(desk):
    desk.at("2025-09-18 10:00")
    desk.run("decide MXI-9.25 --window 12:30-12:33 --price-max 3001 --by boris --reason 'a short session'")
    desk.at("2025-09-18 19:00")
    desk.statuses("2025-09-18", trading())
    desk.load("index-candles", "time,close", (f"2025-09-18 12:3{n},300{n}.55" for n in range(3)))
    desk.backfill("MXI")
    desk.expect("MXI-9.25", "provisional")


def confirmed_cocoa(desk):
    desk.market.ice_last_days["CCU26"] = date(2026, 9, 15)
    desk.serve("ice-settlements:CCU26", {"2026-08-21": "5500", "2026-08-24": "5555"})
    desk.serve("indicative-rates:USD/RUB", {"2026-08-24": "84.1111", "2026-08-25": "84.4444"})
    desk.at("2026-08-25 14:10")
    desk.backfill("COCOA")
    desk.expect("COCOA-8.26", "final", price="469.1")


def calendar_from_iss(desk):
    """Only ISS's reply says that Monday 2027-03-01 is closed."""
    desk.market.holidays |= {date(2027, 2, 23), date(2027, 3, 1), date(2027, 3, 8)}
    desk.serve("index-closes:RGBI", {"2027-02-25": "111.10", "2027-02-26": "111.22"})
    desk.at("2027-03-02 10:00")
    desk.backfill("RGBI")
    desk.expect("RGBI-3.27", "final", price="11122")


SCENES = (
    tokens,
    absurd_input,
    missing_then_overridden_by_two,
    moved_moved_back_and_approved,
    ticks_of_two_files,
    sunday_fixing,
    corrected_and_restated,
    weights_of_two_files,
    fetched_late,
    overruled_and_repeated,
    statuses_right_wrong_right,
    failed_requests,
    postponed_then_settled,
    previous_close_of_a_later_rgbi,
    moved_with_no_window,
    own_window_limit_and_candles,
    confirmed_cocoa,
    calendar_from_iss,
)


def printed(desk):
    """What the release says of the store. Exports and workings are keyed by the arguments that give them."""

    def asked(line):
        return json.loads(desk.run(f"{line} --json"))

    with desk.opened() as app, app.db.read() as tx:
        events = prices.events(tx, 0, 1000)
        series = {kind: StoredFacts(tx).names(Kind(kind)) for kind in IMPORT_KINDS}
    assert all(series.values()), series
    exports = [
        f"{kind} --series {name.partition(':')[2]}" for kind, names in series.items() for name in names
    ]
    listed = asked("list --all")
    revisions = [f"{each['contract']} --revision {each['revision']}" for each in listed]
    bundles = {}
    for code, revision in BUNDLES:
        name = f"{code}-r{revision}.zip"
        desk.run(f"bundle {code} --revision {revision} -o {name}")
        bundles[name] = asked(f"verify {name}")
    return {
        "about": f"Printed by commit {COMMIT}. Every figure and secret is synthetic; see make_0001.py.",
        "list": listed,
        "events": [{"seq": each.seq, "message_id": each.message_id, "body": each.body} for each in events],
        "export": {each: desk.run(f"export {each}") for each in exports},
        "explain": {each: asked(f"explain {each}") for each in revisions},
        "tokens": asked("token list"),
        "secrets": desk.secrets,
        "alerts": asked("alerts --all"),
        "deliveries": asked("status")["deliveries"],
        "verify": asked("verify"),
        "bundles": bundles,
    }


def make(folder):
    receiver = Receiver().start()
    with TemporaryDirectory() as scratch, chdir(scratch), patch("socket.gethostname", lambda: "example"):
        Path("catalogue.toml").write_text(CATALOGUE)
        desk = Desk(receiver.url.replace("http:", "json:"))
        for scene in SCENES:
            scene(desk)
        receiver.stop()
        found = printed(desk)
        desk.run("backup backup.db")
        assert not Path("store.db-wal").exists()

        folder.mkdir()
        (folder / "printed.json").write_text(json.dumps(found, indent=1) + "\n")
        for name in ("store.db", "backup.db"):
            (folder / f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes(), mtime=0))
        for name in ("catalogue.toml", *found["bundles"]):
            shutil.copyfile(name, folder / name)


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("name one folder, which must not exist yet")
    make(Path(sys.argv[1]).resolve())
