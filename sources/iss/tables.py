"""The blocks of an ISS reply, `{"history": {"columns": [...], "data": [[...]]}}`, read by column name."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import cached_property
from typing import Any, NamedTuple

from fixings.errors import quoted
from fixings.times import moscow
from sources.errors import Malformed
from sources.replies import date_cell, load_json

NO_DATE = (None, "", "0000-00-00")
_TIME_OF_DAY = re.compile(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?", re.ASCII)


class Cursor(NamedTuple):
    start: int
    total: int


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[str]  # in capitals; ISS spells one column differently from route to route
    rows: list[list[Any]]
    cursor: Cursor | None = None

    @cached_property
    def _by_column(self) -> list[tuple[Any, ...]]:
        return list(zip(*self.rows, strict=True)) or [()] * len(self.columns)

    def column(self, name: str) -> tuple[Any, ...]:
        if name not in self.columns:
            present = quoted(" ".join(self.columns), 200)
            raise Malformed(f"block '{self.name}' has no column {name}; it has {present}")
        return self._by_column[self.columns.index(name)]

    def optional(self, name: str) -> tuple[Any, ...]:
        return self.column(name) if name in self.columns else (None,) * len(self.rows)

    def select(self, *names: str) -> Iterator[tuple[Any, ...]]:
        return zip(*map(self.column, names), strict=True)

    def only(self, name: str, *wanted: str | None) -> "Table":
        """The rows that have one of the `wanted` values in a column, if the block has that column."""
        if name not in self.columns or self.column(name).count(wanted[0]) == len(self.rows):
            return self
        position = self.columns.index(name)
        return replace(self, rows=[row for row in self.rows if row[position] in wanted])


def read_table(body: bytes, name: str) -> Table:
    document = load_json(body)
    table = _block(document, name)
    if f"{name}.cursor" in document:
        for start, total in _block(document, f"{name}.cursor").select("INDEX", "TOTAL"):
            return replace(table, cursor=Cursor(whole_number(start), whole_number(total)))
    return table


def _block(document: Any, name: str) -> Table:
    if (error := _error(document)) is not None:
        raise Malformed(f"ISS reports an error: {quoted(error, 200)}")
    block = document.get(name) if isinstance(document, dict) else None
    if not isinstance(block, dict):
        raise Malformed(f"the reply has no block '{name}'")
    columns, rows = block.get("columns"), block.get("data")
    if not isinstance(columns, list) or not isinstance(rows, list) or set(map(type, rows)) - {list}:
        raise Malformed(f"block '{name}' is not a table")
    names = [str(column).upper() for column in columns]
    if names and names[0].startswith("ERROR") and rows:
        raise Malformed(f"ISS reports an error: {quoted(rows[0], 200)}")
    if set(map(len, rows)) - {len(columns)}:
        raise Malformed(f"a row of block '{name}' does not have its {len(columns)} columns")
    return Table(name, names, rows)


def _error(node: Any, depth: int = 4) -> Any:
    """The error object that ISS can put in the place of a block or of its rows."""
    if isinstance(node, dict) and "error" in node:
        return node["error"]
    children = node.values() if isinstance(node, dict) else node[:3] if isinstance(node, list) else ()
    errors = (_error(child, depth - 1) for child in children if depth)
    return next((error for error in errors if error is not None), None)


def whole_number(cell: object) -> int:
    if not isinstance(cell, str) or not re.fullmatch(r"[0-9]{1,19}", cell):
        raise Malformed(f"{quoted(cell)} is not a whole number")
    return int(cell)


def is_set(cell: object) -> bool:
    """Whether a cell holds a moment. For none, ISS leaves it empty or writes zeros."""
    return bool(cell) and not str(cell).startswith("0000")


def day(cell: object) -> date:
    return date_cell(cell, r"(?P<y>\d{4})-(?P<m>\d\d)-(?P<d>\d\d)")


def clock(cell: object) -> time:
    if not isinstance(cell, str) or not _TIME_OF_DAY.fullmatch(cell):
        raise Malformed(f"{quoted(cell)} is not a time of day")
    return time.fromisoformat(cell)


def moment(cell: object) -> datetime:
    """ISS's times are Moscow wall clock."""
    first, _, second = str(cell).partition(" ")
    return moscow(day(first), clock(second))
