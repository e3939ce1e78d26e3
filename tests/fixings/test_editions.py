"""RGBI's two editions, and the exchange's descriptions. The ticks are synthetic."""

import csv
from fractions import Fraction

import pytest

from fixings import settlement
from fixings.inputs.descriptions import names_the_mean
from tests.fixings.facts import at, case_of, outcome, settle, source, value
from tests.shared import shared
from tests.world import BY_THE_CLOSE, BY_THE_MEAN

DAY = "2025-06-02"


def described(text, code="RGBI-6.25", revision=1):
    return value(f"descriptions:{code}", None, text, revision=revision, evidence=source(number=revision))


def market(seconds=60):
    times = [f"{DAY} {15 + n // 3600}:{n // 60 % 60:02}:{n % 60:02}" for n in range(seconds, 3601, seconds)]
    return [
        value("index-closes:RGBI", "2025-05-30", "109.93"),
        value("index-weights:RGBI", "2025-05-30", "100", "SU26001"),
        value("trading-status:TQOB", f"{DAY} 10:00", f"T {at(f'{DAY} 18:40')}", "SU26001"),
        *(value("index-ticks:RGBI", when, "110.33" if n % 2 else "110.32") for n, when in enumerate(times)),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BY_THE_MEAN, True),
        ("среднее значение индекса с 15:00 до 16:00 МСК", True),
        ("Средняя величина за 15.00-16.00", True),
        ("по среднему значению с 15 до 16 часов", True),
        ("The arithmetic mean of the index from 15:00 to 16:00", True),
        (BY_THE_CLOSE, False),
        ("среднее значение индекса с 12:00 до 13:00", False),
        ("среднее значение индекса с 15:30 до 16:00", False),
        ("среднее значение индекса с 15:00 до 16:30", False),
        ("среднее значение с 15 часов 30 минут до 16 часов 00 минут", False),
        ("среднее значение с 15 часов 00 минут до 16 часов 30 минут", False),
        ("значение индекса в 15:00 или в 16:00", False),
        ("среднее за 15.06.2016", False),
    ],
)
def test_a_description_is_matched_by_its_meaning(text, expected):
    assert names_the_mean(text, 15, 16) == expected


@pytest.mark.parametrize(
    ("text", "pin", "price", "why"),
    [
        (BY_THE_MEAN, "", "11033", "window-mean: ISS's description names the mean"),
        (BY_THE_CLOSE, "", "10993", "previous-close: ISS's description names no mean"),
        (None, "", "10993", "previous-close: no description"),
        (BY_THE_MEAN, "previous-close", "10993", "previous-close: the catalogue pins it"),
        (BY_THE_CLOSE, "window-mean", "11033", "window-mean: the catalogue pins it"),
    ],
)
def test_the_catalogue_or_else_the_description_chooses_the_edition(text, pin, price, why):
    toml = f'[assets.RGBI]\nedition = "{pin}"' if pin else ""
    case = case_of("RGBI-6.25", [*market(), *([described(text)] if text else [])], toml=toml)
    fixing = settlement.settle(case)
    assert outcome(fixing) == ("final", price)  # A mean of 110.325 is rounded up.
    assert any(why in step.text for step in fixing.steps)
    assert any("edition" in each for each in fixing.assumptions) == (price == "10993" and not pin)
    others = {str(other.price) for reading, other in settlement.other_readings(case) if "edition" in reading}
    assert others | {price} == {"10993", "11033"}


def test_the_specifications_rule_is_no_assumption_before_it_lapsed():
    fixing = settle("RGBI-3.25", [value("index-closes:RGBI", "2025-02-28", "107.54")])
    assert (fixing.assumptions, fixing.notes) == ((), ())


@pytest.mark.parametrize(("seconds", "status"), [(75, "final"), (80, "provisional")])
def test_the_mean_waits_for_its_window_and_allows_75_s_between_ticks(seconds, status):
    facts = [*market(seconds), described(BY_THE_MEAN)]
    assert settle("RGBI-6.25", facts, f"{DAY} 15:59").status == "pending"
    assert settle("RGBI-6.25", facts, f"{DAY} 16:20").status == status


@pytest.mark.parametrize(
    ("code", "day", "about"), [("RGBI-6.25", DAY, "110.32"), ("RGBI-9.25", "2025-09-01", "119.34")]
)
def test_the_real_bars_give_the_mean_that_is_reported(code, day, about):
    with shared("series/rgbi-10min-bars-expiry-days.csv").open() as file:
        bars = [row for row in csv.DictReader(file) if row["begin"].startswith(f"{day} 15:")]
    ticks = [value("index-ticks:RGBI", row["end"], row["close"]) for row in bars]
    fixing = settle(code, [*ticks, described(BY_THE_MEAN, code)])
    assert fixing.status == "provisional"  # Six values are not the hour's ticks.
    assert abs(Fraction(fixing.price) / 100 - Fraction(about)) <= Fraction("0.02")


@pytest.mark.parametrize(
    ("texts", "is_held"),
    [
        ([described(BY_THE_CLOSE), described(BY_THE_CLOSE.replace(" ", "  ").upper(), revision=2)], False),
        (
            [described(BY_THE_CLOSE), described(BY_THE_CLOSE.replace("предыдущий", "последний"), revision=2)],
            True,
        ),
        ([described(BY_THE_CLOSE, "RGBI-3.25"), described(BY_THE_CLOSE)], False),
        ([described(BY_THE_CLOSE, "RGBI-3.25"), described(BY_THE_MEAN)], True),
        (
            [described(f"RGBI-3.25: {BY_THE_CLOSE}", "RGBI-3.25"), described(f"RGBI-6.25: {BY_THE_CLOSE}")],
            False,
        ),
        ([described(BY_THE_MEAN, "RGBI-3.25")], False),
    ],
)
def test_a_description_whose_words_change_holds_the_price(texts, is_held):
    assert settle("RGBI-6.25", [*market(), *texts]).status == ("provisional" if is_held else "final")
