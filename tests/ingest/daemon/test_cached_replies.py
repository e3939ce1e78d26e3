"""A cache's copy of a reply is as old as the cache says."""

from datetime import date

import pytest

from fixings.times import END_OF_TIME
from ingest.demo.market import Halt
from ingest.demo.routes import Routes
from ingest.intake.collect import LISTINGS, Collector, Request
from store.facts import StoredFacts
from tests.ingest.daemon.test_daemon_days import feed, open_alerts, start
from tests.support import msk

THURSDAY, FRIDAY, MONDAY = date(2025, 2, 27), date(2025, 2, 28), date(2025, 3, 3)


@pytest.mark.parametrize(
    ("headers", "is_taken"),
    [
        ({"Age": "60"}, True),
        ({"Age": "18000"}, False),
        ({"Age": "18000, 18000"}, False),
        ({"Age": "soon"}, False),
        ({"X-Cache-Status": "STALE"}, False),
        ({"X-Cache": "HIT"}, False),
        ({"X-Cache": "HIT", "Age": "0"}, True),
        ({"X-Cache": "MISS"}, True),
        ({"Date": "Fri, 28 Feb 2025 16:00:00 GMT"}, False),
        ({"Date": "Fri, 28 Feb 2025 16:00:00 -0000"}, False),
        ({"Date": "Fri, 28 Feb 99999999999999999999 16:00:00 GMT"}, True),
        ({"Date": "Thu, 01 Jan 1970 00:00:00 GMT"}, True),
    ],
)
def test_a_copy_from_before_the_settlement_gives_no_settlement(
    exchange, direct, clock, cli, headers, is_taken
):
    """14:30 in New York is 22:30 in Moscow. Until then the day's bar shows a trade."""
    exchange.market.published["ice-settlements:SBH25", FRIDAY] = msk(f"{FRIDAY} 12:00")
    clock.moment = msk(f"{FRIDAY} 23:30")
    exchange.interfere = lambda asked: (
        Routes(exchange.market, clock.now(), asked.query).answer(asked.path)._replace(headers=headers)
    )
    Collector(direct()).fetch(Request("ice-settlements:SBH25", FRIDAY, FRIDAY))
    stored = cli("export", "ice-settlements").out
    assert ("2025-02-27" in stored, "2025-02-28" in stored, cli("verify").code) == (True, is_taken, 0)


DAILY_SERIES = ["ice-settlements:SBH25", "index-closes:RGBI", "fx-fixings:USDFIXME", "cbr-rates:USD"]


def last_failure(exchange, app, clock, series, replies):
    """Fetch Thursday's value once for each reply, which is its time on Friday, its figure and its headers."""
    for moment, figure, headers in replies:
        clock.moment = msk(f"{FRIDAY} {moment}")
        exchange.market.daily.setdefault(series, {})[THURSDAY] = figure
        exchange.interfere = lambda asked, headers=headers: (
            Routes(exchange.market, clock.now(), asked.query).answer(asked.path)._replace(headers=headers)
        )
        failure = Collector(app).fetch(Request(series, THURSDAY, FRIDAY)).failure
    return failure


def thursdays_value(app, series):
    return next(row.value for row in rows_of(app, series) if row.day == THURSDAY)


@pytest.mark.parametrize("series", DAILY_SERIES)
@pytest.mark.parametrize(
    "replies",
    [
        [("22:40", "89.25", {}), ("23:00", "89.52", {}), ("23:40", "89.25", {"Age": "3600"})],
        [("22:35", "89.52", {}), ("23:30", "89.52", {}), ("23:40", "89.25", {"Age": "3600"})],
    ],
    ids=["corrected", "repeated"],
)
def test_an_older_copy_does_not_undo_a_later_reply(exchange, direct, clock, series, replies):
    app = direct()
    assert "older than a stored reply" in last_failure(exchange, app, clock, series, replies)
    assert thursdays_value(app, series) == "89.52"


@pytest.mark.parametrize("series", DAILY_SERIES)
def test_a_copy_of_unknown_age_does_not_undo_a_correction(exchange, direct, clock, series):
    replies = [("22:40", "89.25", {}), ("23:00", "89.52", {}), ("23:40", "89.25", {"X-Cache": "HIT"})]
    app = direct()
    last_failure(exchange, app, clock, series, replies)
    assert thursdays_value(app, series) == "89.52"


@pytest.mark.parametrize("series", DAILY_SERIES)
def test_a_newer_copy_brings_a_correction(exchange, direct, clock, series):
    replies = [("22:40", "89.25", {}), ("23:00", "89.25", {}), ("23:40", "89.52", {"Age": "600"})]
    app = direct()
    assert last_failure(exchange, app, clock, series, replies) is None
    assert thursdays_value(app, series) == "89.52"


def test_a_failed_request_makes_no_copy_old(exchange, direct, clock):
    app, series = direct(), "index-closes:RGBI"
    last_failure(exchange, app, clock, series, [("22:40", "89.25", {})])
    assert last_failure(exchange, app, clock, series, [("23:35", "89.25", {"Content-Encoding": "gzip"})])
    last_failure(exchange, app, clock, series, [("23:40", "89.52", {"Age": "600"})])
    assert thursdays_value(app, series) == "89.52"


def fetch_a_copy(exchange, app, clock, request, made, received):
    """A cache gives, at `received`, the reply that the service made at `made`."""
    clock.moment = msk(received)
    age = {"Age": str(int((msk(received) - msk(made)).total_seconds()))}
    exchange.interfere = lambda asked: (
        Routes(exchange.market, msk(made), asked.query).answer(asked.path)._replace(headers=age)
    )
    assert Collector(app).fetch(request).error is None


def rows_of(app, series):
    with app.db.read() as tx:
        return StoredFacts(tx).between(series, 0, END_OF_TIME)


def test_a_copy_of_last_nights_listing_gives_no_price_of_the_day(exchange, direct, clock, cli):
    exchange.market.daily["futures-settlements:RGBI-3.25"] = {THURSDAY: "11400", FRIDAY: "11480"}
    exchange.market.listings["RGBI-3.25"] = {"SECID": "RBH5", "LASTTRADEDATE": str(MONDAY)}
    app, request = direct(), Request(LISTINGS, MONDAY, MONDAY)
    fetch_a_copy(exchange, app, clock, request, f"{FRIDAY} 21:05", f"{MONDAY} 20:05")
    assert (rows_of(app, "listed-settlements:RGBI-3.25"), cli("verify").code) == ([], 0)


def test_a_copy_of_the_banks_reply_vouches_for_no_later_day(exchange, direct, clock, cli):
    app, request = direct(), Request("cbr-rates:USD", date(2025, 2, 20), MONDAY)
    fetch_a_copy(exchange, app, clock, request, f"{FRIDAY} 10:00", f"{MONDAY} 09:00")
    assert ([row.day for row in rows_of(app, "cbr-coverage:USD")], cli("verify").code) == ([FRIDAY], 0)


def test_a_copy_of_a_halted_board_does_not_lengthen_the_halt(exchange, direct, clock, cli):
    halt = msk(f"{MONDAY} 14:30"), msk(f"{MONDAY} 14:50")
    exchange.market.halts = [Halt(ticker, *halt) for ticker in exchange.market.weights]
    app, request = direct(), Request("status-snapshots:TQBR", MONDAY, MONDAY)
    fetch_a_copy(exchange, app, clock, request, f"{MONDAY} 15:00", f"{MONDAY} 15:30")
    assert (rows_of(app, request.series)[-1].moment, cli("verify").code) == (msk(f"{MONDAY} 14:45"), 0)


def test_a_copy_of_unknown_age_gives_the_settlement_by_the_morning(exchange, direct, clock, cli):
    exchange.interfere = lambda asked: (
        Routes(exchange.market, clock.now(), asked.query)
        .answer(asked.path)
        ._replace(headers={"X-Cache": "HIT"})
    )
    app, clock.moment = direct(), msk(f"{FRIDAY} 12:00")
    Collector(app).fetch(Request("ice-markets:SB", FRIDAY, FRIDAY))
    clock.moment = msk("2025-03-01 06:30")
    Collector(app).fetch(Request("ice-settlements:SBH25", FRIDAY, FRIDAY))
    assert (rows_of(app, "ice-settlements:SBH25")[-1].day, cli("verify").code) == (FRIDAY, 0)


def test_a_listing_of_unknown_age_gives_no_price_of_the_day(exchange, direct, clock):
    exchange.market.daily["futures-settlements:RGBI-3.25"] = {THURSDAY: "11400", FRIDAY: "11480"}
    exchange.market.listings["RGBI-3.25"] = {"SECID": "RBH5", "LASTTRADEDATE": str(MONDAY)}
    exchange.interfere = lambda asked: (
        Routes(exchange.market, msk(f"{FRIDAY} 21:05"), asked.query)
        .answer(asked.path)
        ._replace(headers={"X-Cache": "STALE"})
    )
    app, clock.moment = direct(), msk(f"{MONDAY} 20:05")
    assert Collector(app).fetch(Request(LISTINGS, MONDAY, MONDAY)).error is None
    assert rows_of(app, "listed-settlements:RGBI-3.25") == []


def test_a_halted_board_of_unknown_age_does_not_lengthen_the_halt(exchange, direct, clock, cli):
    halt = msk(f"{MONDAY} 14:30"), msk(f"{MONDAY} 14:50")
    exchange.market.halts = [Halt(ticker, *halt) for ticker in exchange.market.weights]
    exchange.interfere = lambda asked: (
        Routes(exchange.market, msk(f"{MONDAY} 15:00"), asked.query)
        .answer(asked.path)
        ._replace(headers={"X-Cache": "HIT"})
    )
    app, request, clock.moment = (
        direct(),
        Request("status-snapshots:TQBR", MONDAY, MONDAY),
        msk(f"{MONDAY} 15:30"),
    )
    assert Collector(app).fetch(request).error is None
    assert (rows_of(app, request.series)[-1].moment <= halt[1], cli("verify").code) == (True, 0)


def test_a_fallback_on_old_copies_names_the_cache(exchange, direct, clock):
    def cached(asked):
        if "/history/" in asked.path:
            answer = Routes(exchange.market, msk(f"{FRIDAY} 12:00"), asked.query).answer(asked.path)
            return answer._replace(headers={"Age": str(3 * 24 * 3600)})
        return None

    exchange.interfere, app = cached, direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, f"{MONDAY} 12:58") as driver:
        driver.run_until(msk(f"{MONDAY} 13:02"))
    assert [event[2] for event in feed(app)] == ["fallback"]
    assert "only a cache's old copy came" in open_alerts(app)["fallback"].message


def test_backfill_records_no_fallback_on_a_copy_from_before_the_cutoff(exchange, direct, clock, cli):
    exchange.interfere = lambda asked: (
        Routes(exchange.market, msk(f"{FRIDAY} 12:00"), asked.query)
        .answer(asked.path)
        ._replace(headers={"Age": str(3 * 24 * 3600)})
    )
    app, clock.moment = direct(assets=["RGBI"]), msk(f"{MONDAY} 13:10")
    ran = cli("backfill", "--from", MONDAY, "--to", MONDAY, "--publish", on=app)
    assert (feed(app), "RGBI-3.25 is not recorded" in ran.out, ran.code != 0) == ([], True, True)
