"""A cache's copy of a reply is as old as the cache says."""

from datetime import date

import pytest

from ingest.demo.routes import Routes
from ingest.intake.collect import Collector, Request
from tests.support import msk

FRIDAY = date(2025, 2, 28)


@pytest.mark.parametrize(
    ("headers", "is_taken"),
    [
        ({"Age": "60"}, True),
        ({"Age": "18000"}, False),
        ({"Age": "soon"}, True),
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


@pytest.mark.parametrize("series", ["ice-settlements:SBH25", "index-closes:RGBI"])
def test_an_older_copy_does_not_undo_a_correction(exchange, direct, clock, cli, series):
    collector = Collector(direct())
    exchange.market.published[series, FRIDAY] = msk(f"{FRIDAY} 22:30")
    for moment, cents, age in (("22:40", "19.25", "0"), ("23:00", "19.52", "0"), ("23:40", "19.25", "3600")):
        clock.moment, exchange.market.daily[series][FRIDAY] = msk(f"{FRIDAY} {moment}"), cents
        exchange.interfere = lambda asked, age=age: (
            Routes(exchange.market, clock.now(), asked.query)
            .answer(asked.path)
            ._replace(headers={"Age": age})
        )
        failure = collector.fetch(Request(series, FRIDAY, FRIDAY)).failure
    assert "older than a stored reply" in failure
    assert "2025-02-28,19.52" in cli("export", series.partition(":")[0]).out
