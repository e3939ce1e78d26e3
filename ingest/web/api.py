"""The HTTP API. It only reads, so a standby serves it as well as the leader."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, HTTPException, Path, Query, Request
from fastapi.responses import JSONResponse, Response, StreamingResponse

from fixings.errors import FixingsError, InputError
from ingest.app import App
from ingest.audit.explain import explain
from ingest.pricing.history import recorded
from ingest.watch.overview import overview
from ingest.web import metrics, schemas
from ingest.web.console.routes import add_console, contract_or_404
from ingest.web.guard import Guard
from ingest.web.reference import add_reference, json_list
from ingest.web.vitals import Pulse, Vitals
from store import alerts, payloads, prices
from store.database import StoreError, StoreLost, Tx, parse_url

log = logging.getLogger(__name__)

MAX_WAIT_SECONDS = 60
_LOOK_EVERY = 0.05
_SHA256 = "^[0-9a-f]{64}$"
_UNRECORDED = {"description": "None is recorded"}
_FORKED = {"description": "The feed has forked: its event `after` does not have this `chain`"}

_Result = TypeVar("_Result")
_Wait = Annotated[float, Query(ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait for an event")]
_ResolvedToo = Annotated[bool, Query(alias="all", description="The latest 200, resolved too")]
_Chain = Annotated[str | None, Query(pattern=_SHA256, description="The `chain` of the event `after`")]


class _FeedReader:
    """Reads the feed on one thread, and looks at the store once on behalf of all the clients that wait."""

    def __init__(self, app: App) -> None:
        self._app = app
        self._thread = CapacityLimiter(1)
        self._turn = asyncio.Lock()
        self._last_seq, self._looked_at = 0, 0.0

    async def last_seq(self, as_of: float) -> int:
        """The newest sequence number, from a look that began no earlier than `as_of`."""
        async with self._turn:
            if self._looked_at < as_of:
                began = time.monotonic()
                self._last_seq, self._looked_at = await self.read(prices.last_seq), began
        return self._last_seq

    async def read(self, query: Callable[[Tx], _Result]) -> _Result:
        def run() -> _Result:
            with self._app.db.read() as tx:
                return query(tx)

        return await to_thread.run_sync(run, limiter=self._thread)


def create_api(app: App, pulse: Pulse = Vitals, stopping: Callable[[], bool] = lambda: False) -> FastAPI:
    # The interactive pages would load their scripts from outside.
    api = FastAPI(title="moex-fixings", version="1", description=__doc__ or "", docs_url=None, redoc_url=None)
    api.add_middleware(Guard, ours=app)
    _add_prices(api, app)
    _add_feed(api, app, stopping)
    _add_watching(api, app, pulse)
    add_reference(api, app)
    add_console(api, app)

    @api.exception_handler(InputError)
    def bad_input(_: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 400)

    @api.exception_handler(StoreError)
    def store_failed(_: Request, error: StoreError) -> Response:
        log.error("request failed", extra={"cause": str(error)})
        return JSONResponse({"detail": "the store failed; the daemon's log has the cause"}, 503)

    @api.exception_handler(StoreLost)
    def store_lost(_request: Request, _error: StoreLost) -> Response:
        detail = "the store's file was moved or replaced; the daemon's log has more"
        return JSONResponse({"detail": detail}, 503)

    described = api.openapi

    def openapi() -> dict[str, Any]:
        document = described()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        return document | {"security": [{"token": []}, {}]}

    api.openapi = openapi  # type: ignore[method-assign]
    return api


def _add_prices(api: FastAPI, app: App) -> None:
    def latest(code: str) -> prices.Record:
        contract = contract_or_404(app, code)
        with app.db.read() as tx:
            record = prices.find_latest(tx, contract.code)
        if record is None:
            raise HTTPException(404, f"no price of {contract} is recorded yet")
        return record

    @api.get("/v1/fixings", response_model=list[schemas.Price])
    def list_fixings(
        asset: Annotated[list[str] | None, Query()] = None,
        first: Annotated[date | None, Query(alias="from", description="The first execution date")] = None,
        last: Annotated[date | None, Query(alias="to", description="The last execution date")] = None,
        status: str | None = None,
        every: Annotated[bool, Query(alias="all", description="Every revision, not only the latest")] = False,
    ) -> Response:
        """The recorded prices, in order of execution."""
        return json_list(recorded(app, asset or (), first, last, status, every))

    @api.get("/v1/fixings/{code}", response_model=schemas.Price, responses={404: _UNRECORDED})
    def get_fixing(code: str) -> Response:
        """A contract's latest recorded revision. Settle on it only if `usable` is true."""
        return JSONResponse(latest(code).document())

    @api.get("/v1/fixings/{code}/working")
    def get_working(code: str, revision: int | None = None) -> Response:
        """A recorded revision with its whole working, as `fixings explain --json` gives it."""
        record = latest(code)
        revision = record.revision if revision is None else revision
        with app.db.read() as tx:
            return JSONResponse(explain(app, tx, app.contract(code), revision).price.document())

    @api.get("/v1/evidence/{sha256}", response_class=Response)
    def get_evidence(sha256: Annotated[str, Path(pattern=_SHA256)]) -> Response:
        """A reply or file, byte for byte."""
        with app.db.read() as tx:
            if not payloads.holds(tx, sha256):
                raise HTTPException(404, "no evidence has that hash")

        def parts() -> Iterator[bytes]:
            with app.db.read() as tx:
                yield from payloads.parts(tx, sha256)

        headers = {"Content-Disposition": f'attachment; filename="{sha256}"'}
        return StreamingResponse(parts(), media_type="application/octet-stream", headers=headers)


def _add_feed(api: FastAPI, app: App, stopping: Callable[[], bool]) -> None:
    reader = _FeedReader(app)

    @api.get("/v1/feed", response_model=schemas.Feed, responses={409: _FORKED})
    async def feed(
        after: Annotated[int, Query(ge=0, lt=2**63, description="The last `seq` that you have handled")] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        wait: _Wait = 0,
        chain: _Chain = None,
    ) -> Response:
        """The events after a sequence number, in order. With `wait`, a long poll."""
        asked = time.monotonic()
        if chain is not None:
            ours = await reader.read(lambda tx: prices.find_event(tx, after))
            if not ours or ours.document.get("chain") != chain:
                what = f"its event {after} is another than yours" if ours else f"it has no event {after}"
                detail = f"the feed has forked: {what}. Was its store restored from a backup?"
                raise HTTPException(409, detail)
        last = await reader.last_seq(asked)
        while last <= after and time.monotonic() < asked + wait and not stopping():
            await asyncio.sleep(_LOOK_EVERY)
            last = await reader.last_seq(time.monotonic() - _LOOK_EVERY)
        events = await reader.read(lambda tx: prices.events(tx, after, limit)) if last > after else []
        bodies = ",".join(event.body for event in events)
        return Response(f'{{"events":[{bodies}],"last_seq":{last}}}', media_type="application/json")


def _watch_file(app: App) -> Callable[[], bool]:
    """Open a SQLite store now, while its path leads to the daemon's file. Gives a test for that file's loss."""
    with suppress(FixingsError):
        if parse_url(app.settings.db.get_secret_value()).drivername == "sqlite":
            database = app.db
            return lambda: database.loss() is not None
    return lambda: False


def _add_watching(api: FastAPI, app: App, pulse: Pulse) -> None:
    is_lost = _watch_file(app)

    def health(is_well: bool) -> Response:
        role = "leader" if pulse().leading else "standby"
        return JSONResponse({"ok": is_well, "role": role}, 200 if is_well else 503)

    @api.get("/v1/alerts", response_model=list[schemas.Alert])
    def list_alerts(every: _ResolvedToo = False) -> Response:
        """The open alerts."""
        with app.db.read() as tx:
            listed = alerts.recent(tx, 200) if every else alerts.open_alerts(tx)
        return JSONResponse([alert.document() for alert in listed])

    @api.get("/v1/status")
    def status() -> Response:
        """What is due and how fresh each source is, as `fixings status --json` gives it."""
        return JSONResponse(overview(app).document())

    @api.head("/healthz", include_in_schema=False)
    @api.get("/healthz")
    async def healthz() -> Response:
        """200 while this daemon's own work is getting done. It needs no token."""
        return health(pulse().well and not is_lost())

    @api.head("/readyz", include_in_schema=False)
    @api.get("/readyz")
    def readyz() -> Response:
        """200 while this daemon can serve reads. It needs no token."""
        try:
            with app.db.read() as tx:
                prices.last_seq(tx)
        except StoreError:
            return health(False)
        return health(True)

    @api.get("/metrics", response_class=Response)
    def get_metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(metrics.render(app, pulse()), media_type=metrics.CONTENT_TYPE)
