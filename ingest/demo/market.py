"""The figures that a stand-in exchange serves, and when each of them is published."""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from fixings.observations import Kind, kind_of
from fixings.times import DAY, moscow

Tick = tuple[datetime, str]


class Halt(NamedTuple):
    ticker: str
    start: datetime
    end: datetime


@dataclass
class Market:
    daily: dict[str, dict[date, str]] = field(default_factory=lambda: defaultdict(dict))  # by series
    # When a daily value comes out, where that is not its usual time.
    published: dict[tuple[str, date], datetime] = field(default_factory=dict)
    ticks: dict[date, list[Tick]] = field(default_factory=dict)  # of IMOEX
    weights: dict[str, str] = field(default_factory=dict)  # of IMOEX, the same every day
    halts: list[Halt] = field(default_factory=list)
    holidays: set[date] = field(default_factory=set)  # weekdays with no session
    listings: dict[str, dict[str, object]] = field(default_factory=dict)  # ISS's columns, by contract
    ice_last_days: dict[str, date] = field(default_factory=dict)  # by ICE contract

    def is_open(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.holidays

    def last_open_before(self, day: date) -> date:
        return day - DAY if self.is_open(day - DAY) else self.last_open_before(day - DAY)

    def known(self, series: str, now: datetime) -> list[tuple[date, str]]:
        """The values of a daily series that are out by `now`."""
        kind = kind_of(series)

        def out_at(day: date) -> datetime:
            usual = {
                Kind.ICE_SETTLEMENTS: moscow(day + DAY, time(6)),
                Kind.CBR_RATES: moscow(day - DAY, time(17)),
                Kind.FX_FIXINGS: moscow(day, time(12, 31) if day < date(2024, 6, 13) else time(17)),
                Kind.INDICATIVE_RATES: moscow(day, time(14)),
            }
            return self.published.get((series, day)) or usual.get(kind, moscow(day, time(19, 30)))

        return sorted((day, value) for day, value in list(self.daily[series].items()) if out_at(day) <= now)


def synthetic_ticks(start: datetime, end: datetime, level: str, step_seconds: int = 1) -> list[Tick]:
    """A made-up random walk from `level`. The same arguments always give the same ticks."""
    walk, value, ticks = random.Random(start.isoformat()), Decimal(level), []
    for offset in range(0, (end - start) // timedelta(seconds=1) + 1, step_seconds):
        value += Decimal(walk.randint(-12, 12)) / 100
        ticks.append((start + timedelta(seconds=offset), str(value)))
    return ticks
