"""A step cites a clause only where the contract's own specification says what the step says."""

from decimal import Decimal

import pytest

from fixings.inputs.statuses import Stretch
from fixings.rules import condition
from fixings.terms import WindowTerms
from fixings.times import MINUTE
from tests.fixings.facts import at, settle, value


def cited(fixing):
    return [step.clause for step in fixing.steps]


def an_hour_of(index, board, day, eve):
    ticks = [
        value(f"index-ticks:{index}", f"{day} 15:00", "2500")._replace(
            stamp=at(f"{day} 15:00") + n * MINUTE // 4
        )
        for n in range(241)
    ]
    status = value(f"trading-status:{board}", f"{day} 10:00", f"T {at(f'{day} 18:40')}", "AAAA")
    return [*ticks, status, value(f"index-weights:{index}", eve, "100", "AAAA")]


@pytest.mark.parametrize(
    ("code", "day", "eve", "clauses"),
    [
        ("MIX-3.16", "2016-03-15", "2016-03-14", ["1.3", "2.7", "2.10", "2.7", ""]),
        ("MIX-12.24", "2024-12-19", "2024-12-18", ["", "2.7", "2.10", "2.7", ""]),  # 1.3 says the 15th.
        ("MXI-12.24", "2024-12-19", "2024-12-18", ["", "", "", "", ""]),
    ],
)
def test_a_mean_with_a_limit_on_its_price(code, day, eve, clauses):
    asset, month = code.split("-")
    limit = f'[assets.{asset}.decisions."{month}"]\nprice_max = 2000'
    fixing = settle(code, an_hour_of("IMOEX", "TQBR", day, eve), toml=limit)
    assert (cited(fixing), fixing.price) == (clauses, 2000)


def test_rgbis_mean_does_not_borrow_the_clauses_of_mix():
    stored = an_hour_of("RGBI", "TQOB", "2025-06-02", "2025-05-30")
    fixing = settle("RGBI-6.25", stored, toml='[assets.RGBI]\nedition = "window-mean"')
    assert (cited(fixing), fixing.price) == (["1.4, 1.5", "", "", "", ""], 250000)


def test_only_ices_value_falls_back_by_a_clause():
    stored = [
        value("ice-settlements:SBH24", "2024-02-28", "24.01"),
        value("fx-fixings:USDFIXME", "2024-02-29", "90.6714"),
    ]
    limits = '[assets.SUGR.decisions."3.24"]\nrate_max = 95\nprice_max = 50'
    # The dates, ICE's fallback, the rate's fallback, its limit, the product, the rounding, the price's limit
    assert cited(settle("SUGR-3.24", stored, toml=limits)) == [
        "1.5, 1.6",
        "2.2.4",
        "",
        "2.2.2",
        "2.2.2",
        "",
        "2.2.3",
    ]


def test_a_date_rule_of_the_users_own_cites_nothing():
    assert cited(settle("RGBI-12.24", toml='[assets.RGBI]\nlast_day = "third-thursday"'))[0] == ""


def stretches(*minutes_trading_unknown):
    start, none = 0, frozenset()
    for minutes, trading, unknown in minutes_trading_unknown:
        yield Stretch(
            start, start := start + minutes * MINUTE, Decimal(trading), Decimal(unknown), none, none, False
        )


@pytest.mark.parametrize(
    ("day", "verdict", "minutes"),
    [
        ([(20, 75, 0), (10, 70, 0), (210, 100, 0)], "met", [(0, 20), (30, 70)]),
        ([(59, 100, 0), (181, "74.99", 0)], "failed", []),
        ([(10, 70, 30), (230, 100, 0)], "unknown", [(0, 60)]),
    ],
)
def test_the_condition_needs_only_the_weight_that_was_trading(day, verdict, minutes):
    judged = condition.later_day(list(stretches(*day)), Decimal(0), WindowTerms())
    assert (judged.verdict, judged.periods or []) == (verdict, [(a * MINUTE, b * MINUTE) for a, b in minutes])


@pytest.mark.parametrize(
    ("own", "clauses"),
    [
        ('decisions."3.16" = { window_start = 15:10:00, window_end = 15:50:00 }', ["1.3", "", "2.10", ""]),
        ('decisions."3.16" = { execution_date = 2016-03-16 }', ["", "2.7", "2.10", "2.7"]),
        ("window_end = 15:30:00", ["", "", "", ""]),
    ],
)
def test_a_clause_is_not_cited_for_figures_that_it_does_not_give(own, clauses):
    stored = an_hour_of("IMOEX", "TQBR", "2016-03-15", "2016-03-14")
    assert cited(settle("MIX-3.16", stored, toml=f"[assets.MIX]\n{own}")) == clauses


@pytest.mark.parametrize(
    ("code", "own"),
    [
        ("MIX-3.25", 'last_day = "day-of-month"'),
        ("RGBI-1.25", "months = [1]"),
        ("SUGR-3.24", 'currency = "EUR"'),
    ],
)
def test_a_rule_of_the_users_own_has_none_of_the_shipped_clauses(code, own):
    assert set(cited(settle(code, toml=f"[assets.{code.split('-')[0]}]\n{own}"))) == {""}


def test_no_clause_provides_for_an_estimate():
    *_, status, weight = an_hour_of("IMOEX", "TQBR", "2016-03-15", "2016-03-14")
    candle = value("index-candles:IMOEX", "2016-03-15 15:30", "2500")
    assert cited(settle("MIX-3.16", [status, weight, candle])) == ["1.3", "2.7", "", ""]


def test_a_key_that_only_repeats_the_shipped_value_keeps_the_clauses():
    facts = an_hour_of("IMOEX", "TQBR", "2016-03-15", "2016-03-14")
    assert cited(settle("MIX-3.16", facts, toml="[assets.MIX]\nmin_weight = 75")) == [
        "1.3",
        "2.7",
        "2.10",
        "2.7",
    ]
