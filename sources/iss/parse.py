"""Observations from the tables of ISS's routes. `context["series"]` is the series that was asked for."""

import html
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from fixings.contracts import Contract, add_months
from fixings.observations import INDEX_BOARD, NO_FAULT, UNDATED, Batch, Kind, split_series
from fixings.times import day_stamp, moscow, moscow_date, stamp
from sources.errors import Malformed
from sources.iss import statuses, ticks
from sources.iss.tables import NO_DATE, Table, clock, day, is_set, moment, read_table
from sources.replies import Context, Parser, batch, price_cell, token_cell

FIXING_TIME = time(12, 30)
MAX_DESCRIPTION = 4000
# The listing's columns, and the keys of the prices that are read from them.
DAY_PRICE, PREVIOUS_PRICE = "SETTLEPRICE_CLR", "PREVSETTLEPRICE"
_SETTLED_FROM, _SETTLED_BY = time(19), time(20)

_Cells = dict[str, Any]  # one row, by column


def _subject(context: Context) -> str:
    return split_series(context["series"])[1]


def _daily(table: Table, context: Context, column: str) -> list[Batch]:
    rows = table.select("TRADEDATE", column)
    values = ((day_stamp(day(when)), "", price_cell(cell)) for when, cell in rows if when not in NO_DATE)
    return [batch(context["series"], values)]


def index_closes(table: Table, context: Context, received: datetime) -> list[Batch]:
    # Session 3 is the whole day; a row for one session of it is not the official close.
    own = table.only("SECID", _subject(context)).only("BOARDID", context.get("board", INDEX_BOARD))
    own = own.only("TRADINGSESSION", "3", "", None)
    return _daily(own, context, "CLOSE")


def fixing_history(table: Table, context: Context, received: datetime) -> list[Batch]:
    return _daily(table.only("SECID", _subject(context)).only("BOARDID", "FIXI"), context, "CLOSE")


def fixing_archive(table: Table, context: Context, received: datetime) -> list[Batch]:
    return _daily(table.only("SECID", _subject(context)), context, "RATE")


def fixing_today(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The live value, under its own date. One stamped before 12:30 is not that day's fixing yet."""
    own = table.only("SECID", _subject(context))
    rows = zip(own.column("TRADEDATE"), own.column("CURRENTVALUE"), own.optional("TIME"), strict=True)
    values = (
        (day_stamp(day(when)), "", price_cell(cell))
        for when, cell, at in rows
        if when not in NO_DATE
        and received >= moscow(day(when), FIXING_TIME)
        and (not at or clock(at) >= FIXING_TIME)
    )
    return [batch(context["series"], values)]


def indicative_rates(table: Table, context: Context, received: datetime) -> list[Batch]:
    rows = table.only("SECID", _subject(context)).select("TRADEDATE", "TRADETIME", "RATE")
    values = (
        (stamp(moscow(day(when), clock(at))), "", price_cell(cell))
        for when, at, cell in rows
        if when not in NO_DATE
    )
    return [batch(context["series"], values)]


def candles(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The closes of the minutes that have ended."""
    rows = ((moment(begin), cell) for begin, cell in table.select("BEGIN", "CLOSE"))
    ended = received - timedelta(minutes=1)
    closes = ((stamp(begin), "", price_cell(cell)) for begin, cell in rows if begin <= ended)
    return [batch(context["series"], closes)]


def candles_with_ranges(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A range can hold a price back, so it is taken only from a minute that has had another to settle."""
    rows = zip(table.column("BEGIN"), table.optional("LOW"), table.optional("HIGH"), strict=True)
    edges = ((moment(begin), price_cell(low), price_cell(high)) for begin, low, high in rows)
    settled = received - timedelta(minutes=2)
    ranges = ((stamp(at), "", f"{low} {high}") for at, low, high in edges if low and high and at <= settled)
    return [*candles(table, context, received), batch(Kind.CANDLE_RANGES.of(_subject(context)), ranges)]


def weights(table: Table, context: Context, received: datetime) -> list[Batch]:
    own = table.only("INDEXID", _subject(context))
    whole_day = own.only("TRADINGSESSION", "3")
    rows = (whole_day if whole_day.rows else own).select("TRADEDATE", "TICKER", "WEIGHT")
    values = ((day_stamp(day(when)), token_cell(share), price_cell(cell, True)) for when, share, cell in rows)
    return [batch(context["series"], values)]


def share_candles(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The minutes that had a trade. One that has only begun counts too."""
    rows = table.select("BEGIN", "VOLUME")
    minutes = ((stamp(moment(begin)), "", price_cell(volume) and "traded") for begin, volume in rows)
    return [batch(context["series"], minutes)]


def description(table: Table, context: Context, received: datetime) -> list[Batch]:
    """How a contract is executed, without its markup. A short code comes round again, so the name must match."""
    fields = {str(name): value for name, value in table.select("NAME", "VALUE")}
    text = fields.get("DELIVERYTYPE")
    if not isinstance(text, str) or fields.get("SHORTNAME", _subject(context)) != _subject(context):
        return []
    spaced = re.sub(r"(?i)</?(?:br|p|li|div)\b[^<>]*>", " ", text)
    words = html.unescape(re.sub(r"<[/!a-zA-Z][^<>]*>", "", spaced))
    words = "".join(letter for letter in " ".join(words.split()) if letter.isprintable())
    return [batch(context["series"], [(UNDATED, "", words[:MAX_DESCRIPTION] or None)])]


def _our_contracts(table: Table, context: Context) -> Iterator[tuple[Contract, _Cells]]:
    """Each contract of `context["assets"]` in a listing, with its row."""
    own = table.only("BOARDID", "RFUD")
    required = own.select("SHORTNAME", "SECID", "LASTTRADEDATE")
    for (name, *_), cells in zip(required, own.rows, strict=True):
        if (contract := Contract.find(str(name))) and contract.asset in context["assets"]:
            # Reversed, so that of two columns with one name the first counts, as in `Table.column`.
            yield contract, dict(zip(reversed(own.columns), reversed(cells), strict=True))


def _has_expired(row: _Cells, today: date) -> bool:
    return row["LASTTRADEDATE"] not in NO_DATE and day(row["LASTTRADEDATE"]) <= today


def listings(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The live contracts of `context["assets"]`. LASTDELDATE is not read: it may only repeat the last trading day."""
    rows: dict[str, list[tuple[int, str, str | None]]] = defaultdict(list)
    for contract, row in _our_contracts(table, context):
        values = {
            "SECID": token_cell(row["SECID"]),
            "LASTTRADEDATE": None if row["LASTTRADEDATE"] in NO_DATE else str(day(row["LASTTRADEDATE"])),
            **{size: price_cell(row.get(size)) for size in ("MINSTEP", "STEPPRICE", "LOTVOLUME")},
        }
        terms = [(UNDATED, f"{contract} {key}", value) for key, value in values.items()]
        rows[Kind.LISTINGS.of(contract.asset)] += terms
        if announced := values["LASTTRADEDATE"]:
            rows[Kind.ANNOUNCEMENTS.of(contract.code)].append((UNDATED, announced, "listed"))
        if is_set(row.get("IMTIME")):
            margin_row = (stamp(moment(row["IMTIME"])), "", price_cell(row.get("INITIALMARGIN")))
            rows[Kind.INITIAL_MARGINS.of(contract.code)].append(margin_row)
    return [batch(series, listed) for series, listed in rows.items()]


def _listings_with_bands(table: Table, context: Context, received: datetime) -> list[Batch]:
    today, batches = day_stamp(moscow_date(received)), listings(table, context, received)
    for contract, row in _our_contracts(table, context):
        low, high = price_cell(row.get("LOWLIMIT")), price_cell(row.get("HIGHLIMIT"))
        if low and high and Decimal(low) < Decimal(high):
            batches.append(Batch(Kind.PRICE_BANDS.of(contract.code), [(today, "", f"{low} {high}")]))
    return batches


def listings_with_prices(table: Table, context: Context, received: datetime) -> list[Batch]:
    """Only for stored evidence: LASTSETTLEPRICE may be the day before's, so nothing uses the prices read here."""
    today, batches = moscow_date(received), _listings_with_bands(table, context, received)
    for contract, row in _our_contracts(table, context):
        previous, last = price_cell(row.get("PREVSETTLEPRICE")), price_cell(row.get("LASTSETTLEPRICE"))
        out_by = _SETTLED_FROM if previous and last and Decimal(last) != Decimal(previous) else _SETTLED_BY
        if last and _has_expired(row, today) and received >= moscow(today, out_by):
            batches.append(Batch(Kind.LISTED_SETTLEMENTS.of(contract.code), [(day_stamp(today), "", last)]))
    return batches


def _listings_with_day_prices(table: Table, context: Context, received: datetime) -> list[Batch]:
    """With each contract's band, and the day's settlement price of one that has expired.

    The column repeats the day before's price until the day's is out, and bears no date. So the day before's is kept
    beside it: only a difference shows that the day's is out, however late the hour.
    """
    today, batches = moscow_date(received), _listings_with_bands(table, context, received)
    for contract, row in _our_contracts(table, context):
        previous, price = price_cell(row.get(PREVIOUS_PRICE)), price_cell(row.get(DAY_PRICE))
        if _has_expired(row, today) and received >= moscow(today, _SETTLED_FROM) and price and previous:
            rows = [(day_stamp(today), PREVIOUS_PRICE, previous), (day_stamp(today), DAY_PRICE, price)]
            batches.append(Batch(Kind.LISTED_SETTLEMENTS.of(contract.code), rows))
    return batches


def _listings_by_contract(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A row that cannot be read costs its own contract alone, and leaves the cause under the key `CODE FAULT`."""
    named = {str(row["SHORTNAME"]): contract for contract, row in _our_contracts(table, context)}
    batches, faults = [], {}
    for name, contract in named.items():
        try:
            batches += _listings_with_day_prices(table.only("SHORTNAME", name), context, received)
            faults[contract] = NO_FAULT
        except Malformed as error:
            faults[contract] = error.cause
    if faults and NO_FAULT not in faults.values():
        raise Malformed("; ".join(f"{contract}: {cause}" for contract, cause in list(faults.items())[:3]))
    for contract, fault in faults.items():
        batches.append(Batch(Kind.LISTINGS.of(contract.asset), [(UNDATED, f"{contract} FAULT", fault)]))
    return batches


def futures_settlements(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A short code comes round every ten years, so rows are matched by the contract's full name."""
    return _daily(table.only("SHORTNAME", _subject(context)).only("BOARDID", "RFUD"), context, "SETTLEPRICE")


def calendar(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A row for each month from the first listed to the last. A `W` session belongs to the next trading day."""
    listed: dict[date, dict[int, str]] = defaultdict(dict)
    columns = *map(table.column, ("DATE", "IS_WORK_DAY", "REASON")), table.optional("TRADE_SESSION_DATE")
    for cell, works, reason, session in zip(*columns, strict=True):
        when = day(cell)
        if works not in ("0", "1"):
            raise Malformed(f"is_work_day of {when} is neither 0 nor 1")
        main_session = works == "1" and reason not in ("W", "H") and session in (*NO_DATE, cell)
        listed[when.replace(day=1)][when.day] = "open" if main_session else "closed"
    months = []
    month, last = min(listed, default=date.max), max(listed, default=date.min)
    while month <= last:
        days = " ".join(f"{number}={state}" for number, state in sorted(listed[month].items()))
        months.append((day_stamp(month), "", days))
        month = add_months(month, 1)
    return [Batch(context["series"], months)]


class Route(NamedTuple):
    block: str
    parse: Callable[[Table, Context, datetime], list[Batch]]

    def from_bytes(self, body: bytes, context: Context, received: datetime) -> list[Batch]:
        return self.parse(read_table(body, self.block), context, received)


# The names are stored with the evidence, so they never change.
ROUTES = {
    "iss.index-closes": Route("history", index_closes),
    "iss.fixing-history": Route("history", fixing_history),
    "iss.fixing-archive": Route("history", fixing_archive),
    "iss.fixing-today": Route("marketdata", fixing_today),
    "iss.indicative-rates": Route("securities", indicative_rates),
    "iss.ticks": Route("trades", ticks.parse),
    "iss.ticks-2": Route("trades", ticks.parse_each_once),
    "iss.candles": Route("candles", candles),
    "iss.candles-2": Route("candles", candles_with_ranges),
    "iss.weights": Route("analytics", weights),
    "iss.share-statuses": Route("marketdata", statuses.with_given_delay),
    "iss.share-statuses-2": Route("marketdata", statuses.with_measured_delay),
    "iss.share-statuses-3": Route("marketdata", statuses.with_enough_rows_moving),
    "iss.share-candles": Route("candles", share_candles),
    "iss.description": Route("description", description),
    "iss.listings": Route("securities", listings),
    "iss.listings-2": Route("securities", listings_with_prices),
    "iss.listings-3": Route("securities", _listings_by_contract),
    "iss.futures-settlements": Route("history", futures_settlements),
    "iss.calendar": Route("calendar", calendar),
}

PARSERS: dict[str, Parser] = {name: route.from_bytes for name, route in ROUTES.items()}
