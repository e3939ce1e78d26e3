"""The ticks against the index's minute candles."""

from collections.abc import Sequence
from decimal import Decimal

from fixings.case import Case
from fixings.observations import Kind, Observation
from fixings.prices import Clash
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
    for tick in ticks if candles else ():
        # In a minute's first or last second, the two routes may not agree on which minute a value belongs to.
        minutes = {(tick.stamp + shift) // MINUTE * MINUTE for shift in (-SECOND, 0, SECOND)}
        if minutes <= candles.keys():
            own = [candles[minute] for minute in sorted(minutes)]
            if not any(low <= tick.number <= high for _, low, high in own):
                candle = candles[tick.stamp // MINUTE * MINUTE][0]
                figures = (tick.value, f"a candle of {candle.value.replace(' ', ' to ')}")
                return Whole(
                    ticks, clashes=[Clash(f"the index at {day_or_time(tick.moment)}", tick, candle, figures)]
                )
            seconded.append(own[0][0])
    return Whole(ticks, seconded[:1] if 2 * len(seconded) > len(ticks) else ())
