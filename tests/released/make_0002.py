"""Makes `schema-0002/`: a signed store, its backup, bundles and witnesses, and what was printed of them.

    python -m tests.released.make_0002

Every figure is SYNTHETIC. The two private keys are made for the run and thrown away, so signatures and hashes
differ from run to run. Once schema 0002 is released its fixtures stand for the stores that users have: never make
them again to get a test to pass.
"""

import gzip
import io
import json
import logging
import os
import shlex
import shutil
from contextlib import chdir, closing, redirect_stderr, redirect_stdout
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from ingest.app import App
from ingest.cli import run
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.demo.market import Halt, Market, synthetic_ticks
from ingest.settings import Settings
from tests.support import msk
from tests.world import DIRECT_ROOT, WEIGHTS, direct_session

FOLDER = Path(__file__).with_name("schema-0002")
SHORT_WINDOW = "[assets.MIX]\nwindow_end = 15:04:00\nstatus_wait_minutes = 2\n"
BUNDLES = (("SUGR-3.24", 1), ("SUGR-3.24", 2), ("RGBI-6.24", 2), ("RGBI-9.24", 2), ("MIX-3.25", 1))
AS_OF = ("SUGR-7.24 --as-of 2024-07-02", "SUGR-7.24 --as-of 2024-09-03")
BY_ANN = "--by ann --reason"


class Desk:
    def __init__(self):
        self.clock = ManualClock(msk("2024-02-28 12:00"))
        self.market = Market(weights=dict(WEIGHTS))
        self.exchange = StandIn(self.market, self.clock, token="synthetic")
        self.settings = {"db": "sqlite:///lost.db", "drop_dir": Path("events"), "iss_token": "synthetic"}

    def app(self, **values):
        settings = Settings(**base_urls(DIRECT_ROOT), **self.settings, requests_per_second=1e6, **values)
        return closing(App(settings, self.clock, direct_session(self.exchange)))

    def run(self, line, at=None, codes=(0,)):
        self.clock.moment = msk(at) if at else self.clock.moment + timedelta(seconds=1)
        with self.app() as app, redirect_stdout(out := io.StringIO()), redirect_stderr(err := io.StringIO()):
            code = run(shlex.split(line), app)
        assert code in codes, (line, code, out.getvalue(), err.getvalue())
        return out.getvalue()

    def ask(self, line):
        return json.loads(self.run(f"{line} --json"))

    def load(self, kind, text, options="--by ann", at=None):
        Path(f"{kind}.csv").write_text(text.replace(" ", "\n") + "\n")
        self.run(f"import {kind} {kind}.csv {options}", at)

    def backfill(self, asset):
        today = self.clock.moment.date()
        self.run(f"backfill --asset {asset} --from {today} --to {today} --publish", codes=(0, 1, 3))

    def serve(self, series, values):
        self.market.daily[series] |= {date.fromisoformat(day): value for day, value in values.items()}

    def live(self, asset, start, end):
        self.clock.moment = msk(start)
        with self.app(assets=[asset]) as app, Driver(app, self.clock) as driver:
            driver.run_until(msk(end))

    def new_key(self, name):
        self.run(f"key create {name}")
        self.settings["signing_key"] = Path(name)

    def new_catalogue(self, text):
        Path("catalogue.toml").write_text(text)
        self.settings["catalogue"] = Path("catalogue.toml")

    def expect(self, code, *statuses):
        found = [each for each in self.ask("list --all") if each["contract"] == code]
        assert (
            tuple(each["status"] for each in sorted(found, key=lambda each: each["revision"])) == statuses
        ), found


def held_withdrawn_and_released(desk):
    """The hold is not signed: there is no key yet."""
    desk.load("fx-fixings", "date,rate 2024-03-01,91.3059", at="2024-03-01 12:40")
    desk.load("ice-settlements", "contract,date,settle SBH24,2024-02-28,23.89 SBH24,2024-02-29,225.8")
    (wrong,) = desk.ask("evidence --series SBH24")
    desk.backfill("SUGR")
    desk.new_key("first.key")
    desk.run(f"withdraw {wrong['sha256']} {BY_ANN} 'a slip of the decimal point'")
    desk.load("ice-settlements", "contract,date,settle SBH24,2024-02-28,23.89 SBH24,2024-02-29,22.58")
    desk.backfill("SUGR")
    desk.expect("SUGR-3.24", "provisional", "final")


def recalled(desk):
    desk.serve("index-closes:RGBI", {"2024-05-30": "101.00", "2024-05-31": "101.11", "2024-06-04": "101.44"})
    desk.clock.moment = msk("2024-06-03 10:00")
    desk.backfill("RGBI")
    desk.run(f"decide RGBI-6.24 --last-trade-date 2024-06-05 {BY_ANN} 'the exchange moved it'")
    desk.clock.moment = msk("2024-06-05 10:00")
    desk.backfill("RGBI")
    desk.expect("RGBI-6.24", "final", "pending", "final")
    Path("checkpoint-first.json").write_text(desk.run("checkpoint"))


def under_the_first_catalogue(desk):
    desk.load("ice-settlements", "contract,date,settle SBN24,2024-06-28,20.31", at="2024-07-01 19:00")
    desk.load("fx-fixings", "date,rate 2024-06-28,85.7480 2024-07-01,87.2972")
    desk.backfill("SUGR")
    desk.expect("SUGR-7.24", "final")


def corrected_with_another_key_and_catalogue(desk):
    desk.new_key("second.key")
    desk.new_catalogue(SHORT_WINDOW + '\n[[assets.SUGR.versions]]\nfrom = "7.24"\nrate = "same-day"\n')
    desk.serve("index-closes:RGBI", {"2024-08-29": "100.20", "2024-08-30": "100.30"})
    desk.clock.moment = msk("2024-09-02 10:00")
    desk.backfill("RGBI")
    desk.load(
        "index-closes", "date,close 2024-08-30,100.35", f"--series RGBI --correct {BY_ANN} 'по письму биржи'"
    )
    desk.run("restate RGBI-9.24 --by boris --reason 'the close was <b>corrected</b>'")
    desk.expect("RGBI-9.24", "final", "final")


def taken_back_after_a_restore(desk):
    desk.run("backup night.db", at="2024-12-01 23:00")
    desk.serve("index-closes:RGBI", {"2024-11-28": "98.5", "2024-11-29": "98.6"})
    desk.live("RGBI", "2024-12-02 10:00", "2024-12-02 10:01")
    desk.settings["db"] = "sqlite:///store.db"
    desk.run("restore night.db --events events")
    desk.expect("RGBI-12.24", "final")


def captured(desk):
    day = "2025-03-20"
    desk.market.ticks[date.fromisoformat(day)] = synthetic_ticks(
        msk(f"{day} 14:59"), msk(f"{day} 15:05"), "3000.00", 15
    )
    desk.market.halts = [Halt("EEEE", msk(f"{day} 15:01"), msk(f"{day} 15:02"))]
    desk.serve("index-closes:IMOEX", {"2025-03-19": "3001.00"})
    desk.live("MIX", f"{day} 14:59", f"{day} 15:08")
    desk.expect("MIX-3.25", "final")


SCENES = (
    held_withdrawn_and_released,
    recalled,
    under_the_first_catalogue,
    corrected_with_another_key_and_catalogue,
    taken_back_after_a_restore,
    captured,
)


def printed(desk):
    """Workings and past prices are keyed by the arguments that give them."""
    listed, bundles = desk.ask("list --all"), {}
    for code, revision in BUNDLES:
        desk.run(f"bundle {code} --revision {revision} -o {(name := f'{code}-r{revision}.zip')}")
        bundles[name] = lasting(desk.ask(f"verify {name}"))
    revisions = [f"{each['contract']} --revision {each['revision']}" for each in listed]
    Path("checkpoint-last.json").write_text(desk.run("checkpoint"))
    return {
        "about": "Every figure is synthetic; see make_0002.py.",
        "list": listed,
        "events": [each.read_text().strip() for each in sorted(Path("events").iterdir())],
        "working": {each: desk.ask(f"explain {each}")["working"] for each in revisions},
        "evidence": desk.ask("evidence --limit 1000"),
        "as_of": {each: desk.ask(f"price {each}")["price"] for each in AS_OF},
        "verify": lasting(desk.ask("verify")),
        "bundles": bundles,
    }


def lasting(verdict):
    """Without the wording, and without what depends on the catalogue that a release ships."""
    return {key: value for key, value in verdict.items() if key not in ("notes", "parameters")}


def make():
    logging.disable()
    ours = {name: value for name, value in os.environ.items() if not name.startswith("FIXINGS_")}
    with (
        TemporaryDirectory() as scratch,
        chdir(scratch),
        patch.dict(os.environ, ours, clear=True),
        patch("socket.gethostname", lambda: "example"),
    ):
        desk = Desk()
        for scene in SCENES:
            scene(desk)
        found = printed(desk)
        desk.run("backup backup.db")
        assert not Path("store.db-wal").exists()

        shutil.rmtree(FOLDER, ignore_errors=True)
        FOLDER.mkdir()
        (FOLDER / "printed.json").write_text(json.dumps(found, indent=1) + "\n")
        for name in ("store.db", "backup.db"):
            (FOLDER / f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes(), mtime=0))
        for pattern in ("catalogue.toml", "*.zip", "*.pub", "checkpoint-*.json"):
            for path in Path().glob(pattern):
                shutil.copyfile(path, FOLDER / path.name)
    print(f"Wrote {FOLDER}.")


if __name__ == "__main__":
    make()
