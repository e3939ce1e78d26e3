"""Stretches of time in which a share had one trading status.

ticker,start,end,status
SBER,2024-03-21T15:00:00,2024-03-21T16:00:00,T
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from fixings.errors import quoted
from fixings.observations import Row
from fixings.times import day_end, moment_of
from sources.files.dates import Dates, Moments
from sources.files.grids import Chunk
from sources.files.limits import MAX_STRETCHES
from sources.files.names import find_code
from sources.files.table import Table

# Only T is trading, so a word such as "trading", or a Cyrillic Т, would quietly count as a halt.
_STATUS = re.compile(r"[A-Za-z]{1,2}")


class _Stretch(NamedTuple):
    board: str
    ticker: str
    start: int
    end: int
    status: str
    line: int


def status_rows(table: Table, chunks: Iterable[Chunk]) -> dict[str, list[Row]]:
    """Each board's stretches, split at Moscow midnight and in time order."""
    whole, count = [], 0
    for stretch in _stretches(table, chunks):
        whole.append(stretch)
        count += (moment_of(stretch.end - 1).date() - moment_of(stretch.start).date()).days + 1
        if count > MAX_STRETCHES:
            cause = f"the number of stretches, split at midnight, is past the limit of {MAX_STRETCHES:,}"
            raise table.refusal(stretch.line, cause)
    stretches = sorted(piece for stretch in whole for piece in _split(stretch))
    _check_overlaps(table, stretches)
    longest = {(piece.board, piece.start, piece.ticker): f"{piece.status} {piece.end}" for piece in stretches}
    rows: dict[str, list[Row]] = {}
    for (board, start, ticker), value in sorted(longest.items()):
        rows.setdefault(board, []).append((start, ticker, value))
    return rows


def ticker_of(table: Table, cell: str, line: int) -> str:
    ticker = find_code(cell)
    if ticker is None:
        raise table.refusal(line, f"{quoted(cell)} is not a ticker in Latin letters, such as SBER")
    return ticker


def _stretches(table: Table, chunks: Iterable[Chunk]) -> Iterator[_Stretch]:
    dates, starts, ends = Dates(table, "date"), Moments(table, "start"), Moments(table, "end")
    for lines, cells in chunks:
        days = dates.parse_all(cells["date"], lines) if "date" in cells else None
        times = starts.parse_all(cells["start"], lines, days), ends.parse_all(cells["end"], lines, days)
        rows = zip(lines, cells["series"], cells["ticker"], cells["status"], *times, strict=True)
        for line, board, ticker, status, start, end in rows:
            if not _STATUS.fullmatch(status):
                cause = f"{quoted(status)} is not a status code in Latin letters, such as T (trading) or N"
                raise table.refusal(line, cause)
            if end <= start:
                raise table.refusal(line, "the end is not after the start")
            yield _Stretch(board, ticker_of(table, ticker, line), start, end, status.upper(), line)


def _split(stretch: _Stretch) -> Iterator[_Stretch]:
    start = stretch.start
    while start < stretch.end:
        end = min(stretch.end, day_end(moment_of(start).date()) + 1)
        yield stretch._replace(start=start, end=end)
        start = end


def _check_overlaps(table: Table, stretches: list[_Stretch]) -> None:
    for _, (furthest, *later) in groupby(stretches, attrgetter("board", "ticker")):
        for stretch in later:
            if stretch.start < furthest.end and stretch.status != furthest.status:
                other = f"{table.place(furthest.line)} gives it {furthest.status}"
                cause = f"{stretch.ticker} has the status {stretch.status} at a time when {other}"
                raise table.refusal(stretch.line, f"{cause}; correct one of them")
            furthest = max(furthest, stretch, key=attrgetter("end"))
