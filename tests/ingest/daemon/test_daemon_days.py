"""The daemon's real jobs, on a controlled clock, through whole expiry days."""

import json
from datetime import date, timedelta
from decimal import Decimal

import pytest

from ingest.demo.driver import Driver
from ingest.demo.market import Halt
from ingest.demo.routes import Answer
from store import alerts, prices, rehearsals
from tests.support import msk
from tests.world import add_ticks, days, mix_price, mxi_price, refusing, rgbi_price, sugar_price

pytestmark = pytest.mark.usefixtures("tuned_collector")

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
SIGNED = ("--by", "ann", "--reason", "checked")
SBH25, ICE_DAY, FRIDAY_BEFORE = "ice-settlements:SBH25", date(2025, 2, 28), date(2025, 2, 27)


@pytest.fixture
def tmp_path(memory_path):
    return memory_path


def feed(app):
    with app.db.read() as tx:
        events = [json.loads(event.body) for event in prices.events(tx, 0, 1000)]
    return [
        (event["type"], *(event["data"][key] for key in ("contract", "status", "price"))) for event in events
    ]


def every_alert(app):
    with app.db.read() as tx:
        return alerts.recent(tx, 1000)


def open_alerts(app):
    return {alert.kind: alert for alert in every_alert(app) if not alert.resolved_at}


def start(app, clock, when):
    clock.moment = msk(when)
    return Driver(app, clock)


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_a_quiet_quarter_gives_the_right_prices_clean_rehearsals_and_no_alert(exchange, direct, clock, cli):
    market, first, last = exchange.market, date(2025, 4, 1), date(2025, 7, 2)
    add_ticks(market, date(2025, 3, 31), last)
    expected = {
        "SUGR-5.25": sugar_price(market, "SBK25", date(2025, 4, 30), date(2025, 4, 30)),
        "RGBI-6.25": rgbi_price(market, date(2025, 5, 30)),
        "MIX-6.25": mix_price(market, date(2025, 6, 19)),
        "MXI-6.25": mxi_price(market, date(2025, 6, 19)),
        "SUGR-7.25": sugar_price(market, "SBN25", date(2025, 6, 30), date(2025, 6, 30)),
    }
    for code, secid, last_trade, execution in [
        ("SUGR-5.25", "SAK5", "2025-04-30", date(2025, 5, 2)),
        ("RGBI-6.25", "RBM5", "2025-06-02", date(2025, 6, 2)),
        ("MIX-6.25", "MXM5", "2025-06-19", date(2025, 6, 19)),
        ("MXI-6.25", "MMM5", "2025-06-19", date(2025, 6, 19)),
    ]:
        market.listings[code] = {"SECID": secid, "LASTTRADEDATE": last_trade}
        market.daily[f"futures-settlements:{code}"][execution] = expected[code]
    app = direct()
    with start(app, clock, f"{first} 00:00") as driver:
        for day in days(first, last):
            for time in ("00:00", "07:00", "16:17") if market.is_open(day) else ("12:00",):
                if day == date(2025, 6, 19) and time == "16:17":
                    clock.moment = msk(f"{day} 15:14")
                    driver.run_until(msk(f"{day} 16:16"), 2 * MINUTE)
                else:
                    clock.moment = msk(f"{day} {time}")
                    driver.step()
    assert feed(app) == [("fixing.released", code, "final", price) for code, price in expected.items()]
    assert every_alert(app) == []
    with app.db.read() as tx:
        for asset in app.assets:
            rehearsed = [
                (rehearsal.rehearsed_on, rehearsal.status)
                for rehearsal in reversed(rehearsals.recent(tx, asset, 100))
            ]
            assert rehearsed == [(day, "final") for day in days(first, last) if market.is_open(day)], asset
    reconciled = cli("reconcile", "--no-fetch", "SUGR-5.25", "RGBI-6.25", "MIX-6.25", "--json", on=app)
    assert [row["result"] for row in reconciled.json["prices"]] == ["agrees"] * 3
    assert cli("verify", on=app).code == 0


def test_ice_late_gives_a_warning_then_the_fallback_and_the_late_value_changes_nothing(
    exchange, online, clock, cli
):
    market = exchange.market
    market.published[SBH25, ICE_DAY] = msk("2025-03-03 15:00")
    fallback, true = (sugar_price(market, "SBH25", day, ICE_DAY) for day in (FRIDAY_BEFORE, ICE_DAY))
    assert fallback != true
    app = online(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.run_until(msk("2025-03-03 06:00"), 6 * HOUR)
        assert every_alert(app) == []  # It is overdue from Saturday, but a weekend is silent.

        driver.run_until(msk("2025-03-03 07:00"), HOUR)
        warning = open_alerts(app)["late-input"]
        assert (warning.severity, warning.contract) == ("warning", "SUGR-3.25")
        for part in (
            "in 6 h 0 min",
            "last published value will stand in",
            "fixings import ice-settlements FILE",
        ):
            assert part in warning.message
        assert "ICE settlement of SBH25 for 2025-02-28" in warning.title

        driver.run_until(msk("2025-03-03 12:59:59"), 20 * MINUTE)
        assert open_alerts(app)["late-input"].severity == "critical"
        assert feed(app) == []

        driver.run_until(msk("2025-03-03 13:00"))
        assert feed(app) == [("fixing.released", "SUGR-3.25", "fallback", fallback)]
        assert list(open_alerts(app)) == ["fallback"]
        assert "the source answered without it" in open_alerts(app)["fallback"].message

        driver.run_until(msk("2025-03-03 15:10"), 10 * MINUTE)
        assert f"gives {true}, but {fallback} is released" in open_alerts(app)["changed-after-release"].title
        assert len(feed(app)) == 1
        assert cli("price", "SUGR-3.25", "--json", on=app).json["price"] == fallback

        assert cli("restate", "SUGR-3.25", *SIGNED, on=online()).code == 0
        driver.run_until(msk("2025-03-03 15:11"))
    assert feed(app)[1:] == [("fixing.restated", "SUGR-3.25", "final", true)]
    assert open_alerts(app) == {}
    assert cli("verify", on=app).code == 0


def test_a_value_that_misses_its_cutoff_while_the_rate_is_awaited_is_still_late(exchange, direct, clock):
    market = exchange.market
    market.published[SBH25, ICE_DAY] = msk("2025-03-03 13:10")
    market.published["fx-fixings:USDFIXME", ICE_DAY] = msk("2025-03-03 13:30")
    market.published["cbr-rates:USD", date(2025, 3, 1)] = msk("2025-03-03 13:30")
    app = direct(assets=["SUGR"])
    exchange.interfere = refusing(clock, "/cbr", msk("2025-03-01"), msk("2025-03-03 13:30"))
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 12:50")
        driver.run_until(msk("2025-03-03 13:35"), 5 * MINUTE)
    assert feed(app) == [
        ("fixing.released", "SUGR-3.25", "fallback", sugar_price(market, "SBH25", FRIDAY_BEFORE, ICE_DAY))
    ]
    assert "changed-after-release" in open_alerts(app)


def test_a_halt_postpones_mix_over_a_weekend(exchange, direct, clock, cli):
    market, thursday, monday = exchange.market, date(2025, 3, 20), date(2025, 3, 24)
    add_ticks(market, date(2025, 3, 19), monday, start="11:59")
    market.halts = [
        Halt("AAAA", msk("2025-03-20 15:30"), msk("2025-03-21 15:10")),  # On Friday only 50 minutes are left.
        Halt("AAAA", msk("2025-03-24 12:10"), msk("2025-03-24 12:25")),
    ]
    market.listings["MIX-3.25"] = {"SECID": "MXH5", "LASTTRADEDATE": thursday}
    app = direct(assets=["MIX"])
    with start(app, clock, "2025-03-20 15:40") as driver:
        driver.run_until(msk("2025-03-20 16:00"))
        assert feed(app) == [("fixing.notice", "MIX-3.25", "postponed", None)]
        assert "moves to 2025-03-21" in open_alerts(app)["postponed"].title

        clock.moment = msk("2025-03-21 12:15")
        driver.run_until(msk("2025-03-21 15:17"))
        assert "moves to 2025-03-24" in open_alerts(app)["postponed"].title
        # The exchange lists the new day, which must not bring back the 15:00 window.
        market.listings["MIX-3.25"]["LASTTRADEDATE"] = monday
        driver.run_until(msk("2025-03-24 12:14"), 8 * HOUR)
        driver.run_until(msk("2025-03-24 13:31"))
    price = mix_price(market, monday, [("12:00", "12:10"), ("12:25", "13:15")])
    assert feed(app)[1:] == [
        ("fixing.notice", "MIX-3.25", "postponed", None),
        ("fixing.released", "MIX-3.25", "final", price),
    ]
    assert cli("dates", "MIX-3.25", "--json", on=app).json["execution_date"] == "2025-03-24"
    assert "postponed" not in open_alerts(app)


def test_an_outage_across_the_window_gives_a_provisional_price_if_no_candles_fill_it(
    exchange, online, clock, cli
):
    market, day = exchange.market, date(2025, 3, 20)
    market.idle = [Halt("AAAA", msk(f"{day} 15:30"), msk(f"{day} 15:31"))]
    add_ticks(market, date(2025, 3, 19), day, step=1)
    exchange.interfere = refusing(clock, "/iss", msk("2025-03-20 14:50"), msk("2025-03-20 17:00"))
    app = online(assets=["MIX"])
    with start(app, clock, "2025-03-20 10:00") as driver:
        driver.run_until(msk("2025-03-20 14:50"), 2 * HOUR)
        driver.run_until(msk("2025-03-20 16:50"), 10 * MINUTE)
        assert open_alerts(app)["source-unreachable"].severity == "critical"
        assert "late-input" in open_alerts(app)
        assert feed(app) == []

        driver.run_until(msk("2025-03-20 17:10"), 10 * MINUTE)
        assert feed(app) == [("fixing.notice", "MIX-3.25", "provisional", mix_price(market, day))]
        assert "fixings approve MIX-3.25" in open_alerts(app)["provisional"].message

        assert cli("approve", "MIX-3.25", *SIGNED, on=online()).code == 0
        driver.run_until(msk("2025-03-20 17:11"))
    assert feed(app)[1:] == [("fixing.released", "MIX-3.25", "override", mix_price(market, day))]
    assert "provisional" not in open_alerts(app)
    assert cli("verify", on=app).code == 0


def test_a_restart_next_morning_catches_up_on_yesterdays_ticks_and_candles(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 3, 18), date(2025, 3, 20))
    with start(direct(assets=["MIX"]), clock, "2025-03-20 09:00") as driver:
        driver.step()
    app = direct(assets=["MIX"])
    with start(app, clock, "2025-03-21 09:00") as driver:
        driver.step()
    # Nothing is published as missing or estimated before ISS has been asked.
    assert feed(app) == [
        ("fixing.released", "MIX-3.25", "final", mix_price(exchange.market, date(2025, 3, 20)))
    ]


def test_a_restart_after_the_cutoff_asks_before_it_falls_back(exchange, direct, clock):
    with start(direct(assets=["SUGR"]), clock, "2025-02-28 12:00") as driver:
        driver.step()
    app = direct(assets=["SUGR"])
    with start(app, clock, "2025-03-03 14:00") as driver:
        driver.step()
    assert feed(app) == [
        ("fixing.released", "SUGR-3.25", "final", sugar_price(exchange.market, "SBH25", ICE_DAY, ICE_DAY))
    ]


def test_a_first_start_leaves_old_contracts_off_the_feed(exchange, direct, clock, cli):
    app = direct(assets=["RGBI"])
    clock.moment = msk("2025-06-03 10:00")
    assert cli("backfill", "--from", "2025-03-01", "--to", "2025-06-03", on=app).code == 0
    with start(app, clock, "2025-06-03 10:00") as driver:
        driver.run_until(msk("2025-06-03 10:01"))
    assert len(cli("list", "--json", on=app).json) == 2
    assert feed(app) == []


def test_todays_price_reaches_the_feed_even_if_a_backfill_recorded_it_first(exchange, direct, clock, cli):
    app = direct(assets=["RGBI"])
    clock.moment = msk("2025-06-02 10:00")
    assert cli("backfill", "--from", "2025-06-02", "--to", "2025-06-02", on=app).code == 0
    with start(app, clock, "2025-06-02 10:05") as driver:
        driver.run_until(msk("2025-06-02 10:06"))
    assert feed(app) == [
        ("fixing.released", "RGBI-6.25", "final", rgbi_price(exchange.market, date(2025, 5, 30)))
    ]


def test_nothing_to_compute_from_is_missing_and_the_alert_is_repeated(exchange, direct, clock, receiver):
    exchange.market.daily["index-closes:RGBI"].clear()
    app = direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}/"])
    with start(app, clock, "2025-06-02 13:00") as driver:
        driver.run_until(msk("2025-06-02 13:31"), MINUTE)
        assert feed(app) == [("fixing.notice", "RGBI-6.25", "missing", None)]
        titles = [body["title"] for body in receiver.bodies]
        assert (
            titles.count("[critical] RGBI-6.25: the cut-off has passed with no price") == 3
        )  # 13:00, 13:15, 13:30

        exchange.market.daily["index-closes:RGBI"][date(2025, 5, 30)] = "111.11"
        driver.run_until(msk("2025-06-02 13:35"), MINUTE)
    assert feed(app)[1:] == [("fixing.released", "RGBI-6.25", "final", "11111")]
    assert "[resolved] RGBI-6.25: the cut-off has passed with no price" in [
        body["title"] for body in receiver.bodies
    ]


@pytest.mark.parametrize(
    ("answer", "kind"),
    [
        (Answer(b"<html><body>Access denied</body></html>", 403), "source-blocked"),
        (Answer(b"<!DOCTYPE html><html>Subscribe</html>"), "source-blocked"),
        (Answer(b'{"history": {"columns": ["TRADEDATE", "LAST"], "data": []}}'), "source-changed"),
        (Answer(b"busy", 503), "source-unreachable"),
        (Answer(b'{"history": {"columns": ["TRADEDATE", "CLOSE"], "data": []}}'), "source-stale"),
    ],
)
def test_a_broken_source_shows_weeks_before_an_expiry(exchange, direct, clock, kind, answer):
    exchange.interfere = lambda asked: answer if asked.path.endswith("RGBI.json") else None
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-04-15 10:00") as driver:
        driver.run_until(msk("2025-04-15 10:30"), 10 * MINUTE)
        assert list(open_alerts(app)) == [kind]
        assert "RGBI-6.25 needs the RGBI close in 48 d" in open_alerts(app)[kind].message
        exchange.interfere = lambda asked: None
        driver.run_until(msk("2025-04-15 15:00"), HOUR)
    assert [(alert.kind, bool(alert.resolved_at)) for alert in every_alert(app)] == [(kind, True)]


def test_an_outage_on_a_holiday_is_silent(exchange, direct, clock):
    exchange.interfere = refusing(clock, "/", msk("2025-05-09"), msk("2025-05-12"))
    app = direct()
    with start(app, clock, "2025-05-09 00:30") as driver:
        driver.run_until(msk("2025-05-11 23:00"), 6 * HOUR)
    assert every_alert(app) == []


def test_a_correction_a_jump_a_disagreement_and_a_moved_date_each_alert(exchange, direct, clock):
    market = exchange.market
    market.daily[SBH25][ICE_DAY] = str(Decimal(market.daily[SBH25][FRIDAY_BEFORE]) * Decimal("1.15"))
    market.daily["cbr-rates:USD"][date(2025, 3, 1)] = "80.0001"
    market.listings["SUGR-3.25"] = {"SECID": "SAH5", "LASTTRADEDATE": "2025-02-27", "MINSTEP": 1}
    app = direct(assets=["SUGR"], rehearse=False)
    with start(app, clock, "2025-02-27 12:00") as driver:
        driver.step()
        assert set(open_alerts(app)) == {"date", "catalogue"}
        market.daily[SBH25][date(2025, 2, 25)] = "18.88"
        driver.run_until(msk("2025-03-03 08:00"), 4 * HOUR)
    raised = {alert.kind: alert.message for alert in every_alert(app)}
    assert set(raised) == {"date", "catalogue", "source-corrected", "jump", "provisional"}
    assert "80.0001" in raised["provisional"]
    assert "to 18.88" in raised["source-corrected"]
    assert "tick is 0.01, but ISS lists MINSTEP 1" in raised["catalogue"]
    assert feed(app) == [
        ("fixing.notice", "SUGR-3.25", "provisional", sugar_price(market, "SBH25", ICE_DAY, ICE_DAY))
    ]


def test_the_morning_after_an_expiry_a_break_alerts_and_names_the_reading_that_matches(
    exchange, direct, clock
):
    market, monday = exchange.market, date(2025, 3, 3)
    market.listings["SUGR-3.25"] = {"SECID": "SAH5", "LASTTRADEDATE": ICE_DAY}
    market.daily["fx-fixings:USDFIXME"][monday] = "88.0000"
    market.daily["futures-settlements:SUGR-3.25"][monday] = sugar_price(market, "SBH25", ICE_DAY, monday)
    app = direct(assets=["SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.run_until(msk("2025-03-04 04:00"), 4 * HOUR)
        assert open_alerts(app) == {}
        driver.run_until(msk("2025-03-04 08:00"), 4 * HOUR)
    assert 'It would match with rate = "same-day".' in open_alerts(app)["break"].message


def test_a_break_stays_open_until_an_operator_has_seen_it_and_no_price_of_theirs_alerts_too(
    exchange, direct, clock, cli
):
    market, monday = exchange.market, date(2025, 6, 2)
    market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": monday}
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-06-02 10:00") as driver:
        driver.run_until(msk("2025-06-04 10:00"), 24 * HOUR)
        assert list(open_alerts(app)) == ["unreconciled"]
        market.daily["futures-settlements:RGBI-6.25"][monday] = "1"
        driver.run_until(msk("2025-07-04 10:00"), 120 * HOUR)
        assert [(kind, alert.severity) for kind, alert in open_alerts(app).items()] == [("break", "critical")]
        assert (
            cli("override", "RGBI-6.25", "--price", feed(app)[0][3], "--insist", *SIGNED, on=direct()).code
            == 0
        )
        driver.run_until(msk("2025-07-04 10:01"))
    assert open_alerts(app) == {}


def test_a_fallback_after_days_of_downtime_alerts_and_gives_the_true_reason(exchange, direct, clock):
    with start(direct(assets=["RGBI"]), clock, "2025-05-30 10:00") as driver:
        driver.step()
    exchange.interfere = refusing(clock, "/iss", msk("2025-06-01"), msk("2025-07-01"))
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-06-24 10:00") as driver:
        driver.run_until(msk("2025-06-24 10:01"))
    assert [price[2] for price in feed(app)] == ["fallback"]
    assert "the source could not be reached" in open_alerts(app)["fallback"].message


def test_a_source_that_fails_now_and_then_is_one_alert(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 4, 14), date(2025, 4, 15))
    page = Answer(b"<html>Subscribe</html>")
    exchange.interfere = lambda asked: page if "TQBR" in asked.path and clock.now().minute % 3 < 2 else None
    app = direct(assets=["MIX"])
    with start(app, clock, "2025-04-15 15:20") as driver:
        driver.run_until(msk("2025-04-15 15:29"))
    assert [(alert.kind, alert.resolved_at) for alert in every_alert(app)] == [("source-blocked", None)]


def test_an_entry_that_a_later_version_confirms_is_settled_by_a_daemon_started_before_it(
    make_app, clock, tmp_path
):
    clock.moment = msk("2025-07-01")
    (tmp_path / "own.toml").write_text('[[assets.COFFEE.versions]]\nfrom = "8.25"\nconfirmed = true')
    assert make_app(catalogue=tmp_path / "own.toml").assets == ["SUGR", "RGBI", "MIX", "MXI", "COFFEE"]


def test_a_calendar_that_is_running_out_alerts_until_iss_extends_it(exchange, direct, clock):
    exchange.market.daily["index-closes:RGBI"][date(2026, 12, 18)] = "111.00"
    app = direct(assets=["RGBI"])
    with start(app, clock, "2026-12-21 10:00") as driver:
        driver.step()
        assert "from 2027-01-01" in open_alerts(app)["calendar"].message
        exchange.market.holidays = {date(2027, *day) for day in [(1, 1), (2, 23), (3, 8), (11, 4), (12, 31)]}
        driver.run_until(msk("2026-12-21 15:00"), 5 * HOUR)
    assert open_alerts(app) == {}


def test_subscription_files_stand_in_for_the_site(exchange, direct, clock, tmp_path):
    asked, folder = [], tmp_path / "ice"
    exchange.interfere = lambda request: asked.append(request.path)
    app = direct(assets=["SUGR"], ice_site=False, ice_dir=folder)
    header = "TRADE DATE|HUB|PRODUCT|STRIP|CONTRACT|CONTRACT TYPE|STRIKE|SETTLEMENT PRICE|NET CHANGE|EXPIRATION DATE\n"
    settle = exchange.market.daily[SBH25][ICE_DAY]
    with start(app, clock, "2025-03-03 06:00") as driver:
        (folder / "broken.dat").write_text(f"{header}2/28/2025|NYCC|Sugar|Mar25|SB|F||oops|0|2/28/2025\n")
        (folder / "next.dat.part").write_text(header)
        driver.run_until(msk("2025-03-03 06:01"))
        assert "broken.dat" in open_alerts(app)["bad-file"].title
        assert feed(app) == []
        rows = [f"2/28/2025|NYCC|Sugar|{strip}|SB|F||{settle}|0|2/28/2025\n" for strip in ("Mar25", "May25")]
        (folder / "broken.dat").write_text(header + "".join(rows))
        driver.run_until(msk("2025-03-03 06:03"))
    assert feed(app) == [
        ("fixing.released", "SUGR-3.25", "final", sugar_price(exchange.market, "SBH25", ICE_DAY, ICE_DAY))
    ]
    assert open_alerts(app) == {}
    assert [path for path in asked if path.startswith("/ice")] == []


def test_polls_come_every_5_s_through_the_delayed_window_of_an_ordinary_day(exchange, direct, clock):
    polls = []
    exchange.interfere = lambda asked: (
        polls.append(f"{clock.now():%H:%M:%S}") if "TQBR/securities.json" in asked.path else None
    )
    with start(direct(assets=["MIX"]), clock, "2025-04-15 15:13:50") as driver:
        driver.run_until(msk("2025-04-15 15:14:12"), timedelta(seconds=1))
        clock.moment = msk("2025-04-15 16:16:55")
        driver.run_until(msk("2025-04-15 16:17:12"), timedelta(seconds=1))
    assert polls == ["15:14:00", "15:14:05", "15:14:10", "16:16:55", "16:17:00"]


def test_a_subscriber_gets_the_mix_price_as_the_window_ends(exchange, direct, clock):
    add_ticks(exchange.market, date(2025, 3, 19), date(2025, 3, 20))
    exchange.token = "subscribed"
    app = direct(assets=["MIX"], iss_token="subscribed")
    with start(app, clock, "2025-03-20 15:00") as driver:
        driver.run_until(msk("2025-03-20 15:59:59"))
        assert feed(app) == []
        driver.run_until(msk("2025-03-20 16:00:05"), timedelta(seconds=3))
    assert feed(app) == [
        ("fixing.released", "MIX-3.25", "final", mix_price(exchange.market, date(2025, 3, 20)))
    ]


NEW_CONTRACT = """
[assets.BEAN]
name = "A made-up contract"
rule = "formula"
unit = "RUB per kg"
months = [4]
last_day = "day-of-month"
day = 16
ice = "KC"
factors = [2.2046, 0.01]
rate = "indicative"
rate_cutoff = 14:30:00
round_to = 0.1
"""


def test_a_contract_added_by_toml_alone_is_fetched_priced_alerted_on_and_published(
    exchange, direct, clock, tmp_path
):
    market, series = exchange.market, "ice-settlements:KCK25"
    market.ice_last_days["KCK25"] = date(2025, 5, 19)
    market.daily[series] = {date(2025, 4, 14): "360.00", date(2025, 4, 15): "370.50"}
    market.published[series, date(2025, 4, 15)] = msk("2025-04-16 09:30")
    market.daily["indicative-rates:USD/RUB"][date(2025, 4, 16)] = "82.0000"
    (tmp_path / "own.toml").write_text(NEW_CONTRACT)
    app = direct(catalogue=tmp_path / "own.toml")
    assert "BEAN" in app.assets
    with start(direct(catalogue=tmp_path / "own.toml", assets=["BEAN"]), clock, "2025-04-16 06:00") as driver:
        driver.run_until(msk("2025-04-16 14:00"), HOUR)
    assert "BEAN-4.25: still no ICE settlement of KCK25 for 2025-04-15" in [
        alert.title for alert in every_alert(app)
    ]
    # 370.50 x 82 x 2.2046 / 100 = 669.779526
    assert feed(app) == [("fixing.released", "BEAN-4.25", "final", "669.8")]
