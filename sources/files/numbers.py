"""Numbers as people write them: `2391.72`, `2 391,72`, `2,391.72`, `2.391,72`, `2'391.72`, `(5)`.

Only a number like `1,234` or `1.234` can be read in two ways. The other numbers in its column settle it.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

from fixings.errors import quoted
from fixings.exact import MAX_DIGITS, find_number, plain
from sources.files.grids import Typed
from sources.files.table import Table

_MARKS = {"point": ".", "comma": ","}
_SPACES = str.maketrans("\xa0\u202f\u2009\u2007'’−–", "      --")
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}(?: \d{{3}})+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)"
        rf"(?:[{mark}](\d*))?([eE][+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_ROUBLES = re.compile(r" ?(?:₽|руб\.?|р\.|rub)$|^₽ ?", re.IGNORECASE)
# A cell's shape has 9 for each digit but 0. It reads as the cell does, and a column has few of them.
_SHAPE = str.maketrans("12345678", "99999999")
# Programs write these forms, and never with points between thousands.
_POINT_FORMS = (",", "json", "xml")
# About the square root of 1000: a number this many times another is nearer to it without its thousands.
_FAR = 32
_BLANKS = frozenset(("", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none", "н/д", "#н/д"))


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


class Numbers:
    """The numbers of one column, as plain decimal text with the file's own digits."""

    def __init__(self, table: Table, column: str, percent: bool = False, ungrouped: bool = False) -> None:
        """`percent` allows a percent sign. `ungrouped` says that the file's writer never marks thousands."""
        self._table = table
        self._column = column
        self._percent = percent
        self._ungrouped = ungrouped
        self._chosen = _MARKS.get(table.options.decimal or "")

    def parse(self, cell: str, line: int) -> str:
        readings = self._readings(cell)
        if not readings:
            cause = f"{quoted(cell)} is not a number" if cell else f"the {self._column} is empty"
            if sum(map(str.isdigit, cell)) > MAX_DIGITS:
                cause += f" of at most {MAX_DIGITS} digits"
            raise self._table.refusal(line, cause)
        if self._chosen and not isinstance(cell, Typed):
            if self._chosen not in readings:
                cause = f"{quoted(cell)} is not a number with --decimal {self._table.options.decimal}"
                raise self._table.refusal(line, cause)
            return readings[self._chosen]
        if len(values := set(readings.values())) == 1:
            return values.pop()
        if mark := self._choose_mark(cell, readings):
            return readings[mark]
        cause = f"{quoted(cell)} may be {readings['.']} or {readings[',']}"
        raise self._table.refusal(line, f"{cause}; say which with --decimal point or --decimal comma")

    def parse_all(self, cells: Sequence[str], lines: Sequence[int]) -> list[str]:
        if self._table.form not in ("workbook", "json", "xml"):
            distinct = set(cells)
            joined = "\n".join(distinct)
            shapes = joined.translate(_SHAPE).split("\n")
            if len(shapes) == len(distinct) and all(map(self._is_plain, set(shapes))):
                return "\n".join(cells).replace(",", ".").split("\n") if "," in joined else list(cells)
        return list(map(self.parse, cells, lines))

    def _is_plain(self, shape: str) -> bool:
        """Whether cells of this shape are their own reading, but for a decimal comma."""
        readings = self._readings(shape)
        mark = self._chosen
        if not mark and len(set(readings.values())) > 1:
            mark = self._choose_mark(shape, readings) or "neither"
        values = {readings.get(mark)} if mark else set(readings.values())
        return values == {shape.replace(",", ".")}

    def _readings(self, cell: str) -> dict[str, str]:
        """What a cell means under each decimal mark that it fits."""
        if len(cell) > 2 * MAX_DIGITS:
            return {}
        text = _ROUBLES.sub("", cell.translate(_SPACES))
        if self._percent:
            text = text.removesuffix("%").rstrip()
        if text[:1] == "(" and text[-1] == ")":
            text = "-" + text[1:-1]
        readings = {}
        for mark in "." if isinstance(cell, Typed) else ".,":
            if (match := _FORMS[mark].fullmatch(text)) and (match[2] or match[3]):
                sign, whole, fraction, exponent = match.groups("")
                whole = "".join(filter(str.isdigit, whole))
                if (number := find_number(f"{sign}{whole}.{fraction}{exponent}")) is not None:
                    readings[mark] = plain(number if number else number.copy_abs())
        return readings

    def _choose_mark(self, cell: str, readings: dict[str, str]) -> str | None:
        """The decimal mark by which to read a cell that fits both."""
        marks, has_long_numbers = self._marks_shown
        own = "," if "," in cell else "."
        if not marks:
            # Neither Russian nor English puts points between thousands, so a point needs less proof.
            is_usual = own == "." and (has_long_numbers or self._table.form in _POINT_FORMS)
            return own if is_usual or self._ungrouped else None
        if len(marks) > 1:
            return None
        [(mark, largest)] = marks.items()
        # Among numbers like 12.75, a `12,746` is more likely a slip of the hand than twelve thousand.
        return mark if mark == own or abs(int(readings[mark])) <= largest else None

    @cached_property
    def _marks_shown(self) -> tuple[dict[str, int], bool]:
        """The decimal marks that the column shows beyond doubt, each with the largest number that may then
        be taken to have a mark between its thousands; and whether it shows thousands with no mark."""
        marks: dict[str, int] = {}
        has_long_numbers = False
        for chunk in self._table.chunks():
            cells = sorted({cell for cell in chunk.cells[self._column] if not isinstance(cell, Typed)})
            for cell in {cell.translate(_SHAPE): cell for cell in cells}.values():
                has_long_numbers |= cell.isdigit() and len(cell) > 3
                if len(readings := self._readings(cell)) == 1:
                    [(mark, value)] = readings.items()
                    is_grouped = ("," if mark == "." else ".") in _ROUBLES.sub("", cell)
                    largest = 10**6 if is_grouped else abs(int(Decimal(value))) * _FAR
                    marks[mark] = max(marks.get(mark, 0), largest)
        return marks, has_long_numbers
