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
    # By index. RGBI's members are bonds.
    other_ticks: dict[str, dict[date, list[Tick]]] = field(default_factory=lambda: defaultdict(dict))
    other_weights: dict[str, dict[str, str]] = field(default_factory=dict)
    # How a contract is executed, by contract or by asset. None is a description that does not say.
    descriptions: dict[str, str | None] = field(default_factory=dict)
    idle: list[Halt] = field(default_factory=list)  # times in which a share could trade, and did not
    # Of statuses and shares' candles, for those who do not subscribe.
    delay: timedelta = timedelta(minutes=15)
    reads_tradeno: bool = True
    candle_lag: timedelta = timedelta(seconds=60)  # of shares' candles, on top of `delay`

    def ticks_of(self, index: str) -> dict[date, list[Tick]]:
        return self.ticks if index == "IMOEX" else self.other_ticks[index]

    def weights_of(self, index: str) -> dict[str, str]:
        return self.weights if index == "IMOEX" else self.other_weights.get(index, {})

    def members(self, board: str) -> list[str]:
        indices = [name for name in ("IMOEX", *self.other_weights) if (name == "RGBI") == (board == "TQOB")]
        return list(dict.fromkeys(ticker for index in indices for ticker in self.weights_of(index)))

    def status(self, ticker: str, at: datetime) -> tuple[str, datetime]:
        """A share's status, and when its row last changed. Only a share that is trading keeps changing."""
        day = at.date()
        if not self.is_open(day) or at.time() < time(10):
            return "N", moscow(self.last_open_before(day), time(18, 40))
        if at.time() >= time(18, 40):
            return "N", moscow(day, time(18, 40))
        since = [halt.start for halt in self.halts if halt.ticker == ticker and halt.start <= at < halt.end]
        return ("B", min(since)) if since else ("T", at)

    def traded_minutes(self, ticker: str, day: date, until: datetime) -> list[datetime]:
        """The minutes of a day in which a share has traded. It does so at second 20 and 40, if it can."""
        quiet = [halt for halt in (*self.halts, *self.idle) if halt.ticker == ticker]
        if not self.is_open(day):
            return []
        minutes = (moscow(day, time(10)) + timedelta(minutes=n) for n in range(520))
        chances = (minute + timedelta(seconds=second) for minute in minutes for second in (20, 40))
        trades = (at for at in chances if not any(halt.start <= at < halt.end for halt in quiet))
        return list(dict.fromkeys(at.replace(second=0) for at in trades if at <= until))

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
