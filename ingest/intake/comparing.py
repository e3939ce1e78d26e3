"""A file's rows against what the store holds for the same days, before they are added."""

from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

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
        for (at, key, value), earlier in self._earlier(batch):
            words = {each.source: each.value for each in earlier if each.source in self._names}
            for source, other in words.items():
                self._shared[source] += 1
                if not same_value(value, other):
                    self._differing[source] += 1
                    where = f"{split_series(batch.series)[1]} {key}".rstrip()
                    found = Difference(
                        where=f"{where} of {day_or_time(moment_of(at))}",
                        file=Decimal(value),
                        other=Decimal(other),
                    )
                    rivals = self._largest.get(source, found), found
                    self._largest[source] = max(rivals, key=lambda each: abs(each.percent))

    def count_news(self, batch: Batch) -> tuple[int, int]:
        """How many rows the store will count as added, and how many as revised."""
        pairs = [(row[2], earlier[-1].value) for row, earlier in self._earlier(batch)]
        return len(batch.rows) - len(pairs), sum(not same_value(*pair) for pair in pairs)

    def results(self) -> list[Compared]:
        return [
            Compared(
                source=self._names[source],
                shared=shared,
                differing=self._differing[source],
                largest=self._largest.get(source),
            )
            for source, shared in self._shared.items()
        ]

    def _earlier(self, batch: Batch) -> Iterator[tuple[Row, list[Any]]]:
        """Each row of which something has been said and not withdrawn, with those statements, oldest first."""
        series, rows = batch
        if series not in self._ends:
            self._ends[series] = next((each.stamp for each in self._facts.latest(series, END_OF_TIME)), -1)
        if rows[0][0] > self._ends[series]:  # As most files only add to a series, this spares the look-up.
            return
        stored = evidence_store.history(self._tx, evidence_store.find_series(self._tx, series) or 0, rows)
        withdrawn = self._facts.withdrawn
        for row in rows:
            if earlier := [each for each in stored.get(row[:2], ()) if each.sha256 not in withdrawn]:
                yield row, earlier
