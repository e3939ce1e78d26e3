"""What years of daily running cost: disk, and the time to compute a price.

A day is recorded by the real collector, from a stand-in that is shaped like the real exchange: a board of 247
shares whose SYSTIME differs from row to row, polled every 5 s, and a tick a second from 07:00.
For RGBI's mean it has 62 bonds and a tick a minute.
"""

import random
import sqlite3
import string
import time
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from shutil import copyfile
from statistics import median
from tempfile import TemporaryDirectory

from fixings.contracts import Contract
from ingest.app import App
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.demo.market import synthetic_ticks
from ingest.demo.routes import iss_reply
from ingest.pricing import settle
from ingest.settings import Settings
from store.facts import StoredFacts
from tests.benchmarks.timing import against
from tests.support import msk
from tests.world import BY_THE_MEAN, DIRECT_ROOT, add_bonds, add_ticks, direct_session, market_of_2025

TRADING_DAYS_A_YEAR = 255
EXPIRY = date(2025, 3, 20)


def stand_in(clock):
    chance, market = random.Random(1), market_of_2025()
    shares = sorted({"".join(chance.choices(string.ascii_uppercase, k=4)) for _ in range(247)})
    market.weights = dict.fromkeys(chance.sample(shares, 50), "2")
    add_ticks(market, date(2025, 3, 17), EXPIRY, start="07:00", end="23:50", step=1)
    for day, ticks in market.ticks.items():  # so that no rehearsal is held for a jump from the close
        market.daily["index-closes:IMOEX"][day] = ticks[-1][1]

    add_bonds(market, date(2025, 3, 17), EXPIRY)
    bonds = [f"SU26{number}RMFS{number % 10}" for number in range(200, 262)]
    market.other_weights["RGBI"], market.descriptions["RGBI"] = dict.fromkeys(bonds[:25], "4"), BY_THE_MEAN
    for day in market.other_ticks["RGBI"]:
        level = market.other_ticks["RGBI"][day][0][1]
        market.other_ticks["RGBI"][day] = synthetic_ticks(msk(f"{day} 10:00"), msk(f"{day} 18:50"), level, 60)

    def board(asked):
        if not asked.path.endswith(("TQBR/securities.json", "TQOB/securities.json")):
            return None
        name, now = asked.path.split("/")[-2], exchange.clock.now().replace(tzinfo=None, microsecond=0)
        members = shares if name == "TQBR" else bonds
        ages = [0, *(int(chance.expovariate(0.1)) for _ in members[1:])]
        loaded = (now - timedelta(seconds=age) for age in ages)
        rows = [
            (each, name, "T", (at - market.delay).time(), at)
            for each, at in zip(members, loaded, strict=True)
        ]
        return iss_reply({"marketdata": ("SECID BOARDID TRADINGSTATUS UPDATETIME SYSTIME", rows)})

    exchange = StandIn(market, clock, board)
    return exchange


def application(path, exchange):
    settings = Settings(**base_urls(DIRECT_ROOT), db=f"sqlite:///{path}", requests_per_second=1e6)
    return App(settings, exchange.clock, direct_session(exchange))


def live_a_day(path, exchange, day):
    """Run the daemon through one day, and give the size of the store after it."""
    app = application(path, exchange)
    exchange.clock.moment = msk(f"{day} 00:00")
    with closing(app.db), Driver(app, exchange.clock) as driver:
        driver.run_until(msk(f"{day} 15:00"), timedelta(minutes=30))
        driver.run_until(msk(f"{day} 16:18"), timedelta(seconds=5))
        driver.run_until(msk(f"{day} 23:59"), timedelta(minutes=30))
    return path.stat().st_size


def repeat_backwards(path, copies):
    """Add the day's evidence and observations again for each of so many earlier days."""
    day = 86_400_000_000
    midnight = int(msk(f"{EXPIRY} 00:00").timestamp()) * 1_000_000
    with closing(sqlite3.connect(path)) as db, db:
        (count,) = db.execute("SELECT max(id) FROM evidence").fetchone()
        db.execute("CREATE TEMP TABLE one AS SELECT * FROM observation WHERE stamp >= ?", [midnight])
        columns = [row[1] for row in db.execute("PRAGMA table_info(evidence)")]
        others = ", ".join(each for each in columns if each not in ("id", "learnt_at"))
        for copy in range(1, copies + 1):
            shift = (copy + 30) * day
            db.execute(
                f"INSERT INTO evidence (id, learnt_at, {others}) "
                f"SELECT id + ?, learnt_at - ?, {others} FROM evidence WHERE id <= ?",
                [copy * count, shift, count],
            )
            db.execute(
                "INSERT OR IGNORE INTO observation SELECT series_id, stamp - ?, key, revision, value, "
                "evidence_id + ? FROM one",
                [shift, copy * count],
            )


def seconds_for_a_price(app):
    began = time.perf_counter()
    with app.db.read() as tx:
        fixing = settle.compute(app, StoredFacts(tx), Contract.find("MIX-3.25")).fixing
    assert fixing.status == "final"
    return time.perf_counter() - began


def run():
    exchange = stand_in(ManualClock(msk("2025-03-18")))
    with TemporaryDirectory() as folder:
        running, one_day, five_years = (Path(folder) / name for name in ("running.db", "one.db", "five.db"))
        first, second = (live_a_day(running, exchange, day) for day in ("2025-03-18", "2025-03-19"))
        year = (second - first) * TRADING_DAYS_A_YEAR / 1e6
        result = f"{(second - first) / 1e6:.2f} MB a day, so {year:.0f} MB"
        yield (
            f"Disk for {TRADING_DAYS_A_YEAR} trading days, from one measured",
            result,
            "under 750 MB",
            year < 750,
        )

        live_a_day(one_day, exchange, EXPIRY)
        copyfile(one_day, five_years)
        repeat_backwards(five_years, 5 * TRADING_DAYS_A_YEAR)
        apps = [application(path, exchange) for path in (five_years, one_day)]
        long, short = map(
            median, zip(*([seconds_for_a_price(app) for app in apps] for _ in range(21)), strict=True)
        )
        for app in apps:
            app.db.close()
        yield against("A MIX price with five years stored, against one day", long, short, "under 1.5", 1.5)
