"""Which of ISS's boards and sessions count."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import repeat

from fixings.errors import quoted
from fixings.observations import Kind
from sources.files.grids import Chunk
from sources.files.layouts import INDEX_BOARDS, LAYOUTS, STATUS_BOARDS
from sources.files.table import Table

WHOLE_DAY = "3"  # ISS's TRADINGSESSION for all of a day's sessions together
_FORMS = {"boardid": re.compile(r"[A-Za-z0-9]{4}|"), "tradingsession": re.compile(r"[0-9]|")}


class Boards:
    def __init__(self, table: Table, kind: Kind) -> None:
        self._table = table
        self.counted: tuple[str, ...] = (str(LAYOUTS[kind].board),)
        if table.options.is_first_edition:
            return
        if kind is Kind.TRADING_STATUS:
            named = table.options.series or table.options.store_as
            self.counted = (named.strip().upper(),) if named else STATUS_BOARDS
        elif self.counted[0] in INDEX_BOARDS:
            self.counted = INDEX_BOARDS

    def of_board(self, chunk: Chunk) -> list[bool]:
        """Whether each row counts. An index that is on SNDX and another board on one day is taken from SNDX."""
        self._check_codes(chunk, "boardid")
        boards = [cell.upper() or self.counted[0] for cell in chunk.cells["boardid"]]
        if self.counted is not INDEX_BOARDS or not {*boards} & {*INDEX_BOARDS[1:]}:
            return [board in self.counted for board in boards]
        return [
            board == INDEX_BOARDS[0] or (board in INDEX_BOARDS and place not in self._on_usual_board)
            for board, place in zip(boards, _places(chunk), strict=False)
        ]

    def of_session(self, chunk: Chunk) -> list[bool]:
        self._check_codes(chunk, "tradingsession")
        return [cell in (WHOLE_DAY, "") for cell in chunk.cells["tradingsession"]]

    @cached_property
    def has_several_sessions(self) -> bool:
        chunks = self._table.chunks() if self._table.heading("tradingsession") else ()
        return len({cell for _, cells in chunks for cell in cells["tradingsession"] if cell}) > 1

    @cached_property
    def _on_usual_board(self) -> set[tuple[str, str]]:
        return {
            place
            for chunk in self._table.chunks()
            for board, place in zip(chunk.cells["boardid"], _places(chunk), strict=False)
            if board.upper() == INDEX_BOARDS[0]
        }

    def _check_codes(self, chunk: Chunk, column: str) -> None:
        """A mistyped code must not pass for another board's or session's, or its row would be lost."""
        for cell in dict.fromkeys(chunk.cells[column]):
            if not _FORMS[column].fullmatch(cell):
                line = chunk.lines[chunk.cells[column].index(cell)]
                raise self._table.refusal(line, f"{quoted(cell)} is not a code of {column.upper()}")


def _places(chunk: Chunk) -> Iterator[tuple[str, str]]:
    """Each row's series and date, as they are written."""
    days = chunk.cells.get("date") or [cell[:10] for cell in chunk.cells["time"]]
    return zip(chunk.cells.get("series", repeat("")), days, strict=False)
