"""A day's weights, and the ticks of any stretch of time, are each taken whole from one source.

Of two files the one imported last counts. A correction outranks a service; any other file must agree with it.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from fixings.observations import Observation, same_value
from fixings.prices import Clash, Corroboration
from fixings.statements import agree
from fixings.times import SECOND, day_or_time

_COMPLETE_WEIGHTS = (Decimal(99), Decimal(101))
_STAMP, _OTHERS = attrgetter("stamp"), attrgetter("others")


class Whole(NamedTuple):
    found: Sequence[Observation]
    seconded: Sequence[Corroboration] = ()
    clashes: Sequence[Clash] = ()


def _by_evidence(found: Iterable[Observation], files: bool) -> list[list[Observation]]:
    """What each file, or each reply, has said; the newest first. Each keeps the statements that are the same.

    The first release stored only those rows of a file that changed something, so its files count as one.
    """
    said: dict[int, list[Observation]] = defaultdict(list)
    for place in found:
        statements = place.statements
        replaced = [each for each in statements if each.evidence.is_partly_stored][:-1]
        for each in statements:
            if each.evidence.is_file == files and each not in replaced:
                same = (
                    other for other in statements if other is not each and same_value(other.value, each.value)
                )
                said[0 if each.evidence.is_partly_stored else each.evidence.id].append(
                    each._replace(others=tuple(same))
                )
    return [said[number] for number in sorted(said, reverse=True)]


def is_complete(weights: Iterable[Observation]) -> bool:
    return _COMPLETE_WEIGHTS[0] <= sum(each.number for each in weights) <= _COMPLETE_WEIGHTS[1]


def whole_weights(found: Sequence[Observation]) -> Whole:
    filed = next(iter(_by_evidence(found, files=True)), [])
    served: dict[str, Observation] = {}
    for page in _by_evidence(found, files=False):
        # The pages of one set have no share in common, while a page that has been replaced has.
        if not any(each.key in served for each in page):
            served |= {each.key: each for each in page}
    others = sorted(served.values(), key=attrgetter("key"))
    if not (filed and others) or filed[0].evidence.is_correction:
        return Whole(filed or others)
    used, other = (filed, others) if is_complete(filed) or not is_complete(others) else (others, filed)
    ours, theirs = ({each.key: each for each in side} for side in (used, other))
    for ticker in sorted(ours.keys() | theirs.keys() if is_complete(other) else ours.keys() & theirs.keys()):
        one, two = (side[ticker].value if ticker in side else "0" for side in (ours, theirs))
        if not agree(one, two):
            return Whole(
                used, clashes=[Clash(f"the weight of {ticker}", used[0], other[0], (f"{one}%", f"{two}%"))]
            )
    return Whole(used)


def whole_ticks(found: Sequence[Observation], gap: int, tolerance: Decimal) -> Whole:
    """A source covers the time between two of its ticks that are at most `gap` apart."""
    if not any(map(_OTHERS, found)):
        items = {id(each.evidence): each.evidence for each in found}.values()
        if len(items) == 1 or not any(each.is_file for each in items):
            return Whole(found)
    filed = _layered(_by_evidence(found, files=True), gap)
    latest = {each[1:3]: each for page in reversed(_by_evidence(found, files=False)) for each in page}
    served = [latest[place] for place in sorted(latest)]
    corrections = [each for each in filed if each.evidence.is_correction]
    # The source that covers more goes first, so that a set is pieced together only where it must be.
    plain_first = _covered(filed, gap) > _covered(served, gap) + gap
    used = _layered([corrections, *((filed, served) if plain_first else (served, filed))], gap)
    plain = [each for each in filed if not each.evidence.is_correction]
    for from_file, from_service, is_same in _compared(plain, served, gap, tolerance):
        if not is_same:  # The file is named first whichever is used: taking it back is what ends the clash.
            return Whole(
                used,
                clashes=[Clash(f"the index at {day_or_time(from_file.moment)}", from_file, from_service)],
            )
    seconded = [
        Corroboration(tick.stamp, other.evidence)
        for is_file, others in ((True, served), (False, plain))
        for tick, other, is_same in _compared(
            [each for each in used if each.evidence.is_file == is_file], others, gap, tolerance
        )
        if is_same
    ]
    return Whole(used, seconded)


def _runs(ticks: Sequence[Observation], gap: int) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for at in map(_STAMP, ticks):
        runs.append((runs.pop()[0] if runs and at - runs[-1][1] <= gap else at, at))
    return runs


def _covered(ticks: Sequence[Observation], gap: int) -> int:
    return sum(end - start for start, end in _runs(ticks, gap))


def _layered(sources: Iterable[Sequence[Observation]], gap: int) -> list[Observation]:
    """Each source fills only the time that those before it leave uncovered."""
    taken: list[Observation] = []
    for ticks in sources:
        runs = _runs(taken, gap)
        starts = [start for start, _ in runs]
        for tick in ticks:
            # Within half a second of a run's edge it is the same value, stamped by another clock.
            position = bisect_right(starts, tick.stamp + SECOND // 2)
            if not position or tick.stamp > runs[position - 1][1] + SECOND // 2:
                taken.append(tick)
        taken.sort(key=attrgetter("stamp", "key"))
    return taken


def _compared(
    ticks: Sequence[Observation], others: Sequence[Observation], gap: int, tolerance: Decimal
) -> Iterator[tuple[Observation, Observation, bool]]:
    """Each tick with the nearest of another source. Those of one second are equal, and others are close."""
    for tick in ticks:
        first, last = (
            bisect_left(others, tick.stamp - gap, key=_STAMP),
            bisect_right(others, tick.stamp + gap, key=_STAMP),
        )
        if near := sorted(others[first:last], key=lambda each: abs(each.stamp - tick.stamp)):
            at_once = [
                agree(each.value, tick.value) for each in near if abs(each.stamp - tick.stamp) < SECOND
            ]
            is_close = abs(tick.number / near[0].number - 1) * 100 <= tolerance
            yield tick, near[0], any(at_once) if at_once else is_close
