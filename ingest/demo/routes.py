"""A market's figures in the shapes in which ISS, ICE and the Bank of Russia serve theirs."""

import json
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from fixings.contracts import MONTH_LETTERS, MONTH_NAMES
from fixings.observations import Kind, split_series
from fixings.times import DAY, MOSCOW, moscow
from ingest.demo.market import Market

_ICE_PRODUCTS = {"SB": ("582", "23"), "CC": ("578", "7"), "KC": ("580", "15"), "OJ": ("586", "30")}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_BOARDS = {"RTSI": "RTSI"}  # Every other index is on SNDX.
_ASSETS = {"SA": "SUGR", "RB": "RGBI", "MX": "MIX", "MM": "MXI"}
_ASSETS |= {"CC": "COCOA", "KC": "COFFEE", "OJ": "ORANGE"}
_USUAL_DESCRIPTION = "Цена исполнения определяется по <a href=https://example.org/spec>Спецификации</a>."

Rows = Sequence[Sequence[object]]


class Answer(NamedTuple):
    body: bytes
    status: int = 200
    headers: Mapping[str, str] = {"Content-Type": "application/json"}


def _cell(value: object) -> str:
    return str(value) if isinstance(value, Decimal) else json.dumps(value, default=str)


def iss_reply(blocks: Mapping[str, tuple[str, Rows]]) -> Answer:
    """Blocks by name, each with its columns (parted by spaces) and rows. A Decimal is written as a bare number."""
    texts = []
    for name, (columns, rows) in blocks.items():
        data = ",\n".join(f"\t\t[{', '.join(map(_cell, row))}]" for row in rows)
        header = json.dumps(columns.split())
        texts.append(f'"{name}": {{\n\t"columns": {header},\n\t"data": [\n{data}\n\t]\n}}')
    return Answer(("{\n" + ",\n".join(texts) + "}").encode())


@dataclass
class Routes:
    """The answer to one request. The routes are the methods that `ROUTES` names."""

    market: Market
    now: datetime
    query: Mapping[str, str] = field(default_factory=dict)
    subscriber: bool = False

    def __post_init__(self) -> None:
        self.now = self.now.astimezone(MOSCOW).replace(microsecond=0)

    def answer(self, path: str) -> Answer:
        for pattern, route in ROUTES.items():
            if match := re.fullmatch(pattern, path):
                return route(self, *match.groups())
        return Answer(b"no such route", 404)

    def _in_range(self, series: str) -> list[tuple[date, Decimal]]:
        first, last = self.query.get("from", "0"), self.query.get("till", "9")
        known = self.market.known(series, self.now)
        return [(day, Decimal(value)) for day, value in known if first <= str(day) <= last]

    def _codes(self, secid: str) -> list[str]:
        return [code for code, listing in self.market.listings.items() if listing["SECID"] == secid]

    def _page(self, block: str, columns: str, rows: Rows, size: int = 100, cursor: bool = True) -> Answer:
        start = int(self.query.get("start", 0))
        blocks = {block: (columns, rows[start : start + size])}
        if cursor:
            blocks[f"{block}.cursor"] = ("INDEX TOTAL PAGESIZE", [(start, len(rows), size)])
        return iss_reply(blocks)

    @property
    def _shown(self) -> datetime:
        """The moment that the delayed routes show."""
        return self.now if self.subscriber else self.now - self.market.delay

    def index_closes(self, board: str, index: str) -> Answer:
        closes = self._in_range(Kind.INDEX_CLOSES.of(index)) if board == _BOARDS.get(index, "SNDX") else []
        rows = [(board, index, day, close, "3") for day, close in closes]
        return self._page("history", "BOARDID SECID TRADEDATE CLOSE TRADINGSESSION", rows)

    def fixing_history(self, name: str) -> Answer:
        rates = self._in_range(Kind.FX_FIXINGS.of(name))
        rows = [("FIXI", name, day, rate) for day, rate in rates if date(2019, 8, 1) <= day < self.now.date()]
        return self._page("history", "BOARDID SECID TRADEDATE CLOSE", rows)

    def fixing_archive(self, name: str) -> Answer:
        rates = self._in_range(Kind.FX_FIXINGS.of(name))
        rows = [(day, name, rate) for day, rate in rates if day <= date(2024, 6, 11)]
        return self._page("history", "tradedate secid rate", rows)

    def fixing_today(self, name: str) -> Answer:
        rows = [(name, "FIXI", rate, day) for day, rate in self._in_range(Kind.FX_FIXINGS.of(name))[-1:]]
        return iss_reply({"marketdata": ("SECID BOARDID CURRENTVALUE TRADEDATE", rows)})

    def indicative_rates(self, pair: str) -> Answer:
        rows = [
            (day, clock, pair, rate)
            for day, rate in self._in_range(Kind.INDICATIVE_RATES.of(pair))
            for clock in ((time(13, 45), time(18, 30)) if day < date(2026, 3, 23) else (time(14), time(19)))
            if moscow(day, clock) <= self.now
        ]
        return self._page("securities", "tradedate tradetime secid rate", rows)

    def ticks(self, board: str, index: str) -> Answer:
        today = self.now.date()
        day = self.market.last_open_before(today) if self.query.get("previous_session") == "1" else today
        ticks = self.market.ticks_of(index).get(day, []) if board == _BOARDS.get(index, "SNDX") else []
        first_number, start = day.toordinal() * 10**7, int(self.query.get("start", 0))
        if "tradeno" in self.query and self.market.reads_tradeno:
            start = int(self.query["tradeno"]) - first_number + 1
        published = bisect_right(ticks, self.now, key=lambda tick: tick[0])
        end = min(start + int(self.query.get("limit", 5000)), published)
        rows = [
            (first_number + number, index, board, day, at.time(), Decimal(value), at.replace(tzinfo=None))
            for number, (at, value) in enumerate(ticks[start:end], start)
        ]
        return iss_reply({"trades": ("TRADENO SECID BOARDID TRADEDATE TRADETIME PRICE SYSTIME", rows)})

    def candles(self, index: str) -> Answer:
        """A minute that has not ended has no row."""
        by_day = self.market.ticks_of(index)
        days = [day for day in sorted(by_day) if self.query["from"] <= str(day) <= self.query["till"]]
        until = self.now.replace(second=0)
        ticks = (tick for day in days for tick in by_day[day] if tick[0] < until)
        minutes = groupby(ticks, lambda tick: datetime.combine(tick[0], time(tick[0].hour, tick[0].minute)))
        rows = []
        for begin, minute in minutes:
            values = [Decimal(value) for _, value in minute]
            rows.append((values[0], values[-1], max(values), min(values), begin, begin.replace(second=59)))
        return self._page("candles", "open close high low begin end", rows, 500, cursor=False)

    def weights(self, index: str) -> Answer:
        day = min(date.fromisoformat(self.query["date"]), self.market.last_open_before(self.now.date()))
        weights = self.market.weights_of(index) if self.market.is_open(day) else {}
        rows = [(index, day, ticker, Decimal(weight)) for ticker, weight in weights.items()]
        size = int(self.query.get("limit", 20))
        return self._page("analytics", "indexid tradedate ticker weight", rows, size)

    def share_statuses(self, board: str) -> Answer:
        """SYSTIME is when ISS loaded a row, so it stands still while the row does."""
        shown, rows = self._shown, []
        for ticker in self.market.members(board):
            status, changed = self.market.status(ticker, shown)
            loaded = (changed + (self.now - shown)).replace(tzinfo=None)
            rows.append((ticker, board, status, changed.time(), loaded))
        return iss_reply({"marketdata": ("SECID BOARDID TRADINGSTATUS UPDATETIME SYSTIME", rows)})

    def share_candles(self, ticker: str) -> Answer:
        """A minute that had no trade, or has not ended, has no row."""
        first, last = self.query["from"], self.query["till"]
        shown = self.now if self.subscriber else self._shown - self.market.candle_lag
        minutes = self.market.traded_minutes(ticker, date.fromisoformat(first[:10]), shown.replace(second=0))
        begins = (minute.replace(tzinfo=None) for minute in minutes)
        asked = (at for at in begins if first <= str(at) and str(at)[: len(last)] <= last)
        rows = [(100, 10, at, at.replace(second=59)) for at in asked]
        return self._page("candles", "close volume begin end", rows, 500, cursor=False)

    def description(self, secid: str) -> Answer:
        """Any short code of ours has one, and its digit is the nearest year's."""
        codes = self._codes(secid)
        if match := re.fullmatch(rf"({'|'.join(_ASSETS)})([{MONTH_LETTERS}])(\d)", secid):
            year = min(range(int(match[3]), 100, 10), key=lambda yy: abs(2000 + yy - self.now.year))
            codes.append(f"{_ASSETS[match[1]]}-{MONTH_LETTERS.index(match[2]) + 1}.{year:02}")
        rows = []
        for code in codes[:1]:
            texts = self.market.descriptions
            text = texts.get(code, texts.get(code.partition("-")[0], _USUAL_DESCRIPTION))
            rows = [("SECID", "Краткий код", secid), ("SHORTNAME", "Краткое наименование контракта", code)]
            rows += [("DELIVERYTYPE", "Исполнение", text)] if text else []
        return iss_reply({"description": ("name title value", rows)})

    def listings(self) -> Answer:
        columns = "SECID LASTTRADEDATE MINSTEP STEPPRICE LOTVOLUME INITIALMARGIN IMTIME LOWLIMIT HIGHLIMIT"
        columns += " PREVSETTLEPRICE LASTSETTLEPRICE SETTLEPRICE_CLR"
        rows = [
            (code, *map((self._listed_prices(code) | listing).get, columns.split()))
            for code, listing in self.market.listings.items()
            if str(listing["LASTTRADEDATE"]) >= str(self.now.date())
        ]
        return iss_reply({"securities": (f"SHORTNAME {columns}", rows)})

    def _listed_prices(self, code: str) -> dict[str, object]:
        """Every column holds the day before's price. Only SETTLEPRICE_CLR changes when the day's comes out."""
        known = self.market.known(Kind.FUTURES_SETTLEMENTS.of(code), self.now)
        earlier = [Decimal(price) for day, price in known if day < self.now.date()]
        previous = earlier[-1] if earlier else self.market.listings[code].get("PREVSETTLEPRICE")
        newest = Decimal(known[-1][1]) if known else previous
        return {"PREVSETTLEPRICE": previous, "LASTSETTLEPRICE": previous, "SETTLEPRICE_CLR": newest}

    def futures_settlements(self, secid: str) -> Answer:
        series = {code: Kind.FUTURES_SETTLEMENTS.of(code) for code in self._codes(secid)}
        rows = [(day, price, code) for code in series for day, price in self._in_range(series[code])]
        return self._page("history", "TRADEDATE SETTLEPRICE SHORTNAME", rows)

    def calendar(self) -> Answer:
        rows = [(day, 0, None, "H") for day in sorted(self.market.holidays)]
        return iss_reply({"calendar": ("date is_work_day trade_session_date reason", rows)})

    def _live_at_ice(self, position: int, number: str) -> list[tuple[str, str, date]]:
        """Symbol, strip and last day of a product's unexpired contracts."""
        return [
            (symbol, f"{MONTH_NAMES[MONTH_LETTERS.index(symbol[-3])].title()}{symbol[-2:]}", last_day)
            for symbol, last_day in self.market.ice_last_days.items()
            if _ICE_PRODUCTS[symbol[:-3]][position] == number and last_day >= self.now.date()
        ]

    def ice_markets(self) -> Answer:
        live = self._live_at_ice(0, self.query["productId"])
        markets = [{"marketId": _market_id(symbol), "marketStrip": strip} for symbol, strip, _ in live]
        return Answer(json.dumps(markets).encode())

    def ice_settlements(self) -> Answer:
        since = self.now.date() - {"1": 92, "2": 366, "3": 731}[self.query["historicalSpan"]] * DAY
        market_id = self.query["marketId"]
        bars = ",".join(
            f'["{_WEEKDAYS[day.weekday()]} {MONTH_NAMES[day.month - 1].title()} '
            f'{day.day:02} 00:00:00 {day.year}",{value}]'
            for series in list(self.market.daily)
            if str(_market_id(split_series(series)[1])) == market_id
            for day, value in self.market.known(series, self.now)
            if day >= since
        )
        return Answer(f'{{"marketId":{market_id},"bars":[{bars}]}}'.encode())

    def ice_expiry_csv(self, spec: str) -> Answer:
        live = self._live_at_ice(1, spec)
        rows = "".join(f'"=""{strip}""","{last_day:%m/%d/%Y}",\n' for _, strip, last_day in live)
        return Answer(f'"CONTRACT SYMBOL","LTD"\n{rows}'.encode(), headers={"Content-Type": "text/csv"})

    def ice_expiry_page(self, spec: str) -> Answer:
        live = self._live_at_ice(1, spec)
        rows = (f"<tr><td>{strip}</td><td>{day:%m/%d/%Y}</td></tr>" for _, strip, day in live)
        page = f"<html><body><table><tr><th>Contract Symbol</th><th>LTD</th></tr>{''.join(rows)}</table></body></html>"
        return Answer(page.encode(), headers={"Content-Type": "text/html"})

    def bank_rates(self) -> Answer:
        first, last = ("-".join(reversed(self.query[key].split("/"))) for key in ("date_req1", "date_req2"))
        records = "".join(
            f'<Record Date="{day:%d.%m.%Y}" Id="R01235"><Nominal>1</Nominal>'
            f"<Value>{rate.replace('.', ',')}</Value></Record>"
            for day, rate in self.market.known(Kind.CBR_RATES.of("USD"), self.now)
            if first <= str(day) <= last
        )
        body = f'<?xml version="1.0" encoding="windows-1251"?><ValCurs ID="R01235">{records}</ValCurs>'
        return Answer(body.encode("cp1251"), headers={"Content-Type": "application/xml"})


def _market_id(symbol: str) -> int:
    return zlib.crc32(symbol.encode())


ROUTES: dict[str, Callable[..., Answer]] = {
    r"/iss/history/engines/stock/markets/index/boards/(\w+)/securities/(\w+)\.json": Routes.index_closes,
    r"/iss/history/engines/currency/markets/index/boards/FIXI/securities/(\w+)\.json": Routes.fixing_history,
    r"/iss/statistics/engines/currency/markets/fixing/(\w+)\.json": Routes.fixing_archive,
    r"/iss/engines/currency/markets/index/boards/FIXI/securities/(\w+)\.json": Routes.fixing_today,
    r"/iss/statistics/engines/futures/markets/indicativerates/securities/(\w+/RUB)\.json": Routes.indicative_rates,
    r"/iss/engines/stock/markets/index/boards/(\w+)/securities/(\w+)/trades\.json": Routes.ticks,
    r"/iss/engines/stock/markets/index/securities/(\w+)/candles\.json": Routes.candles,
    r"/iss/statistics/engines/stock/markets/index/analytics/(\w+)\.json": Routes.weights,
    r"/iss/engines/stock/markets/(?:shares(?=/boards/TQBR)|bonds(?=/boards/TQOB))/boards/(\w+)/securities\.json": (
        Routes.share_statuses
    ),
    r"/iss/engines/stock/markets/\w+/boards/TQ\w+/securities/(\w+)/candles\.json": Routes.share_candles,
    r"/iss/securities/(\w+)\.json": Routes.description,
    r"/iss/engines/futures/markets/forts/securities\.json": Routes.listings,
    r"/iss/history/engines/futures/markets/forts/securities/(\w+)\.json": Routes.futures_settlements,
    r"/iss/engines/(?:futures|stock)/calendar\.json": Routes.calendar,
    r"/ice/marketdata/api/productguide/charting/contract-data": Routes.ice_markets,
    r"/ice/marketdata/api/productguide/charting/data/historical": Routes.ice_settlements,
    r"/ice/api/productguide/spec/(\d+)/expiry/csv": Routes.ice_expiry_csv,
    r"/ice/products/(\d+)/[\w-]+/expiry": Routes.ice_expiry_page,
    r"/cbr/scripts/XML_dynamic\.asp": Routes.bank_rates,
}
