"""A day's weights, and the ticks of any stretch of time, are each taken whole from one source.

Of two files the one imported last counts. A correction outranks a service; any other file must agree with it.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from fixings.inputs.statements import agree
from fixings.observations import Observation, same_value
from fixings.prices import Clash, Corroboration
from fixings.times import SECOND, day_or_time

COMPLETE_WEIGHTS = (Decimal(99), Decimal(101))  # the least and the most that a whole set sums to
_STAMP, _OTHERS, _SOURCE = attrgetter("stamp"), attrgetter("others"), attrgetter("evidence.source")


class SelectedSeries(NamedTuple):
    found: Sequence[Observation]
    seconded: Sequence[Corroboration] = ()
    clashes: Sequence[Clash] = ()


def _by_evidence(stored: Iterable[Observation], files: bool) -> list[list[Observation]]:
    """What each file, or each reply, has said; the newest first. Each keeps the statements that are the same.

    The first release stored only those rows of a file that changed something, so its files count as one.
    """
    said: dict[int, list[Observation]] = defaultdict(list)
    for place in stored:
        statements = place.statements
        replaced = [row for row in statements if row.evidence.is_partly_stored][:-1]
        for row in statements:
            if row.evidence.is_file == files and row not in replaced:
                same = (peer for peer in statements if peer is not row and same_value(peer.value, row.value))
                number = 0 if row.evidence.is_partly_stored else row.evidence.id
                said[number].append(row._replace(others=tuple(same)))
    return [said[number] for number in sorted(said, reverse=True)]


def is_complete(weights: Iterable[Observation]) -> bool:
    return COMPLETE_WEIGHTS[0] <= sum(weight.number for weight in weights) <= COMPLETE_WEIGHTS[1]


def whole_weights(found: Sequence[Observation]) -> SelectedSeries:
    filed, served = next(iter(_by_evidence(found, files=True)), []), _served_weights(found)
    if not (filed and served) or filed[0].evidence.is_correction:
        return SelectedSeries(filed or served)
    used, other = (filed, served) if is_complete(filed) or not is_complete(served) else (served, filed)
    return SelectedSeries(used, clashes=_first_other_weight(used, other))


def _served_weights(stored: Sequence[Observation]) -> list[Observation]:
    served: dict[str, Observation] = {}
    for page in _by_evidence(stored, files=False):
        # The pages of one set have no share in common, while a page that has been replaced has.
        if not any(weight.key in served for weight in page):
            served |= {weight.key: weight for weight in page}
    return sorted(served.values(), key=attrgetter("key"))


def _first_other_weight(used: Sequence[Observation], other: Sequence[Observation]) -> list[Clash]:
    ours, theirs = ({weight.key: weight.value for weight in side} for side in (used, other))
    for ticker in sorted(ours.keys() | theirs.keys() if is_complete(other) else ours.keys() & theirs.keys()):
        our_weight, their_weight = ours.get(ticker, "0"), theirs.get(ticker, "0")
        if not agree(our_weight, their_weight):
            figures = (f"{our_weight}%", f"{their_weight}%")
            return [Clash(f"the weight of {ticker}", used[0], other[0], figures)]
    return []


def whole_ticks(found: Sequence[Observation], gap: int, tolerance: Decimal) -> SelectedSeries:
    """A source covers the time between two of its ticks that are at most `gap` apart."""
    if _is_from_one_source(found):
        return SelectedSeries(found)
    filed, served = _layered(_by_evidence(found, files=True), gap), _served_ticks(found)
    corrections = [tick for tick in filed if tick.evidence.is_correction]
    uncorrected = [tick for tick in filed if not tick.evidence.is_correction]
    # The source that covers more goes first, so that a set is pieced together only where it must be.
    files_first = _covered(filed, gap) > _covered(served, gap) + gap
    used = _layered([corrections, *((filed, served) if files_first else (served, filed))], gap)
    for from_file, from_service, is_same in _compared(uncorrected, served, gap, tolerance):
        if not is_same:  # The file is named first whichever is used: taking it back is what ends the clash.
            subject = f"the index at {day_or_time(from_file.moment)}"
            return SelectedSeries(used, clashes=[Clash(subject, from_file, from_service)])
    pairs = (
        *_compared([tick for tick in used if tick.evidence.is_file], served, gap, tolerance),
        *_compared([tick for tick in used if not tick.evidence.is_file], uncorrected, gap, tolerance),
    )
    seconded = [Corroboration(tick.stamp, other.evidence) for tick, other, is_same in pairs if is_same]
    return SelectedSeries(used, seconded)


def _is_from_one_source(ticks: Sequence[Observation]) -> bool:
    if any(map(_OTHERS, ticks)):
        return False
    return "file" not in set(map(_SOURCE, ticks)) or len({tick.evidence.id for tick in ticks}) == 1


def _served_ticks(stored: Sequence[Observation]) -> list[Observation]:
    pages = reversed(_by_evidence(stored, files=False))
    latest = {(tick.stamp, tick.key): tick for page in pages for tick in page}
    return [latest[place] for place in sorted(latest)]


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
        first = bisect_left(others, tick.stamp - gap, key=_STAMP)
        last = bisect_right(others, tick.stamp + gap, key=_STAMP)
        if near := sorted(others[first:last], key=lambda other: abs(other.stamp - tick.stamp)):
            in_its_second = (other for other in near if abs(other.stamp - tick.stamp) < SECOND)
            at_once = [agree(other.value, tick.value) for other in in_its_second]
            is_close = abs(tick.number / near[0].number - 1) * 100 <= tolerance
            yield tick, near[0], any(at_once) if at_once else is_close
