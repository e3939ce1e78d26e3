"""Rows put in time order, each series, stamp and key once, in little memory whatever the file's order.

Rows are set aside in sorted runs, on disk once they are many. The runs are then taken up in the
order of their first stamps, so every row before the next run's first stamp is already in hand.
"""

import marshal
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter, lt
from typing import IO, Any, NamedTuple

from fixings.observations import Batch, Row, same_value, tick_key
from fixings.times import moment_of
from sources.files.grids import joined
from sources.files.limits import MAX_TICKS_AT_ONCE
from sources.files.table import Table

BATCH_ROWS = 20_000
_SHORT_RUN = 100

NO_NUMBER = -1


class Rows(NamedTuple):
    """Rows of one series, by column. Stamps or lines that rise evenly may be a range, which costs nothing a row."""

    stamps: Sequence[int]
    keys: list[str]
    numbers: list[int]  # ISS's TRADENO, or NO_NUMBER
    lines: Sequence[int]
    values: list[str]

    def packed(self) -> bytes:
        """Joined, the texts are packed in a fraction of the time. Neither kind can hold a line end.

        Most files have no keys, no numbers and no line left out, and then those columns take no time at all.
        """
        keys = "\n".join(self.keys) if any(self.keys) else None
        numbers = None if self.numbers.count(NO_NUMBER) == len(self.numbers) else self.numbers
        stamps, lines = _packable(self.stamps), _packable(self.lines)
        return marshal.dumps((stamps, lines, numbers, keys, "\n".join(self.values)), 2)

    @staticmethod
    def unpack(data: bytes) -> "Rows":
        *rising, numbers, keys, values = marshal.loads(data)
        stamps, lines = (range(*column) if isinstance(column, tuple) else column for column in rising)
        keys = keys.split("\n") if keys else [""] * len(stamps)
        return Rows(stamps, keys, numbers or [NO_NUMBER] * len(stamps), lines, values.split("\n"))

    def part(self, start: int, end: int | None) -> "Rows":
        return Rows._make(column[start:end] for column in self)

    def pick(self, places: Sequence[int]) -> "Rows":
        return Rows._make([column[at] for at in places] for column in self)

    def by_stamp(self) -> "Rows":
        if isinstance(self.stamps, range) or sorted(self.stamps) == self.stamps:
            return self
        return self.pick(sorted(range(len(self.stamps)), key=self.stamps.__getitem__))


def _packable(column: Sequence[int]) -> Any:
    return (column.start, column.stop, column.step) if isinstance(column, range) else column


def batches_of(series: str, rows: list[Row]) -> Iterator[Batch]:
    for start in range(0, len(rows), BATCH_ROWS):
        yield Batch(series, rows[start : start + BATCH_ROWS])


class Sorter:
    def __init__(self, table: Table, spool: IO[bytes]) -> None:
        self._table = table
        self._spool = spool
        self._runs: dict[str, list[tuple[int, int, int]]] = defaultdict(list)  # first stamp, place, size
        self._ends: dict[str, tuple[int, int]] = {}  # the stamps of the first and the last row in the file
        self.spans: dict[str, tuple[int, int]] = {}  # the least and the greatest stamp

    def add(self, series: str, rows: Rows) -> None:
        """Rows are added in the file's order, and all before `batches` is called."""
        self._ends[series] = self._ends.get(series, rows.stamps)[0], rows.stamps[-1]
        ordered = rows.by_stamp()
        low, high = self.spans.get(series, (ordered.stamps[0], ordered.stamps[-1]))
        self.spans[series] = min(low, ordered.stamps[0]), max(high, ordered.stamps[-1])
        # Runs of a shuffled file overlap, and one run from each part of the file is in hand at a time.
        is_monotonic = ordered is rows or ordered.stamps == rows.stamps[::-1]
        length = BATCH_ROWS if is_monotonic else _SHORT_RUN
        for start in range(0, len(rows.stamps), length):
            data = (ordered.part(start, start + length) if len(rows.stamps) > length else ordered).packed()
            self._runs[series].append((ordered.stamps[start], self._spool.tell(), len(data)))
            self._spool.write(data)

    def batches(self) -> Iterator[Batch]:
        for series in sorted(self._runs):
            for rows in self._in_order(series):
                yield from batches_of(series, self._distinct(series, rows))

    def _in_order(self, series: str) -> Iterator[Rows]:
        """The rows by stamp, with all that bear one stamp in the same piece."""
        held = Rows([], [], [], [], [])
        enough = BATCH_ROWS // 2
        for first, place, size in sorted(self._runs[series]):
            if len(held.stamps) >= enough:
                ready = held.by_stamp()
                cut = bisect_left(ready.stamps, first)
                held = ready.part(cut, None)
                yield ready.part(0, cut) if held.stamps else ready
                enough = max(BATCH_ROWS // 2, 2 * len(held.stamps))
            self._spool.seek(place)
            held = Rows._make(map(joined, held, Rows.unpack(self._spool.read(size))))
        yield held.by_stamp()

    def _distinct(self, series: str, rows: Rows) -> list[Row]:
        if isinstance(rows.stamps, range) or all(map(lt, rows.stamps, islice(rows.stamps, 1, None))):
            return list(zip(rows.stamps, rows.keys, rows.values, strict=True))
        first, last = self._ends[series]
        distinct: list[Row] = []
        for (stamp, key), alike in groupby(sorted(zip(*rows, strict=True)), itemgetter(0, 1)):
            values = []
            for number, same in groupby(alike, itemgetter(2)):
                repeats = [(line, value) for *_, line, value in same]
                if self._table.options.duplicates == "all" and number == NO_NUMBER:
                    values += [value for _, value in repeats][:: -1 if last < first else 1]
                else:
                    values.append(self._choose(series, stamp, key, number, repeats))
            if len(values) > MAX_TICKS_AT_ONCE:
                cause = f"the number of values at one time is past the limit of {MAX_TICKS_AT_ONCE:,}"
                raise self._table.refusal(repeats[-1][0], cause)
            distinct += [(stamp, key + tick_key(position), value) for position, value in enumerate(values)]
        return distinct

    def _choose(self, series: str, stamp: int, key: str, number: int, repeats: list[tuple[int, str]]) -> str:
        choice = self._table.options.duplicates
        first_line, first = repeats[0]
        for line, value in repeats[1:]:
            if choice not in ("first", "last") and not same_value(first, value):
                when = moment_of(stamp).replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
                what = " ".join(filter(None, (series.partition(":")[2], key, when)))
                cause = (
                    f"{value} for {what} differs from {first} in {self._table.place(first_line)};"
                    " keep one with --duplicates first or --duplicates last"
                )
                if series.startswith("index-ticks") and number == NO_NUMBER:
                    cause += ", or both with --duplicates all"
                raise self._table.refusal(line, cause)
        return repeats[-1][1] if choice == "last" else first
