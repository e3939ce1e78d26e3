import csv
from collections import defaultdict
from dataclasses import replace
from datetime import date

import pytest

from fixings.calendars import ICE, MoexCalendar
from fixings.contracts import MONTH_LETTERS
from fixings.dates import contract_dates
from fixings.memory import MemoryFacts
from tests.fixings.facts import case_of, day, outcome, settle, value
from tests.shared import shared


def dates(code, observations=(), **options):
    found = contract_dates(case_of(code, observations, **options))
    return str(found.last_trade), str(found.execution), found.source


def column(name, key):
    with shared(f"series/{name}").open(encoding="utf-8") as file:
        return [row[key] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("SUGR-10.16", ("2016-09-30", "2016-10-03", "rule")),
        ("SUGR-5.25", ("2025-04-30", "2025-05-02", "rule")),
        ("RGBI-12.24", ("2024-12-02", "2024-12-02", "rule")),
        ("MIX-12.12", ("2012-12-17", "2012-12-17", "rule")),
        ("MIX-6.16", ("2016-06-15", "2016-06-15", "rule")),
        ("MXI-6.16", ("2016-06-16", "2016-06-16", "rule")),
        ("MIX-12.24", ("2024-12-19", "2024-12-19", "rule")),
        ("MIX-3.22", ("2022-03-29", "2022-03-29", "decision")),
        ("MXI-3.22", ("2022-03-29", "2022-03-29", "decision")),
        ("WH4-3.21", ("2021-03-10", "2021-03-11", "rule")),
    ],
)
def test_known_dates(code, expected):
    assert dates(code) == expected


@pytest.mark.parametrize(
    ("code", "announced"),
    [
        ("COCOA-8.26", "2026-08-25"),
        ("COCOA-11.26", "2026-11-23"),
        ("COFFEE-8.26", "2026-08-21"),
        ("COFFEE-11.26", "2026-11-19"),
        ("ORANGE-9.26", "2026-09-01"),
        ("ORANGE-11.26", "2026-11-02"),
    ],
)
def test_the_first_notice_rule_gives_each_announced_day(code, announced):
    found = contract_dates(case_of(code))
    assert (str(found.by_rule), str(found.last_trade), str(found.execution)) == (announced,) * 3
    assert (found.source, found.differences) == ("announced", ())


def test_the_ice_rule_gives_the_last_row_of_each_expired_sugar_contract():
    last = defaultdict(str)
    for symbol, when in zip(
        *(column("ice-sb-settlements.csv", key) for key in ("contract", "date")), strict=True
    ):
        last[symbol] = max(last[symbol], when)
    expired = {symbol: when for symbol, when in last.items() if when < max(last.values())}
    assert len(expired) == 61
    for symbol, when in expired.items():
        assert dates(f"SUGR-{MONTH_LETTERS.index(symbol[2]) + 1}.{symbol[3:]}")[0] == when, symbol


def test_the_ice_calendar_gives_every_day_on_which_sugar_settled():
    settled = sorted(set(map(day, column("ice-sb-settlements.csv", "date"))))
    assert list(ICE.days(settled[0], settled[-1])) == settled


def test_the_share_calendar_gives_every_day_on_which_the_index_closed():
    closed = list(map(day, column("imoex-closes.csv", "date")))
    assert list(MoexCalendar("shares", MemoryFacts(), closed[0]).days(date(2011, 1, 1), closed[-1])) == closed


def test_bonds_opened_again_before_shares():
    reopened = [
        MoexCalendar(market, MemoryFacts(), day("2022-03-01")).next(day("2022-02-25"))
        for market in ("bonds", "shares")
    ]
    assert reopened == [day("2022-03-21"), day("2022-03-24")]


def test_a_day_that_nobody_can_vouch_for_gives_a_provisional_price_until_it_is_decided():
    inputs = [
        value("ice-settlements:SBH22", "2022-02-28", "18.00"),
        value("fx-fixings:USDFIXME", "2022-03-01", "100"),
    ]
    assert outcome(settle("SUGR-3.22", inputs)) == ("provisional", "39.68")
    decided = value("decisions:SUGR-3.22", None, "2022-03-01", "execution_date")
    assert outcome(settle("SUGR-3.22", [*inputs, decided])) == ("final", "39.68")


def test_a_decision_outranks_an_announcement_which_outranks_the_rule():
    announced = value("listings:RGBI", None, "2026-12-02", "RGBI-12.26 LASTTRADEDATE")
    decided = value("decisions:RGBI-12.26", None, "2026-12-03", "last_trade_date")
    assert dates("RGBI-12.26") == ("2026-12-01", "2026-12-01", "rule")
    assert dates("RGBI-12.26", [announced]) == ("2026-12-02", "2026-12-02", "announced")
    assert dates("RGBI-12.26", [announced, decided]) == ("2026-12-03", "2026-12-03", "decision")
    assert dates("RGBI-12.26", [announced, decided._replace(value="")])[2] == "announced"
    assert [flag.kind for flag in settle("RGBI-12.26", [announced]).flags] == ["date"]


def test_an_announced_last_day_of_sugar_moves_neither_execution_nor_the_ice_day():
    inputs = [
        value("listings:SUGR", None, "2024-02-28", "SUGR-3.24 LASTTRADEDATE"),
        value("ice-settlements:SBH24", "2024-02-28", "24.01"),
        value("ice-settlements:SBH24", "2024-02-29", "22.58"),
        value("fx-fixings:USDFIXME", "2024-03-01", "91.3059"),
    ]
    assert dates("SUGR-3.24", inputs) == ("2024-02-28", "2024-03-01", "announced")
    assert outcome(settle("SUGR-3.24", inputs)) == ("final", "45.45")


def test_a_date_that_ice_publishes_outranks_our_rule_for_it():
    published = value("ice-expiries:SB", None, "2027-02-25", "SBH27 LTD")
    found = contract_dates(case_of("SUGR-3.27", [published]))
    assert (str(found.last_trade), len(found.differences)) == ("2027-02-25", 1)


def test_iss_extends_the_calendar_and_a_closed_thursday_moves_back():
    assert "beyond the known calendar" in contract_dates(case_of("MIX-3.27")).notes[0]
    closed = [value("calendar:stock", "2027-03-01", "8=closed 18=closed")]
    assert dates("MIX-3.27", closed)[0] == "2027-03-17"
    assert "beyond the known calendar" in contract_dates(case_of("MIX-3.27", closed)).notes[0]
    rest = [value("calendar:stock", f"2027-{month}-01", "4=closed") for month in ("01", "05", "11")]
    assert contract_dates(case_of("MIX-3.27", closed + rest)).notes == ()
    assert dates("MIX-3.27", closed, toml='assets.MIX.if_closed = "next"')[0] == "2027-03-19"


def test_a_working_saturday_is_a_trading_day():
    assert dates("RGBI-6.30", [value("calendar:futures", "2030-06-01", "1=open")])[0] == "2030-06-01"


@pytest.mark.parametrize(
    ("listed", "own", "expected"),
    [
        ("2025-03-20", "", "2025-03-21"),
        ("2025-03-24", "", "2025-03-24"),
        ("2025-03-20", '[assets.MIX.decisions]\n"3.25" = { last_trade_date = 2025-03-24 }', "2025-03-24"),
    ],
)
def test_a_day_that_a_restore_kept_gives_way_to_the_exchanges_later_word(listed, own, expected):
    kept = value("decisions:MIX-3.25", None, "2025-03-21", "last_trade_date")
    kept = kept._replace(evidence=replace(kept.evidence, url="operator:fixings restore"))
    stored = [kept, value("listings:MIX", None, listed, "MIX-3.25 LASTTRADEDATE")]
    assert str(contract_dates(case_of("MIX-3.25", stored, toml=own)).last_trade) == expected
