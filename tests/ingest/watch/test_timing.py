"""Alerts tell the truth, in time, and call nobody without need. Ticks, weights and halts are synthetic."""

from datetime import date, timedelta

import pytest

from ingest.demo.market import Halt
from ingest.demo.routes import Answer, iss_reply
from tests.ingest.daemon.test_daemon_days import ICE_DAY, SBH25, every_alert, feed, open_alerts, start
from tests.ingest.pricing.commands import SIGNED, follow
from tests.support import msk
from tests.world import add_ticks, mix_price, mxi_price, refusing

DAY = date(2025, 3, 20)
SECOND, MINUTE, HOUR = timedelta(seconds=1), timedelta(minutes=1), timedelta(hours=1)


@pytest.mark.parametrize("candles_fill_it", [True, False])
def test_lost_statuses_warn_as_soon_as_nothing_can_fill_them(exchange, direct, clock, cli, candles_fill_it):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    exchange.market.idle = [] if candles_fill_it else [Halt("AAAA", msk(f"{DAY} 15:05"), msk(f"{DAY} 15:07"))]
    nothing = iss_reply({"marketdata": ("SECID TRADINGSTATUS SYSTIME", [])})
    exchange.interfere = lambda asked: (
        nothing
        if asked.path.endswith("TQBR/securities.json") and clock.now() >= msk(f"{DAY} 15:20")
        else None
    )
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, f"{DAY} 15:14") as driver:
        driver.run_until(msk(f"{DAY} 15:24"), MINUTE)
        assert list(open_alerts(app)) == ([] if candles_fill_it else ["not-final"])
        if not candles_fill_it:
            assert (
                "no status from 15:04:00 on; before it 100% was trading"
                in open_alerts(app)["not-final"].message
            )
            assert "On track" not in cli("status", on=app).out
        driver.run_until(msk(f"{DAY} 16:18"), 18 * MINUTE)
    assert [price[2:] for price in feed(app)] == [
        ("final" if candles_fill_it else "provisional", mix_price(exchange.market, DAY))
    ]


def test_a_warning_does_not_end_before_the_price_that_it_warns_of_is_recorded(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    exchange.interfere = lambda asked: Answer(b"", 503) if "/boards/TQBR/" in asked.path else None
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, f"{DAY} 16:14") as driver:
        driver.run_until(msk(f"{DAY} 16:16"), MINUTE)
        assert "not-final" in open_alerts(app)
        driver.run_until(msk(f"{DAY} 16:19"), MINUTE)
        assert ("not-final" in open_alerts(app), feed(app)) == (True, [])
        driver.run_until(msk(f"{DAY} 16:22"), MINUTE)
    assert open_alerts(app).keys() & {"not-final", "provisional"} == {"provisional"}


def test_a_gap_in_the_ticks_warns_during_the_window(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    exchange.market.ticks[DAY] = [tick for tick in exchange.market.ticks[DAY] if tick[0].minute != 5]
    app = direct(assets=["MIX"])
    with start(app, clock, f"{DAY} 15:06:30") as driver:
        driver.step()
    assert "a gap from 15:04:45 to 15:06:00" in open_alerts(app)["not-final"].message


@pytest.mark.parametrize(
    ("stored", "predicted", "status"),
    [
        (None, "will be missing", "missing"),
        ("2025-05-12", "will be provisional", "provisional"),
        ("2025-05-29", "will stand in", "fallback"),
    ],
)
def test_what_an_alert_predicts_is_what_happens(exchange, direct, clock, stored, predicted, status):
    exchange.market.daily["index-closes:RGBI"] = {date.fromisoformat(stored): "110.00"} if stored else {}
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-06-02 12:59") as driver:
        driver.step()
        assert predicted in open_alerts(app)["late-input"].message
        driver.run_until(msk("2025-06-02 13:00"), MINUTE)
    assert feed(app)[0][2] == status


def test_one_refusal_calls_nobody(exchange, direct, clock):
    exchange.market.published[SBH25, ICE_DAY] = msk("2025-03-03 06:50")
    app = direct(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 06:40")
        exchange.interfere = lambda asked: (
            Answer(b"no", 403) if clock.now() == msk("2025-03-03 06:42") else None
        )
        driver.run_until(msk("2025-03-03 06:56"), 2 * MINUTE)
    assert (every_alert(app), len(feed(app))) == ([], 1)


def test_ticks_that_are_seconds_late_are_no_warning(exchange, direct, clock, cli):
    add_ticks(exchange.market, date(2025, 3, 19), DAY, end="15:59:55", step=5)
    exchange.market.candle_lag = timedelta(0)  # They fill the window so far.
    app = direct(assets=["MIX", "MXI"])
    with start(app, clock, f"{DAY} 16:00:04") as driver:
        driver.step()
        assert cli("status", "--json", on=app).json["attention"] == []


def test_a_dead_source_is_critical_only_once_its_value_could_be_had(exchange, direct, clock):
    app = direct(assets=["SUGR"], rehearse=False)
    with start(app, clock, "2025-06-30 12:00") as driver:
        driver.step()
        exchange.interfere = refusing(clock, "/ice", msk("2025-06-30 13:00"), msk("2025-07-02"))
        driver.run_until(msk("2025-07-01 06:00"), HOUR)
        assert [(alert.kind, alert.severity) for alert in every_alert(app)] == [
            ("source-unreachable", "warning")
        ]
        driver.run_until(msk("2025-07-01 07:00"), HOUR)
        assert open_alerts(app)["source-unreachable"].severity == "critical"


def test_one_command_approves_mix_and_mxi_together_or_neither(exchange, direct, clock, cli):
    market = exchange.market
    add_ticks(market, date(2025, 3, 19), DAY)
    market.idle = [Halt("AAAA", msk(f"{DAY} 15:05"), msk(f"{DAY} 15:30"))]
    app = direct(assets=["MIX", "MXI"], rehearse=False)
    with start(app, clock, f"{DAY} 17:00") as driver:
        driver.step()
    mix, mxi = mix_price(market, DAY), mxi_price(market, DAY)
    assert cli("approve", "MXH5", "MMH5", "--price", mix, "--price", "1", *SIGNED).code == 2
    assert cli("approve", "MXH5", "MMH5", "--price", mix, *SIGNED).code == 2
    assert len(feed(app)) == 2
    follow(cli, open_alerts(app)["provisional"].message, "approve")
    assert {price[1:] for price in feed(app)[2:]} == {
        ("MIX-3.25", "override", mix),
        ("MXI-3.25", "override", mxi),
    }


@pytest.mark.parametrize("when", ["2025-03-20 20:00", "2025-03-21 11:00"])
def test_a_backfill_after_a_day_with_no_daemon_is_final(exchange, direct, clock, cli, when):
    add_ticks(exchange.market, date(2025, 3, 19), date(2025, 3, 21))
    clock.moment, asked = msk(when), []
    exchange.interfere = lambda request: asked.append(request.path)
    prices = cli("backfill", "--from", DAY, "--to", DAY, "--asset", "MIX", "--json", on=direct()).json[
        "prices"
    ]
    assert [(price["status"], price["price"]) for price in prices] == [
        ("final", mix_price(exchange.market, DAY))
    ]
    assert any("candle_fill" in assumption for assumption in prices[0]["assumptions"])
    # The three heaviest make 75%, so the others are not asked.
    assert list(dict.fromkeys(path.split("/")[-2] for path in asked if "TQBR" in path)) == [
        "AAAA",
        "BBBB",
        "CCCC",
    ]
    assert (cli("verify").code, cli("bundle", "MXH5", "-o", "b.zip").code, cli("verify", "b.zip").code) == (
        0,
        0,
        0,
    )


def test_the_last_statuses_are_asked_for_as_they_appear(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 3, 19), DAY)
    app = direct(assets=["MIX"], rehearse=False)
    exchange.market.candle_lag = timedelta(0)  # They fill the window so far.
    with start(app, clock, f"{DAY} 16:12:02") as driver:
        driver.run_until(msk(f"{DAY} 16:14:57"), 35 * SECOND)
        driver.run_until(msk(f"{DAY} 16:15:00.5"), SECOND / 4)
    assert [price[2] for price in feed(app)] == ["final"]
