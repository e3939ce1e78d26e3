"""Observations from ICE's replies. `context["series"]` is the series that was asked for."""

import csv
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time

from fixings.contracts import MONTH_NAMES, ice_symbol
from fixings.errors import quoted
from fixings.observations import UNDATED, Batch, Row, split_series
from fixings.times import NEW_YORK, day_stamp
from sources.errors import Blocked, Malformed
from sources.replies import Context, Parser, batch, date_cell, load_json, make_date, price_cell, token_cell

MAX_PAGE_TAGS = 50_000
MAX_CSV_BYTES = 1 << 20

# The softs have all closed by this time in New York. Before it, the day's bar can only be a running price.
_SETTLED_BY = time(14, 30)


def _symbol(context: Context, strip: object) -> str | None:
    """SBH27 for `Mar27` or `="Mar27"`; nothing for a strip such as `Q4 26` or a spread."""
    match = re.fullmatch(r'[=" ]*([a-z]{3}) ?(?:20)?([0-9]{2})[" ]*', str(strip).lower())
    if not match or match[1] not in MONTH_NAMES:
        return None
    return ice_symbol(split_series(context["series"])[1], int(match[2]), MONTH_NAMES.index(match[1]) + 1)


def markets(body: bytes, context: Context, received: datetime) -> list[Batch]:
    """Only the ids are read: `lastPrice` is a trade, and `endDate` is not the last trading day."""
    listed = load_json(body)
    if not isinstance(listed, list) or not all(
        isinstance(market, dict) and "marketStrip" in market for market in listed
    ):
        raise Malformed("the reply is not a list of contracts with a marketStrip")
    symbols = ((_symbol(context, market["marketStrip"]), market.get("marketId")) for market in listed)
    rows = ((UNDATED, symbol, token_cell(market_id)) for symbol, market_id in symbols if symbol and market_id)
    return [batch(context["series"], rows)]


def settlements(body: bytes, context: Context, received: datetime) -> list[Batch]:
    document = load_json(body)
    if not isinstance(document, dict) or not isinstance(document.get("bars"), list):
        raise Malformed("the reply has no list of bars")
    if (market := document.get("marketId")) != context["market"]:
        raise Malformed(f"the reply is for market {quoted(market)}, not {context['market']}")
    rows = []
    for bar in document["bars"]:
        if not isinstance(bar, list) or len(bar) != 2:
            raise Malformed(f"the bar {quoted(bar)} is not a date and a price")
        # The names are English in any locale, so strptime, which follows the host's, cannot read them.
        match = re.fullmatch(r"\w{3} (\w{3}) +(\d\d?) \d\d:\d\d:\d\d (\d{4})", str(bar[0]), re.ASCII)
        if not match or match[1].lower() not in MONTH_NAMES:
            raise Malformed(f"{quoted(bar[0])} is not a date")
        day = make_date(match[3], MONTH_NAMES.index(match[1].lower()) + 1, match[2], bar[0])
        if datetime.combine(day, _SETTLED_BY, NEW_YORK) <= received:
            rows.append((day_stamp(day), "", price_cell(bar[1])))
    return [batch(context["series"], rows)]


def expiry_csv(body: bytes, context: Context, received: datetime) -> list[Batch]:
    if len(body) > MAX_CSV_BYTES:
        raise Malformed(f"the table is over the limit of {MAX_CSV_BYTES >> 20} MiB")
    try:
        rows = list(csv.reader(body.decode("utf-8-sig", "replace").splitlines()))
    except csv.Error as error:
        raise Malformed(f"the reply is not CSV: {error}") from None
    header = [cell.strip().upper() for cell in rows[0]] if rows else []
    if "LTD" not in header:
        raise Malformed("the reply has no column LTD")
    return [batch(context["series"], _expiries(header, rows[1:], context))]


def expiry_page(body: bytes, context: Context, received: datetime) -> list[Batch]:
    from bs4 import BeautifulSoup, ParserRejectedMarkup

    if body.count(b"<") > MAX_PAGE_TAGS:
        raise Malformed(f"the page has over {MAX_PAGE_TAGS:,} tags")
    try:
        # The paragraph keeps BeautifulSoup from warning that a short or XML reply is no web page.
        page = BeautifulSoup("<p></p>" + body.decode("utf-8", "replace"), "html.parser")
    except ParserRejectedMarkup:
        raise Malformed("the reply is not HTML") from None
    rows = [
        [" ".join(cell.get_text(" ").split()) for cell in row.find_all(["th", "td"], recursive=False)]
        for row in page.find_all("tr", limit=500)
    ]
    for position, row in enumerate(rows):
        header = [_LONG_NAMES.get(cell.upper().replace("DATE", "DAY"), cell.upper()) for cell in row]
        if "LTD" in header:
            return [batch(context["series"], _expiries(header, rows[position + 1 :], context))]
    raise Blocked("the page has no table of expiry dates")


_LONG_NAMES = {"LAST TRADING DAY": "LTD", "LAST TRADE DAY": "LTD", "FIRST NOTICE DAY": "FND"}


def _expiries(header: list[str], rows: Iterable[list[str]], context: Context) -> Iterator[Row]:
    for row in rows:
        if row and (symbol := _symbol(context, row[0])):
            if len(row) < len(header):
                raise Malformed(f"the row of {symbol} lacks a column")
            for column, cell in zip(header, row, strict=False):
                if column in ("LTD", "FND") and cell.strip():
                    day = date_cell(cell, r"(?P<m>\d\d?)/(?P<d>\d\d?)/(?P<y>\d{4})")
                    yield UNDATED, f"{symbol} {column}", str(day)


PARSERS: dict[str, Parser] = {
    "ice.markets": markets,
    "ice.settlements": settlements,
    "ice.expiry-csv": expiry_csv,
    "ice.expiry-page": expiry_page,
}
