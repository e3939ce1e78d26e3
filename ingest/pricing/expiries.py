"""When contracts expire, and the catalogue's assets with their coming expiries."""

from datetime import date

from pydantic import Field

from fixings import settlement
from fixings.contracts import Contract, add_months
from fixings.dates import contract_dates, require_sound_decision
from fixings.observations import Facts
from fixings.rules.editions import window_of
from fixings.values import Exact, Value
from ingest.app import App
from ingest.intake.faults import Faults, described, isolated
from store.facts import StoredFacts


class ContractDates(Value):
    contract: str
    last_trade_date: date
    execution_date: date
    date_source: str
    why: str
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]


class Asset(Value):
    asset: str
    settled: bool  # by this service's daemon
    name: str
    rule: str
    unit: str
    confirmed: bool
    prefix: str | None
    months: tuple[int, ...]
    lot: Exact | None
    tick: Exact | None
    tick_value: Exact | None
    tick_currency: str
    delivered: bool = Field(exclude=True)


class Listing(Value):
    assets: tuple[Asset, ...]
    expiries: tuple[ContractDates, ...]
    failures: tuple[str, ...] = ()  # one for each contract that is left out


def _dates(app: App, facts: Facts, contract: Contract) -> ContractDates:
    case = app.case(contract, facts)
    require_sound_decision(case)
    dates, terms = contract_dates(case), case.terms
    last_trade, execution, source, why = dates.last_trade, dates.execution, str(dates.source), dates.why
    if window_of(case) and (fixing := settlement.settle(case)).date_source == "postponement":
        last_trade, execution, source = fixing.last_trade_date, fixing.execution_date, fixing.date_source
        why = "postponed by a failed 75% condition" + (", and may move again" if fixing.price is None else "")
    assumed = (key for key in dates.assumed if key in terms.assumed)
    return ContractDates(
        contract=contract.code,
        last_trade_date=last_trade,
        execution_date=execution,
        date_source=source,
        why=why,
        notes=(*dates.notes, *dates.differences, *filter(None, [dates.doubt])),
        assumptions=tuple(f"the catalogue key `{key}` is an assumption" for key in assumed),
    )


def dates_of(app: App, contract: Contract) -> ContractDates:
    with app.db.read() as tx:
        return _dates(app, StoredFacts(tx), contract)


def catalogue_listing(app: App, months: int) -> Listing:
    today, catalogue = app.today(), app.catalogue
    first, last = (add_months(today.replace(day=1), count) for count in (-1, months))
    expiries: list[ContractDates] = []
    faults: Faults = {}
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        for asset in catalogue.assets:
            for contract in catalogue.contracts(asset, first, last, facts):
                with isolated(contract, faults):
                    expiries.append(_dates(app, facts, contract))
    assets = tuple(_asset(app, code) for code in catalogue.assets)
    coming = [expiry for expiry in expiries if expiry.execution_date >= today]
    coming.sort(key=lambda expiry: (expiry.execution_date, expiry.contract))
    return Listing(assets=assets, expiries=tuple(coming), failures=tuple(described(faults)))


def _asset(app: App, code: str) -> Asset:
    terms = app.catalogue.terms_on(code, app.today())
    return Asset(asset=code, settled=code in app.assets, delivered=terms.traits.delivered, **dict(terms))
