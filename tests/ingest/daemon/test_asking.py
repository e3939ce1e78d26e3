"""The daemon asks before it acts, and goes on asking afterwards."""

from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from itertools import count

import pytest

from fixings.observations import Kind
from fixings.times import END_OF_TIME
from ingest.daemon.waiting import Waiting
from ingest.demo.market import Halt
from ingest.demo.routes import Routes
from ingest.intake.collect import Collector, Request
from ingest.pricing.backfill import Backfill
from store import prices
from store.facts import StoredFacts
from tests.ingest.daemon.test_daemon_days import FRIDAY_BEFORE, ICE_DAY, SBH25, feed, open_alerts, start
from tests.ingest.pricing.commands import ticks
from tests.support import msk, suspend
from tests.world import BY_THE_MEAN, add_ticks, mix_price, refusing, rgbi_price, sugar_price

MINUTE, RGBI, CLOSE_DAY = timedelta(minutes=1), "index-closes:RGBI", date(2025, 5, 30)


def final_sugar(market):
    return [("fixing.released", "SUGR-3.25", "final", sugar_price(market, "SBH25", ICE_DAY, ICE_DAY))]


@pytest.mark.parametrize(
    ("stop", "published", "back", "restart"),
    [
        ("12:35", "12:40", "13:02", True),
        ("12:58:10", "12:59", "13:00:05", False),
        ("12:59:05", "12:59:20", "13:00:02", False),
    ],
)
def test_a_value_that_came_out_while_we_were_away_is_on_time(
    exchange, direct, clock, stop, published, back, restart
):
    exchange.market.published[SBH25, ICE_DAY] = msk(f"2025-03-03 {published}")
    app = direct(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk(f"2025-03-03 {stop}")
        driver.step()
        clock.moment = msk(f"2025-03-03 {back}")
        if not restart:
            driver.step()
    with start(direct(assets=["SUGR"]), clock, f"2025-03-03 {back}") as driver:
        driver.step()
    # Asked for in the last minute before the cut-off and not there, it is late by the rule.
    late = [
        (
            "fixing.released",
            "SUGR-3.25",
            "fallback",
            sugar_price(exchange.market, "SBH25", FRIDAY_BEFORE, ICE_DAY),
        )
    ]
    assert feed(app) == (late if stop > "12:59" else final_sugar(exchange.market))


def test_a_store_that_is_locked_across_the_cutoff_gives_no_fallback(exchange, direct, clock, monkeypatch):
    exchange.market.published[SBH25, ICE_DAY] = msk("2025-03-03 12:59")
    app = direct(assets=["SUGR"])
    write = app.db.write

    @contextmanager
    def after_a_wait():
        clock.moment = max(clock.moment, msk("2025-03-03 13:00:30"))
        with write() as tx:
            yield tx

    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 12:58")
        driver.step()
        # The next reply lacks the value, and is stored only after the cut-off.
        clock.moment = msk("2025-03-03 12:58:40")
        monkeypatch.setattr(app.db, "write", after_a_wait)
        driver.run_until(msk("2025-03-03 13:01"), timedelta(seconds=5))
    assert feed(app) == final_sugar(exchange.market)


def test_a_failed_request_is_no_sign_that_a_value_was_late(exchange, direct, clock):
    market = exchange.market
    market.published["fx-fixings:USDFIXME", ICE_DAY] = msk("2025-03-03 13:30")
    outages = [
        refusing(clock, part, msk("2025-02-28 13:00"), msk(f"2025-03-03 {end}"))
        for part, end in (("/ice", "13:10"), ("/cbr", "13:30"))
    ]
    exchange.interfere = lambda asked: next(filter(None, (outage(asked) for outage in outages)), None)
    app = direct(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 12:55")
        driver.run_until(msk("2025-03-03 13:35"), 5 * MINUTE)
    assert feed(app) == final_sugar(market)


@pytest.mark.parametrize("reachable", [True, False])
def test_the_source_is_asked_again_before_a_release(exchange, direct, clock, cli, reachable):
    market, app = exchange.market, direct(assets=["RGBI"])
    market.daily[RGBI][CLOSE_DAY] = "109.39"
    with start(app, clock, "2025-06-01 22:30") as driver:
        driver.step()
        market.daily[RGBI][CLOSE_DAY] = "109.93"
        if not reachable:
            exchange.interfere = refusing(clock, "/iss", msk("2025-06-01"), msk("2025-06-03"))
        clock.moment = msk("2025-06-02 00:00")
        driver.step()
    assert feed(app) == [("fixing.released", "RGBI-6.25", "final", "10993" if reachable else "10939")]
    notes = " ".join(cli("list", "--json").json[0]["notes"])
    assert ("could not be reached" in notes, "close of 2025-05-30 serves" in notes) == (not reachable,) * 2


def test_a_correction_after_the_release_is_seen_before_the_cutoff(exchange, direct, clock):
    market, app = exchange.market, direct(assets=["RGBI"])
    with start(app, clock, "2025-06-02 00:00") as driver:
        driver.step()
        assert feed(app)[0][3] == rgbi_price(market, CLOSE_DAY)
        market.daily[RGBI][CLOSE_DAY] = "109.93"
        driver.run_until(msk("2025-06-02 00:10"), MINUTE)
        assert "gives 10993" in open_alerts(app)["changed-after-release"].title


MIX_DAY = date(2025, 3, 20)


def test_the_candles_are_asked_for_before_a_file_is_released_however_late(exchange, direct, clock, load):
    add_ticks(exchange.market, MIX_DAY)
    route = "/iss/engines/stock/markets/index/boards/SNDX/securities/IMOEX/trades"
    exchange.interfere = refusing(clock, route, msk("2025-01-01 00:00"), msk("2026-01-01 00:00"))
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, f"{MIX_DAY} 09:00") as driver:
        driver.step()
    clock.moment = msk(f"{MIX_DAY} 19:00")
    load("index-ticks", "time,value\n" + ticks("15:00", "16:00", "2990.00", day=str(MIX_DAY)))
    with start(app, clock, f"{MIX_DAY} 19:00") as driver:
        driver.run_until(msk(f"{MIX_DAY} 19:01"), MINUTE / 12)
    assert [event[2] for event in feed(app)] == ["provisional"]
    assert "a candle of" in open_alerts(app)["provisional"].message


def test_a_daemon_that_is_back_after_eight_days_waits_for_nothing(exchange, direct, clock):
    add_ticks(exchange.market, MIX_DAY)
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, "2025-03-19 09:00") as driver:
        driver.step()
    with start(app, clock, "2025-03-28 09:00") as driver:
        driver.run_until(msk("2025-03-28 09:05"), MINUTE)
    assert [event[2] for event in feed(app)] == ["provisional"]


def test_a_price_that_stays_unrecorded_alerts(direct, clock, monkeypatch):
    monkeypatch.setattr(Waiting, "must_wait", lambda *_: True)
    app = direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, "2025-06-02 09:00") as driver:
        driver.run_until(msk("2025-06-02 09:09"), MINUTE)
        assert "job-failing" not in open_alerts(app)
        driver.run_until(msk("2025-06-02 09:12"), MINUTE)
    assert "RGBI-6.25" in open_alerts(app)["job-failing"].message


def test_a_description_that_comes_after_a_release_on_the_close_alerts_at_once(exchange, direct, clock):
    day = date(2025, 6, 2)
    exchange.market.descriptions["RGBI"] = BY_THE_MEAN
    exchange.market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": str(day)}
    exchange.interfere = refusing(clock, "/iss/securities/", msk("2025-01-01 00:00"), msk(f"{day} 00:05"))
    app = direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, f"{day} 00:00") as driver:
        driver.run_until(msk(f"{day} 00:20"), 2 * MINUTE)
    alert = open_alerts(app)["changed-after-release"]
    assert ([event[2] for event in feed(app)], alert.severity) == (["final"], "critical")
    assert "window-mean" in alert.message


def test_a_board_that_is_stuck_on_the_nights_statuses_postpones_nothing(exchange, direct, clock):
    add_ticks(exchange.market, MIX_DAY)
    clock.moment = msk(f"{MIX_DAY} 08:00")
    stuck = exchange.answer("/iss/engines/stock/markets/shares/boards/TQBR/securities.json", {})
    exchange.interfere = lambda asked: stuck if asked.path.endswith("TQBR/securities.json") else None
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, f"{MIX_DAY} 16:00") as driver:
        driver.run_until(msk(f"{MIX_DAY} 16:24"), 2 * MINUTE)
    # The shares' own candles show that they were trading.
    assert feed(app) == [("fixing.released", "MIX-3.25", "final", mix_price(exchange.market, MIX_DAY))]


@pytest.mark.parametrize("stopped", ["2025-03-19 11:00", "2025-03-20 07:00"], ids=["new", "corrected"])
def test_a_start_after_the_window_asks_for_the_weights_before_it_releases(
    exchange, direct, clock, monkeypatch, stopped
):
    """The halted share weighed under 25%, and now weighs more."""
    market, app = exchange.market, direct(assets=["MIX"], rehearse=False)
    add_ticks(market, MIX_DAY)
    market.halts = [Halt("DDDD", msk(f"{MIX_DAY} 15:20"), msk(f"{MIX_DAY} 15:50"))]
    market.weights = {"AAAA": "30", "BBBB": "25", "CCCC": "20.4", "DDDD": "24.6"}
    with start(app, clock, stopped) as driver:
        driver.step()
    market.weights = {"AAAA": "30", "BBBB": "25", "CCCC": "19.6", "DDDD": "25.4"}
    with start(app, clock, f"{MIX_DAY} 16:30") as driver:
        routine = next(job for job in driver.service.jobs if job.name == "fetch index-weights")
        monkeypatch.setattr(routine, "_work", lambda: None)  # Its reply is still on the way.
        driver.run_until(msk(f"{MIX_DAY} 16:31"), MINUTE / 12)
    assert [event[2] for event in feed(app)] == ["provisional"]


def test_an_old_copy_is_no_sign_that_a_value_was_late(exchange, direct, clock):
    market, made = exchange.market, msk("2025-03-03 05:30")
    market.published[SBH25, ICE_DAY] = msk("2025-03-03 06:15")
    market.published["fx-fixings:USDFIXME", ICE_DAY] = msk("2025-03-03 13:10")
    no_bank = refusing(clock, "/cbr", msk("2025-02-28 13:00"), msk("2025-03-03 13:10"))

    def through_a_cache(asked):
        if asked.path.startswith("/ice") and made < clock.moment < msk("2025-03-03 13:01"):
            age = {"Age": f"{(clock.moment - made).seconds}"}
            return Routes(market, made, asked.query).answer(asked.path)._replace(headers=age)
        return no_bank(asked)

    exchange.interfere, app = through_a_cache, direct(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 12:58")
        driver.run_until(msk("2025-03-03 13:15"), MINUTE / 2)
    assert feed(app) == final_sugar(market)


SHORT_WINDOW = [("15:55", "16:00")]


@pytest.fixture
def short_mix(direct, tmp_path):
    (own := tmp_path / "own.toml").write_text("[assets.MIX]\nwindow_start = 15:55:00\n")
    return partial(direct, assets=["MIX"], catalogue=own, rehearse=False)


def test_a_start_after_the_cutoff_asks_for_the_last_ticks_before_it_releases(
    exchange, short_mix, clock, monkeypatch
):
    """Those that are stored end so near the window's edge that they show no gap."""
    add_ticks(exchange.market, date(2025, 3, 19), MIX_DAY)
    exchange.token = "subscribed"
    app = short_mix(iss_token="subscribed")
    with start(app, clock, f"{MIX_DAY} 15:55") as driver:
        driver.run_until(msk(f"{MIX_DAY} 15:59:47"))
    with start(app, clock, f"{MIX_DAY} 19:00") as driver:
        routine = next(job for job in driver.service.jobs if job.name == "fetch index-ticks")
        monkeypatch.setattr(routine, "_work", lambda: None)  # Its reply is still on the way.
        driver.run_until(msk(f"{MIX_DAY} 19:01"), MINUTE / 12)
    assert feed(app) == [
        ("fixing.released", "MIX-3.25", "final", mix_price(exchange.market, MIX_DAY, SHORT_WINDOW))
    ]
    assert "changed-after-release" not in open_alerts(app)


@pytest.mark.parametrize(
    ("token", "filled", "statuses"),
    [
        ("key", "15:58:30", ["final"]),
        (None, "16:00:30", ["final"]),
        ("key", "16:20:00", ["provisional", "final"]),
    ],
)
def test_ticks_that_iss_adds_behind_later_ones_are_read(exchange, short_mix, clock, token, filled, statuses):
    market, exchange.token = exchange.market, token
    add_ticks(market, date(2025, 3, 19), MIX_DAY)
    whole = market.ticks[MIX_DAY]
    market.ticks[MIX_DAY] = [tick for tick in whole if f"{tick[0]:%H:%M}" != "15:57"]
    app = short_mix(iss_token=token)
    with start(app, clock, f"{MIX_DAY} 15:55") as driver:
        driver.run_until(msk(f"{MIX_DAY} {filled}"))
        market.ticks[MIX_DAY] = whole
        driver.run_until(msk(f"{MIX_DAY} 16:31"))
    assert ([event[2] for event in feed(app)], feed(app)[-1][3]) == (
        statuses,
        mix_price(market, MIX_DAY, SHORT_WINDOW),
    )


@pytest.mark.parametrize("outage_from", ["15:58:40", "16:00:40"])
def test_a_second_reading_of_the_ticks_that_failed_is_made_up(exchange, short_mix, clock, outage_from):
    market = exchange.market
    add_ticks(market, date(2025, 3, 19), MIX_DAY, step=5)
    whole = market.ticks[MIX_DAY]
    market.ticks[MIX_DAY] = [tick for tick in whole if f"{tick[0]:%H:%M:%S}" != "15:56:05"]
    outage = msk(f"{MIX_DAY} {outage_from}"), msk(f"{MIX_DAY} 16:05:40")
    exchange.interfere = refusing(clock, "/iss/engines/stock/markets/index", *outage)
    app = short_mix()
    with start(app, clock, f"{MIX_DAY} 15:55") as driver:
        driver.run_until(outage[0])
        market.ticks[MIX_DAY] = whole
        driver.run_until(msk(f"{MIX_DAY} 16:20"))
    with app.db.read() as tx:
        assert "60 values" in [used.value for used in prices.find_latest(tx, "MIX-3.25").inputs]


def test_a_fixing_that_iss_corrects_on_its_own_day_is_read_again(exchange, direct, clock):
    day, series = date(2025, 3, 3), "fx-fixings:USDFIXME"
    app, clock.moment = direct(), msk(f"{day} 18:35")
    for rate in ("91.0359", "91.3059"):
        exchange.market.daily[series][day] = rate
        assert Collector(app).fetch(Request(series, day, day)).error is None
    with app.db.read() as tx:
        assert StoredFacts(tx).latest(series, END_OF_TIME)[0].value == "91.3059"


def test_a_backfill_that_asked_before_the_cutoff_records_no_fallback_after_it(exchange, direct, clock):
    def slowly(requests):
        yield from requests
        if any(request.series == SBH25 for request in requests):
            clock.moment = msk(f"{day} 13:01")

    day, app = date(2025, 3, 3), direct(assets=["SUGR"])
    exchange.market.published[SBH25, ICE_DAY] = msk(f"{day} 12:58:45")
    clock.moment = msk(f"{ICE_DAY} 12:00")
    Backfill(app, ICE_DAY, ICE_DAY, ["SUGR"]).run()
    clock.moment = msk(f"{day} 12:58")
    Backfill(app, day, day, ["SUGR"], slowly).run(publish=True)
    assert feed(app) == []
    Backfill(app, day, day, ["SUGR"]).run(publish=True)
    assert feed(app) == final_sugar(exchange.market)


def test_after_a_suspend_the_source_is_asked_before_a_fallback(exchange, direct, clock):
    exchange.market.published[SBH25, ICE_DAY] = msk("2025-03-03 12:55")
    app = direct(assets=["SUGR"], rehearse=False)
    with start(app, clock, f"{ICE_DAY} 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 12:50")
        driver.step()
        suspend(clock, 15 * MINUTE)
        driver.run_until(msk("2025-03-03 13:06"), MINUTE / 60)
    assert feed(app) == final_sugar(exchange.market)


def test_a_price_does_not_wait_for_an_input_whose_cutoff_is_still_to_come(exchange, direct, clock):
    """ICE's value is missing at 13:00, and the rate has until 13:45."""
    market, now = exchange.market, clock.now
    market.daily[SBH25].clear()
    for series, day in (("fx-fixings:USDFIXME", ICE_DAY), ("cbr-rates:USD", date(2025, 3, 1))):
        market.published[series, day] = msk("2025-03-03 20:00")
    exchange.interfere = refusing(clock, "/cbr", msk(f"{ICE_DAY} 00:00"), msk("2025-03-03 20:00"))
    app = direct(assets=["SUGR"], rehearse=False)
    with start(app, clock, "2025-03-03 13:01") as driver:
        readings = count()  # A real clock moves on between two looks at it.
        clock.now = lambda: now() + timedelta(microseconds=next(readings))
        clock.monotonic = lambda: clock.now().timestamp()
        driver.run_until(msk("2025-03-03 13:02"))
    assert [event[2] for event in feed(app)] == ["missing"]


@pytest.mark.parametrize("instead", ["0", None])
@pytest.mark.parametrize(("then", "price"), [("109.93", "10993"), ("109.39", "10939"), ("a file", "10939")])
def test_a_value_that_its_source_has_taken_back_holds_the_price(
    exchange, direct, clock, cli, load, instead, then, price
):
    closes, app = exchange.market.daily[RGBI], direct(assets=["RGBI"], rehearse=False)
    closes[CLOSE_DAY] = "109.39"
    with start(app, clock, "2025-06-01 22:30") as driver:
        driver.step()
        del closes[CLOSE_DAY]
        closes |= {CLOSE_DAY: instead} if instead else {}
        clock.moment = msk("2025-06-02 00:00")
        driver.run_until(msk("2025-06-02 00:02"), MINUTE)
        assert [event[2] for event in feed(app)] == ["provisional"]
        assert "no value in a later reply" in open_alerts(app)["provisional"].message
        if then == "a file":
            load("index-closes", f"date,close\n{CLOSE_DAY},109.39\n", "--series", "RGBI")
        else:
            closes[CLOSE_DAY] = then
        driver.run_until(msk("2025-06-02 00:12"), MINUTE)
    assert (feed(app)[1:], cli("verify").code) == ([("fixing.released", "RGBI-6.25", "final", price)], 0)


def test_a_holiday_that_iss_takes_back_from_its_last_listed_month_is_open_again(exchange, direct, clock):
    market, app = exchange.market, direct(assets=["RGBI"], rehearse=False)
    market.holidays = {date(2025, 5, 9), date(2025, 6, 2)}
    with start(app, clock, "2025-05-30 20:00") as driver:
        driver.step()
    market.holidays.remove(date(2025, 6, 2))
    app = direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, "2025-06-02 09:00") as driver:
        driver.run_until(msk("2025-06-02 09:01"))
    assert feed(app) == [("fixing.released", "RGBI-6.25", "final", rgbi_price(market, CLOSE_DAY))]


def test_a_slow_reply_from_before_a_value_came_does_not_take_it_back(exchange, direct, clock):
    exchange.market.published[RGBI, CLOSE_DAY] = msk("2025-06-02 09:00:01")
    app, request = direct(assets=["RGBI"]), Request(RGBI, date(2025, 5, 20), CLOSE_DAY)
    clock.moment = msk("2025-06-02 09:00")

    def overtaken(asked):
        exchange.interfere = lambda asked: None
        old = Routes(exchange.market, clock.now(), asked.query).answer(asked.path)
        clock.moment += timedelta(seconds=5)
        Collector(app).fetch(request)
        return old

    exchange.interfere = overtaken
    Collector(app).fetch(request)
    with app.db.read() as tx:
        assert StoredFacts(tx).names(Kind.RETRACTIONS) == []
