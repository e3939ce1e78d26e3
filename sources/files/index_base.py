"""The exchange's workbook of index bases: a sheet for each set of weights.

          First date   Last date
          2024-10-14
    №     Code         Security name    Weight (09.10.2024)
    1     LKOH         ...              0.1602
          Исключены / Excluded:
          GLTR         ...

A set is dated its first day in force. The date in the heading is that of the prices behind it.
"""

import re
from collections.abc import Sequence
from decimal import Decimal

from fixings.errors import InputError, quoted
from fixings.exact import exactly, find_number, trimmed
from sources.files.grids import Grid, Line, Typed, heading

_WEIGHT = re.compile(r"weight[0-9]*")
_CHANGES = re.compile(r"включен|исключен|included|excluded", re.IGNORECASE)
_TOP_ROWS = 10


def index_bases(grids: Sequence[Grid], name: str) -> Grid | None:
    """The sets of all such sheets as one plain table, if there is any."""
    rows = [row for grid in grids for row in _members(grid, name)]
    titles = ", ".join(grid.title for grid in grids)
    return Grid(titles, [(0, ["date", "ticker", "weight"]), *rows]) if rows else None


def _members(grid: Grid, name: str) -> list[Line]:
    day = None
    for at, (_, cells) in enumerate(grid.rows[:-1][:_TOP_ROWS]):
        headings = list(map(heading, cells))
        weights = [place for place, title in enumerate(headings) if _WEIGHT.fullmatch(title)]
        if day is not None and "code" in headings and weights:
            if len(weights) > 1:
                cause = f"the sheet {quoted(grid.title)} has several columns of weights"
                raise InputError(f"{name}: {cause}; remove all but one, or choose another with --sheet")
            return _rows(grid.rows[at + 1 :], day, headings.index("code"), weights[0])
        if "firstdate" in headings:
            day = _cell(grid.rows[at + 1][1], headings.index("firstdate"))
    return []


def _rows(rows: Sequence[Line], day: str, code: int, weight: int) -> list[Line]:
    members = []
    for line, cells in rows:
        ticker, value = _cell(cells, code), _cell(cells, weight)
        if not value and _CHANGES.search(" ".join(cells)):
            break
        if ticker:
            members.append((line, ticker, value))
    percents = _percents([value for *_, value in members])
    return [(line, [day, ticker, value]) for (line, ticker, _), value in zip(members, percents, strict=True)]


def _percents(values: list[str]) -> list[str]:
    """A cell that is shown as a percentage is one already. Bare numbers that sum to 1 are fractions."""
    numbers = [number for value in values if (number := find_number(value.replace(",", "."))) is not None]
    with exactly():
        if len(numbers) == len(values) and abs(sum(numbers, Decimal(-1))) <= Decimal("0.01"):
            return [Typed(trimmed(number * 100)) for number in numbers]
    return values


def _cell(cells: Sequence[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""
