"""The daemon against ISS as it really answers. Ticks, weights and halts are synthetic."""

import json
from datetime import date, timedelta

import pytest

from ingest.demo.market import Halt, synthetic_ticks
from ingest.demo.routes import Answer, Routes
from ingest.intake.collect import Collector, Request
from store.facts import StoredFacts
from tests.ingest.daemon.test_daemon_days import feed, start
from tests.support import msk
from tests.world import WEIGHTS, add_ticks, mix_price

DAY, SECOND = date(2025, 3, 20), timedelta(seconds=1)


def test_a_halt_of_all_shares_postpones_as_soon_as_it_shows(exchange, direct, clock):
    add_ticks(exchange.market, DAY, start="15:45")
    exchange.market.halts = [Halt(ticker, msk(f"{DAY} 14:00"), msk(f"{DAY} 15:45")) for ticker in WEIGHTS]
    app = direct(assets=["MIX"])
    with start(app, clock, f"{DAY} 15:14:30") as driver:
        driver.run_until(msk(f"{DAY} 15:15:10"), 5 * SECOND)
    assert feed(app) == [("fixing.notice", "MIX-3.25", "postponed", None)]


def test_a_board_of_frozen_trading_rows_says_nothing(exchange, direct, clock):
    add_ticks(exchange.market, DAY)
    exchange.market.idle = [Halt(ticker, msk(f"{DAY} 10:00"), msk(f"{DAY} 19:00")) for ticker in WEIGHTS]
    clock.moment = msk(f"{DAY} 15:20")
    frozen = exchange.answer("/iss/engines/stock/markets/shares/boards/TQBR/securities.json", {})
    exchange.interfere = lambda asked: frozen if asked.path.endswith("TQBR/securities.json") else None
    app = direct(assets=["MIX"])
    with start(app, clock, f"{DAY} 15:20") as driver:
        driver.run_until(msk(f"{DAY} 16:20"), 300 * SECOND)
    assert feed(app) == [("fixing.notice", "MIX-3.25", "provisional", mix_price(exchange.market, DAY))]


@pytest.mark.parametrize("minutes", [15, 25])
def test_a_subscriber_who_is_served_late_misses_no_halt(exchange, direct, clock, cli, minutes):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    exchange.market.halts = [Halt("AAAA", msk(f"{DAY} 15:48"), msk(f"{DAY} 15:58"))]
    exchange.market.delay = timedelta(minutes=minutes)
    app = direct(assets=["MIX"], iss_token="lapsed")
    with start(app, clock, f"{DAY} 15:00") as driver:
        driver.run_until(msk(f"{DAY} 16:20"), 120 * SECOND)
    assert feed(app) == [("fixing.notice", "MIX-3.25", "postponed", None)]
    checks = {check["name"]: check for check in cli("doctor", "--json", on=app).json}
    assert (checks["ISS login"]["result"], f"{minutes * 60} s late" in checks["ISS login"]["found"]) == (
        "FAIL",
        True,
    )


@pytest.mark.parametrize("reads_tradeno", [True, False])
def test_ticks_are_paged_either_way_and_a_short_page_is_the_last(exchange, direct, clock, cli, reads_tradeno):
    exchange.market.ticks[DAY] = synthetic_ticks(msk(f"{DAY} 10:00"), msk(f"{DAY} 18:00"), "2900.00")
    exchange.market.reads_tradeno, clock.moment, asked = reads_tradeno, msk(f"{DAY} 13:00"), []

    def slowly(request):
        asked.append(request)
        clock.moment += 1.2 * SECOND

    exchange.interfere, collector = slowly, Collector(direct())
    for _ in range(2):
        assert not collector.fetch(Request("index-ticks:IMOEX", DAY, DAY)).error
    assert len(asked) <= 5
    stored = [row["value"] for row in cli("export", "index-ticks", "--json").json]
    assert stored == [value for at, value in exchange.market.ticks[DAY] if at <= clock.moment]
    assert cli("verify").code == 0


def test_a_few_listed_days_do_not_make_their_month_known(exchange, direct, cli):
    app = direct()
    exchange.market.holidays = {date(2027, 1, 1), date(2027, 3, 1)}
    Collector(app).fetch(Request("calendar:futures", date(2026, 12, 20), date(2026, 12, 20)))
    dates = cli("dates", "RGBI-3.27", "--json").json
    assert (dates["execution_date"], "beyond the known calendar" in dates["notes"][0]) == ("2027-03-02", True)
    with app.db.read() as tx:
        calendar = app.calendar(StoredFacts(tx))
    assert [calendar.is_trading_day(date(2027, 1, day)) for day in (1, 6, 7)] == [False, True, False]


def test_reconcile_takes_the_listed_price_on_the_evening_of_expiry(exchange, direct, clock, cli):
    exchange.market.daily["index-closes:RGBI"] = {date(2025, 5, 30): "109.93"}
    listed = {
        "SECID": "RBM5",
        "LASTTRADEDATE": "2025-06-02",
        "PREVSETTLEPRICE": 10980,
        "LASTSETTLEPRICE": 10980,
    }
    exchange.market.listings["RGBI-6.25"], app = listed, direct(assets=["RGBI"])
    clock.moment = msk("2025-06-02 19:05")
    cli("backfill", "--from", "2025-06-02", "--to", "2025-06-02", on=app)
    for price, result in ((10980, "no price of theirs"), (11032, "break"), (10993, "agrees")):
        listed["SETTLEPRICE_CLR"] = price
        assert cli("reconcile", "RGBI-6.25", "--json", on=app).json["prices"][0]["result"] == result


def test_a_tick_that_comes_twice_under_one_number_counts_once(exchange, direct, clock):
    day = date(2025, 3, 20)
    add_ticks(exchange.market, date(2025, 3, 19), day)

    def repeating(asked):
        if asked.path.endswith("trades.json"):
            reply = json.loads(Routes(exchange.market, clock.now(), asked.query).answer(asked.path).body)
            rows = reply["trades"]["data"]
            reply["trades"]["data"] = [row for row in rows for _ in range(3 if row[4] < "15:20" else 1)]
            return Answer(json.dumps(reply).encode())
        return None

    exchange.interfere, app = repeating, direct(assets=["MIX"], rehearse=False)
    with start(app, clock, f"{day} 16:30") as driver:
        driver.run_until(msk(f"{day} 16:31"))
    assert [event[2:] for event in feed(app)] == [("final", mix_price(exchange.market, day))]
