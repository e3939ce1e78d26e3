"""The exchange's own price on the evening of expiry, through the daemon's jobs. The figures are made up."""

import json
from datetime import date, timedelta
from io import BytesIO
from types import SimpleNamespace

import pytest

from fixings.memory import MemoryFacts
from fixings.observations import Evidence, Observation
from ingest.audit.replay import PARSERS
from ingest.demo.routes import iss_reply
from ingest.intake.collect import LISTINGS
from ingest.pricing import reconcile
from store import evidence
from tests.ingest.daemon.test_daemon_days import SIGNED, every_alert, feed, open_alerts, start
from tests.shared import shared
from tests.support import msk

FRIDAY, MONDAY, STEP = date(2025, 5, 30), date(2025, 6, 2), timedelta(minutes=10)
THEIRS, ROUTE = "futures-settlements:RGBI-6.25", "/iss/engines/futures/markets/forts/securities.json"


@pytest.fixture
def rgbi(exchange, direct):
    """Makes an application for each run. Our price will be 10993. The exchange's of the day before is 10980."""
    exchange.market.daily["index-closes:RGBI"] = {FRIDAY: "109.93"}
    exchange.market.daily[THEIRS] = {FRIDAY: "10980"}
    exchange.market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": str(MONDAY)}
    return lambda: direct(assets=["RGBI"])


def live(rgbi, clock, since, until):
    app = rgbi()
    with start(app, clock, since) as driver:
        driver.run_until(msk(until), STEP)
    assert feed(app) == [("fixing.released", "RGBI-6.25", "final", "10993")]


def compared(cli, app):
    row = cli("reconcile", "RGBI-6.25", "--no-fetch", "--json", on=app).json["prices"][0]
    return row["result"], row["theirs"]


def breaks(app):
    return [alert for alert in every_alert(app) if alert.kind == "break"]


@pytest.mark.parametrize("comes_out", ["19:30", "20:35"])
def test_a_right_price_raises_no_break(exchange, rgbi, clock, cli, comes_out):
    exchange.market.daily[THEIRS][MONDAY] = "10993"
    exchange.market.published[THEIRS, MONDAY] = msk(f"{MONDAY} {comes_out}")
    live(rgbi, clock, f"{MONDAY} 18:50", f"{MONDAY} 21:10")
    assert (breaks(rgbi()), compared(cli, rgbi())) == ([], ("agrees", "10993"))


def test_another_price_of_the_day_is_a_break_that_evening(exchange, rgbi, clock):
    exchange.market.daily[THEIRS][MONDAY] = "11032"
    live(rgbi, clock, f"{MONDAY} 18:50", f"{MONDAY} 21:10")
    assert [(alert.key, alert.severity) for alert in breaks(rgbi())] == [
        ("break:RGBI-6.25:10993 11032", "critical")
    ]


def test_a_figure_that_the_listing_takes_back_is_no_break_any_more(exchange, rgbi, clock, cli):
    exchange.market.daily[THEIRS][MONDAY] = "11032"
    live(rgbi, clock, f"{MONDAY} 19:30", f"{MONDAY} 19:40")
    assert "break" in open_alerts(rgbi())
    exchange.market.daily[THEIRS][MONDAY] = "10980"
    live(rgbi, clock, f"{MONDAY} 19:50", f"{MONDAY} 20:10")
    assert not {"break", "source-corrected"} & set(open_alerts(rgbi()))


def test_a_break_lasts_when_the_listing_turns_to_the_next_day(exchange, rgbi, clock, cli):
    exchange.market.daily[THEIRS][MONDAY] = "11032"
    live(rgbi, clock, f"{MONDAY} 23:30", f"{MONDAY} 23:40")
    exchange.market.listings["RGBI-6.25"]["PREVSETTLEPRICE"] = 11032
    live(rgbi, clock, f"{MONDAY} 23:52", f"{MONDAY} 23:55")
    assert ("break" in open_alerts(rgbi()), compared(cli, rgbi())) == (True, ("break", "11032"))


def test_a_correction_of_the_day_befores_price_is_no_break(exchange, rgbi, clock, cli):
    live(rgbi, clock, f"{MONDAY} 19:30", f"{MONDAY} 19:40")
    exchange.market.daily[THEIRS][FRIDAY] = "10985"
    live(rgbi, clock, f"{MONDAY} 19:50", f"{MONDAY} 20:10")
    assert (breaks(rgbi()), compared(cli, rgbi())) == ([], ("no price of theirs", None))


def test_a_price_that_equals_the_day_befores_waits_for_history(exchange, rgbi, clock, cli):
    exchange.market.daily[THEIRS][MONDAY] = "10980"
    live(rgbi, clock, f"{MONDAY} 18:50", f"{MONDAY} 21:10")
    assert (breaks(rgbi()), compared(cli, rgbi())) == ([], ("no price of theirs", None))
    live(rgbi, clock, "2025-06-03 06:30", "2025-06-03 06:50")
    assert "break" in open_alerts(rgbi())


def store_as_the_released_parser_did(app, exchange):
    body, now = exchange.answer(ROUTE, {}).body, app.clock.now()
    context = {"series": LISTINGS, "assets": ["RGBI"]}
    batches = PARSERS["iss.listings-2"](body, context, now)
    assert "listed-settlements:RGBI-6.25" in {batch.series for batch in batches}
    with app.db.write() as tx:
        evidence.add(
            tx, Evidence(LISTINGS, "iss", "iss.listings-2", context, ROUTE, now), BytesIO(body), batches
        )


def test_the_day_befores_price_that_is_already_stored_is_not_theirs(exchange, rgbi, clock, cli):
    live(rgbi, clock, f"{MONDAY} 19:50", f"{MONDAY} 20:00")
    store_as_the_released_parser_did(rgbi(), exchange)
    live(rgbi, clock, f"{MONDAY} 20:10", f"{MONDAY} 20:30")
    assert (breaks(rgbi()), compared(cli, rgbi())) == ([], ("no price of theirs", None))
    overridden = cli("override", "RGBI-6.25", "--price", "10994", *SIGNED, on=rgbi())
    assert (overridden.code, "10980" in overridden.out) == (0, False)
    assert cli("verify", on=rgbi()).code == 0


def test_a_stored_figure_does_not_hide_the_same_one_from_the_right_column(exchange, rgbi, clock, cli):
    exchange.market.daily[THEIRS][MONDAY] = "10993"
    exchange.market.listings["RGBI-6.25"]["LASTSETTLEPRICE"] = 10993
    clock.moment = msk(f"{MONDAY} 20:00")
    store_as_the_released_parser_did(rgbi(), exchange)
    live(rgbi, clock, f"{MONDAY} 20:10", f"{MONDAY} 20:30")
    assert compared(cli, rgbi()) == ("agrees", "10993")


def listed_prices(body, at):
    batches = PARSERS["iss.listings-3"](body, {"series": LISTINGS, "assets": ["RGBI"]}, msk(at))
    reply = Evidence(LISTINGS, "iss", "iss.listings-3", {}, ROUTE, msk(at))
    facts = MemoryFacts(Observation(batch.series, *row, 1, reply) for batch in batches for row in batch.rows)
    day = msk(at).date()
    theirs = [
        reconcile.exchange_price(
            facts, SimpleNamespace(contract=code, last_trade_date=day, execution_date=day)
        )
        for code in {batch.series.partition(":")[2] for batch in batches}
    ]
    return [price.value for price in theirs if price]


@pytest.mark.parametrize(
    ("previous", "last", "cleared", "at", "prices"),
    [
        (10980, 10980, 10993, f"{MONDAY} 19:00", ["10993"]),
        (10980, 10980, 10993, f"{MONDAY} 18:59", []),
        (10980, 10980, 10993, f"{FRIDAY} 20:00", []),
        (10980, 10980, 10979.999999999998, f"{MONDAY} 20:00", []),
        (10980, 10985, None, f"{MONDAY} 20:00", []),  # an intraday clearing's
        (10980, 10980, 0, f"{MONDAY} 20:00", []),
        (None, 10980, 10980, f"{MONDAY} 20:00", []),
    ],
)
def test_only_a_price_that_is_known_to_be_new_is_read(previous, last, cleared, at, prices):
    columns = "SECID SHORTNAME LASTTRADEDATE PREVSETTLEPRICE LASTSETTLEPRICE SETTLEPRICE_CLR"
    reply = iss_reply({"securities": (columns, [("RBM5", "RGBI-6.25", MONDAY, previous, last, cleared)])})
    assert listed_prices(reply.body, at) == prices


@pytest.mark.parametrize(("cleared", "theirs"), [(2955, None), (2970, "2970")])
def test_a_row_that_has_stood_still_since_the_last_trading_day_is_not_the_days_price(cleared, theirs):
    columns, rows = "SECID SHORTNAME LASTTRADEDATE PREVSETTLEPRICE SETTLEPRICE_CLR", []
    for day, price in ((FRIDAY, 2955), (MONDAY, cleared)):
        body = iss_reply({"securities": (columns, [("RBM5", "RGBI-6.25", FRIDAY, 2901, price)])}).body
        reply = Evidence(LISTINGS, "iss", "iss.listings-3", {"assets": ["RGBI"]}, ROUTE, msk(f"{day} 20:00"))
        batches = PARSERS[reply.parser](body, reply.context, reply.learnt_at)
        rows += [Observation(batch.series, *row, 1, reply) for batch in batches for row in batch.rows]
    ours = SimpleNamespace(contract="RGBI-6.25", last_trade_date=FRIDAY, execution_date=MONDAY)
    assert getattr(reconcile.exchange_price(MemoryFacts(rows), ours), "value", None) == theirs


def test_a_real_listing_from_before_the_days_price_gives_none():
    body = shared("replies/iss/forts-securities-2026-10-29.json").read_bytes()
    assert listed_prices(body, "2026-12-01 20:30") == []


@pytest.mark.parametrize(("at", "cleared"), [("19:29", 10980), ("23:00", 10993)])
def test_the_stand_in_changes_one_column_in_the_evening(exchange, rgbi, clock, at, cleared):
    exchange.market.daily[THEIRS][MONDAY], clock.moment = "10993", msk(f"{MONDAY} {at}")
    block = json.loads(exchange.answer(ROUTE, {}).body)["securities"]
    row = dict(zip(block["columns"], block["data"][0], strict=True))
    assert (row["PREVSETTLEPRICE"], row["LASTSETTLEPRICE"], row["SETTLEPRICE_CLR"]) == (10980, 10980, cleared)
