"""The prices that a piece of evidence has changed, for the person who has just added or withdrawn it."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

from fixings import rules
from fixings.contracts import Contract
from fixings.memory import MemoryFacts
from fixings.observations import Kind, kind_of, split_series
from fixings.prices import Fixing, Price, Status
from fixings.times import moment_of
from fixings.values import Value
from ingest.app import App
from ingest.intake import plan
from ingest.pricing.settle import compute
from store import prices
from store.database import Tx
from store.facts import StoredFacts

# A value can stand in, or be the one before, for a price this much later.
_REACH = timedelta(days=45)


class Effect(Value):
    contract: str
    before: Price
    after: Price
    released: bool  # The released price itself stays as it is.


def effects(app: App, tx: Tx, evidence_id: int, spans: Mapping[str, tuple[int, int]]) -> list[Effect]:
    """`spans` has the first and last stamp that the evidence bears on, by series."""
    before, after = StoredFacts(tx, evidence_id - 1), StoredFacts(tx, evidence_id)
    found = []
    for contract in _within_reach(app, after, spans):
        latest = prices.find_latest(tx, contract.code)
        released = latest is not None and latest.usable
        old, new = (_when_due(app, facts, contract, released) for facts in (before, after))
        if (old.status, old.price, old.execution_date) != (new.status, new.price, new.execution_date):
            found.append(
                Effect(contract=contract.code, before=old.summary(), after=new.summary(), released=released)
            )
    return sorted(found, key=lambda each: (each.after.execution_date, each.contract))


def _when_due(app: App, facts: StoredFacts, contract: Contract, released: bool) -> Fixing:
    """A price that has all its inputs and waits only for its day is shown as it will be."""
    fixing = compute(app, facts, contract, accept_late=released).fixing
    if fixing.status is Status.PENDING and all(need.met for need in fixing.needs):
        return compute(app, facts, contract, max(need.cutoff for need in fixing.needs)).fixing
    return fixing


def _within_reach(app: App, facts: StoredFacts, spans: Mapping[str, tuple[int, int]]) -> Iterator[Contract]:
    if not spans:
        return
    first = moment_of(min(first for first, _ in spans.values())).date()
    last = moment_of(max(last for _, last in spans.values())).date() + _REACH
    kinds, subjects = map(set, zip(*map(split_series, spans), strict=True))
    for asset in app.assets:
        for contract, execution in plan.from_month_before(app, facts, asset, first, last):
            if first - _REACH <= execution <= last:
                # With no facts at all, a rule is quick to say which series it reads. What is stored may
                # put it in an edition that reads more of its index, or the statuses of the index's members.
                case = app.case(contract, MemoryFacts())
                is_of_index = case.terms.index and (
                    case.terms.index in subjects or Kind.TRADING_STATUS in kinds
                )
                if is_of_index or kinds & {
                    kind_of(each) for need in rules.settle(case).needs for each in need.series
                }:
                    yield contract
