"""A file of one kind, read into observations."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import compress
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from fixings.errors import InputError, quoted
from fixings.exact import MAX_DIGITS, exactly, find_number, plain
from fixings.observations import SHARE_BOARD, Batch, Kind
from fixings.times import MINUTE, day_stamp
from sources.files.dates import Dates, Moments
from sources.files.grids import Chunk, Column, heading
from sources.files.layouts import LAYOUTS
from sources.files.limits import SPOOL_BYTES
from sources.files.numbers import Numbers
from sources.files.options import ReadOptions
from sources.files.repeats import BATCH_ROWS, NO_NUMBER, Rows, Sorter
from sources.files.statuses import status_rows, ticker_of
from sources.files.subjects import Subjects
from sources.files.table import Table, open_table

_BLANKS = frozenset(("", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none", "н/д", "#н/д"))
_BOARD = re.compile(r"[A-Za-z0-9]{4}|")
_SESSION = re.compile(r"[0-9]|")
_WHOLE_DAY = "3"  # ISS's TRADINGSESSION for all of a day's sessions together
# Beside any of these, VALUE is the turnover.
_MARKET_HEADINGS = frozenset(("boardid", "open", "high", "low", "close", "numtrades", "capitalization"))


def read_observations(stream: BinaryIO, kind: Kind, name: str, options: ReadOptions) -> Iterator[Batch]:
    """The file's rows, by series and then in time order. An InputError may follow some of the batches."""
    if kind not in LAYOUTS:
        raise InputError(f"{name}: {kind} cannot be imported; the kinds are {', '.join(LAYOUTS)}")
    if options.duplicates == "all" and kind is not Kind.INDEX_TICKS:
        raise InputError(f"{name}: --duplicates all is only for {Kind.INDEX_TICKS}; use first or last")
    table = open_table(stream, name, _columns(kind, options), options)
    yield from _Reader(table, kind).batches()


def _columns(kind: Kind, options: ReadOptions) -> list[Column]:
    columns = list(LAYOUTS[kind].columns)
    if options.value_column is None:
        return columns
    return [
        replace(column, aliases=(options.value_column,)) if column.name == "value" else column
        for column in columns
    ]


class _Reader:
    def __init__(self, table: Table, kind: Kind) -> None:
        self._table = table
        self._kind = kind
        self._layout = LAYOUTS[kind]
        self._check_value_column()
        self._subjects = Subjects(table, kind)
        # ICE writes the month first; a file with another separator has been saved anew, perhaps otherwise.
        as_ice_wrote = self._subjects.is_subscription and table.form == "|"
        self._dates = Dates(table, "date", usual_order="mdy" if as_ice_wrote else None)
        self._times, self._ends = Moments(table, "time"), Moments(table, "end")
        as_iss_wrote = table.form == ";" and {"secid", "tradedate"} <= {*table.header.headings}
        self._values = Numbers(table, "value", percent=kind is Kind.INDEX_WEIGHTS, ungrouped=as_iss_wrote)
        self._nominals = Numbers(table, "nominal")
        is_iss_settlement = kind is Kind.FUTURES_SETTLEMENTS and table.heading("value") == "settleprice"
        is_iss_close = (table.heading("date"), table.heading("value")) == ("tradedate", "close")
        self._skips_zero = table.options.skip_blank or is_iss_settlement
        self._skips_empty = self._skips_zero or is_iss_close
        self._passed_over: dict[str, None] = {}  # the reasons, in the order met

    def batches(self) -> Iterator[Batch]:
        found = False
        for batch in self._statuses() if self._kind is Kind.TRADING_STATUS else self._series():
            found = True
            yield batch
        if not found:
            why = f"; passed over: {'; '.join(self._passed_over)}" if self._passed_over else ""
            raise InputError(f"{self._table.name}: the file has no rows of {self._kind}{why}")

    def _check_value_column(self) -> None:
        table = self._table
        chosen = table.options.value_column
        if chosen is not None and table.heading("value") != heading(chosen):
            raise table.refusal(
                table.header.line, f"--value-column {quoted(chosen)} is not a column of values"
            )
        if (
            chosen is None
            and table.heading("value") == "value"
            and _MARKET_HEADINGS & {*table.header.headings}
        ):
            cause = "in a table like this VALUE is the turnover; name the prices' column with --value-column"
            raise table.refusal(table.header.line, cause)

    def _statuses(self) -> Iterator[Batch]:
        rows = status_rows(self._table, self._chunks())
        for start in range(0, len(rows), BATCH_ROWS):
            yield Batch(self._kind.of(SHARE_BOARD), rows[start : start + BATCH_ROWS])

    def _series(self) -> Iterator[Batch]:
        with SpooledTemporaryFile(SPOOL_BYTES) as spool:
            sorter = Sorter(self._table, spool)
            for chunk in self._chunks():
                chunk = self._with_values(chunk)
                if not chunk.lines:
                    continue
                rows, subjects = self._rows(chunk), chunk.cells["series"]
                if subjects.count(subjects[0]) == len(subjects):
                    sorter.add(self._kind.of(subjects[0]), rows)
                    continue
                places = defaultdict(list)
                for at, subject in enumerate(subjects):
                    places[subject].append(at)
                for subject, own in places.items():
                    sorter.add(self._kind.of(subject), rows.pick(own))
            yield from sorter.batches()

    def _chunks(self) -> Iterator[Chunk]:
        """The rows of the right board, session and series, with each one's subject as its `series`."""
        has_sessions = self._has_several_sessions()
        for chunk in self._table.chunks():
            if "boardid" in chunk.cells:
                self._check_codes(chunk, "boardid", _BOARD)
                wanted = [cell.upper() in (self._layout.board, "") for cell in chunk.cells["boardid"]]
                chunk = self._keep(chunk, wanted, f"rows of other boards than {self._layout.board}")
            if has_sessions:
                self._check_codes(chunk, "tradingsession", _SESSION)
                wanted = [cell in (_WHOLE_DAY, "") for cell in chunk.cells["tradingsession"]]
                chunk = self._keep(chunk, wanted, f"rows of other sessions than {_WHOLE_DAY}")
            subjects = self._subjects.of(chunk)
            chunk = self._keep(chunk, subjects, "rows of other series or products (see --series)")
            chunk.cells["series"] = list(filter(None, subjects))
            self._check_periods(chunk)
            if chunk.lines:
                yield chunk

    def _has_several_sessions(self) -> bool:
        if not self._table.heading("tradingsession"):
            return False
        return (
            len({cell for _, cells in self._table.chunks() for cell in cells["tradingsession"] if cell}) > 1
        )

    def _check_codes(self, chunk: Chunk, column: str, form: re.Pattern[str]) -> None:
        """A mistyped code must not pass for another board's or session's, or its row would be lost."""
        for cell in dict.fromkeys(chunk.cells[column]):
            if not form.fullmatch(cell):
                line = chunk.lines[chunk.cells[column].index(cell)]
                raise self._table.refusal(line, f"{quoted(cell)} is not a code of {column.upper()}")

    def _check_periods(self, chunk: Chunk) -> None:
        for line, period in zip(chunk.lines, chunk.cells.get("per", ()), strict=False):
            if period.upper() not in self._layout.periods:
                cause = f"the period is {quoted(period)}, and {self._kind} needs {self._layout.periods[0]}"
                raise self._table.refusal(line, cause)

    def _keep(self, chunk: Chunk, wanted: Sequence[object], reason: str) -> Chunk:
        if all(wanted):
            return chunk
        self._passed_over[reason] = None
        cells = {name: list(compress(column, wanted)) for name, column in chunk.cells.items()}
        return Chunk(list(compress(chunk.lines, wanted)), cells)

    def _with_values(self, chunk: Chunk) -> Chunk:
        """The rows that have a value, with the value as it is to be stored."""
        if self._skips_empty:
            wanted = [cell.lower() not in _BLANKS for cell in chunk.cells["value"]]
            chunk = self._keep(chunk, wanted, "rows with no value")
        try:
            values = self._values.parse_all(chunk.cells["value"], chunk.lines)
        except InputError:
            for line, cell in zip(chunk.lines, chunk.cells["value"], strict=True):
                if cell.lower() in _BLANKS:
                    cause = f"{quoted(cell)} is no value" if cell else "the value is empty"
                    raise self._table.refusal(line, f"{cause}; --skip-blank passes over such rows") from None
                self._values.parse(cell, line)
            raise
        chunk.cells["value"] = values
        # As text, a number is below "1" only if it is below 1.
        if self._kind is Kind.INDEX_WEIGHTS or min(values, default="1") < "1":
            chunk = self._keep(chunk, list(map(self._counts, values, chunk.lines)), "rows with no value")
        if "nominal" in chunk.cells:
            cells = chunk.cells
            cells["value"] = list(map(self._per_unit, cells["value"], cells["nominal"], chunk.lines))
        return chunk

    def _counts(self, value: str, line: int) -> bool:
        number = Decimal(value)
        if self._kind is Kind.INDEX_WEIGHTS:
            if not 0 <= number <= 100:
                raise self._table.refusal(line, f"the weight {value} is not from 0 to 100 percent")
        elif number < 0:
            raise self._table.refusal(line, f"the value {value} is negative")
        elif number == 0 and not self._skips_zero:
            raise self._table.refusal(line, "the value is zero; --skip-blank passes over such rows")
        return number > 0 or not self._skips_zero

    def _per_unit(self, value: str, nominal: str, line: int) -> str:
        with exactly():
            units = Decimal(self._nominals.parse(nominal, line))
            if units < 1 or units != 10 ** units.adjusted():
                raise self._table.refusal(
                    line, f"the nominal {quoted(nominal)} is not 1, 10, 100 or the like"
                )
            rate = plain(Decimal(value).scaleb(-units.adjusted()))
        if find_number(rate) is None:
            raise self._table.refusal(line, f"the rate for one unit has more than {MAX_DIGITS} digits")
        return rate

    def _rows(self, chunk: Chunk) -> Rows:
        lines, cells = chunk
        keys, numbers = [""] * len(lines), [NO_NUMBER] * len(lines)
        if "ticker" in cells:
            keys = [ticker_of(self._table, *row) for row in zip(cells["ticker"], lines, strict=True)]
        if "tradeno" in cells:
            numbers = list(map(self._trade_number, cells["tradeno"], lines))
        return Rows(self._stamps(chunk), keys, numbers, list(lines), cells["value"])

    def _trade_number(self, cell: str, line: int) -> int:
        if not (cell.isdecimal() and len(cell) <= MAX_DIGITS):
            raise self._table.refusal(line, f"the trade number {quoted(cell)} is not a whole number")
        return int(cell)

    def _stamps(self, chunk: Chunk) -> list[int]:
        lines, cells = chunk
        days = self._dates.parse_all(cells["date"], lines) if "date" in cells else None
        if days is not None and "time" not in cells:
            midnights = {day: day_stamp(day) for day in set(days)}
            return [midnights[day] for day in days]
        stamps = self._times.parse_all(cells["time"], lines, days)
        if self._kind is Kind.INDEX_CANDLES:
            ends = self._ends.parse_all(cells["end"], lines, days) if "end" in cells else stamps
            for line, start, end in zip(lines, stamps, ends, strict=True):
                if start % MINUTE or not 0 <= end - start <= MINUTE:
                    raise self._table.refusal(
                        line, "a candle must start on a whole minute and last one minute"
                    )
        return stamps
