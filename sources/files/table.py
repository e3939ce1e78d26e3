"""Any file as a table: the wanted columns of each row, as text, with the row's number.

The format (delimited text, a workbook, JSON, XML or HTML, packed or not) is told from the bytes. Titles,
blank rows and other columns are passed over. `Numbers`, `Dates` and `Moments` read the cells of one
column each, and look at the whole column when a cell could be read in two ways.

    columns = [
        Column("account", ("счёт", "client")),
        Column("quantity", ("qty", "количество")),
        Column("date", required=False),
    ]
    table = open_table(stream, "positions.csv", columns, ReadOptions())
    quantities, dates = Numbers(table, "quantity"), Dates(table, "date")
    for line, (account, quantity, day) in table.rows():
        if not account:
            raise table.refusal(line, "the account is empty")
        size = Decimal(quantities.parse(quantity, line))
        opened = dates.parse(day, line) if day else None

For speed, take `table.chunks()` and give each column of a chunk to its parser's `parse_all`.
Every fault is an InputError that names the file and the row.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import BinaryIO

from fixings.errors import InputError, quoted
from sources.files.archives import GZIP, ZIP, unpacked
from sources.files.delimited import Delimited
from sources.files.grids import Chunk, Column, Grid, Header, RowError, advised, find_header, too_large
from sources.files.index_base import index_bases
from sources.files.limits import MAX_FILE_BYTES, MAX_LOADED_BYTES, MAX_TAGS, MAX_TITLE_ROWS, MIB
from sources.files.options import ReadOptions
from sources.files.text import detect_encoding, text_blocks

_CHUNK_ROWS = 10_000
_WORKBOOKS = {ZIP: "xlsx", b"\xd0\xcf\x11\xe0": "xls"}
PACKED = (GZIP, *_WORKBOOKS)  # how the files start that are not text
_UNREAD: dict[bytes | tuple[bytes, ...], str] = {
    GZIP: "an archive within an archive; unpack it first",
    (b"Rar!", b"7z\xbc\xaf", b"\xfd7zX"): "an archive other than zip or gzip; unpack it first",
    b"%PDF": "a PDF document; download the table as CSV or xlsx",
}
_JSON = re.compile(r'\{\s*["}]|\[\s*[]["{]')
_HTML = re.compile(r"<(?:!doctype\s+html|html|head|body|meta|table|div)[\s>]", re.IGNORECASE)
_XML = re.compile(r"<(?:\?xml|!|ValCurs|document|ValuteData|\w+:Envelope\s)")


@dataclass(frozen=True)
class Table:
    name: str
    options: ReadOptions
    columns: Sequence[Column]
    header: Header
    form: str  # workbook, json, xml, html, or the separator of delimited text
    title: str  # the name of its sheet or block
    _read: Callable[[Header], Iterator[Chunk]]

    def heading(self, column: str) -> str | None:
        """The heading under which a column was found, in lower case and without punctuation."""
        at = self.header.places.get(column)
        return None if at is None else self.header.headings[at]

    @property
    def names_series(self) -> bool:
        return bool(self.heading("series") or self.header.ticker)

    def chunks(self, more: Sequence[Column] = ()) -> Iterator[Chunk]:
        """The rows from the first, some thousands at a time. Each call reads them anew, with any `more` columns."""
        header = self.header.with_columns(more)
        try:
            for chunk in self._read(header):
                if header.ticker:
                    chunk.cells["series"] = [header.ticker] * len(chunk.lines)
                if chunk.lines:
                    yield chunk
        except RowError as error:
            raise self.refusal(error.line, error.cause) from None

    def first_rows(self, more: Sequence[Column]) -> dict[str, list[str]]:
        """The first chunk's cells, with those of some more columns."""
        return next((chunk.cells for chunk in self.chunks(more)), {})

    def rows(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Each row's number and its cells in the order of the columns; empty for an absent column."""
        for lines, cells in self.chunks():
            columns = [cells.get(column.name, repeat("")) for column in self.columns]
            yield from zip(lines, zip(*columns, strict=False), strict=False)

    def place(self, line: int) -> str:
        return _place(self.form, line)

    def refusal(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(line)}: {advised(cause)}")


def open_table(stream: BinaryIO, name: str, columns: Sequence[Column], options: ReadOptions) -> Table:
    """The table that has these columns. The stream must stay open while the table is in use."""
    size = stream.seek(0, io.SEEK_END)
    if size > MAX_FILE_BYTES:
        raise too_large(name, "the size", f"{MAX_FILE_BYTES // MIB} MiB")
    stream = unpacked(stream, name, size)
    form, encoding = _identify(stream, name, options)
    family = "workbook" if form in _WORKBOOKS.values() else form
    try:
        if form == "text":
            text = Delimited(stream, name, encoding, columns)
            is_whole = text.header and not text.header.missing
            if is_whole or not (base := _find_base(text.grids(), name, columns)):
                header = _complete_header(text.header, name, columns)
                return Table(name, options, columns, header, text.separator, "", text.chunks)
            grids = [base]
        elif stream.seek(0, io.SEEK_END) > MAX_LOADED_BYTES:
            raise too_large(name, "the size", f"{MAX_LOADED_BYTES // MIB} MiB for {form}")
        else:
            grids = _load(stream, name, form, encoding)
        nearest, grid = _choose(grids, name, columns, options.sheet)
        read = partial(_chunks, grid, family == "workbook")
        header = _complete_header(nearest, name, columns)
        return Table(name, options, columns, header, family, grid.title, read)
    except RowError as error:
        raise InputError(f"{name}, {_place(family, error.line)}: {advised(error.cause)}") from None


def _place(form: str, line: int) -> str:
    if not line:
        return "header"
    if form in ("json", "xml"):
        return f"record {line}"
    return f"row {line}" if form == "workbook" else f"line {line}"


def _identify(stream: BinaryIO, name: str, options: ReadOptions) -> tuple[str, str]:
    """The format, and the encoding of any but a workbook."""
    stream.seek(0)
    magic = stream.read(4)
    if magic in _WORKBOOKS:
        return _WORKBOOKS[magic], ""
    for start, what in _UNREAD.items():
        if magic.startswith(start):
            raise InputError(f"{name}: this is {what}")
    encoding = detect_encoding(stream, name, options.encoding)
    head = next(filter(None, map(str.lstrip, text_blocks(stream, name, encoding))), "")
    if not head:
        raise InputError(f"{name}: the file is empty; download it again")
    if head[0] == "<" and _HTML.search(head):
        return "html", encoding
    return "json" if _JSON.match(head) else "xml" if _XML.match(head) else "text", encoding


def _load(stream: BinaryIO, name: str, form: str, encoding: str) -> list[Grid]:
    """Each format's module, with its library, is imported only when it is met."""
    if form == "xlsx":
        from sources.files.workbook import load_workbook

        return load_workbook(stream, name)
    if form == "xls":
        from sources.files.xls_file import load_xls

        return load_xls(stream, name)
    text = "".join(text_blocks(stream, name, encoding))
    if form == "json":
        from sources.files.json_file import load_json

        return load_json(text, name)
    if text.count("<") > MAX_TAGS:
        raise too_large(name, "the number of tags", f"{MAX_TAGS:,}")
    if form == "xml":
        from sources.files.xml_file import load_xml

        return load_xml(text, name)
    from sources.files.html_file import load_html

    return load_html(text, name)


def _choose(
    grids: list[Grid], name: str, columns: Sequence[Column], sheet: str | None
) -> tuple[Header | None, Grid]:
    """The one grid that has the columns; failing that, the one that comes nearest."""
    numbered = list(enumerate(grids, 1))
    if sheet is not None:
        named = [(n, grid) for n, grid in numbered if grid.title.strip().lower() == sheet.strip().lower()]
        chosen = named or [(n, grid) for n, grid in numbered if str(n) == sheet]
        if not chosen:
            cause = f"--sheet {quoted(sheet)} is none of its tables"
            raise InputError(f"{name}: {cause}; name one of {_listed(numbered)}")
        numbered = chosen
    headers = {n: find_header(grid.rows[:MAX_TITLE_ROWS], columns) for n, grid in numbered}
    lacking = {n: len(header.missing) if header else len(columns) for n, header in headers.items()}
    fitting = [(n, grid) for n, grid in numbered if not lacking[n]]
    if len(fitting) > 1:
        raise InputError(f"{name}: several tables have the columns: {_listed(fitting)}; choose with --sheet")
    if not numbered:
        raise InputError(f"{name}: the file holds no table; download the table as CSV or xlsx")
    if not fitting and (base := _find_base([grid for _, grid in numbered], name, columns)):
        return find_header(base.rows, columns), base
    best = min(lacking, key=lacking.__getitem__)
    return headers[best], grids[best - 1]


def _find_base(grids: list[Grid], name: str, columns: Sequence[Column]) -> Grid | None:
    """The exchange's index bases, if weights are what is wanted."""
    return index_bases(grids, name) if any("weight" in column.aliases for column in columns) else None


def _listed(numbered: list[tuple[int, Grid]]) -> str:
    return ", ".join(f"{n} {quoted(grid.title)}" if grid.title else str(n) for n, grid in numbered[:10])


def _complete_header(header: Header | None, name: str, columns: Sequence[Column]) -> Header:
    """The header, if it has every required column once."""
    if header is None:
        wanted = ", ".join(column.name for column in columns if column.required)
        raise InputError(f"{name}: no header names the columns {wanted}; add one above the rows")
    if header.missing:
        column = header.missing[0]
        present = quoted(", ".join(header.cells), 200)
        known = ", ".join(list(dict.fromkeys(column.aliases or (column.name,)))[:6])
        hint = f", or {column.advice}" if column.advice else ""
        raise RowError(header.line, f"no {column.name} column among {present}; name it one of {known}{hint}")
    header.check_distinct()
    return header


def _chunks(grid: Grid, is_sheet: bool, header: Header) -> Iterator[Chunk]:
    first = next(at for at, (_, cells) in enumerate(grid.rows) if cells is header.last_row) + 1
    for start in range(first, len(grid.rows), _CHUNK_ROWS):
        rows = (row for row in grid.rows[start : start + _CHUNK_ROWS] if row[1])
        yield header.chunk(header.without_margin(rows) if is_sheet else rows)
