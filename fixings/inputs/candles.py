"""The ticks against the index's minute candles."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from fixings.case import Case
from fixings.inputs.sets import SelectedSeries
from fixings.observations import Kind, Observation
from fixings.prices import Clash, Corroboration
from fixings.times import MINUTE, SECOND, day_or_time


class _Range(NamedTuple):
    candle: Observation
    low: Decimal
    high: Decimal


def against_candles(case: Case, ticks: Sequence[Observation]) -> SelectedSeries:
    """A tick lies within its minute's range."""
    ranges = _ranges(case, ticks[0].stamp - 2 * MINUTE, ticks[-1].stamp)
    seconded = []
    clashes: dict[tuple[bool, bool], Clash] = {}
    for tick in ticks if ranges else ():
        own, number = ranges.get(tick.stamp // MINUTE * MINUTE), tick.number
        if own and own.low <= number <= own.high:
            seconded.append(Corroboration(tick.stamp, own.candle.evidence))
            continue
        # In a minute's first or last second, the two routes may not agree on which minute a value belongs to.
        minutes = {(tick.stamp + shift) // MINUTE * MINUTE for shift in (-SECOND, 0, SECOND)}
        beside = (ranges[minute] for minute in minutes & ranges.keys())
        if holding := next((candle for candle, low, high in beside if low <= number <= high), None):
            seconded.append(Corroboration(tick.stamp, holding.evidence))
        elif own and minutes <= ranges.keys():
            figures = (tick.value, f"a candle of {own.candle.value.replace(' ', ' to ')}")
            # A correction excuses its own ticks and no others, so each kind of pair has its first clash.
            clash = Clash(f"the index at {day_or_time(tick.moment)}", tick, own.candle, figures)
            clashes.setdefault((tick.evidence.is_correction, own.candle.evidence.is_file), clash)
    return SelectedSeries(ticks, seconded, list(clashes.values()))


def _ranges(case: Case, first: int, last: int) -> dict[int, _Range]:
    """By each minute's start. Where a candle has only its close, a tick must be near that."""
    index, near = str(case.terms.index), case.terms.jump_percent / 100
    ranges = {
        close.stamp: _Range(close, close.number * (1 - near), close.number * (1 + near))
        for close in case.facts.between(Kind.INDEX_CANDLES.of(index), first, last)
    }
    for candle in case.facts.between(Kind.CANDLE_RANGES.of(index), first, last):
        ranges[candle.stamp] = _Range(candle, *map(Decimal, candle.value.split()))
    return ranges
