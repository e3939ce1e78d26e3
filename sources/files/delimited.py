"""Text with one row a line, read a block at a time.

    history

    BOARDID;SECID;TRADEDATE;CLOSE
    SNDX;RGBI;05.01.2015;104,98

The separator is the one that splits some early line into the wanted header. ISS puts a block's name
above each of several tables; those with another header, such as `history.cursor`, are passed over.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import BinaryIO

from sources.files.grids import Chunk, Column, Grid, Header, Line, RowError, find_header, heading
from sources.files.limits import MAX_LINE_CHARS, MAX_TITLE_ROWS
from sources.files.text import text_blocks

_SEPARATORS = ",;\t|"
_SPACES = " \t\r\x0b\x0c\x1c\x1d\x1e\x1f"  # all that `strip` takes from ASCII text within a line
_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;\s]*', re.IGNORECASE)
_BLOCK_NAME = re.compile(r"[a-z_]+(?:\.[a-z_]+)?")


class Delimited:
    def __init__(self, stream: BinaryIO, name: str, encoding: str, columns: Sequence[Column]) -> None:
        self._source = (stream, name, encoding)
        self._required = [column.name for column in columns if column.required]
        lines = (line for _, block in self._blocks(0) for line in block[:-1].split("\n"))
        self._top = top = list(islice(lines, MAX_TITLE_ROWS))
        self._has_blocks = any(_BLOCK_NAME.fullmatch(line.strip(_SEPARATORS + ' "')) for line in top[:2])
        declared = _DECLARED.fullmatch(top[0]) if top else None
        self.header: Header | None = None
        self.separator = ","
        for separator in (declared[1] if declared else "") + _SEPARATORS:
            header = find_header(_titles(top, separator), columns)
            if header and (self.header is None or _rank(header) < _rank(self.header)):
                self.header, self.separator = header, separator

    def grids(self) -> list[Grid]:
        """A file that is short enough to be in hand whole, split by each separator."""
        separators = _SEPARATORS if len(self._top) < MAX_TITLE_ROWS else ""
        return [Grid("", list(_titles(self._top, separator))) for separator in separators]

    def chunks(self, header: Header) -> Iterator[Chunk]:
        blocks = self._blocks(header.line)
        is_named = is_foreign = False  # whether a block's name came last; whether the block is another's
        for lines, block in blocks:
            if not (is_named or is_foreign) and (chunk := self._split_clean(header, lines, block)):
                yield chunk
                continue
            rows = []
            for line, cells in self._split(lines.start, block, blocks):
                if self._has_blocks and _BLOCK_NAME.fullmatch(cells[0]) and not any(cells[1:]):
                    is_named = True
                elif any(cells) and (is_named or header.is_repeated_by(cells)):
                    is_named, is_foreign = False, _is_foreign(header, line, cells)
                elif not is_foreign:
                    if len(cells) > len(header.cells) and self._may_be_shifted(header, cells):
                        raise header.miscount(line, cells)
                    rows.append((line, cells))
            yield header.chunk(rows)

    def _may_be_shifted(self, header: Header, cells: Sequence[str]) -> bool:
        """Whether an extra field, though empty, may come from a decimal comma outside quotes."""
        return self.separator == "," and any(
            cells[at].lstrip("-").isdigit() and cells[at + 1].isdigit() for at in header.places.values()
        )

    def _split_clean(self, header: Header, lines: range, block: str) -> Chunk | None:
        """The whole block at once, if every line is plainly a row of data."""
        if '"' in block or header.width != len(header.cells) or len(self._required) < 2:
            return None
        fields = block.replace("\n", f"{self.separator}\n{self.separator}").split(self.separator)
        count, step = len(lines), header.width + 1
        if len(fields) != count * step + 1 or fields[step - 1 :: step].count("\n") != count:
            return None
        cells = {name: fields[at:-1:step] for name, at in header.places.items()}
        if not block.isascii() or any(space in block for space in _SPACES):
            cells = {name: list(map(str.strip, column)) for name, column in cells.items()}
        required = self._required[0]
        title = header.cells[header.places[required]]
        if (title in block and title in cells[required]) or not all(all(cells[n]) for n in self._required):
            return None
        return Chunk(lines, cells)

    def _split(self, first: int, block: str, later: Iterator[tuple[range, str]]) -> Iterator[Line]:
        """The block row by row, and the next one too if a quoted cell runs on into it."""
        waiting = deque(block[:-1].split("\n"))

        def lines() -> Iterator[str]:
            while True:
                while waiting:
                    yield _tidy(waiting.popleft(), self.separator) + "\n"
                if (following := next(later, None)) is None:
                    return
                waiting.extend(following[1][:-1].split("\n"))

        reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
        while waiting:
            line = first + reader.line_num
            try:
                yield line, _cells(next(reader))
            except csv.Error:
                raise RowError(line, "a quotation mark is not closed, or text follows it") from None

    def _blocks(self, skipped: int) -> Iterator[tuple[range, str]]:
        """Runs of whole lines after the first `skipped`, each with the numbers of its lines."""
        first, rest = 1, ""
        for text in text_blocks(*self._source):
            text = rest + text
            _check_lengths(first, text)
            end = text.rfind("\n") + 1
            block, rest = text[:end], text[end:]
            while block and first <= skipped:
                block, first = block[block.index("\n") + 1 :], first + 1
            if block:
                lines = range(first, first + block.count("\n"))
                yield lines, block
                first = lines.stop
        if rest and first > skipped:
            yield range(first, first + 1), rest + "\n"


def _is_foreign(header: Header, line: int, cells: Sequence[str]) -> bool:
    """Whether the row that opens a block is the header of something else than the data."""
    if header.is_repeated_by(cells):
        return False
    wanted = {header.headings[at] for at in header.places.values()}
    if not all(map(str.isidentifier, filter(None, cells))) or wanted & set(map(heading, cells)):
        raise RowError(line, "after a block's name the header must come again, with the same columns")
    return True


def _check_lengths(first: int, text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_CHARS:
        end = text.rfind("\n", start, start + MAX_LINE_CHARS + 1)
        if end < 0:
            line = first + text.count("\n", 0, start)
            raise RowError(line, f"the line is past the limit of {MAX_LINE_CHARS:,} characters")
        start = end + 1


def _rank(header: Header) -> tuple[int, int]:
    return len(header.missing), -len(header.places)


def _titles(lines: Sequence[str], separator: str) -> Iterator[Line]:
    for number, line in enumerate(lines, 1):
        with suppress(csv.Error):
            reader = csv.reader([_tidy(line, separator)], delimiter=separator, skipinitialspace=True)
            yield number, _cells(next(reader))


def _tidy(line: str, separator: str) -> str:
    """The line without spaces after its closing quotation marks."""
    return re.sub(f'" +(?={re.escape(separator)}|$)', '"', line) if '" ' in line else line


def _cells(fields: list[str]) -> list[str]:
    """`="0123"` is how a file tells Excel that a cell is text."""
    cells = map(str.strip, fields or [""])
    return [cell[2:-1].strip() if cell[:2] == '="' and cell[-1] == '"' else cell for cell in cells]
