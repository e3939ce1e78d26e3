"""A file's rows against what the store holds for the same days, before they are added."""

from collections import Counter
from decimal import Decimal

from fixings.exact import plain, round_to
from fixings.inputs.statements import SOURCE_NAMES
from fixings.observations import Batch, Kind, Row, kind_of, same_value, split_series
from fixings.times import END_OF_TIME, day_or_time, moment_of
from fixings.values import Exact, Value
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts


class Difference(Value):
    where: str  # the series, the ticker if any, and the day or time
    file: Exact
    other: Exact

    @property
    def percent(self) -> Decimal:
        return (self.file / self.other - 1) * 100 if self.other else Decimal(100)


class Compared(Value):
    source: str
    shared: int  # how many of the file's values it has too
    differing: int
    largest: Difference | None

    def __str__(self) -> str:
        if (most := self.largest) is None:
            return f"the file agrees with {self.source} on all {self.shared:,} value(s) that both have"
        return (
            f"the file differs from {self.source} on {self.differing:,} of {self.shared:,} value(s) that both "
            f"have, by up to {round_to(abs(most.percent), Decimal('0.001'))}%: {most.where} is "
            f"{plain(most.file)} against {plain(most.other)}"
        )


class Comparer:
    """Each batch must be shown to it before the store sees that batch."""

    def __init__(self, tx: Tx, with_files: bool) -> None:
        """`with_files` compares with earlier files too, and not only with the services."""
        self._tx, self._facts = tx, StoredFacts(tx)
        self._names = SOURCE_NAMES | ({"file": "earlier files"} if with_files else {})
        self._ends: dict[str, int] = {}
        self._shared: Counter[str] = Counter()
        self._differing: Counter[str] = Counter()
        self._largest: dict[str, Difference] = {}

    def compare(self, batch: Batch) -> None:
        if kind_of(batch.series) is Kind.TRADING_STATUS:
            return
        standing = self._standing(batch)
        for row in batch.rows if standing else ():
            for source, other in {said.source: said.value for said in standing.get(row[:2], ())}.items():
                if source in self._names:
                    self._compare_row(batch.series, row, source, other)

    def _compare_row(self, series: str, row: Row, source: str, other: str) -> None:
        at, key, value = row
        self._shared[source] += 1
        if not same_value(value, other):
            self._differing[source] += 1
            where = f"{split_series(series)[1]} {key}".rstrip() + f" of {day_or_time(moment_of(at))}"
            difference = Difference(where=where, file=Decimal(value), other=Decimal(other))
            if abs(difference.percent) > abs(self._largest.setdefault(source, difference).percent):
                self._largest[source] = difference

    def count_news(self, batch: Batch) -> tuple[int, int]:
        """How many rows the store will count as added, and how many as revised."""
        added, changed = evidence_store.count_news(batch.rows, self._standing(batch))
        return added, len(changed)

    def results(self) -> list[Compared]:
        names, differing, largest = self._names, self._differing, self._largest
        return [
            Compared(source=names[key], shared=shared, differing=differing[key], largest=largest.get(key))
            for key, shared in self._shared.items()
        ]

    def _standing(self, batch: Batch) -> evidence_store.Revisions:
        """What has been said at the batch's stamps, and not withdrawn."""
        series, rows = batch
        if series not in self._ends:
            self._ends[series] = next((last.stamp for last in self._facts.latest(series, END_OF_TIME)), -1)
        if rows[0][0] > self._ends[series]:  # As most files only add to a series, this spares the look-up.
            return {}
        stored = evidence_store.history(self._tx, evidence_store.find_series(self._tx, series) or 0, rows)
        return evidence_store.still_standing(stored, self._facts.withdrawn)
