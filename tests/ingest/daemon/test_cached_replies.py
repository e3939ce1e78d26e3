"""A cache's copy of ICE's bars is as old as the cache says."""

from datetime import date

import pytest

from ingest.demo.routes import Routes
from ingest.intake.collect import Collector, Request
from tests.support import msk

FRIDAY = date(2025, 2, 28)


@pytest.mark.parametrize(("age", "is_taken"), [("60", True), ("18000", False), ("soon", True)])
def test_a_copy_from_before_the_settlement_gives_no_settlement(exchange, direct, clock, cli, age, is_taken):
    """14:30 in New York is 22:30 in Moscow. Until then the day's bar shows a trade."""
    exchange.market.published["ice-settlements:SBH25", FRIDAY] = msk(f"{FRIDAY} 12:00")
    clock.moment = msk(f"{FRIDAY} 23:30")
    exchange.interfere = lambda asked: (
        Routes(exchange.market, clock.now(), asked.query).answer(asked.path)._replace(headers={"Age": age})
    )
    Collector(direct()).fetch(Request("ice-settlements:SBH25", FRIDAY, FRIDAY))
    stored = cli("export", "ice-settlements").out
    assert ("2025-02-27" in stored, "2025-02-28" in stored, cli("verify").code) == (True, is_taken, 0)
