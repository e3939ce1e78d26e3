"""What xlsx and xls share: sheets of typed cells, made into grids of text."""

from collections.abc import Iterable
from datetime import datetime, time, timedelta
from decimal import Decimal

from fixings.exact import exactly, trimmed
from sources.files.grids import Grid, Line, Typed, check_cells
from sources.files.text import visible

Sheet = tuple[str, Iterable[list[str]]]
"""A sheet's name, and every row from the first."""


def sheet_grids(sheets: Iterable[Sheet], name: str) -> list[Grid]:
    grids, count = [], 0
    for title, sheet in sheets:
        rows: list[Line] = []
        for line, texts in enumerate(sheet, 1):
            count += len(texts) or 1
            check_cells(name, count)
            if any(texts):
                rows.append((line, texts))
        width = max((len(texts) for _, texts in rows), default=0)
        check_cells(name, width * len(rows))
        grids.append(Grid(title, [(n, [*row, *[""] * (width - len(row))]) for n, row in rows]))
    return grids


def cell_text(value: object, number_format: str) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = Decimal(repr(value))
        if "%" in number_format:
            # A sign in quotes or after a backslash is only a label; otherwise 0.0031 is shown as 0.31%.
            is_label = any(label in number_format for label in ('%"', "\\%"))
            with exactly():
                return Typed(trimmed(number if is_label else number * 100) + "%")
        return Typed(trimmed(number))
    if isinstance(value, timedelta) and value.days == 0:
        value = (datetime.min + value).time()  # noqa: DTZ901
    if isinstance(value, datetime) and value.time() == time() and "h" not in number_format.lower():
        value = value.date()
    return visible(str(value))
