"""Fetching from ISS. Each method yields one Reading a page, so a failure loses no page that came before it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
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


class Iss:
    def __init__(self, login: Login, base_url: str, delay_seconds: int = 900) -> None:
        self._login = login
        self._base_url = base_url
        self._delay = delay_seconds

    def index_closes(
        self, index: str, first: date, last: date, board: str = INDEX_BOARD
    ) -> Iterator[Reading]:
        path = f"/history{_INDICES}/boards/{board}/securities/{index}"
        return self._pages(
            "iss.index-closes", Kind.INDEX_CLOSES.of(index), path, _range(first, last), _on(board)
        )

    def fixings(self, name: str, first: date, last: date) -> Iterator[Reading]:
        series, found = Kind.FX_FIXINGS.of(name), False
        if last >= FIXING_HISTORY_SINCE:
            for page in self._pages(
                "iss.fixing-history", series, f"/history{_FIXINGS}/{name}", _range(first, last)
            ):
                found = found or any(each.rows for each in page.batches)
                yield page
        if first < FIXING_HISTORY_SINCE or (not found and first <= FIXING_ARCHIVE_UNTIL):
            path = f"/statistics/engines/currency/markets/fixing/{name}"
            until = min(last, FIXING_HISTORY_SINCE - DAY) if found else last
            yield from self._pages("iss.fixing-archive", series, path, _range(first, until))

    def fixing_today(self, name: str) -> Iterator[Reading]:
        yield self._one("iss.fixing-today", {"series": Kind.FX_FIXINGS.of(name)}, f"{_FIXINGS}/{name}", {})[0]

    def indicative_rates(self, pair: str, first: date, last: date) -> Iterator[Reading]:
        path = f"/statistics/engines/futures/markets/indicativerates/securities/{pair}"
        return self._pages("iss.indicative-rates", Kind.INDICATIVE_RATES.of(pair), path, _range(first, last))

    def candles(self, index: str, first: date, last: date) -> Iterator[Reading]:
        path = f"{_INDICES}/securities/{index}/candles"
        return self._pages(
            "iss.candles-2", Kind.INDEX_CANDLES.of(index), path, {"interval": 1, **_range(first, last)}
        )

    def weights(self, index: str, day: date) -> Iterator[Reading]:
        path = f"/statistics{_INDICES}/analytics/{index}"
        return self._pages("iss.weights", Kind.INDEX_WEIGHTS.of(index), path, {"date": day, "limit": 100})

    def futures_settlements(self, code: str, secid: str, first: date, last: date) -> Iterator[Reading]:
        series = Kind.FUTURES_SETTLEMENTS.of(code)
        return self._pages(
            "iss.futures-settlements", series, f"/history{_FUTURES}/{secid}", _range(first, last)
        )

    def listings(self, series: str, assets: Sequence[str]) -> Iterator[Reading]:
        yield self._one("iss.listings-3", {"series": series, "assets": list(assets)}, _FUTURES, {})[0]

    def calendar(self, engine: str, first: date, last: date) -> Iterator[Reading]:
        context = {"series": Kind.CALENDAR.of(engine)}
        yield self._one("iss.calendar", context, f"/engines/{engine}/calendar", _range(first, last))[0]

    def description(self, code: str, secid: str) -> Iterator[Reading]:
        yield self._one(
            "iss.description", {"series": Kind.DESCRIPTIONS.of(code)}, f"/securities/{secid}", {}
        )[0]

    def share_statuses(self, board: str = SHARE_BOARD) -> Iterator[Reading]:
        parser, columns = "iss.share-statuses-2", "SECID,BOARDID,TRADINGSTATUS,UPDATETIME,SYSTIME"
        reply = self._get(parser, _members(board), {"marketdata.columns": columns})
        delay = 0 if self._login.is_real_time(reply) else self._delay  # if the reply lets none be measured
        yield _read(parser, {"series": Kind.STATUS_SNAPSHOTS.of(board), "delay": delay}, reply)[0]

    def share_candles(self, board: str, ticker: str, day: date) -> Iterator[Reading]:
        params = {"interval": 1, "candles.columns": "begin,volume", **_range(day, day)}
        series, path = (
            Kind.SHARE_CANDLES.of(f"{board}/{ticker}"),
            f"{_members(board)}/{quote(ticker, '')}/candles",
        )
        return self._pages("iss.share-candles", series, path, params)

    def ticks(
        self, index: str, previous_session: bool, cursor: TickCursor, since: int = 0, board: str = INDEX_BOARD
    ) -> Iterator[Reading]:
        """Today's or the previous session's ticks after `cursor`, which moves on once a page has been taken."""
        path = f"{_INDICES}/boards/{board}/securities/{index}/trades"
        for _ in range(MAX_PAGES):
            params: dict[str, object] = {"limit": 5000, "trades.columns": _TICK_COLUMNS}
            params |= {"previous_session": 1} if previous_session else {}
            by_number = cursor.tradeno is not None and not cursor.by_start
            if by_number:
                params |= {"tradeno": cursor.tradeno, "next_trade": 1}
            elif cursor.rows:
                params["start"] = cursor.rows
            context = {
                "series": Kind.INDEX_TICKS.of(index),
                "since": since,
                "carry": cursor.carry,
                **_on(board),
            }
            reply = self._get("iss.ticks", path, params)
            page, table = _read("iss.ticks", {key: value for key, value in context.items() if value}, reply)
            if not table.rows:
                yield page
                return
            with blaming(reply):
                numbers = (
                    [whole_number(table.column("TRADENO")[end]) for end in (0, -1)]
                    if "TRADENO" in table.columns
                    else []
                )
                goes_back = bool(numbers) and cursor.tradeno is not None and numbers[0] <= cursor.tradeno
                if goes_back and by_number:
                    cursor.by_start = True  # The server ignores `tradeno`, so this page is one that we have.
                    continue
                fingerprint = hash(repr((table.rows[0], table.rows[-1])))
                if fingerprint == cursor.last_page:
                    raise Malformed(_IGNORES_START)
                if goes_back or (numbers and numbers[0] > numbers[1]):
                    raise Malformed("the ticks do not go on in order, by `tradeno` or by `start`")
            yield page
            cursor.tradeno = numbers[1] if numbers else None
            cursor.rows += len(table.rows)
            cursor.last_page = fingerprint
            for at, key, _value in (row for each in page.batches for row in each.rows[-1:]):
                cursor.carry = (at, int(key or 0) + 1)
            # New ticks may come faster than we ask, so no page need ever be empty. The server's page size is its own.
            is_short, cursor.longest = len(table.rows) < cursor.longest, max(cursor.longest, len(table.rows))
            if is_short:
                return
        raise Malformed(_TOO_MANY_PAGES, self._base_url + path)

    def _get(self, parser: str, path: str, params: Params) -> Reply:
        block = ROUTES[parser].block
        blocks = (
            block
            if parser in ("iss.ticks", "iss.share-statuses-2", "iss.description")
            else f"{block},{block}.cursor"
        )
        return self._login.get(
            f"{self._base_url}{path}.json", {"iss.meta": "off", "iss.only": blocks, **params}
        )

    def _one(self, parser: str, context: Context, path: str, params: Params) -> tuple[Reading, Table]:
        return _read(parser, context, self._get(parser, path, params))

    def _pages(
        self, parser: str, series: str, path: str, params: Params, context: Context | None = None
    ) -> Iterator[Reading]:
        """Every page: up to the cursor's total, or until an empty one where there is no cursor."""
        start, seen = 0, set()
        for _ in range(MAX_PAGES):
            page, table = self._one(
                parser, {"series": series, **(context or {})}, path, {**params, "start": start}
            )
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
_IGNORES_START = "the same page came again, so the server ignores `start`"
_TOO_MANY_PAGES = f"there are over {MAX_PAGES:,} pages"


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
        if (
            parser in ("iss.index-closes", "iss.ticks")
            and table.rows
            and not table.only("BOARDID", board).rows
        ):
            found = quoted(table.column("BOARDID")[0])
            raise Malformed(
                f"its rows are of board {found}, not {board}; set `board` in the catalogue's entry"
            )
        return reading(
            context["series"], parser, context, reply, route.parse(table, context, reply.received_at)
        ), table
