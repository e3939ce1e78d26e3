"""A gap in MIX's statuses, and shares' candles that come later than the statuses do. All of it is synthetic."""

from datetime import date, timedelta

import pytest

from ingest.demo.market import Halt
from ingest.demo.routes import iss_reply
from tests.ingest.daemon.test_daemon_days import every_alert, feed, start
from tests.support import msk
from tests.world import add_ticks, mix_price

DAY, SECOND = date(2025, 3, 20), timedelta(seconds=1)
pytestmark = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)


@pytest.fixture
def app(exchange, direct, tmp_path):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    (tmp_path / "own.toml").write_text("[assets.MIX]\nwindow_end = 15:10:00\n")
    return direct(assets=["MIX"], rehearse=False, catalogue=tmp_path / "own.toml")


def down_for_five_minutes(app, clock, stop, until):
    """The statuses come 15 minutes late, so the gap is that much earlier in the window."""
    with start(app, clock, f"{DAY} 15:14:30") as driver:
        driver.run_until(msk(f"{DAY} {stop}"), 10 * SECOND)
    clock.moment += 300 * SECOND
    with start(app, clock, f"{clock.moment:%Y-%m-%d %H:%M:%S}") as driver:
        driver.run_until(msk(f"{DAY} {until}"), 10 * SECOND)


def final(market):
    return "fixing.released", "MIX-3.25", "final", mix_price(market, DAY, [("15:00", "15:10")])


@pytest.mark.parametrize("lag", [5, 60, 150])
@pytest.mark.parametrize("stop", ["15:16:30", "15:20:20"])
def test_candles_that_come_late_are_asked_for_again(app, exchange, clock, lag, stop):
    exchange.market.candle_lag = lag * SECOND
    down_for_five_minutes(app, clock, stop, "15:31")
    assert (feed(app), every_alert(app)) == ([final(exchange.market)], [])


def test_candles_that_come_very_late_still_make_it_final(app, exchange, clock):
    exchange.market.candle_lag = 900 * SECOND
    down_for_five_minutes(app, clock, "15:16:30", "15:40")
    assert [event[2] for event in feed(app)] == ["provisional", "final"]
    assert feed(app)[1] == final(exchange.market)


def test_backfill_asks_again_for_candles_that_had_not_come(app, exchange, clock, cli):
    exchange.market.candle_lag = 600 * SECOND
    for moment, status in (("15:28", "provisional"), ("15:40", "final")):
        clock.moment = msk(f"{DAY} {moment}")
        cli("backfill", "--from", DAY, "--to", DAY, on=app)
        assert cli("list", "--json", on=app).json[0]["status"] == status


def test_a_reply_with_no_candles_settles_nothing_however_late(app, exchange, clock, cli):
    nothing = iss_reply({"candles": ("begin volume", [])})
    exchange.interfere = lambda asked: nothing if "TQBR" in asked.path and "candles" in asked.path else None
    clock.moment = msk(f"{DAY} 20:00")
    for status in ("provisional", "final"):
        cli("backfill", "--from", DAY, "--to", DAY, on=app)
        assert cli("list", "--json", on=app).json[0]["status"] == status
        exchange.interfere = lambda asked: None


def test_backfill_asks_again_for_a_hole_that_later_minutes_had_closed(app, exchange, clock, cli):
    exchange.market.idle = [Halt("AAAA", msk(f"{DAY} 15:03"), msk(f"{DAY} 15:06"))]
    clock.moment = msk(f"{DAY} 20:00")
    for status in ("provisional", "final"):
        cli("backfill", "--from", DAY, "--to", DAY, on=app)
        assert cli("list", "--json", on=app).json[0]["status"] == status
        exchange.market.idle = []


def test_a_share_that_never_trades_again_leaves_it_provisional(app, exchange, clock):
    exchange.market.halts = [Halt("AAAA", msk(f"{DAY} 15:02"), msk(f"{DAY} 23:00"))]
    with start(app, clock, f"{DAY} 15:28") as driver:
        driver.run_until(msk(f"{DAY} 15:32"), 60 * SECOND)
    assert [event[2] for event in feed(app)] == ["provisional"]
