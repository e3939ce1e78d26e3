"""The ticks against the index's minute candles."""

from collections.abc import Sequence
from decimal import Decimal

from fixings.case import Case
from fixings.observations import Kind, Observation
from fixings.prices import Clash, Corroboration
from fixings.rules.sets import Whole
from fixings.times import MINUTE, SECOND, day_or_time


def against_candles(case: Case, ticks: Sequence[Observation]) -> Whole:
    """A tick lies within its minute's range. Where a candle has only its close, the tick is near that."""
    index, first, last = str(case.terms.index), ticks[0].stamp - 2 * MINUTE, ticks[-1].stamp
    near = case.terms.jump_percent / 100
    candles = {
        each.stamp: (each, each.number * (1 - near), each.number * (1 + near))
        for each in case.facts.between(Kind.INDEX_CANDLES.of(index), first, last)
    }
    for each in case.facts.between(Kind.CANDLE_RANGES.of(index), first, last):
        low, high = map(Decimal, each.value.split())
        candles[each.stamp] = (each, low, high)
    seconded = []
    clashes: dict[tuple[bool, bool], Clash] = {}
    for tick in ticks if candles else ():
        own = candles.get(tick.stamp // MINUTE * MINUTE)
        if own and own[1] <= tick.number <= own[2]:
            seconded.append(Corroboration(tick.stamp, own[0].evidence))
            continue
        # In a minute's first or last second, the two routes may not agree on which minute a value belongs to.
        minutes = {(tick.stamp + shift) // MINUTE * MINUTE for shift in (-SECOND, 0, SECOND)}
        beside = (candles[minute] for minute in minutes & candles.keys())
        if holding := next((each for each, low, high in beside if low <= tick.number <= high), None):
            seconded.append(Corroboration(tick.stamp, holding.evidence))
        elif own and minutes <= candles.keys():
            candle = own[0]
            figures = (tick.value, f"a candle of {candle.value.replace(' ', ' to ')}")
            # A correction excuses its own ticks and no others, so each kind of pair has its first clash.
            clashes.setdefault(
                (tick.evidence.is_correction, candle.evidence.is_file),
                Clash(f"the index at {day_or_time(tick.moment)}", tick, candle, figures),
            )
    return Whole(ticks, seconded, list(clashes.values()))
