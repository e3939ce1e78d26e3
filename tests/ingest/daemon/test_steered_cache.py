"""The real daemon, on a steered clock, when ICE is the only source that answers and its time is wrong."""

import json
from datetime import date, timedelta
from email.utils import formatdate

import pytest

from ingest.demo.routes import Routes
from tests.ingest.daemon.test_steered import RATE, stage  # noqa: F401
from tests.receivers import SECRET
from tests.support import eventually, msk
from tests.world import sugar_price

FRIDAY = date(2025, 2, 28)


def cached(now):
    return {"Age": "18000"}


def five_hours_ahead(now):
    return {"Date": formatdate((now + timedelta(hours=5)).timestamp(), usegmt=True)}


def monday_with_ice_alone(made, published, headers):
    made.market.published["ice-settlements:SBH25", FRIDAY] = msk(published)
    made.start("SUGR")  # to store all that a fallback needs
    eventually(lambda: {"cbr-rates:USD", "fx-fixings:USDFIXME"} <= made.series())
    eventually(lambda: '"series": "ice-settlements:SBH25"' in made.daemon.log.read_text())
    made.daemon.kill()

    def only_ice(asked):
        if not asked.path.startswith("/ice"):
            raise ConnectionResetError(104, "Connection reset by peer")
        now = made.clock.now()
        return Routes(made.market, now, asked.query).answer(asked.path)._replace(headers=headers(now))

    made.exchange.interfere = only_ice
    made.clock.change(step=(msk("2025-03-03 09:00") - made.clock.now()).total_seconds())


@pytest.mark.parametrize("has_a_fallback", [True, False])
def test_a_host_that_is_five_hours_ahead_passes_no_cutoff_against_ice(stage, has_a_fallback):  # noqa: F811
    made = stage(f"{FRIDAY} 18:00")
    if not has_a_fallback:
        made.market.daily["ice-settlements:SBH25"] = {FRIDAY: "19.52"}
    monday_with_ice_alone(made, "2025-03-03 12:00", lambda now: {})
    made.clock.change(step=18000, host_only=True)
    made.start("SUGR")
    made.clock.change(rate=RATE)
    made.at("2025-03-03 09:02")
    (sugar, *_) = made.daemon.get("/v1/status").json()["expiries"]
    assert (made.events(), sugar["price"] is not None, made.alerts()["clock"]["severity"]) == (
        [],
        has_a_fallback,
        "critical",
    )


@pytest.mark.parametrize("headers", [cached, five_hours_ahead])
def test_ice_alone_brings_no_cutoff_nearer(stage, receiver, headers):  # noqa: F811
    made = stage(f"{FRIDAY} 18:00")
    monday_with_ice_alone(made, "2025-03-03 09:01", headers)
    made.start("SUGR", webhook_url=receiver.url, webhook_secret=SECRET)
    made.clock.change(rate=RATE)
    made.at("2025-03-03 09:02:30")
    only_ice = made.exchange.interfere
    made.exchange.interfere = lambda asked: only_ice(asked) if asked.path.startswith("/ice") else None
    eventually(lambda: receiver.requests, 120)
    price = json.loads(receiver.requests[0][1])["data"]
    assert (price["status"], price["price"]) == ("final", sugar_price(made.market, "SBH25", FRIDAY, FRIDAY))
    assert price["recorded_at"] < "2025-03-03T13:00"
    assert ("clock" in made.alerts()) == (headers is five_hours_ahead)
