"""Rehearsals, on demand and by the daemon. Ticks, weights and halts are synthetic."""

from datetime import date, timedelta

import pytest

from ingest.demo.market import Halt
from ingest.demo.routes import iss_reply
from tests.ingest.daemon.test_daemon_days import feed, open_alerts, start
from tests.ingest.web.test_console import Console, text, texts
from tests.support import msk
from tests.world import add_ticks, mix_price, mxi_price, rgbi_price, sugar_price

MONDAY, TUESDAY, WEDNESDAY = (date(2025, 4, day) for day in (14, 15, 16))
MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)


def test_rehearse_fetches_what_it_lacks_and_touches_no_price(exchange, direct, clock, cli):
    market, app = exchange.market, direct()
    add_ticks(market, MONDAY, TUESDAY)
    clock.moment = msk(f"{TUESDAY} 12:00")
    early = cli("rehearse", "--json", on=app)
    assert (early.code, [outcome["status"] for outcome in early.json]) == (
        0,
        ["final", "final", "pending", "pending"],
    )
    clock.moment = msk(f"{WEDNESDAY} 09:00")
    outcomes = cli("rehearse", "--date", TUESDAY, "--json", on=app).json
    assert [(outcome["contract"], outcome["status"], outcome["price"]) for outcome in outcomes] == [
        ("SUGR-5.25", "final", sugar_price(market, "SBK25", MONDAY, MONDAY)),
        ("RGBI-6.25", "final", rgbi_price(market, MONDAY)),
        ("MIX-6.25", "final", mix_price(market, TUESDAY)),
        ("MXI-6.25", "final", mxi_price(market, TUESDAY)),
    ]
    assert {(outcome["rehearsal"], outcome["usable"], outcome["execution_date"]) for outcome in outcomes} == {
        (True, False, str(TUESDAY))
    }
    assert (feed(app), cli("list", "--json").json, cli("verify").code) == ([], [], 0)


def test_a_rehearsal_that_would_not_be_final_says_why(exchange, direct, clock, cli):
    exchange.market.daily["index-closes:RGBI"][MONDAY] = "11.11"
    clock.moment = msk("2025-04-15 12:00")
    ran = cli("rehearse", "--asset", "RGBI", on=direct())
    assert (ran.code, "provisional" in ran.out, "cannot be right" in ran.out) == (3, True, True)


@pytest.mark.parametrize(
    ("day", "cause"), [("2025-04-16", "in the future"), ("2025-04-13", "not a trading day")]
)
def test_a_day_that_cannot_be_rehearsed_is_refused(direct, clock, cli, day, cause):
    clock.moment = msk("2025-04-15 12:00")
    ran = cli("rehearse", "--date", day, on=direct())
    assert (ran.code, cause in ran.err) == (2, True)


def test_the_daemon_warns_of_a_bad_rehearsal_until_a_clean_one(exchange, direct, clock):
    add_ticks(exchange.market, MONDAY, WEDNESDAY)
    broken = iss_reply({"marketdata": ("SECID TRADINGSTATUS SYSTIME", []), "candles": ("begin volume", [])})
    exchange.interfere = lambda asked: (
        broken if "TQBR" in asked.path and clock.now().date() == TUESDAY else None
    )
    app = direct(assets=["MIX"])
    with start(app, clock, f"{TUESDAY} 15:14") as driver, Console(app) as console:
        driver.run_until(msk(f"{TUESDAY} 16:20"), 33 * MINUTE)
        warning = open_alerts(app)["rehearsal"]
        assert (warning.severity, "have no status from 15:00:00 to 16:00:00" in warning.message) == (
            "warning",
            True,
        )
        assert 'fixings_rehearsal_clean_days{asset="MIX"} 0' in console.get("/metrics").text

        exchange.market.halts = [Halt("EEEE", msk(f"{WEDNESDAY} 15:10"), msk(f"{WEDNESDAY} 15:30"))]
        clock.moment = msk(f"{WEDNESDAY} 15:29")
        driver.run_until(msk(f"{WEDNESDAY} 15:30"))
        mean = mxi_price(exchange.market, WEDNESDAY, [("15:00", "15:30")])
        assert text(console.page("/"), "#windows li") == (
            f"IMOEX, 15:00 to 16:00 running mean {mean} of 120 ticks 90% trading at 15:15:00"
        )
        driver.run_until(msk(f"{WEDNESDAY} 16:20"), 25 * MINUTE)
        assert [mark["title"] for mark in console.page("/").select("#rehearsals .days span")] == [
            "2025-04-15: provisional",
            "2025-04-16: final",
        ]
        assert texts(console.page("/rehearsals"), "#MIX .badge") == ["final", "provisional"]
        assert 'fixings_rehearsal_clean_days{asset="MIX"} 1' in console.get("/metrics").text
    assert ("rehearsal" in open_alerts(app), feed(app)) == (False, [])
