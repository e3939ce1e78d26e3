"""The prices that a piece of evidence has changed, for the person who has just added or withdrawn it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from fixings import settlement
from fixings.case import Case
from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.memory import MemoryFacts
from fixings.observations import Kind, kind_of, split_series
from fixings.prices import Fixing, Price, Status
from fixings.times import moment_of
from fixings.values import Value
from ingest.app import App
from ingest.intake.faults import isolated
from ingest.pricing.settle import compute, is_released
from store.database import Tx
from store.facts import StoredFacts

# A value can stand in, or be the one before, for a price this much later.
_REACH = timedelta(days=45)

_Spans = Mapping[str, tuple[int, int]]  # the first and last stamp that evidence bears on, by series


class Effect(Value):
    contract: str
    before: Price
    after: Price
    released: bool  # The released price itself stays as it is.


def effects(app: App, tx: Tx, evidence_id: int, spans: _Spans) -> list[Effect]:
    before, after = StoredFacts(tx, evidence_id - 1), StoredFacts(tx, evidence_id)
    return _changes(app, tx, _fixings(app, tx, before, _within_reach(app, after, spans)), after)


@contextmanager
def noting_effects(app: App, noted: list[Effect], tx: Tx, spans: _Spans) -> Iterator[None]:
    """Adds to `noted` the effects of what the block stores. Looking back past a long file would take longer."""
    before = StoredFacts(tx)
    fixings = _fixings(app, tx, before, _within_reach(app, before, spans))
    yield
    noted += _changes(app, tx, fixings, StoredFacts(tx))


def _fixings(app: App, tx: Tx, facts: StoredFacts, contracts: Iterable[Contract]) -> dict[Contract, Fixing]:
    fixings = {}
    for contract in contracts:
        with isolated(contract, {}):  # A contract that is at fault must not keep a file out.
            fixings[contract] = _when_due(app, facts, contract, is_released(tx, contract))
    return fixings


def _changes(app: App, tx: Tx, before: Mapping[Contract, Fixing], after: StoredFacts) -> list[Effect]:
    changes = []
    for contract, new in _fixings(app, tx, after, before).items():
        old = before[contract]
        if (old.status, old.price, old.execution_date) != (new.status, new.price, new.execution_date):
            was, now, released = old.summary(), new.summary(), is_released(tx, contract)
            changes.append(Effect(contract=contract.code, before=was, after=now, released=released))
    return sorted(changes, key=lambda effect: (effect.after.execution_date, effect.contract))


def _when_due(app: App, facts: StoredFacts, contract: Contract, released: bool) -> Fixing:
    """A price that has all its inputs and waits only for its day is shown as it will be."""
    fixing = compute(app, facts, contract, accept_late=released).fixing
    if fixing.status is Status.PENDING and all(need.met for need in fixing.needs):
        return compute(app, facts, contract, max(need.cutoff for need in fixing.needs)).fixing
    return fixing


def _within_reach(app: App, facts: StoredFacts, spans: _Spans) -> Iterator[Contract]:
    if not spans:
        return
    first = moment_of(min(first for first, _ in spans.values())).date()
    last = moment_of(max(last for _, last in spans.values())).date() + _REACH
    for asset in app.assets:
        for contract in app.catalogue.contracts(asset, first - _REACH, last + _REACH, facts):
            is_reached = False
            with isolated(contract, {}):
                is_near = first - _REACH <= contract_dates(app.case(contract, facts)).execution <= last
                is_reached = is_near and _reads(app.case(contract, MemoryFacts()), spans)
            if is_reached:
                yield contract


def _reads(case: Case, names: Iterable[str]) -> bool:
    kinds, subjects = map(set, zip(*map(split_series, names), strict=True))
    # What is stored may put a contract in an edition that reads more of its index, or its members' statuses.
    if case.terms.index and (case.terms.index in subjects or Kind.TRADING_STATUS in kinds):
        return True
    # With no facts at all, a rule is quick to say which series it reads.
    return any(kind_of(series) in kinds for need in settlement.settle(case).needs for series in need.series)
