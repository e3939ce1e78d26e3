"""A file of one kind, read into observations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import compress
from tempfile import SpooledTemporaryFile
from typing import BinaryIO

from fixings.errors import InputError, quoted
from fixings.exact import MAX_DIGITS, exactly, find_number, plain
from fixings.observations import Batch, Kind
from fixings.times import MINUTE, day_stamp
from sources.files.boards import WHOLE_DAY, Boards
from sources.files.dates import Dates, Moments
from sources.files.grids import Chunk, heading
from sources.files.layouts import LAYOUTS, columns_of
from sources.files.limits import SPOOL_BYTES
from sources.files.numbers import Numbers, is_blank
from sources.files.options import ReadOptions
from sources.files.ranges import Ranges
from sources.files.repeats import NO_NUMBER, Rows, Sorter, batches_of
from sources.files.statuses import status_rows, ticker_of
from sources.files.subjects import Subjects
from sources.files.table import Table, open_table

# Beside any of these, VALUE is the turnover.
_MARKET_HEADINGS = frozenset(("boardid", "open", "high", "low", "close", "numtrades", "capitalization"))


def read_observations(stream: BinaryIO, kind: Kind, name: str, options: ReadOptions) -> Iterator[Batch]:
    """The file's rows, by series and then in time order. An InputError may follow some of the batches."""
    yield from Reader(open_file(stream, kind, name, options), kind).batches()


def open_file(stream: BinaryIO, kind: Kind, name: str, options: ReadOptions) -> Table:
    if kind not in LAYOUTS:
        raise InputError(f"{name}: {kind} cannot be imported; the kinds are {', '.join(LAYOUTS)}")
    if options.duplicates == "all" and kind is not Kind.INDEX_TICKS:
        raise InputError(f"{name}: --duplicates all is only for {Kind.INDEX_TICKS}; use first or last")
    return open_table(stream, name, columns_of(kind, options), options)


class Reader:
    def __init__(self, table: Table, kind: Kind) -> None:
        self._table = table
        self._kind = kind
        self._layout = LAYOUTS[kind]
        self._check_headings()
        self._subjects, self._boards = Subjects(table, kind), Boards(table, kind)
        # ICE writes the month first; a file with another separator has been saved anew, perhaps otherwise.
        as_ice_wrote = self._subjects.is_subscription and table.form == "|"
        self._dates = Dates(table, "date", usual_order="mdy" if as_ice_wrote else None)
        self._times, self._ends = Moments(table, "time"), Moments(table, "end")
        as_iss_wrote = table.form == ";" and {"secid", "tradedate"} <= {*table.header.headings}
        self._values = Numbers(table, "value", percent=kind is Kind.INDEX_WEIGHTS, ungrouped=as_iss_wrote)
        self._nominals = Numbers(table, "nominal")
        self._ranges = Ranges(table) if table.heading("high") and table.heading("low") else None
        is_iss_settlement = kind is Kind.FUTURES_SETTLEMENTS and table.heading("value") == "settleprice"
        is_iss_close = (table.heading("date"), table.heading("value")) == ("tradedate", "close")
        self._skips_zero = table.options.skip_blank or is_iss_settlement
        self._skips_empty = self._skips_zero or is_iss_close
        self._passed_over: dict[str, None] = {}  # the reasons, in the order met
        self._other_boards: set[str] = set()
        # By series, the first and last stamp. They are known with the first batch.
        self.spans: dict[str, tuple[int, int]] = {}

    def batches(self) -> Iterator[Batch]:
        """The whole file is read before the first is given."""
        has_rows = False
        for batch in self._statuses() if self._kind is Kind.TRADING_STATUS else self._series():
            has_rows = True
            yield batch
        if not has_rows:
            why = f", only {' and '.join(self._passed_over)}" if self._passed_over else ""
            cause = f"the file has no rows of {self._kind}{why}"
            raise InputError(f"{self._table.name}: {cause}; check the kind, or download it again")

    def left_out(self) -> Iterator[str]:
        """The rows that were passed over unasked, and that their user may be counting on."""
        if self._other_boards:
            yield f"the rows of board {', '.join(sorted(self._other_boards))} are passed over"
        if unknown := list(self._subjects.unknown):
            yield f"{len(unknown)} code(s) of no asset in the catalogue are passed over, such as {quoted(unknown[0])}"

    def _check_headings(self) -> None:
        table, line = self._table, self._table.header.line
        value, day = table.options.value_column, table.options.date_column
        choice = f"name one of {quoted(', '.join(table.header.cells), 200)}"
        if value is not None and table.heading("value") != heading(value):
            raise table.refusal(line, f"--value-column {quoted(value)} is not a column of values; {choice}")
        if day is not None and heading(day) not in (table.heading("date"), table.heading("time")):
            raise table.refusal(line, f"--date-column {quoted(day)} is not a column of dates; {choice}")
        is_of_a_market = not _MARKET_HEADINGS.isdisjoint(table.header.headings)
        if value is None and table.heading("value") == "value" and is_of_a_market:
            cause = "in a table like this VALUE is the turnover; name the prices' column with --value-column"
            raise table.refusal(line, cause)
        if table.options.date and table.heading("date"):
            raise table.refusal(line, "the table has its own dates; leave out --date")

    def _statuses(self) -> Iterator[Batch]:
        boards = status_rows(self._table, self._chunks())
        self.spans = {self._kind.of(board): (rows[0][0], rows[-1][0]) for board, rows in boards.items()}
        for board, rows in boards.items():
            yield from batches_of(self._kind.of(board), rows)

    def _series(self) -> Iterator[Batch]:
        with SpooledTemporaryFile(SPOOL_BYTES) as spool:
            values, ranges = Sorter(self._table, spool), Sorter(self._table, spool)
            for chunk in self._chunks():
                chunk = self._with_values(chunk)
                if not chunk.lines:
                    continue
                rows, subjects = self._rows(chunk), chunk.cells["series"]
                _add(values, self._kind, subjects, rows)
                if self._ranges and any(edges := self._ranges.of(chunk)):
                    ranged = rows._replace(values=edges).pick([at for at, pair in enumerate(edges) if pair])
                    _add(ranges, Kind.CANDLE_RANGES, list(compress(subjects, edges)), ranged)
            self.spans = values.spans
            yield from values.batches()
            yield from ranges.batches()

    def _chunks(self) -> Iterator[Chunk]:
        """The rows of the right board, session and series, with each one's subject as its `series`."""
        boards = self._boards
        for chunk in self._table.chunks():
            if day := self._table.options.date:
                chunk.cells["date"] = [day] * len(chunk.lines)
            if "boardid" in chunk.cells:
                codes = set(map(str.upper, set(chunk.cells["boardid"])))
                self._other_boards |= codes - {"", *boards.counted}
                reason = f"rows of other boards than {', '.join(boards.counted)}"
                chunk = self._keep(chunk, boards.of_board(chunk), reason)
            if boards.has_several_sessions:
                reason = f"rows of other sessions than {WHOLE_DAY}"
                chunk = self._keep(chunk, boards.of_session(chunk), reason)
            subjects = self._subjects.of(chunk)
            chunk = self._keep(chunk, subjects, "rows of other series or products (see --series)")
            chunk.cells["series"] = list(filter(None, subjects))
            self._check_periods(chunk)
            if chunk.lines:
                yield chunk

    def _check_periods(self, chunk: Chunk) -> None:
        for line, period in zip(chunk.lines, chunk.cells.get("per", ()), strict=False):
            if period.upper() not in self._layout.periods:
                needed = self._layout.periods[0]
                self._other_bars(line, f"the period is {quoted(period)}, and {self._kind} needs {needed}")

    def _other_bars(self, line: int, cause: str) -> None:
        if not self._table.options.as_is:
            advice = "download bars of the right length, or take these with --as-is"
            raise self._table.refusal(line, f"{cause}; {advice}")

    def _keep(self, chunk: Chunk, wanted: Sequence[object], reason: str) -> Chunk:
        if all(wanted):
            return chunk
        self._passed_over[reason] = None
        cells = {name: list(compress(column, wanted)) for name, column in chunk.cells.items()}
        return Chunk(list(compress(chunk.lines, wanted)), cells)

    def _with_values(self, chunk: Chunk) -> Chunk:
        """The rows that have a value, with the value as it is to be stored."""
        if self._skips_empty:
            wanted = [not is_blank(cell) for cell in chunk.cells["value"]]
            chunk = self._keep(chunk, wanted, "rows with no value")
        try:
            values = self._values.parse_all(chunk.cells["value"], chunk.lines)
        except InputError:
            for line, cell in zip(chunk.lines, chunk.cells["value"], strict=True):
                if is_blank(cell):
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
                cause = f"the nominal {quoted(nominal)} is not 1, 10, 100 or the like"
                raise self._table.refusal(line, cause)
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
        return Rows(self._stamps(chunk), keys, numbers, lines, cells["value"])

    def _trade_number(self, cell: str, line: int) -> int:
        if not (cell.isdecimal() and len(cell) <= MAX_DIGITS):
            raise self._table.refusal(line, f"the trade number {quoted(cell)} is not a whole number")
        return int(cell)

    def _stamps(self, chunk: Chunk) -> Sequence[int]:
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
                    self._other_bars(line, "a candle must start on a whole minute and last one minute")
        return stamps


def _add(sorter: Sorter, kind: Kind, subjects: list[str], rows: Rows) -> None:
    if subjects.count(subjects[0]) == len(subjects):
        sorter.add(kind.of(subjects[0]), rows)
        return
    places = defaultdict(list)
    for at, subject in enumerate(subjects):
        places[subject].append(at)
    for subject, own in places.items():
        sorter.add(kind.of(subject), rows.pick(own))
