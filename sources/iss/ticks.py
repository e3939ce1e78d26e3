"""Index ticks from ISS's `trades` block. A day has tens of thousands, so they are read a column at a time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import repeat
from operator import itemgetter, lt
from typing import Any

from fixings.observations import INDEX_BOARD, Batch, Row, split_series, tick_key
from fixings.times import SECOND, moscow, stamp
from sources.errors import Malformed
from sources.iss.tables import Table, clock, day, moment
from sources.replies import Context, price_cell

_PLAIN_PRICES = re.compile(r"(?:[1-9][0-9]{0,11}(?:\.[0-9]{1,17})?\n)*+")
_UP_TO_MINUTE, _AFTER_MINUTE = itemgetter(slice(5)), itemgetter(slice(5, None))


def parse(table: Table, context: Context, received: datetime) -> list[Batch]:
    """Ticks from `context["since"]` on, if that is given.

    Values that share a time are told apart by their position. `context["carry"]` is the last stamp of the
    page before with its count of values, so that a page may end in the middle of a second.
    """
    own = table.only("SECID", split_series(context["series"])[1])
    own = own.only("BOARDID", context.get("board", INDEX_BOARD))
    if not own.rows:
        own.select("TRADETIME", "PRICE")
        return []
    stamps = _stamps(own)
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


def parse_each_once(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The same, but a row that comes again with its number is one tick. Numbers that never change tell nothing."""
    if 1 < len(set(map(str, table.optional("TRADENO")))) < len(table.rows):
        table = replace(table, rows=list({repr(row): row for row in table.rows}.values()))
    return parse(table, context, received)


def _all_plain(prices: Sequence[Any]) -> bool:
    try:
        text = "\n".join(prices) + "\n"
    except TypeError:
        return False
    return text.count("\n") == len(prices) and _PLAIN_PRICES.fullmatch(text) is not None


def _stamps(table: Table) -> list[int]:
    """Each distinct date, minute and second is parsed once."""
    try:
        dates, times = _dates(table), table.column("TRADETIME")
        minutes, seconds = list(map(_UP_TO_MINUTE, times)), list(map(_AFTER_MINUTE, times))
        into_day = {text: _since_midnight(f"{text}:00") for text in set(minutes)}
        into_minute = {text: _since_midnight(f"00:00{text}") for text in set(seconds)}
        midnights = {text: _midnight(text) for text in set(dates)}
    except (TypeError, KeyError):
        raise Malformed("a tick's date or time is not text") from None
    return [
        midnights[date] + into_day[minute] + into_minute[second]
        for date, minute, second in zip(dates, minutes, seconds, strict=True)
    ]


def _dates(table: Table) -> Sequence[Any]:
    """The calendar day of each tick. A weekend session may bear the date of a trading day; SYSTIME does not."""
    if "TRADEDATE" not in table.columns:
        return [str(cell)[:10] for cell in table.column("SYSTIME")]
    dates, written = table.column("TRADEDATE"), table.optional("SYSTIME")
    if not any(written) or (all(written) and all(map(str.startswith, written, dates))):
        return dates
    return list(map(_calendar_day, dates, table.column("TRADETIME"), written))


def _calendar_day(trade_date: Any, trade_time: Any, written: Any) -> Any:
    if not written or str(written).startswith(("0000", str(trade_date))):
        return trade_date
    at = moment(written)
    just_after = abs(at - moscow(at.date(), clock(trade_time))) <= timedelta(minutes=1)
    return str(at.date()) if at.date() < day(trade_date) or (just_after and at.weekday() >= 5) else trade_date


def _midnight(cell: str) -> int:
    # Counted back from noon, as Moscow's clocks have only ever changed at night.
    return stamp(moscow(day(cell), time(12))) - 12 * 3600 * SECOND


def _since_midnight(cell: str) -> int:
    at = clock(cell)
    return (at.hour * 3600 + at.minute * 60 + at.second) * SECOND + at.microsecond
