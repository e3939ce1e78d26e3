"""The routes for reference data: series, coming expiries and rehearsals."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated

from fastapi import FastAPI, HTTPException, Query
from fastapi.responses import JSONResponse, Response

from fixings.times import MOSCOW
from fixings.values import Value
from ingest.app import App
from ingest.audit import reference
from ingest.pricing.expiries import ContractDates, catalogue_listing
from store import rehearsals


def json_list(values: Iterable[Value]) -> Response:
    return JSONResponse([value.document() for value in values])


def add_reference(api: FastAPI, app: App) -> None:
    @api.get("/v1/series", response_model=list[reference.Series])
    def list_series() -> Response:
        """The stored series."""
        with app.db.read() as tx:
            return json_list(reference.all_series(tx))

    @api.get("/v1/series/{name:path}", response_model=reference.Page)
    def get_series(
        name: str,
        first: Annotated[date | None, Query(alias="from")] = None,
        last: Annotated[date | None, Query(alias="to")] = None,
        as_of: Annotated[datetime | None, Query(description="Moscow time, unless it has an offset")] = None,
        after: Annotated[int, Query(ge=-1, lt=2**62, description="The `next` of the page before")] = -1,
        limit: Annotated[int, Query(ge=1, le=5000, description="How many dates or times a page has")] = 1000,
    ) -> Response:
        """A series' values in time order, each with its evidence and revisions."""
        as_of = as_of and (as_of if as_of.tzinfo else as_of.replace(tzinfo=MOSCOW))
        try:
            with app.db.snapshot() as tx:
                return JSONResponse(reference.page(tx, name, first, last, as_of, after, limit).document())
        except reference.UnknownSeries as error:
            raise HTTPException(404, str(error)) from None

    @api.get("/v1/contracts", response_model=list[ContractDates])
    def list_contracts(
        months: Annotated[int, Query(ge=0, le=60, description="How far ahead")] = 6,
    ) -> Response:
        """The coming expiries."""
        return json_list(catalogue_listing(app, months).expiries)

    @api.get("/v1/rehearsals", response_model=list[rehearsals.Rehearsal])
    def list_rehearsals(
        asset: Annotated[list[str] | None, Query()] = None,
        limit: Annotated[int, Query(ge=1, le=1000, description="How many of each asset")] = 20,
    ) -> Response:
        """The recent rehearsals, newest first. None is a price."""
        assets = dict.fromkeys(map(app.catalogue.asset, asset or app.catalogue.assets))
        with app.db.read() as tx:
            recent = [rehearsal for name in assets for rehearsal in rehearsals.recent(tx, name, limit)]
        return json_list(sorted(recent, key=lambda rehearsal: rehearsal.rehearsed_on, reverse=True))
