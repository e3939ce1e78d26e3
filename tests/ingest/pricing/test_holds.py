"""A contradiction holds a price, and taking it away releases it. Ticks, weights and statuses are synthetic."""

from datetime import date

import pytest

from ingest.demo.driver import Driver
from ingest.intake.collect import Collector, Request
from tests.ingest.daemon.test_daemon_days import feed, open_alerts
from tests.ingest.pricing.commands import (
    SIGNED,
    WEIGHTS,
    daily,
    follow,
    held_by,
    outcome,
    statuses,
    sugar,
    ticks,
)
from tests.shared import shared
from tests.support import msk
from tests.world import add_ticks, mix_price

RATE = daily("rate", "2024-03-01,91.3059")
NOVEMBER_29, TICKS = date(2024, 11, 29), "time,value\n"
HOUR = TICKS + ticks("15:00", "16:00", "2418.00")


@pytest.fixture
def fetch(exchange, direct):
    """Has the stand-in serve one daily value, and fetches it."""

    def fetch_one(series, day, value):
        exchange.market.daily[series][day] = value
        assert not Collector(direct()).fetch(Request(series, day, day)).error

    return fetch_one


@pytest.fixture
def mix(load):
    load("index-weights", WEIGHTS)
    load("trading-status", statuses())


@pytest.mark.parametrize(
    ("cents", "rate", "price", "checks"),
    [
        (("2024-02-28,23.89", "2024-02-29,225.8"), RATE, "454.52", {"range", "jump"}),
        (("2024-02-28,0.2389", "2024-02-29,0.2258"), RATE, "0.45", {"range"}),
        (("2024-02-29,22.58",), daily("rate", "2024-03-01,12.6367"), "6.29", {"range"}),
        (("2024-02-28,23.89", "2024-02-29,32.58"), RATE, "65.58", {"jump"}),
        (("2024-02-29,22.58",), daily("rate", "2024-02-29,90.6714", "2024-03-01,61.3059"), "30.52", {"jump"}),
        # What stands in for a value is checked as the value would be.
        (("2024-02-27,23.84", "2024-02-28,33.89"), RATE, "68.22", {"jump"}),
        (("2024-02-28,238.9",), RATE, "480.89", {"range"}),
    ],
)
def test_an_absurd_input_holds_the_price(load, cli, cents, rate, price, checks):
    load("ice-settlements", sugar(*(f"SBH24,{row}" for row in cents)))
    load("fx-fixings", rate)
    assert (held_by(cli, "SUGR-3.24"), outcome(cli, "SUGR-3.24")[1]) == (checks, price)
    load("ice-settlements", sugar("SBH24,2024-02-28,23.89", "SBH24,2024-02-29,22.58"))
    load("fx-fixings", RATE)
    assert outcome(cli, "SUGR-3.24") == ("final", "45.45")


def test_import_keeps_a_value_outside_its_range_with_a_warning(load, cli):
    assert "12.6367" in load("fx-fixings", daily("rate", "2024-03-01,12.6367")).err
    assert "2024-03-01,12.6367" in cli("export", "fx-fixings").out
    assert load("fx-fixings", RATE).err == ""


@pytest.mark.parametrize(("close", "status"), [("88.74", "final"), ("88.73", "provisional")])
def test_rgbi_is_held_past_ten_percent_unless_a_second_source_shows_the_same(load, cli, fetch, close, status):
    load("index-closes", daily("close", "2024-11-28,98.6", f"2024-11-29,{close}"), "--series", "RGBI")
    assert outcome(cli, "RGBI-12.24")[0] == status
    fetch("index-closes:RGBI", NOVEMBER_29, close)
    assert outcome(cli, "RGBI-12.24") == ("final", close.replace(".", ""))


def test_the_same_file_twice_is_no_second_source(load, cli):
    for _ in range(2):
        load("index-closes", daily("close", "2024-11-28,98.6", "2024-11-29,68.6"), "--series", "RGBI")
    assert held_by(cli, "RGBI-12.24") == {"jump"}


def test_the_banks_rate_confirms_a_fixing_or_contradicts_it(load, cli):
    load("ice-settlements", sugar("SBN24,2024-06-28,20.31"))
    load("fx-fixings", daily("rate", "2024-06-27,60", "2024-06-28,85.7480"))
    assert held_by(cli, "SUGR-7.24") == {"jump"}
    load("cbr-rates", daily("rate", "2024-06-29,85.7840"))
    assert held_by(cli, "SUGR-7.24") == {"jump", "disagreement"}
    load("cbr-rates", daily("rate", "2024-06-29,85.748"))
    assert outcome(cli, "SUGR-7.24") == ("final", "38.39")


def test_a_mean_far_from_the_last_close_is_held(mix, load, cli):
    load("index-ticks", TICKS + ticks("15:00", "16:00", "746.80"))
    assert outcome(cli, "MIX-12.24") == ("final", "74680")  # Nothing contradicts it yet.
    load("index-closes", daily("close", "2024-12-18,2409.35"), "--series", "IMOEX")
    assert held_by(cli, "MIX-12.24") == {"jump"}


def test_one_wild_tick_holds_the_price(mix, load, cli):
    load("index-ticks", HOUR.replace("15:30:00,2418.00", "15:30:00,2718.00"))
    assert held_by(cli, "MIX-12.24") == {"jump"}


def test_a_file_against_a_service_is_held_and_both_figures_are_shown(load, cli, fetch):
    fetch("index-closes:RGBI", NOVEMBER_29, "98.6")
    load("index-closes", daily("close", "2024-11-29,96.8"), "--series", "RGBI")
    fetch("index-closes:RGBI", NOVEMBER_29, "98.6")
    assert held_by(cli, "RGBI-12.24") == {"disagreement"}
    (note,) = cli("price", "RGBI-12.24", "--json").json["notes"]
    assert all(part in note for part in ("96.8", "98.6", "file", "ISS"))
    shown = cli("explain", "RGBI-12.24").out
    assert "fixings approve RGBI-12.24 --price 9680" in shown
    follow(cli, shown, "withdraw")
    assert outcome(cli, "RGBI-12.24") == ("final", "9860")


def test_a_file_that_a_service_contradicts_afterwards_can_be_withdrawn_as_advised(load, cli, fetch):
    load("index-closes", daily("close", "2024-11-29,96.8"), "--series", "RGBI")
    fetch("index-closes:RGBI", NOVEMBER_29, "98.6")
    follow(cli, cli("explain", "RGBI-12.24").out, "withdraw")
    assert outcome(cli, "RGBI-12.24") == ("final", "9860")


@pytest.mark.parametrize("file_first", [True, False])
def test_a_correction_outranks_a_service_whichever_came_first(load, cli, fetch, file_first):
    steps = [
        lambda: load(
            "index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI", "--correct", *SIGNED
        ),
        lambda: fetch("index-closes:RGBI", NOVEMBER_29, "96.8"),
    ]
    for step in steps if file_first else reversed(steps):
        step()
    assert outcome(cli, "RGBI-12.24") == ("final", "9860")
    assert "96.8" in cli("explain", "RGBI-12.24").out
    assert cli("verify").code == 0


def test_a_price_outside_the_exchanges_band_is_held(exchange, direct, clock, cli, load):
    clock.moment = msk("2024-11-25 10:00")
    band = {"SECID": "RBZ4", "LASTTRADEDATE": "2024-12-02", "LOWLIMIT": 9500, "HIGHLIMIT": 10300}
    exchange.market.listings["RGBI-12.24"] = band
    Collector(direct()).fetch(Request("listings:*", clock.moment.date(), clock.moment.date()))
    clock.moment = msk("2024-12-02 10:00")
    for close, status in (("95.00", "final"), ("94.99", "provisional"), ("103.01", "provisional")):
        load("index-closes", daily("close", f"2024-11-29,{close}"), "--series", "RGBI")
        assert outcome(cli, "RGBI-12.24")[0] == status
    assert held_by(cli, "RGBI-12.24") == {"market"}
    clock.moment = msk("2024-12-03 10:00")  # A band of six trading days before says nothing.
    load("index-closes", daily("close", "2024-12-02,103.01"), "--series", "RGBI")
    cli("decide", "RGBI-12.24", "--last-trade-date", "2024-12-03", *SIGNED)
    assert outcome(cli, "RGBI-12.24") == ("final", "10301")


def test_with_four_eyes_one_persons_file_releases_nothing(cli, make_app, monkeypatch, tmp_path, fetch):
    app, path = make_app(four_eyes=True), tmp_path / "close.csv"
    token = {name: cli("token", "create", name, "--operator").out.strip() for name in ("ann", "bob")}
    path.write_text(daily("close", "2024-11-29,98.6", "2025-02-28,107.54"))

    def import_as(who, *options):
        monkeypatch.setenv("FIXINGS_TOKEN", token.get(who, ""))
        assert cli("import", "index-closes", path, "--series", "RGBI", *options, on=app).code == 0

    # A name that is only typed proves nothing.
    for who, options in (
        ("", ()),
        ("", ("--by", "bob")),
        ("ann", ()),
        ("ann", ("--correct", "--reason", "sure")),
    ):
        import_as(who, *options)
        assert held_by(cli, "RGBI-12.24", on=app) == {"second-operator"}
    fetch("index-closes:RGBI", date(2025, 2, 28), "107.54")
    assert outcome(cli, "RGBI-3.25", on=app) == ("final", "10754")
    import_as("bob")
    assert outcome(cli, "RGBI-12.24", on=app) == ("final", "9860")


def test_a_held_price_alerts_with_both_figures_and_is_released_when_the_file_is_withdrawn(
    exchange, direct, clock, cli, load
):
    clock.moment = msk("2025-06-01 12:00")
    exchange.market.daily["index-closes:RGBI"] = {date(2025, 5, 30): "109.93"}
    app = direct(assets=["RGBI"])
    with Driver(app, clock) as driver:
        driver.step()
        load("index-closes", daily("close", "2025-05-30,109.39"), "--series", "RGBI")
        driver.run_until(msk("2025-06-01 12:01"))
        assert "109.93" in open_alerts(app)["will-be-held"].message  # while there is still time
        clock.moment = msk("2025-06-02 00:00")
        driver.step()
        message = open_alerts(app)["provisional"].message
        assert all(
            part in message for part in ("109.39", "109.93", "fixings approve RGBI-6.25 --price 10939")
        )
        follow(cli, message, "withdraw")
        driver.run_until(msk("2025-06-02 00:01"))
    assert feed(app) == [
        ("fixing.notice", "RGBI-6.25", "provisional", "10939"),
        ("fixing.released", "RGBI-6.25", "final", "10993"),
    ]
    assert "provisional" not in open_alerts(app)
    assert cli("verify").code == 0
    for revision in (1, 2):
        cli("bundle", "RGBI-6.25", "--revision", revision, "-o", f"{revision}.zip")
        assert cli("verify", f"{revision}.zip").code == 0


@pytest.mark.parametrize("command", ["approve", "restate"])
def test_an_operator_may_sign_off_a_held_price_as_it_stands(load, cli, command):
    cli("override", "RGBI-12.24", "--price", "9000", *SIGNED)
    load("index-closes", daily("close", "2024-11-28,98.6", "2024-11-29,86.6"), "--series", "RGBI")
    signed = cli(command, "RGBI-12.24", *SIGNED, "--json").json
    assert (signed["status"], signed["price"]) == ("override", "8660")
    assert cli("verify").code == 0


# A set comes whole from one source.


@pytest.mark.parametrize("last", ["whole hour", "half hour"])
def test_ticks_of_two_files_are_never_added_together(mix, load, cli, last):
    files = [
        TICKS + ticks("15:00", "15:30", "2409.00", step=1),
        TICKS
        + ticks("14:59:59", "15:30", "2409.00", 1, ".040")
        + ticks("15:30", "16:00", "2427.01", 1, ".040"),
    ]
    for text in files if last == "whole hour" else reversed(files):
        load("index-ticks", text)
    found = cli("price", "MIX-12.24", "--json").json
    # 1,801 values of 2409.00 and 1,799 of 2427.01; the half hour lacks the one at 15:00:00.040, which is filled in.
    assert (found["status"], found["price"]) == ("final", "241800")
    assert [each["value"] for each in found["inputs"] if "ticks" in each["name"]] == ["3600 values"]


def test_another_source_fills_a_gap_in_the_ticks(mix, load, cli):
    load("index-ticks", TICKS + ticks("15:00", "16:00", "2400.00"))
    load("index-ticks", TICKS + ticks("15:00", "15:20", "2430.00") + ticks("15:40", "16:00", "2430.00"))
    assert outcome(cli, "MIX-12.24") == ("final", "242000")


@pytest.fixture
def captured(exchange, direct, clock, load):
    """ISS's ticks of MIX-12.24's day, with weights and statuses from files."""
    day = date(2024, 12, 19)
    add_ticks(exchange.market, day)
    clock.moment = msk("2024-12-19 17:00")
    load("index-weights", WEIGHTS)
    load("trading-status", statuses())
    Collector(direct()).fetch(Request("index-ticks:IMOEX", day, day))
    return day


@pytest.mark.parametrize("fraction", ["", ".040"])
def test_a_file_of_ticks_agrees_with_the_service_or_holds_the_price(captured, exchange, load, cli, fraction):
    rows = [f"{at:%Y-%m-%dT%H:%M:%S}{fraction},{value}\n" for at, value in exchange.market.ticks[captured]]
    load("index-ticks", TICKS + "".join(rows))
    assert outcome(cli, "MIX-12.24") == ("final", mix_price(exchange.market, captured))
    load("index-ticks", TICKS + rows[100].split(",")[0] + ",2910.00\n")
    assert held_by(cli, "MIX-12.24") == {"disagreement"}


def test_ticks_outside_their_minutes_candle_hold_the_price(exchange, direct, clock, mix, load, cli):
    day = date(2024, 12, 19)
    add_ticks(exchange.market, day)
    Collector(direct()).fetch(Request("index-candles:IMOEX", day, day))
    rows = [f"{at:%Y-%m-%dT%H:%M:%S},{value}\n" for at, value in exchange.market.ticks[day]]
    load("index-ticks", TICKS + "".join(rows))
    assert outcome(cli, "MIX-12.24") == ("final", mix_price(exchange.market, day))
    load("index-ticks", TICKS + rows[101].split(",")[0] + ",2910.00\n")
    assert held_by(cli, "MIX-12.24") == {"disagreement"}


def test_a_corrected_weights_file_replaces_the_first(load, cli):
    first = "date,ticker,weight\n2024-12-18,AAAA,74.4\n2024-12-18,BBBB,24.8\n2024-12-18,CCCC,0.8\n"
    load("index-weights", first)
    load("index-ticks", HOUR)
    load("trading-status", statuses(["BBBB", "DDDD"], shares=("AAAA", "BBBB", "CCCC", "DDDD")))
    assert outcome(cli, "MIX-12.24") == ("final", "241800")
    load("index-weights", first.replace("CCCC", "DDDD"))
    assert outcome(cli, "MIX-12.24")[0] != "final"
    assert cli("dates", "MIX-12.24", "--json").json["execution_date"] == "2024-12-20"
    load("index-weights", first)
    assert outcome(cli, "MIX-12.24") == ("final", "241800")


def test_weights_that_a_service_publishes_again_replace_its_first(exchange, direct, load, cli):
    day = date(2024, 12, 18)
    load("index-ticks", HOUR)
    load("trading-status", statuses(["BBBB", "DDDD"], shares=("AAAA", "BBBB", "CCCC", "DDDD")))
    for share, execution in (("CCCC", "2024-12-19"), ("DDDD", "2024-12-20"), ("CCCC", "2024-12-19")):
        exchange.market.weights = {"AAAA": "74.4", "BBBB": "24.8", share: "0.8"}
        Collector(direct()).fetch(Request("index-weights:IMOEX", day, day))
        assert cli("dates", "MIX-12.24", "--json").json["execution_date"] == execution
    load("index-weights", "date,ticker,weight\n2024-12-18,AAAA,80\n2024-12-18,BBBB,20\n")
    assert held_by(cli, "MIX-12.24") == {"disagreement"}
    assert cli("verify").code == 0


def test_the_status_file_that_was_imported_last_counts(load, cli):
    load("index-weights", WEIGHTS)
    load("index-ticks", HOUR)
    for text in (statuses(["AAAA"]), statuses(start="12:01"), statuses(["AAAA"])):
        load("trading-status", text)
    assert cli("dates", "MIX-12.24", "--json").json["execution_date"] == "2024-12-20"
    load("trading-status", statuses())
    assert outcome(cli, "MIX-12.24") == ("final", "241800")


def test_a_value_of_a_day_with_no_publication_never_displaces_a_real_one(mix, load, cli):
    load("ice-settlements", sugar("SBN24,2024-06-28,20.31"))
    load("fx-fixings", daily("rate", "2024-06-28,85.7480", "2024-06-30,87.2972"))
    load("cbr-rates", daily("rate", "2024-06-29,85.7480", "2024-07-01,87.2972"))
    assert outcome(cli, "SUGR-7.24") == ("final", "38.39")
    assert "2024-06-30" in cli("explain", "SUGR-7.24").out

    load("ice-settlements", sugar("SBV24,2024-09-27,22.79", "SBV24,2024-09-29,23.00"))
    load("fx-fixings", daily("rate", "2024-09-30,93.2221"))
    assert outcome(cli, "SUGR-10.24") == ("fallback", "46.84")

    load("index-closes", daily("close", "2024-11-22,99.1", "2024-11-24,97.0"), "--series", "RGBI")
    assert outcome(cli, "RGBI-12.24") == ("fallback", "9910")


def test_no_price_on_the_real_history_is_held(cli):
    for kind, name, *options in (
        ("ice-settlements", "ice-sb-settlements.csv"),
        ("fx-fixings", "usdfixme-2021-2025.csv"),
        ("fx-fixings", "usdfixme.csv"),
        ("cbr-rates", "cbr-usd.csv"),
        ("indicative-rates", "indicative-usd.csv"),
        ("index-closes", "rgbi-closes.csv", "--series", "RGBI"),
        ("index-closes", "imoex-closes.csv", "--series", "IMOEX"),
    ):
        assert cli("import", kind, shared(f"series/{name}"), *options).code == 0
    months = {"SUGR": (3, 5, 7, 10), "RGBI": (3, 6, 9, 12), "MIX": (3, 6, 9, 12)}
    codes = [
        f"{asset}-{month}.{year}" for asset in months for month in months[asset] for year in range(12, 27)
    ]
    found = {code: cli("price", code, "--json").json for code in codes}
    assert {code for code, each in found.items() if each.get("contradictions")} <= {"SUGR-3.22"}
    assert sum(each["status"] == "final" for each in found.values()) > 70
