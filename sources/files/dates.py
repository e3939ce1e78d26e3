"""Dates and times as people write them.

    2024-03-15   20240315   15.03.2024   15/03/2024   3/15/24   15-Mar-24   March 15, 2024   15 марта 2024 г.
    15:00   15:00:01.250   3:00:01 PM   150001   12:00:01Z   15:00:01+03:00   15:00 MSK

With dots the day is first. With slashes or dashes, the other dates in the column tell the order.
A time is Moscow's unless it has an offset.
"""

import re
from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, cached_property, lru_cache
from operator import add
from typing import NamedTuple

from fixings.errors import InputError, quoted
from fixings.times import MINUTE, MOSCOW, SECOND, YEARS, moment_of, stamp
from sources.files.grids import joined
from sources.files.table import Table

_LONGEST = 64
_ENGLISH = "january february march april may june july august september october november december"
_RUSSIAN = "января февраля марта апреля мая июня июля августа сентября октября ноября декабря"
_NOMINATIVE = "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь"
_MONTHS = {
    name[:size]: month
    for names in (_ENGLISH, _RUSSIAN, _NOMINATIVE)
    for month, name in enumerate(names.split(), 1)
    for size in range(3, len(name) + 1)
}

_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|пн|вт|ср|чт|пт|сб|вс)\.?,? ")
_YEAR_WORD = re.compile(r" ?(?:г\.?|года)$")
_YEAR_FIRST = re.compile(r"([0-9]{4})([-./ ])([0-9]{1,2})\2([0-9]{1,2})|([0-9]{4})()([0-9]{2})([0-9]{2})")
_NUMERIC = re.compile(
    r"([0-9]{1,2})([-./])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})|([0-9]{2})()([0-9]{2})([0-9]{2})"
)
_DAY, _MONTH = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?", r"(?P<month>[a-zа-я]{3,9})\.?"
_NAMED = (
    re.compile(rf"{_DAY}[-./ ]?{_MONTH}[-./, ]{{0,2}}(?P<year>[0-9]{{4}}|[0-9]{{2}})"),
    re.compile(rf"{_MONTH}[-/ ]?{_DAY}[-/, ]{{1,2}}(?P<year>[0-9]{{4}}|[0-9]{{2}})"),
    re.compile(rf"(?P<year>[0-9]{{4}})[-./ ]{_MONTH}[-./ ]{_DAY}"),
)
_SERIAL = re.compile(r"[3-7][0-9]{4}(?:[.,][0-9]+)?")
_ORDER_WITNESS = re.compile(r"[^0-9]{0,12}([0-9]{1,2})[/-]([0-9]{1,2})[/-]")

_CLOCK = re.compile(
    r"(?:([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9])(?:[.,]([0-9]{1,9}))?)?"
    r"|([0-9]{1,2})([0-5][0-9])([0-5][0-9])(?:[.,]([0-9]{1,9}))?)"
    r" ?([ap]m)? ?(?:(msk|мск)|(z|utc|gmt)?(?:([+-])(0?[0-9]|1[0-4])(?::?([0-5][0-9]))?)?)"
)
_C_STYLE = re.compile(r"(.+) ([0-9]{2}:[0-9]{2}:[0-9]{2}) ([0-9]{4})")
_WITH_CLOCK = re.compile(
    r"(.{6,}?)(?:t|,? |_)([0-9]{1,2}:[0-9]{2}.*|[0-9]{6}(?:[^0-9].*)?)|([0-9]{8})([0-9]{6})"
)
_UNIX = re.compile(r"1[0-9]{9}(?:[0-9]{3})?")
_UNIX_DAY = re.compile(r"(?:1[0-9]|[7-9])[0-9]{8}(?:000)?")

# `2024-03-15T15:` and `00:01+03:00`: a long file has few distinct halves of either kind.
_HALF = 14
_MEMO_SIZE = 50_000
_HOUR_HALF = re.compile(r"[-./0-9]{10}[T ](?:[01][0-9]|2[0-3]):")
_REST_HALF = re.compile(r"([0-5][0-9]):([0-5][0-9])(?:\.([0-9]{1,6}))?(Z|[+-][0-9]{2}:[0-9]{2}|)")


class _Clock(NamedTuple):
    since_midnight: timedelta
    offset: timedelta | None


class Dates:
    """The dates of one column. `usual_order` holds where neither the column nor the user tells it."""

    def __init__(self, table: Table, column: str, usual_order: str | None = None) -> None:
        self._table = table
        self._column = column
        self._usual_order = usual_order
        self._known: dict[str, date] = {}
        self._forms: set[str] = set()

    def parse(self, cell: str, line: int) -> date:
        if _UNIX_DAY.fullmatch(cell):
            return moment_of(int(cell) * (SECOND if len(cell) < 12 else 1000)).date()
        day, clock = self.split(cell, line)
        if clock and clock.since_midnight and (in_moscow := moment_of(_stamp(day, clock)).date()) != day:
            cause = f"{quoted(cell)} is on {in_moscow} in Moscow; write the date alone"
            raise self._table.refusal(line, cause)
        return day

    def parse_all(self, cells: Sequence[str], lines: Sequence[int]) -> list[date]:
        days: dict[str, date] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in days:
                days[cell] = self.parse(cell, line)
        return [days[cell] for cell in cells]

    def split(self, cell: str, line: int) -> tuple[date, _Clock | None]:
        """The date as written, and the time of day if the cell has one."""
        if not cell:
            raise self._table.refusal(line, f"the {self._column} is empty")
        day_text, clock_text = _halves(cell)
        if day_text not in self._known:
            self._known[day_text] = self._date(day_text, cell, line)
        clock = _find_clock(clock_text)
        if clock_text and clock is None:
            raise self._table.refusal(line, f"{quoted(cell)} has no valid time of day, such as 15:00:01")
        return self._known[day_text], clock

    def _date(self, text: str, cell: str, line: int) -> date:
        text = _YEAR_WORD.sub("", _WEEKDAY.sub("", text))
        advice = "; write it as 2024-03-15"
        year, month, day = "0", 0, "0"
        if match := _YEAR_FIRST.fullmatch(text):
            year, _, number, day = (part for part in match.groups() if part is not None)
            month = int(number)
            self._forms.add("year first")
        elif match := _NUMERIC.fullmatch(text):
            one, mark, two, three = (part for part in match.groups() if part is not None)
            self._forms.add(mark)
            order = self._order(one, mark, two, three, line)
            parts = dict(zip(order, (one, two, three), strict=True))
            year, month, day = parts["y"], int(parts["m"]), parts["d"]
            advice = f" in the order {order}; see --date-order"
        elif match := next(filter(None, (form.fullmatch(text) for form in _NAMED)), None):
            year, month, day = match["year"], _MONTHS.get(match["month"], 0), match["day"]
        elif _SERIAL.fullmatch(text):
            advice = " but may be a spreadsheet's count of days; format the column as dates and save again"
        if self._table.form == "workbook" and {"year first", "/"} <= self._forms:
            cause = "some dates are text, so the spreadsheet may have swapped day and month in the others"
            raise self._table.refusal(line, f"{cause}; import the file that it was made from")
        try:
            parsed = date(_full_year(year), month, int(day))
        except ValueError:
            raise self._table.refusal(line, f"{quoted(cell)} is not a date{advice}") from None
        if parsed.year not in YEARS:
            raise self._table.refusal(line, f"{quoted(cell)} is not in the years {YEARS[0]} to {YEARS[-1]}")
        return parsed

    def _order(self, one: str, mark: str, two: str, three: str, line: int) -> str:
        if chosen := self._table.options.date_order:
            return chosen
        if mark == ".":
            return "dmy"
        text = quoted(mark.join((one, two, three)))
        if len(three) == 2 and mark != "/":
            cause = f"{text} may have its year first or last; say with --date-order ymd, dmy or mdy"
            raise self._table.refusal(line, cause)
        if len(self._orders_seen) > 1:
            dmy, mdy = (self._table.place(self._orders_seen[order]) for order in ("dmy", "mdy"))
            cause = f"the column has both the day first ({dmy}) and the month first ({mdy})"
            raise self._table.refusal(line, f"{cause}; write all dates one way")
        if order := next(iter(self._orders_seen), self._usual_order):
            return order
        if int(one) == int(two) or not all(1 <= int(part) <= 12 for part in (one, two)):
            return "dmy"  # the same date, or no date, in either order
        cause = f"{text} may have its day or its month first; say with --date-order dmy or --date-order mdy"
        raise self._table.refusal(line, cause)

    @cached_property
    def _orders_seen(self) -> dict[str, int]:
        """The orders that the column shows beyond doubt, each with the first line to show it."""
        seen: dict[str, int] = {}
        for lines, cells in self._table.chunks():
            for line, cell in zip(lines, cells[self._column], strict=True):
                if match := _ORDER_WITNESS.match(cell):
                    one, two = int(match[1]), int(match[2])
                    if min(one, two) <= 12 < max(one, two) <= 31:
                        seen.setdefault("dmy" if one > two else "mdy", line)
        return seen


class Moments:
    """The times of one column, as stamps. Where the dates are in another column, pass them as `days`."""

    def __init__(self, table: Table, column: str) -> None:
        self._table = table
        self._dates = Dates(table, column)
        self._set_zone("")

    def _set_zone(self, zone: str) -> None:
        self._zone = zone
        self._hour_of, self._rest_of = lru_cache(_MEMO_SIZE)(self._hour), lru_cache(_MEMO_SIZE)(self._rest)

    def parse(self, cell: str, line: int, day: date | None = None) -> int:
        if day and (clock := _find_clock(_simple(cell))):
            return _stamp(day, clock)
        if _UNIX.fullmatch(cell):
            at = int(cell.ljust(16, "0"))
        elif _find_clock(_simple(cell)):
            advice = "name the dates' column with --date-column, or date all rows with --date"
            raise self._table.refusal(line, f"{quoted(cell)} has no date; {advice}")
        elif day and cell and not _halves(cell)[1]:
            raise self._table.refusal(line, f"{quoted(cell)} is not a time of day, such as 15:00:01")
        else:
            own_day, clock = self._dates.split(cell, line)
            if clock is None:
                raise self._table.refusal(line, f"{quoted(cell)} has no time of day")
            at = _stamp(own_day, clock)
        if day and moment_of(at).date() != day:
            raise self._table.refusal(line, f"{quoted(cell)} is not on {day}, the date in the same row")
        return at

    def parse_all(
        self, cells: Sequence[str], lines: Sequence[int], days: Sequence[date] | None = None
    ) -> Sequence[int]:
        if days is None:
            return self._parse_regular(cells) or list(map(self.parse, cells, lines))
        starts = {day: f"{day} " for day in set(days)}
        dated = list(map(add, map(starts.__getitem__, days), cells))
        return self._parse_regular(dated) or list(map(self.parse, cells, lines, days))

    def _parse_regular(self, cells: Sequence[str]) -> Sequence[int] | None:
        """All the stamps at once, if the cells are valid, of fixed width and in one zone."""
        if not cells or not (first := _REST_HALF.fullmatch(cells[0], _HALF)):
            return None
        if (zone := first[4]) != self._zone:
            self._set_zone(zone)
        hour_of, rest_of = self._hour_of, self._rest_of
        try:
            if sorted(cells) != cells:
                return [hour_of(cell[:_HALF]) + rest_of(cell[_HALF:]) for cell in cells]
            stamps: Sequence[int] = []
            while (start := len(stamps)) < len(cells):  # In order, the cells of one hour stand together.
                half = cells[start][:_HALF]
                end = bisect_left(cells, half[:-1] + ";", start)  # ";" comes after ":"
                stamps = joined(stamps, self._within_hour(half, cells[start:end]))
            return stamps
        except (KeyError, InputError):
            return None

    def _within_hour(self, half: str, cells: Sequence[str]) -> Sequence[int]:
        """An index ticks once a second, and one comparison of texts shows that far sooner than reading each."""
        hour, rest_of = self._hour_of(half), self._rest_of
        second = rest_of(cells[0][_HALF:]) // SECOND
        in_a_row = f"{self._zone}\n{half}".join(_seconds_of_an_hour()[second : second + len(cells)])
        if "\n".join(cells) == half + in_a_row + self._zone:
            return range(hour + second * SECOND, hour + (second + len(cells)) * SECOND, SECOND)
        return [hour + rest_of(cell[_HALF:]) for cell in cells]

    def _hour(self, half: str) -> int:
        """The stamp of the hour's start. Moscow has only ever changed its offset on the hour."""
        if not _HOUR_HALF.fullmatch(half):
            raise KeyError(half)
        return self.parse(f"{half}00:00{self._zone}", 0)

    def _rest(self, half: str) -> int:
        match = _REST_HALF.fullmatch(half)
        if not match or match[4] != self._zone:
            raise KeyError(half)
        return int(match[1]) * MINUTE + int(match[2]) * SECOND + _microseconds(match[3] or "")


@cache
def _seconds_of_an_hour() -> list[str]:
    sixty = [f"{number:02}" for number in range(60)]
    return [f"{minute}:{second}" for minute in sixty for second in sixty]


def find_month(text: str) -> tuple[int, int] | None:
    """The year and month that `Feb27` or `February 2027` spells. `Feb-27` may be a day, and is none."""
    match = re.fullmatch(r"([a-z]{3,9})(?: ?([0-9]{2})|[- ]?(20[0-9]{2}))", _simple(text))
    if not match or match[1] not in _MONTHS:
        return None
    return _full_year(match[2] or match[3]), _MONTHS[match[1]]


def _full_year(text: str) -> int:
    year = int(text)
    return year if len(text) != 2 else YEARS[0] + (year - YEARS[0]) % 100


def _simple(cell: str) -> str:
    return " ".join(cell.lower().split()) if len(cell) <= _LONGEST else "?"


def _halves(cell: str) -> tuple[str, str]:
    """The date, and the time of day if there is one."""
    text = _simple(cell)
    if match := _C_STYLE.fullmatch(text):
        return f"{match[1]} {match[3]}", match[2]
    if match := _WITH_CLOCK.fullmatch(text):
        return match[1] or match[3], match[2] or match[4]
    return text, ""


def _find_clock(text: str) -> _Clock | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    parts = match.groups("")
    hours, minutes, seconds, fraction = parts[:4] if parts[0] else parts[4:8]
    half, _, utc, sign, offset_hours, offset_minutes = parts[8:]
    hour = int(hours)
    if half:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (half == "pm")
    since = timedelta(0, (hour * 60 + int(minutes)) * 60 + int(seconds or 0), _microseconds(fraction))
    if since > timedelta(days=1):
        return None
    offset = timedelta(hours=int(offset_hours or 0), minutes=int(offset_minutes or 0))
    return _Clock(since, -offset if sign == "-" else offset if sign or utc else None)


def _microseconds(fraction: str) -> int:
    return int(fraction[:6].ljust(6, "0"))


def _stamp(day: date, clock: _Clock) -> int:
    if clock.offset is None:
        return stamp(datetime.combine(day, time(), MOSCOW) + clock.since_midnight)
    return stamp(datetime.combine(day, time(), UTC) + clock.since_midnight - clock.offset)
