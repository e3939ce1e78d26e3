"""The formulas against figures worked by hand, the exchange's own, and a second calculation in fractions."""

from decimal import ROUND_DOWN, Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fixings.margin import Marking, day_margin, evening_margin, in_roubles, payer

D = Decimal


def rounded(value, places):
    scaled = abs(value) * 10**places
    whole = (2 * scaled.numerator + scaled.denominator) // (2 * scaled.denominator)
    return Fraction(whole if value >= 0 else -whole, 10**places)


def expected(formula, price, previous, tick, tick_value):
    price, previous, point = Fraction(price), Fraction(previous), Fraction(tick_value) / Fraction(tick)
    if formula == "difference":
        return rounded((price - previous) * point, 2)
    k = rounded(point, 5)
    return rounded(price * k, 2) - rounded(previous * k, 2)


def numbers(most, places):
    return st.integers(1, most).map(lambda each: D(each).scaleb(-places))


prices = numbers(10**9, 4) | numbers(10**5, 2) | numbers(10**6, 0)
ticks = st.sampled_from(["0.0001", "0.001", "0.01", "0.05", "0.3", "7", "25"]).map(D)
tick_values = numbers(10**8, 6)
formulas = st.sampled_from(["rounded-legs", "difference"])


def marking(formula, *figures):
    return Marking(formula, *map(D, figures))


def test_the_exchanges_own_rounding_of_an_open_position():
    amount = marking("rounded-legs", "1.1227", "0.0001", "8.376").since(D(0))
    assert (str(amount), str(amount * 300602)) == ("94037.35", "28267815484.70")


@pytest.mark.parametrize(
    ("formula", "price", "previous", "tick", "tick_value", "amount"),
    [
        ("rounded-legs", "45.45", "45.10", "0.01", "10.16", "355.60"),
        ("rounded-legs", "9860", "9875", "1", "1", "-15.00"),
        ("difference", "244808", "245100", "25", "25", "-292.00"),
        # Legs of 0.014 and 0.005 both round to 0.01 and cancel, but their difference rounds to 0.01.
        ("rounded-legs", "0.014", "0.005", "1", "1", "0.00"),
        ("difference", "0.014", "0.005", "1", "1", "0.01"),
        # k = 0.123455 is a tie, and becomes 0.12346.
        ("rounded-legs", "200000", "100000", "1", "0.123455", "12346.00"),
        ("difference", "1.001", "1.002", "1", "1", "0.00"),
    ],
)
def test_amounts_worked_by_hand(formula, price, previous, tick, tick_value, amount):
    assert str(marking(formula, price, tick, tick_value).since(D(previous))) == amount


@given(formulas, prices, prices, ticks, tick_values)
def test_both_formulas_agree_with_fractions(formula, price, previous, tick, tick_value):
    with localcontext(prec=3, rounding=ROUND_DOWN):
        amount = Marking(formula, price, tick, tick_value).since(previous)
    assert Fraction(amount) == expected(formula, price, previous, tick, tick_value)
    assert amount.as_tuple().exponent == -2
    assert Marking(formula, previous, tick, tick_value).since(price) == -amount


@given(formulas, st.integers(1, 10**7), st.integers(1, 10**7))
def test_a_tie_goes_away_from_zero(formula, high, low):
    high, low = max(high, low), min(high, low)
    tie, whole, away = D(high) / 100 + D("0.005"), D(low) / 100, Fraction(high + 1 - low, 100)
    assert Fraction(Marking(formula, tie, D(1), D(1)).since(whole)) == away
    assert Fraction(Marking(formula, whole, D(1), D(1)).since(tie)) == -away


@given(prices, prices, prices, ticks, tick_values, tick_values)
def test_the_two_clearings_add_up_to_the_day(previous, first, second, tick, first_value, second_value):
    intraday = Marking("rounded-legs", first, tick, first_value)
    evening = Marking("rounded-legs", second, tick, second_value)
    vm = expected("rounded-legs", second, previous, tick, second_value)
    vm1 = expected("rounded-legs", first, previous, tick, first_value)
    assert Fraction(evening_margin(evening, previous, intraday)) == vm - vm1
    assert Fraction(intraday.since(previous) + evening_margin(evening, previous, intraday)) == vm
    assert Fraction(day_margin(evening, previous, intraday)) == vm


@given(formulas, prices, prices, ticks, tick_values)
def test_a_trade_after_the_intraday_clearing_is_first_marked_in_the_evening(
    formula, price, trade, tick, value
):
    amount = evening_margin(Marking(formula, price, tick, value), trade)
    assert Fraction(amount) == expected(formula, price, trade, tick, value)


@given(prices, prices, prices, numbers(10**7, 2))
def test_the_cap_holds_the_evening_alone(previous, first, second, cap):
    intraday, evening = (Marking("difference", price, D(25), D(25)) for price in (first, second))
    vm1, vm2 = expected("difference", first, previous, 25, 25), expected("difference", second, first, 25, 25)
    capped = max(-Fraction(cap), min(Fraction(cap), vm2))
    assert Fraction(evening_margin(evening, previous, intraday, cap)) == capped
    assert Fraction(day_margin(evening, previous, intraday, cap)) == vm1 + capped


@pytest.mark.parametrize(("rate", "value"), [("79", "0.80"), ("83.76", "0.8376"), ("91", "0.90")])
def test_a_foreign_tick_value_is_taken_at_the_rate_held_to_its_limits(rate, value):
    assert in_roubles(D("0.01"), D(rate), D(80), D(90)) == D(value)


def test_who_pays():
    assert [payer(D(each)) for each in ("0.01", "-0.01", "0.00")] == ["seller", "buyer", None]
