"""Listings that the commands, the API and the console share."""

from collections.abc import Sequence
from datetime import date

from fixings import rules
from fixings.contracts import Contract, add_months
from fixings.dates import contract_dates
from fixings.errors import InputError, quoted
from fixings.observations import Facts
from fixings.prices import Status
from ingest.app import App
from store import prices
from store.facts import StoredFacts
from store.prices import Json


def recorded(
    app: App,
    assets: Sequence[str] = (),
    first: date | None = None,
    last: date | None = None,
    status: str | None = None,
    every_revision: bool = False,
) -> list[Json]:
    """Price objects in order of execution, filtered by asset, execution date and status."""
    wanted = set(map(app.catalogue.asset, assets))
    if status and status not in list(Status):
        raise InputError(f"unknown status {quoted(status)}; the statuses are {', '.join(Status)}")
    with app.db.read() as tx:
        found = prices.records(tx, every_revision)
    return [
        each.summary
        for each in found
        if (not wanted or each.contract.partition("-")[0] in wanted)
        and (first or date.min) <= date.fromisoformat(each.summary["execution_date"]) <= (last or date.max)
        and (not status or each.status == status)
    ]


def _dates(app: App, facts: Facts, contract: Contract) -> Json:
    case = app.case(contract, facts)
    dates = contract_dates(case)
    last_trade, execution, source, why = dates.last_trade, dates.execution, str(dates.source), dates.why
    if case.terms.rule == "index-mean" and (fixing := rules.settle(case)).date_source == "postponement":
        last_trade, execution, source = fixing.last_trade_date, fixing.execution_date, fixing.date_source
        why = "postponed by a failed 75% condition" + (", and may move again" if fixing.price is None else "")
    assumed = [
        f"the catalogue key `{key}` is an assumption" for key in dates.assumed if key in case.terms.assumed
    ]
    return {
        "contract": contract.code,
        "last_trade_date": str(last_trade),
        "execution_date": str(execution),
        "date_source": source,
        "why": why,
        "notes": [*dates.notes, *dates.differences, *filter(None, [dates.doubt])],
        "assumptions": assumed,
    }


def dates_of(app: App, contract: Contract) -> Json:
    with app.db.read() as tx:
        return _dates(app, StoredFacts(tx), contract)


def catalogue_listing(app: App, months: int) -> Json:
    today, catalogue = app.today(), app.catalogue
    shown = {
        "name",
        "rule",
        "unit",
        "confirmed",
        "prefix",
        "months",
        "lot",
        "tick",
        "tick_value",
        "tick_currency",
    }
    month = today.replace(day=1)
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        expiries = [
            _dates(app, facts, contract)
            for asset in catalogue.assets
            for contract in catalogue.contracts(
                asset, add_months(month, -1), add_months(month, months), facts
            )
        ]
    return {
        "assets": [
            {"asset": asset, "settled": asset in app.assets}
            | catalogue.terms_on(asset, today).model_dump(mode="json", include=shown)
            for asset in catalogue.assets
        ],
        "expiries": sorted(
            (each for each in expiries if each["execution_date"] >= str(today)),
            key=lambda each: (each["execution_date"], each["contract"]),
        ),
    }
