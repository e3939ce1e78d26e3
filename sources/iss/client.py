"""Fetching from ISS. Each method yields one Reading a page, so a failure loses no page that came before it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any
from urllib.parse import quote

from fixings.errors import quoted
from fixings.observations import BOND_BOARD, INDEX_BOARD, SHARE_BOARD, Kind
from fixings.times import DAY
from sources.errors import Malformed
from sources.http import Reply
from sources.iss.login import Login
from sources.iss.parse import ROUTES
from sources.iss.tables import Table, read_table, whole_number
from sources.replies import Context, Reading, blaming, reading

MAX_PAGES = 5_000
FIXING_HISTORY_SINCE = date(2019, 8, 1)
FIXING_ARCHIVE_UNTIL = date(2024, 6, 11)

_INDICES = "/engines/stock/markets/index"
_FIXINGS = "/engines/currency/markets/index/boards/FIXI/securities"
_FUTURES = "/engines/futures/markets/forts/securities"

Params = Mapping[str, object]


@dataclass
class TickCursor:
    """How far a session's ticks have been read, so that the next poll takes only the new ones."""

    tradeno: int | None = None
    rows: int = 0
    carry: tuple[int, int] | None = None
    last_page: int | None = None
    by_start: bool = False
    longest: int = 0  # the most rows that a page has had
    last_tick: object = None  # its time and price, as its number may be only its place in the day

    def position(self) -> Params:
        if self.tradeno is not None and not self.by_start:
            return {"tradeno": self.tradeno, "next_trade": 1}
        return {"start": self.rows} if self.rows else {}

    def has_slipped(self, table: Table, resumed_after: object) -> bool:
        """Whether a tick was added behind the cursor. That pushes the last one that was read into a later page."""
        ticks = list(table.select("TRADETIME", "PRICE"))
        ignores_tradeno = self._goes_back(table) and not self.by_start
        return not ignores_tradeno and (self.last_tick in ticks or resumed_after in ticks)

    def _goes_back(self, table: Table) -> bool:
        numbers = _trade_numbers(table)
        return bool(numbers) and self.tradeno is not None and numbers[0] <= self.tradeno

    def rewind(self) -> None:
        self.tradeno, self.rows, self.carry, self.last_page = None, 0, None, None

    def accepts(self, table: Table) -> bool:
        """Whether a page is new. If the server ignores `tradeno` it is not, and `start` is used from then on."""
        numbers, goes_back = _trade_numbers(table), self._goes_back(table)
        if goes_back and not self.by_start:
            self.by_start = True
            return False
        if _fingerprint(table) == self.last_page:
            raise Malformed(_IGNORES_START)
        if goes_back or (numbers and numbers[0] > numbers[1]):
            raise Malformed("the ticks do not go on in order, by `tradeno` or by `start`")
        return True

    def move_past(self, page: Reading, table: Table) -> None:
        self.tradeno = numbers[1] if (numbers := _trade_numbers(table)) else None
        self.rows += len(table.rows)
        self.last_tick = table.column("TRADETIME")[-1], table.column("PRICE")[-1]
        self.last_page, self.longest = _fingerprint(table), max(self.longest, len(table.rows))
        for at, key, _value in (row for batch in page.batches for row in batch.rows[-1:]):
            self.carry = (at, int(key or 0) + 1)


class Iss:
    def __init__(self, login: Login, base_url: str, delay_seconds: int = 900) -> None:
        self._login = login
        self._base_url = base_url
        self._delay = delay_seconds

    def index_closes(
        self, index: str, first: date, last: date, board: str = INDEX_BOARD
    ) -> Iterator[Reading]:
        series, path = Kind.INDEX_CLOSES.of(index), f"/history{_INDICES}/boards/{board}/securities/{index}"
        return self._pages("iss.index-closes", series, path, _range(first, last), **_on(board))

    def fixings(self, name: str, first: date, last: date) -> Iterator[Reading]:
        series, has_rows = Kind.FX_FIXINGS.of(name), False
        if last >= FIXING_HISTORY_SINCE:
            path = f"/history{_FIXINGS}/{name}"
            for page in self._pages("iss.fixing-history", series, path, _range(first, last)):
                has_rows = has_rows or any(batch.rows for batch in page.batches)
                yield page
        if first < FIXING_HISTORY_SINCE or (not has_rows and first <= FIXING_ARCHIVE_UNTIL):
            path = f"/statistics/engines/currency/markets/fixing/{name}"
            until = min(last, FIXING_HISTORY_SINCE - DAY) if has_rows else last
            yield from self._pages("iss.fixing-archive", series, path, _range(first, until))

    def fixing_today(self, name: str) -> Iterator[Reading]:
        return self._one("iss.fixing-today", Kind.FX_FIXINGS.of(name), f"{_FIXINGS}/{name}", {})

    def indicative_rates(self, pair: str, first: date, last: date) -> Iterator[Reading]:
        path = f"/statistics/engines/futures/markets/indicativerates/securities/{pair}"
        return self._pages("iss.indicative-rates", Kind.INDICATIVE_RATES.of(pair), path, _range(first, last))

    def candles(self, index: str, first: date, last: date) -> Iterator[Reading]:
        series, path = Kind.INDEX_CANDLES.of(index), f"{_INDICES}/securities/{index}/candles"
        return self._pages("iss.candles-2", series, path, {"interval": 1, **_range(first, last)})

    def weights(self, index: str, day: date) -> Iterator[Reading]:
        path = f"/statistics{_INDICES}/analytics/{index}"
        return self._pages("iss.weights", Kind.INDEX_WEIGHTS.of(index), path, {"date": day, "limit": 100})

    def futures_settlements(self, code: str, secid: str, first: date, last: date) -> Iterator[Reading]:
        series, path = Kind.FUTURES_SETTLEMENTS.of(code), f"/history{_FUTURES}/{secid}"
        return self._pages("iss.futures-settlements", series, path, _range(first, last))

    def listings(self, series: str, assets: Sequence[str]) -> Iterator[Reading]:
        return self._one("iss.listings-3", series, _FUTURES, {}, assets=list(assets))

    def calendar(self, engine: str, first: date, last: date) -> Iterator[Reading]:
        path = f"/engines/{engine}/calendar"
        return self._one("iss.calendar", Kind.CALENDAR.of(engine), path, _range(first, last))

    def description(self, code: str, secid: str) -> Iterator[Reading]:
        return self._one("iss.description", Kind.DESCRIPTIONS.of(code), f"/securities/{secid}", {})

    def share_statuses(self, board: str = SHARE_BOARD) -> Iterator[Reading]:
        parser, columns = "iss.share-statuses-3", "SECID,BOARDID,TRADINGSTATUS,UPDATETIME,SYSTIME"
        reply = self._get(parser, _members(board), {"marketdata.columns": columns})
        delay = 0 if self._login.is_real_time(reply) else self._delay  # if the reply lets none be measured
        yield _read(parser, {"series": Kind.STATUS_SNAPSHOTS.of(board), "delay": delay}, reply)[0]

    def share_candles(self, board: str, ticker: str, day: date) -> Iterator[Reading]:
        params = {"interval": 1, "candles.columns": "begin,volume", **_range(day, day)}
        path = f"{_members(board)}/{quote(ticker, '')}/candles"
        return self._pages("iss.share-candles", Kind.SHARE_CANDLES.of(f"{board}/{ticker}"), path, params)

    def ticks(
        self, index: str, previous_session: bool, cursor: TickCursor, since: int = 0, board: str = INDEX_BOARD
    ) -> Iterator[Reading]:
        """Today's or the previous session's ticks after `cursor`, which moves on once a page has been taken."""
        path = f"{_INDICES}/boards/{board}/securities/{index}/trades"
        params = {"limit": 5000, "trades.columns": _TICK_COLUMNS}
        params |= {"previous_session": 1} if previous_session else {}
        series, may_rewind, resumed_after = Kind.INDEX_TICKS.of(index), True, cursor.last_tick
        for _ in range(MAX_PAGES):
            context = {"series": series, "since": since, "carry": cursor.carry, **_on(board)}
            reply = self._get("iss.ticks-2", path, {**params, **cursor.position()})
            page, table = _read("iss.ticks-2", {key: value for key, value in context.items() if value}, reply)
            if not table.rows:
                yield page
                return
            if may_rewind and cursor.has_slipped(table, resumed_after):
                may_rewind = False  # Only once: two ticks of a second may be equal.
                cursor.rewind()
                continue
            with blaming(reply):
                if not cursor.accepts(table):
                    continue
            yield page
            cursor.move_past(page, table)
            # New ticks may come faster than we ask, so no page need ever be empty. The server's page size is its own.
            if len(table.rows) < cursor.longest:
                return
        raise Malformed(_TOO_MANY_PAGES, self._base_url + path)

    def _get(self, parser: str, path: str, params: Params) -> Reply:
        block = ROUTES[parser].block
        blocks = block if parser in _WITHOUT_CURSOR else f"{block},{block}.cursor"
        url = f"{self._base_url}{path}.json"
        return self._login.get(url, {"iss.meta": "off", "iss.only": blocks, **params})

    def _one(self, parser: str, series: str, path: str, params: Params, **extra: Any) -> Iterator[Reading]:
        yield _read(parser, {"series": series, **extra}, self._get(parser, path, params))[0]

    def _pages(self, parser: str, series: str, path: str, params: Params, **extra: Any) -> Iterator[Reading]:
        """Every page: up to the cursor's total, or until an empty one where there is no cursor."""
        start, seen = 0, set()
        for _ in range(MAX_PAGES):
            reply = self._get(parser, path, {**params, "start": start})
            page, table = _read(parser, {"series": series, **extra}, reply)
            fingerprint, cursor = hash(repr(table.rows)), table.cursor
            if table.rows and (fingerprint in seen or (cursor and cursor.start != start)):
                raise Malformed(_IGNORES_START, page.evidence.url, page.body)
            if not table.rows and cursor and start < cursor.total:
                raise Malformed(f"the rows end at {start} of {cursor.total}", page.evidence.url, page.body)
            yield page
            seen.add(fingerprint)
            start += len(table.rows)
            if not table.rows or (cursor and start >= cursor.total):
                return
        raise Malformed(_TOO_MANY_PAGES, self._base_url + path)


_TICK_COLUMNS = "TRADENO,SECID,BOARDID,TRADEDATE,TRADETIME,PRICE,SYSTIME"
_WITHOUT_CURSOR = ("iss.ticks-2", "iss.share-statuses-3", "iss.description")
_IGNORES_START = "the same page came again, so the server ignores `start`"
_TOO_MANY_PAGES = f"there are over {MAX_PAGES:,} pages"


def _trade_numbers(table: Table) -> list[int]:
    """The first and the last, if the ticks have numbers."""
    return [whole_number(table.column("TRADENO")[end]) for end in (0, -1) if "TRADENO" in table.columns]


def _fingerprint(table: Table) -> int:
    return hash(repr((table.rows[0], table.rows[-1])))


def _members(board: str) -> str:
    return f"/engines/stock/markets/{'bonds' if board == BOND_BOARD else 'shares'}/boards/{board}/securities"


def _on(board: str) -> Context:
    return {} if board == INDEX_BOARD else {"board": board}


def _range(first: date, last: date) -> Params:
    return {"from": first, "till": last}


def _read(parser: str, context: Context, reply: Reply) -> tuple[Reading, Table]:
    route = ROUTES[parser]
    with blaming(reply):
        table = read_table(reply.body, route.block)
        board = context.get("board", INDEX_BOARD)
        is_of_index = parser in ("iss.index-closes", "iss.ticks-2")
        if is_of_index and table.rows and not table.only("BOARDID", board).rows:
            cause = f"its rows are of board {quoted(table.column('BOARDID')[0])}, not {board}"
            raise Malformed(f"{cause}; set `board` in the catalogue's entry")
        batches = route.parse(table, context, reply.made_at)
        return reading(context["series"], parser, context, reply, batches), table
