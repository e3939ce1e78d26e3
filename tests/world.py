"""A synthetic market for any dates, with its prices worked out by other means than the product's."""

import io
import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction

import requests
import urllib3
from requests.adapters import HTTPAdapter

from ingest.demo.market import Market, synthetic_ticks
from tests.support import msk

WEIGHTS = {"AAAA": "30", "BBBB": "25", "CCCC": "20", "DDDD": "15", "EEEE": "10"}

# From the exchanges' calendars for 2025.
HOLIDAYS = {date(2025, *day) for day in [(1, 1), (1, 2), (1, 7), (5, 1), (5, 9), (6, 12), (11, 4), (12, 31)]}
ICE_HOLIDAYS = {
    date(2025, *day) for day in [(1, 1), (1, 20), (2, 17), (4, 18), (5, 26), (6, 19), (7, 4), (9, 1)]
}
ICE_LAST_DAYS = {
    "SBH25": date(2025, 2, 28),
    "SBK25": date(2025, 4, 30),
    "SBN25": date(2025, 6, 30),
    "SBV25": date(2025, 9, 30),
    "SBH26": date(2026, 2, 27),
}


def days(first, last):
    return [first + timedelta(offset) for offset in range((last - first).days + 1)]


def market_of_2025(seed=0):
    """Daily series for the whole of 2025. Ticks are added by `add_ticks`, for the days that a test lives through."""
    chance, market = random.Random(seed), Market(weights=dict(WEIGHTS), holidays=set(HOLIDAYS))
    market.ice_last_days = dict(ICE_LAST_DAYS)

    def walk(start, step, places):
        value = start
        while True:
            value += chance.choice([-1, 1]) * chance.randint(1, step)
            yield str(Decimal(value).scaleb(-places))

    year = days(date(2025, 1, 1), date(2025, 12, 31))
    trading = [day for day in year if market.is_open(day)]
    market.daily["index-closes:RGBI"] = dict(zip(trading, walk(11000, 30, 2), strict=False))
    market.daily["index-closes:IMOEX"] = dict(zip(trading, walk(290000, 900, 2), strict=False))
    fixings = market.daily["fx-fixings:USDFIXME"] = dict(zip(trading, walk(850000, 3000, 4), strict=False))
    market.daily["cbr-rates:USD"] = {day + timedelta(1): rate for day, rate in fixings.items()}
    market.daily["indicative-rates:USD/RUB"] = dict(fixings)
    for symbol, last in ICE_LAST_DAYS.items():
        settling = [day for day in year if day.weekday() < 5 and day not in ICE_HOLIDAYS and day <= last]
        market.daily[f"ice-settlements:{symbol}"] = dict(zip(settling, walk(1800, 15, 2), strict=False))
    return market


def add_ticks(market, first, last=None, start="14:59", end="16:01", step=15):
    for day in days(first, last or first):
        if market.is_open(day):
            market.ticks[day] = synthetic_ticks(msk(f"{day} {start}"), msk(f"{day} {end}"), "2900.00", step)


def kopecks(amount):
    """A positive Fraction rounded to 0.01, ties up, as text."""
    whole = int(amount * 100 + Fraction(1, 2))
    return f"{whole // 100}.{whole % 100:02}"


def sugar_price(market, symbol, ice_day, rate_day):
    cents, rate = (
        market.daily[f"ice-settlements:{symbol}"][ice_day],
        market.daily["fx-fixings:USDFIXME"][rate_day],
    )
    return kopecks(Fraction(cents) * Fraction("2.2046") * Fraction(rate) / 100)


def rgbi_price(market, close_day):
    return str(Fraction(market.daily["index-closes:RGBI"][close_day]) * 100)


def mxi_price(market, day, periods=(("15:00", "16:00"),)):
    edges = [(time.fromisoformat(start), time.fromisoformat(end)) for start, end in periods]
    values = [Fraction(value) for at, value in market.ticks[day] if any(a < at.time() <= b for a, b in edges)]
    return kopecks(sum(values) / len(values))


def mix_price(market, day, periods=(("15:00", "16:00"),)):
    return mxi_price(market, day, periods).replace(".", "")


def refusing(clock, prefix, start: datetime, end: datetime):
    """An `interfere` for a stand-in: it hangs up on paths with this prefix, from `start` until `end`."""

    def interfere(asked):
        if asked.path.startswith(prefix) and start <= clock.now() < end:
            raise ConnectionResetError(104, "Connection reset by peer")

    return interfere


DIRECT_ROOT = "http://stand-in.invalid"


class _Direct(HTTPAdapter):
    def __init__(self, exchange):
        super().__init__()
        self._exchange = exchange

    def send(self, request, **_):
        answer = self._exchange.answer(request.url, request.headers)
        raw = urllib3.HTTPResponse(
            io.BytesIO(answer.body), dict(answer.headers), answer.status, preload_content=False
        )
        return self.build_response(request, raw)


def direct_session(exchange):
    """A session on which DIRECT_ROOT is the stand-in, with no socket between: long runs need the speed."""
    session = requests.Session()
    session.trust_env = False
    session.mount(DIRECT_ROOT, _Direct(exchange))
    return session


BONDS = {"SU26001": "40", "SU26002": "35", "SU26003": "25"}
# After the words that are quoted from ISS; the rest of each text is made up.
BY_THE_MEAN = (
    "Цена исполнения определяется исходя из среднего арифметического значения <a href=https://example.org>Индекса "
    "RGBI</a> за период с 15 часов 00 минут до 16 часов 00 минут в последний день заключения контракта."
)
BY_THE_CLOSE = "Цена исполнения равна значению закрытия Индекса RGBI за предыдущий торговый день."


def add_bonds(market, first, last=None):
    """Synthetic RGBI ticks, one a minute, and the bonds that make the index up."""
    market.other_weights["RGBI"] = dict(BONDS)
    for day in filter(market.is_open, days(first, last or first)):
        level = market.daily["index-closes:RGBI"][market.last_open_before(day)]
        market.other_ticks["RGBI"][day] = synthetic_ticks(msk(f"{day} 14:58"), msk(f"{day} 16:02"), level, 60)


def mean_times_100(ticks):
    values = [Fraction(value) for at, value in ticks if time(15) < at.time() <= time(16)]
    return kopecks(sum(values) / len(values)).replace(".", "")
