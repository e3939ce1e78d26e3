"""Index ticks from ISS's `trades` block. A day has tens of thousands, so they are read a column at a time."""

import re
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import repeat
from operator import add, lt
from typing import Any

from fixings.observations import Batch, Row, split_series, tick_key
from fixings.times import SECOND, moscow, stamp
from sources.errors import Malformed
from sources.iss.tables import Table, clock, day, moment
from sources.replies import Context, price_cell

_PLAIN_PRICES = re.compile(r"(?:[1-9][0-9]{0,11}(?:\.[0-9]{1,17})?\n)*+")


def parse(table: Table, context: Context, received: datetime) -> list[Batch]:
    """Ticks from `context["since"]` on, if that is given.

    Values that share a time are told apart by their position. `context["carry"]` is the last stamp of the
    page before with its count of values, so that a page may end in the middle of a second.
    """
    own = table.only("SECID", split_series(context["series"])[1]).only("BOARDID", "SNDX")
    if not own.rows:
        own.select("TRADETIME", "PRICE")
        return []
    try:
        stamps = list(map(add, map(_midnight, _dates(own)), map(_into_day, own.column("TRADETIME"))))
    except TypeError:
        raise Malformed("a tick's date or time is not text") from None
    prices = own.column("PRICE")
    last, count = context.get("carry", (0, 0))
    if stamps[0] > last and all(map(lt, stamps, stamps[1:])) and _all_plain(prices):
        rows: list[Row] = list(zip(stamps, repeat(""), prices))
    else:
        rows, seen = [], {last: count}
        for at, price in zip(stamps, map(price_cell, prices), strict=True):
            if price is not None:
                rows.append((at, tick_key(seen.get(at, 0)), price))
                seen[at] = seen.get(at, 0) + 1
    if since := context.get("since"):
        rows = [row for row in rows if row[0] >= since]
    return [Batch(context["series"], rows)]


def _all_plain(prices: list[Any]) -> bool:
    if set(map(type, prices)) != {str}:
        return False
    text = "\n".join(prices) + "\n"
    return text.count("\n") == len(prices) and _PLAIN_PRICES.fullmatch(text) is not None


def _dates(table: Table) -> list[Any]:
    """The calendar day of each tick. A weekend session may bear the date of a trading day; SYSTIME does not."""
    if "TRADEDATE" not in table.columns:
        return [str(cell)[:10] for cell in table.column("SYSTIME")]
    dates, written = table.column("TRADEDATE"), table.optional("SYSTIME")
    if [cell and str(cell)[:10] for cell in written] == dates or not any(written):
        return dates
    return list(map(_calendar_day, dates, table.column("TRADETIME"), written))


def _calendar_day(trade_date: Any, trade_time: Any, written: Any) -> Any:
    if not written or str(written).startswith(("0000", str(trade_date))):
        return trade_date
    at = moment(written)
    just_after = abs(at - moscow(at.date(), clock(trade_time))) <= timedelta(minutes=1)
    return str(at.date()) if at.date() < day(trade_date) or (just_after and at.weekday() >= 5) else trade_date


@lru_cache(maxsize=64)
def _midnight(cell: str) -> int:
    # Counted back from noon, as Moscow's clocks have only ever changed at night.
    return stamp(moscow(day(cell), time(12))) - 12 * 3600 * SECOND


@lru_cache(maxsize=100_000)
def _into_day(cell: str) -> int:
    at = clock(cell)
    return (at.hour * 3600 + at.minute * 60 + at.second) * SECOND + at.microsecond
