"""The 75% condition of MIX (clauses 2.7 and 2.8.2).

A day is a list of stretches. In each, some weight of the index is known to be trading, and some has no known status.
So each test is made twice: `surely` counts none of the unknown weight, and `possibly` counts all of it. If the last
published weights are missing, older ones stand in. If those are over 5 trading days older, `drift` is 10 percentage
points and widens the two by that much; otherwise it is 0. By our reading, a share is also known to be trading through a
short gap in its statuses, and in minutes that its own candles show.
"""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from fixings.exact import plain
from fixings.inputs.sessions import ConditionResult, Judgement
from fixings.inputs.statuses import Stretch, weight_of
from fixings.terms import WindowTerms
from fixings.times import MINUTE, Period, periods_text

Weights = Mapping[str, Decimal]


def usual_day(
    stretches: Sequence[Stretch], weights: Weights, drift: Decimal, terms: WindowTerms
) -> Judgement:
    """Clause 2.7: shares that weigh at least 75% must be trading throughout the window."""
    if terms.condition == "each-moment":
        surely, possibly = lowest_at_a_moment(stretches)
        worst = min(stretches, key=lambda stretch: stretch.trading + stretch.unknown)
        when = f" from {periods_text([(worst.start, worst.end)])}"
    else:
        surely, possibly = trading_throughout(weights, stretches)
        when = ""
    result = verdict(surely - drift, possibly + drift, terms.min_weight)
    why = {
        "met": f"the shares trading weighed at least {plain(surely)}%",
        "failed": f"the shares trading weighed at most {plain(possibly)}%{when}",
        "unknown": f"the lowest weight lies from {plain(surely)}% to {plain(possibly)}%",
    }
    return Judgement(result, why[result])


def lowest_at_a_moment(stretches: Sequence[Stretch]) -> tuple[Decimal, Decimal]:
    """Our reading of "throughout": at each moment 75% is trading, though not always the same shares."""
    surely = min(stretch.trading for stretch in stretches)
    return surely, min(stretch.trading + stretch.unknown for stretch in stretches)


def trading_throughout(weights: Weights, stretches: Sequence[Stretch]) -> tuple[Decimal, Decimal]:
    """The other reading: only the shares that never stop count."""
    possibly = weights.keys() - {ticker for stretch in stretches for ticker in stretch.halted_shares}
    surely = possibly - {ticker for stretch in stretches for ticker in stretch.unknown_shares}
    return weight_of(weights, surely), weight_of(weights, possibly)


def verdict(surely: Decimal, possibly: Decimal, minimum: Decimal) -> ConditionResult:
    return "met" if surely >= minimum else "failed" if possibly < minimum else "unknown"


def later_day(stretches: Sequence[Stretch], drift: Decimal, terms: WindowTerms) -> Judgement:
    """Clause 2.8.2: shares that weigh 75% must trade for 60 minutes in all. The first 60 are the window.

    Our reading: those are the first 60 that qualify, moment by moment, and they need not be adjacent.
    """
    minimum, length = terms.min_weight, terms.postponed_minutes * MINUTE
    adjacent = terms.minutes == "adjacent"
    sure = [stretch for stretch in stretches if stretch.trading - drift >= minimum]
    possible = [stretch for stretch in stretches if stretch.trading + stretch.unknown + drift >= minimum]
    surely, possibly = first_minutes(sure, length, adjacent), first_minutes(possible, length, adjacent)
    minutes = f"{terms.postponed_minutes} minutes"
    if possibly is None:
        return Judgement("failed", f"shares weighing {minimum}% traded for under {minutes}")
    if surely != possibly:
        return Judgement("unknown", f"the first {minutes} are not certain", possibly)
    why = f"the first {minutes} with shares weighing {minimum}% trading are {periods_text(possibly)}"
    return Judgement("met", why, possibly)


def first_minutes(qualifying: Iterable[Stretch], length: int, adjacent: bool) -> list[Period] | None:
    """The first `length` of qualifying time, or None if there is less than that."""
    periods: list[Period] = []
    for stretch in qualifying:
        goes_on = periods and periods[-1][1] == stretch.start
        periods.append((periods.pop()[0] if goes_on else stretch.start, stretch.end))
    chosen: list[Period] = []
    for start, end in periods:
        if end - start >= length:
            return [*chosen, (start, start + length)]
        if not adjacent:
            chosen.append((start, end))
            length -= end - start
    return None
