"""Facts held in memory, for a replay with no database."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from operator import attrgetter

from fixings.inputs.statements import in_force, is_withdrawn, withdrawn_hashes
from fixings.observations import UNDATED, WITHDRAWALS, Evidence, Observation

_STAMP = attrgetter("stamp")


class MemoryFacts:
    """`asked` lists the series and range of stamps on which each answer depended."""

    def __init__(self, observations: Iterable[Observation] = (), requests: Iterable[Evidence] = ()) -> None:
        self._series: dict[str, list[Observation]] = defaultdict(list)
        for observation in sorted(observations, key=attrgetter("stamp", "key", "revision")):
            self._series[observation.series].append(observation)
        self._withdrawn = withdrawn_hashes(self._series[WITHDRAWALS])
        self._requests = sorted(requests, key=attrgetter("learnt_at", "id"), reverse=True)
        self.asked: set[tuple[str, int, int]] = set()

    def between(self, series: str, first: int, last: int) -> Sequence[Observation]:
        self.asked.add((series, first, last))
        rows = self._series[series]
        start, end = bisect_left(rows, first, key=_STAMP), bisect_right(rows, last, key=_STAMP)
        return in_force(rows[start:end], self._withdrawn)

    def latest(self, series: str, last: int) -> Sequence[Observation]:
        rows = self._series[series]
        position = bisect_right(rows, last, key=_STAMP)
        while position and is_withdrawn(rows[position - 1].evidence, self._withdrawn):
            position -= 1
        return self.between(series, rows[position - 1].stamp if position else UNDATED, last)

    def last_request(self, series: str, until: datetime) -> Evidence | None:
        of_series = (request for request in self._requests if request.series == series)
        return next((request for request in of_series if request.learnt_at <= until), None)
