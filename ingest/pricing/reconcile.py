"""Our prices against the exchange's own."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from datetime import date
from decimal import ROUND_DOWN, Decimal
from functools import partial
from typing import Literal

from fixings import settlement
from fixings.case import Case
from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.exact import exactly, plain, round_to, trimmed
from fixings.inputs.statements import agree
from fixings.observations import Facts, Kind, Observation, Outcome, kind_of, split_series
from fixings.prices import Fixing, Price, Status
from fixings.times import day_end, day_stamp
from fixings.values import Exact, Value
from ingest.app import App
from ingest.intake.collect import LISTINGS, Collector, Request
from ingest.intake.faults import Faults, described, isolated
from ingest.intake.plan import LOOK_BACK
from ingest.pricing import settle
from ingest.pricing.history import recorded
from ingest.pricing.parameters import catalogue_differences
from sources.iss.parse import DAY_PRICE, PREVIOUS_PRICE
from store import prices
from store.facts import StoredFacts
from store.prices import Record


class Comparison(Value):
    contract: str
    status: Status
    execution_date: date
    ours: Exact | None
    theirs: Exact | None
    difference: Exact | None
    would_match: tuple[str, ...]
    notes: tuple[str, ...]
    result: Literal["agrees", "break", "not due", "no price of ours", "no price of theirs"]
    their_date: date | None = None
    seen_by_operator: bool = False


class Reconciliation(Value):
    prices: tuple[Comparison, ...]
    catalogue: tuple[str, ...]
    failures: tuple[str, ...]
    faults: tuple[str, ...] = ()  # the contracts that cannot be worked out, each with the cause


def request_for(contract: Contract, execution: date) -> Request:
    return Request(Kind.FUTURES_SETTLEMENTS.of(contract.code), execution - LOOK_BACK, execution)


def break_key(code: str, ours: Decimal | None, theirs: Decimal | None) -> str:
    """The key of the alert that shows these two figures. Other figures are another break."""
    return f"break:{code}:{ours and trimmed(ours)} {theirs and trimmed(theirs)}"


def exchange_price(facts: Facts, ours: Price | Fixing) -> Observation | None:
    """The exchange's last settlement price of the contract, unless it is from before the last trading day.

    History may give an anonymous client nothing, so the listing of the evening of expiry serves too, if its price
    does not just repeat the day before's.
    """
    code, day = str(ours.contract), ours.execution_date
    history = facts.latest(Kind.FUTURES_SETTLEMENTS.of(code), day_end(day))
    candidates = [price for price in history if price.day >= ours.last_trade_date]
    series = Kind.LISTED_SETTLEMENTS.of(code)
    listed = {value.key: value for value in facts.between(series, day_stamp(day), day_end(day))}
    price, previous = listed.get(DAY_PRICE), listed.get(PREVIOUS_PRICE)
    if price and previous:
        # After the night's clearing, the day's price stands in both columns.
        beside = [said for said in previous.statements if said.evidence.id <= price.evidence.id]
        # A contract that ended abroad was listed the evening before too, and that row may have stood still.
        earlier = facts.between(series, day_stamp(ours.last_trade_date), day_stamp(day) - 1)
        repeated = [*beside[-1:], *(value for value in earlier if value.key == DAY_PRICE)]
        if beside and not any(agree(price.value, value.value) for value in repeated):
            candidates.append(price)
    return max(candidates, key=lambda price: price.day, default=None)


def compare(facts: Facts, computed: settle.Computed, latest: Record | None) -> Comparison:
    """Ours is the released price, or else what the evidence gives."""
    ours = latest if latest and latest.usable else computed.fixing.summary()
    theirs = exchange_price(facts, ours)
    row = partial(
        Comparison,
        contract=ours.contract,
        status=ours.status,
        execution_date=ours.execution_date,
        ours=ours.price,
        theirs=theirs.number if theirs else None,
        difference=None,
        would_match=(),
        notes=(),
    )
    if ours.status is Status.PENDING:
        return row(result="not due")
    if theirs is None or ours.price is None:
        return row(result="no price of ours" if theirs else "no price of theirs")
    with exactly():
        difference = ours.price - theirs.number
        if difference and agree(plain(ours.price), theirs.value):
            difference = Decimal(0).quantize(ours.price)
        would_match = tuple(_matching_readings(computed, theirs.number)) if difference else ()
    early = f"their last price is that of {theirs.day}, before execution, so it may not be the final one"
    return row(
        difference=difference,
        would_match=would_match,
        notes=() if theirs.day == ours.execution_date else (early,),
        result="break" if difference else "agrees",
        their_date=theirs.day,
        seen_by_operator=ours.action is not None and ours.action.their_price == theirs.number,
    )


def _matching_readings(computed: settle.Computed, target: Decimal) -> Iterator[str]:
    """The other readings of our assumptions, alone or with another rounding, that give the exchange's price."""
    fixing = computed.fixing
    if fixing.price == target:
        yield "the evidence now stored (`fixings restate`)"
        return
    for reading, other in [("", fixing), *settlement.other_readings(computed.case)]:
        if reading and other.unrounded == fixing.unrounded:
            continue
        if other.price == target:
            yield reading
        elif other.unrounded is not None and (rounding := _rounding(computed.case, other.unrounded, target)):
            yield f"{reading} with {rounding}" if reading else rounding


def _rounding(case: Case, unrounded: Decimal, target: Decimal) -> str | None:
    last_place = Decimal(1).scaleb(min(0, int(target.normalize().as_tuple().exponent)))
    for step in filter(None, (last_place, case.terms.tick)):
        if round_to(unrounded, step) == target:
            return f"rounding the price to {plain(step)}"
        if (unrounded / step).quantize(Decimal(1), ROUND_DOWN) * step == target:
            return f"cutting the price to {plain(step)} without rounding"
    return None


def reconcile(
    app: App, codes: Sequence[str], assets: Sequence[str], first: date | None, last: date | None, fetch: bool
) -> Reconciliation:
    """Compare the named contracts, or else those for which we have recorded a price or hold the exchange's."""
    faults: Faults = {}
    if codes:
        contracts = [app.contract(code) for code in codes]
        checked = app.cash_settled([contract.asset for contract in contracts])
    else:
        contracts = _comparable(app, assets, first, last, faults)
        checked = [app.catalogue.asset(name) for name in assets or app.catalogue.assets]
    failures = _fetch(app, contracts) if fetch else []
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        compared = []
        for contract in contracts:
            with nullcontext() if codes else isolated(contract, faults):
                computed = settle.compute(app, facts, contract, accept_late=True)
                compared.append(compare(facts, computed, prices.find_latest(tx, contract.code)))
        return Reconciliation(
            prices=tuple(compared),
            catalogue=tuple(text for asset in checked for text in catalogue_differences(app, facts, asset)),
            failures=tuple(failures),
            faults=tuple(described(faults)),
        )


def _comparable(
    app: App, assets: Sequence[str], first: date | None, last: date | None, faults: Faults
) -> list[Contract]:
    wanted = app.cash_settled(list(assets)) if assets else app.assets
    executions = {record.contract: record.execution_date for record in recorded(app, assets, first, last)}
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        for name in facts.names(Kind.FUTURES_SETTLEMENTS):
            contract = Contract.find(split_series(name)[1])
            if contract and contract.asset in wanted and app.catalogue.is_listed(contract, facts):
                with isolated(contract, faults):
                    execution = contract_dates(app.case(contract, facts)).execution
                    if (first or date.min) <= execution <= min(last or date.max, app.today()):
                        executions.setdefault(contract.code, execution)
    ordered = (Contract.find(code) for code in sorted(executions, key=lambda code: (executions[code], code)))
    known = (contract for contract in ordered if contract and contract.asset in app.catalogue.assets)
    return [contract for contract in known if not app.catalogue.terms(contract).traits.delivered]


def _is_in_history(facts: Facts, fixing: Fixing) -> bool:
    theirs = exchange_price(facts, fixing)
    wanted = (fixing.execution_date, Kind.FUTURES_SETTLEMENTS)
    return theirs is not None and (theirs.day, kind_of(theirs.series)) == wanted


def _fetch(app: App, contracts: Sequence[Contract]) -> list[str]:
    requests = [Request(LISTINGS, app.today(), app.today())]
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        for contract in contracts:
            with isolated(contract, {}):  # The comparison meets the same fault, and reports it.
                fixing = settle.compute(app, facts, contract).fixing
                if fixing.execution_date <= app.today() and not _is_in_history(facts, fixing):
                    requests.append(request_for(contract, fixing.execution_date))
    collector, failures = Collector(app), []
    for request in requests:
        result = collector.fetch(request)
        if result.failure:
            failures.append(result.failure)
        if result.error and result.error.outcome is Outcome.UNREACHABLE:
            break
    return failures
