"""Fetching a series and keeping whatever comes back: the reply, or the fact that none came."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from io import BytesIO

from fixings.contracts import Contract
from fixings.gate.checks import latest_stamp
from fixings.inputs.statements import agree, words
from fixings.observations import Evidence, Kind, Outcome, kind_of, split_series, undated
from fixings.times import day_end, day_or_time, day_stamp, moment_of
from ingest.app import App
from ingest.intake.retractions import MAY_BE_RETRACTED, note_retractions
from ingest.intake.services import Services
from sources.clock import is_in_doubt
from sources.errors import Malformed, SourceError, Unreachable
from sources.iss.client import TickCursor
from sources.replies import Reading
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts

LISTINGS = Kind.LISTINGS.of("*")


def source_of(series: str) -> str:
    prefix = series.partition("-")[0]
    return prefix if prefix in ("ice", "cbr") else "iss"


@dataclass(frozen=True)
class Request:
    """A series over a range of dates. Ticks and weights are those of `last` alone."""

    series: str
    first: date
    last: date
    since: int = 0  # ticks before this stamp stay in the evidence but make no observations
    afresh: bool = False  # ticks are read from the start of the day, and not from the last that was read

    @property
    def kind(self) -> Kind:
        return kind_of(self.series)


@dataclass
class Result:
    request: Request
    added: int = 0
    revised: int = 0
    error: SourceError | None = None
    remark: str = ""  # why nothing could be asked

    @property
    def failure(self) -> str | None:
        return f"{self.request.series}: {self.error.outcome}: {self.error}" if self.error else None


class _NothingToAsk(Exception):
    pass


def _has_day(page: Reading, day: date) -> bool:
    return any(max(rows)[0] >= day_stamp(day) for _, rows in page.batches if rows)


def _changes_its_word(facts: StoredFacts, reading: Reading) -> bool:
    """Whether a reply gives another figure than its service last gave."""
    source = reading.evidence.source
    for series, rows in reading.batches:
        values = {row[:2]: row[2] for row in rows}
        stored = facts.between(series, min(rows)[0], max(rows)[0]) if rows else ()
        said = (word for row in stored for word in words(row) if word.evidence.source == source)
        if any(not agree(values.get(word[1:3], word.value), word.value) for word in said):
            return True
    return False


def _refuse_an_older_copy(tx: Tx, reading: Reading) -> None:
    """A cache may give what its service said before it corrected a value."""
    copy = reading.evidence
    later = evidence_store.answers_since(tx, copy) if copy.made_at < copy.learnt_at else ()
    if any(reply.made_at > copy.made_at for reply in later) and _changes_its_word(StoredFacts(tx), reading):
        cause = "a cache gave a copy that is older than a stored reply, and differs from it"
        raise Unreachable(cause, copy.url, reading.body)


class Collector:
    """`live` marks the daemon's requests. `on_news` is called as soon as a page has added or changed a value.

    With `held`, the replies are put in that list and not stored, and failures are not kept.
    """

    def __init__(
        self,
        app: App,
        live: bool = False,
        on_news: Callable[[], None] | None = None,
        held: list[Reading] | None = None,
    ) -> None:
        self._app, self._live, self._on_news, self._held = app, live, on_news, held
        self._services = Services(app)
        self._cursors: dict[Request, TickCursor] = {}

    @property
    def _is_live(self) -> bool:
        """A request shows whether a value came in time only if we know when it was made."""
        return self._live and not is_in_doubt(self._app.clock)

    def forget(self) -> None:
        """Fetch each day's ticks from their start again."""
        self._cursors = {}

    def fetch(self, request: Request) -> Result:
        result, readings = Result(request), self._readings(request)
        if request.kind in MAY_BE_RETRACTED and self._held is None:
            readings = self._noting_retractions(request, readings)
        try:
            for reading in readings:
                self._keep(result, reading)
        except SourceError as error:
            result.error = error
            self._keep_failure(request, error.outcome, error.cause, error.url, error.body)
        except _NothingToAsk as why:
            result.remark = str(why)
            self._keep_failure(request, Outcome.EMPTY, result.remark)
        return result

    def _noting_retractions(self, request: Request, readings: Iterator[Reading]) -> Iterator[Reading]:
        with self._app.db.read() as tx:
            asked_after, pages = evidence_store.watermark(tx), []
        for reading in readings:
            pages.append(reading)
            yield reading
        if note_retractions(self._app.db, request.series, request.last, pages, asked_after) and self._on_news:
            self._on_news()

    def _keep(self, result: Result, reading: Reading) -> None:
        for series, rows in reading.batches:
            if rows and (last := max(rows)[0]) > (latest_stamp(series, reading.evidence) or last):
                cause = f"it has a value of {day_or_time(moment_of(last))}, which is in the future"
                raise Malformed(cause, reading.evidence.url, reading.body)
        if self._held is not None:
            self._held.append(reading)
            return
        with self._app.db.write() as tx:
            _refuse_an_older_copy(tx, reading)
            request, context = result.request, reading.evidence.context
            asked = {"asked_from": str(request.first)} if self._live and request.first < request.last else {}
            evidence = replace(reading.evidence, live=self._is_live, context={**context, **asked})
            stored = evidence_store.add(tx, evidence, BytesIO(reading.body), reading.batches)
        result.added += stored.added
        result.revised += stored.revised
        if self._on_news and stored.news:
            self._on_news()

    def _keep_failure(
        self, request: Request, outcome: Outcome, cause: str, url: str = "", body: bytes | None = None
    ) -> None:
        if self._held is not None:
            return
        series, now = request.series, self._app.clock.now()
        evidence = Evidence(series, source_of(series), "", {}, url, now, outcome, cause, self._is_live)
        with self._app.db.write() as tx:
            evidence_store.add(tx, evidence, BytesIO(body) if body else None, [])

    def _readings(self, request: Request) -> Iterator[Reading]:
        iss, ice, cbr = self._services.iss, self._services.ice, self._services.cbr
        (kind, subject), first, last = split_series(request.series), request.first, request.last
        match kind:
            case Kind.INDEX_CLOSES:
                yield from iss.index_closes(subject, first, last, self._app.catalogue.board_of(subject))
            case Kind.INDEX_CANDLES:
                yield from iss.candles(subject, first, last)
            case Kind.INDEX_WEIGHTS:
                yield from iss.weights(subject, last)
            case Kind.INDEX_TICKS:
                yield from self._ticks(request, subject)
            case Kind.STATUS_SNAPSHOTS:
                yield from iss.share_statuses(subject)
            case Kind.SHARE_CANDLES:
                board, _, ticker = subject.partition("/")
                yield from iss.share_candles(board, ticker, last)
            case Kind.DESCRIPTIONS:
                yield from self._of_contract(subject, partial(iss.description, subject))
            case Kind.FX_FIXINGS:
                yield from self._fixings(request, subject)
            case Kind.INDICATIVE_RATES:
                yield from iss.indicative_rates(subject, first, last)
            case Kind.FUTURES_SETTLEMENTS:
                settlements = partial(iss.futures_settlements, subject)
                yield from self._of_contract(subject, lambda secid: settlements(secid, first, last))
            case Kind.LISTINGS:
                yield from iss.listings(request.series, self._app.catalogue.assets)
            case Kind.CALENDAR:
                yield from iss.calendar(subject, date(first.year, 1, 1), date(last.year + 1, 12, 31))
            case Kind.CBR_RATES:
                yield from cbr.rates(subject, first, last)
            case Kind.ICE_MARKETS:
                yield from ice.markets(subject, self._app.catalogue.ice[subject])
            case Kind.ICE_EXPIRIES:
                yield from ice.expiries(subject, self._app.catalogue.ice[subject])
            case Kind.ICE_SETTLEMENTS:
                yield from self._ice_settlements(subject, first)
            case _:
                raise AssertionError(f"no service has {request.series}")

    def reaches(self, request: Request, stamp: int) -> bool:
        """Whether a value is stored that lies from this stamp to the end of the request's last day."""
        with self._app.db.read() as tx:
            newest = StoredFacts(tx).latest(request.series, day_end(request.last))
        return any(value.stamp >= stamp for value in newest)

    def _undated(self, series: str, key: str) -> str | None:
        held = (batch for reading in self._held or () for batch in reading.batches if batch.series == series)
        if value := next((row[2] for batch in held for row in batch.rows if row[1] == key), None):
            return value
        with self._app.db.read() as tx:
            stored = undated(StoredFacts(tx), series).get(key)
        return stored.value if stored else None

    def _ticks(self, request: Request, index: str) -> Iterator[Reading]:
        ticks = partial(self._services.iss.ticks, index, board=self._app.catalogue.board_of(index))
        if request.last == (today := self._app.today()):
            self._cursors = {asked: at for asked, at in self._cursors.items() if asked.last == today}
            cursor = TickCursor() if request.afresh else self._cursors.setdefault(request, TickCursor())
            yield from ticks(False, cursor, request.since)
            return
        has_the_day = False
        for page in ticks(True, TickCursor(), request.since):
            has_the_day |= _has_day(page, request.last)
            yield page
        if not has_the_day:  # Until the next session opens, the last one is still "today" to ISS.
            yield from ticks(False, TickCursor(), request.since)

    def _fixings(self, request: Request, name: str) -> Iterator[Reading]:
        iss, failure, has_last_day = self._services.iss, None, False
        try:
            for page in iss.fixings(name, request.first, request.last):
                has_last_day |= _has_day(page, request.last)
                yield page
        except SourceError as error:
            failure = error
        # History has a day only after it has ended.
        if request.last == self._app.today() and not has_last_day:
            yield from iss.fixing_today(name)
        if failure:
            raise failure

    def _ice_settlements(self, symbol: str, first: date) -> Iterator[Reading]:
        ice, product = self._services.ice, symbol[:-3]
        markets = Kind.ICE_MARKETS.of(product)
        if self._undated(markets, symbol) is None:
            yield from ice.markets(product, self._app.catalogue.ice[product])
        market_id = self._undated(markets, symbol)
        if market_id is None:
            raise _NothingToAsk(
                f"ICE does not list {symbol} and its market id was never stored; a contract that expired before "
                "this service first ran can come only from a file"
            )
        yield from ice.settlements(symbol, market_id, first)

    def _of_contract(self, code: str, fetch: Callable[[str], Iterator[Reading]]) -> Iterator[Reading]:
        contract = Contract.find(code)
        assert contract
        prefix = self._app.catalogue.terms(contract).prefix
        listed = self._undated(Kind.LISTINGS.of(contract.asset), f"{code} SECID")
        secid = listed or (prefix and contract.short_code(prefix))
        if not secid:
            advice = f"give {contract.asset} a `prefix` in the catalogue"
            raise _NothingToAsk(f"ISS's code of {code} is unknown; {advice}")
        # When a short code comes round again, ISS renames the old contract.
        for name in (secid, f"{secid}_{contract.year}"):
            pages = list(fetch(name))
            yield from pages
            if any(page.evidence.outcome is Outcome.OK for page in pages):
                return
