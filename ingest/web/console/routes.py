"""The console's addresses. Whatever goes wrong on one of them gives a page with a way back."""

import logging
import re
from collections.abc import Callable
from functools import partial
from importlib.resources import files

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from fixings.contracts import Contract
from fixings.errors import InputError, quoted
from fixings.prices import Status
from ingest.app import App
from ingest.audit.reference import UnknownSeries
from ingest.watch.overview import overview
from ingest.web.console import contract, front, history, series
from ingest.web.console.render import page
from store.database import StoreError

log = logging.getLogger(__name__)

_Handler = Callable[[App, Request], Response]

_HEADINGS = {400: "That request is not understood", 404: "There is no such page"}


def add_console(api: Starlette, app: App) -> None:
    handlers: dict[str, _Handler] = {
        "/": lambda app, _: page(app, "today.html", front.view(app)),
        "/history": _history,
        "/history.csv": _export,
        "/series": lambda app, _: page(app, "all_series.html", series.index_view(app)),
        "/series/{name:path}": _series,
        "/rehearsals": lambda app, _: page(app, "rehearsals.html", {"rehearsals": overview(app).rehearsals}),
        "/contracts": _find,
        "/contracts/{code}/evidence": _evidence,
        "/contracts/{code:path}": _contract,
        "/console.css": partial(_asset, "console.css", "text/css"),
        "/console.js": partial(_asset, "console.js", "text/javascript"),
    }
    for path, handler in handlers.items():
        api.add_route(path, partial(_answer, app, handler), include_in_schema=False)


def _answer(app: App, handler: _Handler, request: Request) -> Response:
    try:
        return handler(app, request)
    except HTTPException as error:
        status, heading, detail = error.status_code, _HEADINGS[error.status_code], error.detail
    except InputError as error:
        status, heading, detail = 400, _HEADINGS[400], str(error)
    except StoreError as error:
        log.error("request failed", extra={"cause": str(error)})
        status, heading = 503, "Not safe: the store is failing"
        detail = "No price can be read or released. The daemon's log has the cause; try `fixings doctor`."
    except Exception:
        log.exception("request failed")
        status, heading = 500, "This page could not be made"
        detail = "That is a fault in this program, and the daemon's log has it. Try `fixings status`."
    return page(app, "error.html", {"heading": heading, "detail": detail, "failing": status >= 500}, status)


def _history(app: App, request: Request) -> Response:
    filters = history.Filters.parse(request.query_params)
    choices = {"assets": app.catalogue.assets, "statuses": list(Status)}
    return page(app, "history.html", {"filters": filters, "rows": history.rows(app, filters), **choices})


def _export(app: App, request: Request) -> Response:
    text = history.as_csv(history.rows(app, history.Filters.parse(request.query_params)))
    headers = {"Content-Disposition": 'attachment; filename="fixings.csv"'}
    return Response(text, media_type="text/csv", headers=headers)


def _series(app: App, request: Request) -> Response:
    last = history.Filters.parse(request.query_params).last
    try:
        return page(app, "series.html", series.view(app, request.path_params["name"], last))
    except UnknownSeries:
        raise HTTPException(404, "no series has that name") from None


def _find(app: App, request: Request) -> Response:
    code = request.query_params.get("code", "").strip()
    return RedirectResponse(f"/contracts/{contract_or_404(app, code)}" if code else "/history", 303)


def _contract(app: App, request: Request) -> Response:
    named = contract_or_404(app, request.path_params["code"])
    if app.catalogue.terms(named).traits.delivered:
        return page(app, "deliverable.html", contract.deliverable_view(app, named))
    return page(app, "contract.html", contract.view(app, named, _revision(request)))


def _evidence(app: App, request: Request) -> Response:
    named, name = contract_or_404(app, request.path_params["code"]), request.query_params.get("input", "")
    return page(app, "evidence.html", contract.evidence_view(app, named, _revision(request), name))


def _asset(name: str, media_type: str, _app: App, _: Request) -> Response:
    return Response(files("ingest.web.console").joinpath("static", name).read_bytes(), media_type=media_type)


def contract_or_404(app: App, code: str) -> Contract:
    try:
        return app.contract(code)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


def _revision(request: Request) -> int | None:
    text = request.query_params.get("revision", "")
    if not re.fullmatch(r"[0-9]{0,9}", text):
        raise InputError(f"the revision {quoted(text)} is not a number such as 1")
    return int(text) if text else None
