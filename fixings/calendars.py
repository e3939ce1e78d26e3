"""Trading days: the exchange's, market by market, and ICE's."""

import tomllib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import cache
from importlib.resources import files
from typing import Literal

from dateutil.easter import easter

from fixings.contracts import add_months
from fixings.observations import GONE, Facts, Kind, Observation
from fixings.times import DAY, day_stamp
from fixings.values import Value

Market = Literal["futures", "shares", "bonds"]

# A contract's dates depend on no day further than this from its month.
_REACH_MONTHS = 6

# Past the known calendar, the exchange is taken to close on these (month, day), as it has every year.
_FIXED_HOLIDAYS = {(1, 1), (1, 2), (1, 7), (2, 23), (3, 8), (5, 1), (5, 9), (6, 12), (11, 4)}


class Calendar(ABC):
    @abstractmethod
    def is_trading_day(self, day: date) -> bool: ...

    def on_or_after(self, day: date) -> date:
        while not self.is_trading_day(day):
            day += DAY
        return day

    def on_or_before(self, day: date) -> date:
        while not self.is_trading_day(day):
            day -= DAY
        return day

    def next(self, day: date) -> date:
        return self.on_or_after(day + DAY)

    def previous(self, day: date, count: int = 1) -> date:
        for _ in range(count):
            day = self.on_or_before(day - DAY)
        return day

    def days(self, first: date, last: date) -> Iterator[date]:
        """The trading days from `first` to `last`, both included."""
        every = (first + offset * DAY for offset in range((last - first).days + 1))
        return filter(self.is_trading_day, every)

    def age(self, day: date, today: date) -> int:
        """How many trading days lie after `day`, up to and including `today`."""
        return sum(1 for _ in self.days(day + DAY, today))


class Suspension(Value):
    market: Market
    first: date
    last: date
    reason: str
    uncertain: bool = False


class Exceptions(Value):
    """The dated exceptions that ship with the product."""

    known_from: date
    known_until: date
    closed: tuple[date, ...]
    open: tuple[date, ...]
    suspensions: tuple[Suspension, ...]

    def around(self, day: date) -> "Exceptions":
        """The part that can bear on a contract of this month. A recorded price keeps it."""
        first, last = _reach(day)
        closed = tuple(listed for listed in self.closed if first <= listed < last)
        opened = tuple(listed for listed in self.open if first <= listed < last)
        suspensions = tuple(halt for halt in self.suspensions if halt.first < last and first <= halt.last)
        return self.model_copy(update={"closed": closed, "open": opened, "suspensions": suspensions})


def _reach(day: date) -> tuple[date, date]:
    month = day.replace(day=1)
    return add_months(month, -_REACH_MONTHS), add_months(month, _REACH_MONTHS + 1)


@cache
def shipped_exceptions() -> Exceptions:
    text = files("fixings").joinpath("data/calendar.toml").read_text(encoding="utf-8")
    return Exceptions.model_validate(tomllib.loads(text))


class MoexCalendar(Calendar):
    """One market's main sessions: the shipped exceptions, extended by what ISS lists near `around`."""

    def __init__(
        self,
        market: Market,
        facts: Facts,
        around: date,
        shipped: Exceptions | None = None,
        by_month: bool = False,
    ) -> None:
        """With `by_month`, any month that ISS has spoken of is known, and not only a whole year."""
        self._shipped = shipped or shipped_exceptions()
        self._suspensions = [halt for halt in self._shipped.suspensions if halt.market == market]
        self._listed = dict.fromkeys(self._shipped.closed, False) | dict.fromkeys(self._shipped.open, True)
        start, end = _reach(around)
        if not by_month:
            start, end = date(start.year, 1, 1), date(end.year, 12, 31)
        # The market's own engine comes last, so the other stands in only for months that it lacks.
        engines = ("stock", "futures") if market == "futures" else ("futures", "stock")
        self._months = {
            row.day: row.value for engine in engines for row in _listed_months(facts, engine, start, end)
        }
        for month, listed in self._months.items():
            for number, state in (entry.split("=") for entry in listed.split()):
                self._listed[month.replace(day=int(number))] = state == "open"
        self._known = set(self._months) if by_month else _whole_years(self._months)

    def is_trading_day(self, day: date) -> bool:
        if any(halt.first <= day <= halt.last and not halt.uncertain for halt in self._suspensions):
            return False
        if day in self._listed:
            return self._listed[day]
        return day.weekday() < 5 and ((day.month, day.day) not in _FIXED_HOLIDAYS or self.knows(day))

    def knows(self, day: date) -> bool:
        shipped = self._shipped
        return shipped.known_from <= day <= shipped.known_until or day.replace(day=1) in self._known

    def caveat(self, day: date) -> str | None:
        """A note for a day outside the known calendar."""
        if self.knows(day):
            return None
        side = "before" if day < self._shipped.known_from else "beyond"
        closed = "only weekends and fixed-date holidays are taken as closed"
        return f"{day} is {side} the known calendar; {closed}"

    def doubt(self, day: date) -> str | None:
        """Why nobody can tell from the calendar whether this was a trading day, if that is so."""
        doubtful = (halt for halt in self._suspensions if halt.uncertain)
        return next((halt.reason for halt in doubtful if halt.first <= day <= halt.last), None)


def _listed_months(facts: Facts, engine: str, start: date, end: date) -> list[Observation]:
    series, span = Kind.CALENDAR.of(engine), (day_stamp(start), day_stamp(end))
    gone = {note.stamp for note in facts.between(Kind.RETRACTIONS.of(series), *span) if note.value == GONE}
    return [month for month in facts.between(series, *span) if month.stamp not in gone]


def _whole_years(months: Mapping[date, str]) -> set[date]:
    """The months of the years that ISS lists whole. In December it may list only a few days of the next.

    A whole year has holidays in several of its months, and some in the last two.
    """
    known = set()
    for year in {month.year for month in months}:
        with_closures = [month.month for month in months if month.year == year and "closed" in months[month]]
        if len(with_closures) >= 4 and max(with_closures) >= 11:
            known |= {date(year, month, 1) for month in range(1, 13)}
    return known


class IceCalendar(Calendar):
    """The days on which ICE Futures U.S. settles its soft commodities."""

    def is_trading_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in _ice_holidays(day.year)


ICE = IceCalendar()


def nth_weekday(month_start: date, weekday: int, nth: int) -> date:
    """The nth such weekday of a month, Monday being 0; an `nth` of 0 is the last of the month before."""
    return month_start + timedelta(days=(weekday - month_start.weekday()) % 7 + 7 * (nth - 1))


@cache
def _ice_holidays(year: int) -> frozenset[date]:
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)]
    if year >= 2022:
        fixed.append(date(year, 6, 19))
    # A New Year's Day on a Saturday moves into the year before, where it is not kept.
    observed = [day + {5: -1, 6: 1}.get(day.weekday(), 0) * DAY for day in fixed]
    movable = [
        nth_weekday(date(year, 1, 1), 0, 3),  # Martin Luther King Day
        nth_weekday(date(year, 2, 1), 0, 3),  # Presidents' Day
        easter(year) - 2 * DAY,  # Good Friday
        nth_weekday(date(year, 6, 1), 0, 0),  # Memorial Day
        nth_weekday(date(year, 9, 1), 0, 1),  # Labor Day
        nth_weekday(date(year, 11, 1), 3, 4),  # Thanksgiving
    ]
    return frozenset(observed + movable)
