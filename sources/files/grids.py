"""What all formats share: rows of cells, and the header that names their columns."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fixings.errors import InputError, quoted
from sources.files.limits import MAX_CELLS, MAX_DEPTH

# Only units that change nothing are dropped: "Time (UTC)" must not pass for Moscow time.
_UNIT = re.compile(r"[,( ](?:в |in )?(?:руб|rub|мск|msk|пунктах|пункты|points|pts)\W{0,3}$")
_NOTE = re.compile(
    r"#|//|©|\(?\d+ (?:rows?|records?|строк)|(?:source|total|generated|exported|downloaded|notes?|copyright"
    r"|end of|источник|итого|всего|примечани[ея]|сформирован[оа]?|выгружено)\b",
    re.IGNORECASE,
)

Line = tuple[int, Sequence[str]]
"""A row's number, and its cells without outer spaces."""


class Typed(str):
    """A cell that the format itself marks as a number, so that its point is a decimal point."""

    __slots__ = ()


class Grid(NamedTuple):
    """One sheet, block or table of a file that is loaded whole."""

    title: str
    rows: Sequence[Line]


class Chunk(NamedTuple):
    """Some rows, by column. A column that the file lacks is absent."""

    lines: Sequence[int]
    cells: dict[str, list[str]]


class RowError(Exception):
    """A fault in a row, found by code that does not know the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        self.line = line
        self.cause = cause


def joined(first: Any, second: Any) -> Any:
    """Two parts of a column as one. A range that goes on stays a range, and a list is extended in place."""
    if not first:
        return second
    if isinstance(first, range):
        if isinstance(second, range) and (first.stop, first.step) == (second.start, second.step):
            return range(first.start, second.stop, first.step)
        first = list(first)
    first += second
    return first


def heading(text: str) -> str:
    """A column's name without case, punctuation or unit: `<Trade Date>` gives `tradedate`."""
    return "".join(filter(str.isalnum, _UNIT.sub("", text[:100].casefold().replace("ё", "е"))))


@dataclass(frozen=True)
class Column:
    """A column to look for. Its headings are tried in order: the aliases, and then the name if it is not
    among them. A heading that an earlier column has taken is not taken again."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    advice: str = ""  # what else to do if it is missing

    @cached_property
    def headings(self) -> list[str]:
        return list(filter(None, map(heading, (*self.aliases, self.name))))


class Header:
    """A row read as a header."""

    def __init__(self, line: int, cells: Sequence[str], columns: Sequence[Column]) -> None:
        self.line = line
        self.cells = self.last_row = cells  # A header of several rows has its own last one.
        self.titles: list[str] = []  # the text of each row above it
        self.ticker: str | None = None  # of all rows, if the header gives it
        self.headings = [heading(cell) for cell in cells]
        self.width = max((at + 1 for at, cell in enumerate(cells) if cell), default=0)
        self.places: dict[str, int] = {}
        self._find(columns)

    def with_columns(self, columns: Sequence[Column]) -> "Header":
        wider = copy(self)
        wider.places = dict(self.places)
        wider._find(columns)
        return wider

    def _find(self, columns: Sequence[Column]) -> None:
        for column in columns:
            for wanted in filter(self.headings.__contains__, column.headings):
                if (place := self.headings.index(wanted)) not in self.places.values():
                    self.places[column.name] = place
                    break
        self.missing = [column for column in columns if column.required and column.name not in self.places]

    def check_distinct(self) -> None:
        for at in self.places.values():
            if self.headings.count(self.headings[at]) > 1:
                raise RowError(self.line, f"two columns are named {quoted(self.cells[at])}; remove one")

    def check_above(self, line: int, cells: Sequence[str]) -> None:
        """Sorting a file can leave its header among the rows, and those above would pass for titles."""
        if sum(cells[at][:1].isdigit() for at in self.places.values() if at < len(cells)) > 1:
            raise RowError(line, "a row of data is above the header; move the header to the top")

    def chunk(self, rows: Iterable[Line]) -> Chunk:
        """The rows that hold data: not blank ones, notes or the header again."""
        lines, kept = [], []
        for line, cells in rows:
            filled = len(cells) - cells.count("")
            if not filled or (filled == 1 and _NOTE.match("".join(cells))) or self.is_repeated_by(cells):
                continue
            if len(cells) < self.width or any(cells[self.width :]):
                raise self.miscount(line, cells)
            lines.append(line)
            kept.append(cells)
        return Chunk(lines, {name: [cells[at] for cells in kept] for name, at in self.places.items()})

    def without_margin(self, rows: Iterable[Line]) -> Iterator[Line]:
        """A sheet's rows without what stands beside the table. `91 | 5` may be a decimal comma split, and stays."""
        for line, cells in rows:
            own, beside = cells[: self.width], cells[self.width :]
            if beside and own[-1].lstrip("-").isdigit() and beside[0].isdigit():
                cause = f"{own[-1]} and the {beside[0]} beside the table may be one number split at its comma"
                raise RowError(line, f"{cause}; join them, or give that column a heading")
            if any(own[at] for at in self.places.values()):
                yield line, own

    def is_repeated_by(self, cells: Sequence[str]) -> bool:
        return cells[0] == self.cells[0] and cells[: self.width] == self.cells[: self.width]

    def miscount(self, line: int, cells: Sequence[str]) -> RowError:
        cause = f"{len(cells)} field{'s' * (len(cells) != 1)} where the header has {self.width}"
        if len(cells) > self.width:
            cause += "; a value that holds the separator, such as a decimal comma, must be in quotes"
        return RowError(line, cause)


def find_header(rows: Iterable[Line], columns: Sequence[Column]) -> Header | None:
    """The first row that names every required column, else the row that comes nearest to it."""
    nearest = None
    above: list[Line] = []
    for line, cells in rows:
        header = Header(line, cells, columns)
        if header.places and not header.missing:
            header.check_above(*(above or [(0, ())])[-1])
            header.titles = [" ".join(filter(None, title)) for _, title in above]
            return header
        above.append((line, cells))
        if header.places and (nearest is None or len(header.places) > len(nearest.places)):
            nearest = header
    return _find_stacked_header(above, columns) or nearest


def _find_stacked_header(rows: Sequence[Line], columns: Sequence[Column]) -> Header | None:
    """yfinance's three rows: `Price,Close,High`, `Ticker,IMOEX.ME,IMOEX.ME` in either order, and then `Date,,`."""
    filled = [(line, cells) for line, cells in rows if any(cells)]
    for at, (line, last) in enumerate(filled[2:]):
        levels = {heading(cells[0]): cells[1:] for _, cells in filled[at : at + 2]}
        if levels.keys() == {"price", "ticker"} and not any(last[1:]):
            tickers = sorted(set(filter(None, levels["ticker"])))
            if len(tickers) != 1:
                raise RowError(line, f"the columns are of {len(tickers)} tickers; download one at a time")
            header = Header(line, [last[0], *levels["price"]], columns)
            header.last_row, header.ticker = last, tickers[0]
            return header
    return None


def advised(cause: str) -> str:
    """A fault in a row that no option settles is put right in the file."""
    return cause if "; " in cause else f"{cause}; correct or remove it in the file"


def too_large(name: str, what: str, limit: str) -> InputError:
    return InputError(f"{name}: {what} is past the limit of {limit}; save it as CSV, or in smaller parts")


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")


def check_depth(name: str, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise too_large(name, "the nesting", f"{MAX_DEPTH} levels")


def rows_of_records(name: str, records: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """A header of all their keys, and a row for each."""
    keys = list({key: None for record in records for key in record})
    check_cells(name, len(keys) * len(records))
    return [keys, *([record.get(key, "") for key in keys] for record in records)]
