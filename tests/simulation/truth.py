"""What the exchanges truly publish, and the prices that follow. Nothing here uses the product's code."""

from datetime import date, datetime, timedelta
from fractions import Fraction
from typing import NamedTuple

from tests.support import msk
from tests.world import WEIGHTS, kopecks

NEVER = msk("2025-12-31")
# SUGR-3.25 and RGBI-3.25 are executed on Monday, on Friday's values.
THURSDAY, FRIDAY, SUNDAY, MONDAY = date(2025, 2, 27), date(2025, 2, 28), date(2025, 3, 2), date(2025, 3, 3)
MIX_DAYS = (date(2025, 3, 20), date(2025, 3, 21), date(2025, 3, 24))


def at(day, clock):
    return msk(f"{day} {clock}")


class Feed(NamedTuple):
    """One service's daily series."""

    series: str
    path: str
    out_hour: float  # counted from the start of the value's day
    days_ahead: int = 0  # the Bank dates a rate by the day after it is set

    def dated(self, day):
        return day + timedelta(self.days_ahead)

    def usually_out(self, day):
        return at(day, "00:00") + timedelta(hours=self.out_hour)


ICE = Feed("ice-settlements:SBH25", "/ice/marketdata/api/productguide/charting/data/historical", 30)
FIXING = Feed(
    "fx-fixings:USDFIXME",
    "/iss/history/engines/currency/markets/index/boards/FIXI/securities/USDFIXME.json",
    24,
)
BANK = Feed("cbr-rates:USD", "/cbr/scripts/XML_dynamic.asp", 17, 1)
RGBI = Feed(
    "index-closes:RGBI", "/iss/history/engines/stock/markets/index/boards/SNDX/securities/RGBI.json", 19.5
)


class Publication(NamedTuple):
    out: datetime
    first: str
    corrected: datetime
    right: str

    def value(self, now):
        return None if now < self.out else self.first if now < self.corrected else self.right


class Expiry(NamedTuple):
    day: date
    price: Fraction
    known_at: datetime  # the end of the mean's last second
    watched: list  # the start and end of the time that counts, on each day up to this one


def is_enough_trading(halts, moment):
    """Whether the 75% condition holds in the second that begins at this moment."""
    halted = {halt.ticker for halt in halts if halt.start <= moment < halt.end}
    return 100 - sum(int(WEIGHTS[ticker]) for ticker in halted) >= 75


def true_mix(ticks, halts):
    """MIX's expiry in the shortened windows, found second by second."""
    watched, second = [], timedelta(seconds=1)
    for day in MIX_DAYS:
        start, (searched, needed) = at(day, "15:00"), (360, 180) if watched else (240, 240)
        watched.append((start, start + searched * second))
        good = [
            start + (n + 1) * second for n in range(searched) if is_enough_trading(halts, start + n * second)
        ]
        if len(good) >= needed:
            window = set(good[:needed])
            values = [Fraction(value) for moment, value in ticks[day] if moment in window]
            return Expiry(day, Fraction(kopecks(sum(values) / len(values))) * 100, max(window), watched)
    raise AssertionError("the last day has no halts")
