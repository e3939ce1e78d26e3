"""Settling each asset's next contract as if a day were its last, so that a fault shows on an ordinary day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from fixings import settlement
from fixings.basis import Basis
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.prices import Fixing, Status
from ingest.app import App
from ingest.intake import plan
from ingest.intake.collect import Request
from ingest.intake.gathering import Gathering, Track
from ingest.pricing.settle import Computed, same_outcome
from store import rehearsals
from store.database import Tx
from store.facts import StoredFacts
from store.rehearsals import Rehearsal


def compute(app: App, facts: StoredFacts, asset: str, day: date) -> Computed | None:
    """There is none on a day when the asset's market is closed, or with no next contract."""
    contract = plan.next_contract(app, facts, asset, day)
    return of_contract(app, facts, contract, day) if contract else None


def of_contract(app: App, facts: StoredFacts, contract: Contract, day: date) -> Computed | None:
    case = replace(app.case(contract, facts), rehearsal=day)
    if not case.calendar.is_trading_day(day):
        return None
    return Computed(settlement.settle(case), case, facts.watermark)


def keep(app: App, tx: Tx, fixing: Fixing, basis: Basis) -> Rehearsal:
    """Keep an outcome that is new. One that is still pending is only returned."""
    day = basis.rehearsal
    assert day
    if fixing.status is Status.PENDING:
        return rehearsals.as_rehearsal(fixing, day)
    last = rehearsals.find(tx, fixing.contract.asset, day)
    if last and same_outcome(last, fixing):
        return last
    return rehearsals.add(tx, fixing, basis, app.clock.now())


@dataclass(frozen=True)
class Rehearsed:
    outcomes: list[Rehearsal]
    failures: list[str]


def rehearse(app: App, day: date | None, assets: Sequence[str], track: Track = iter) -> Rehearsed:
    """Fetch what the rehearsals lack, and keep their outcomes. By default the day is the latest trading day."""
    with app.db.read() as tx:
        calendar = app.calendar(StoredFacts(tx), around=day)
    day = day or calendar.on_or_before(app.today())
    if day > app.today():
        raise InputError(f"--date {day} is in the future")
    if not calendar.is_trading_day(day):
        hint = f"the one before it is {calendar.on_or_before(day)}"
        raise InputError(f"--date {day} is not a trading day; {hint}")

    def compute_all(tx: Tx) -> list[Computed]:
        facts = StoredFacts(tx)
        return [computed for asset in assets if (computed := compute(app, facts, asset, day))]

    def needed() -> Iterator[Request]:
        with app.db.read() as tx:
            fixings = [computed.fixing for computed in compute_all(tx)]
            days = [day] if day in plan.tick_days(app, StoredFacts(tx)) else []
        # A failed condition is the outcome: the days after it are not tried.
        needs = (need for fixing in fixings if fixing.status is not Status.POSTPONED for need in fixing.needs)
        for need in needs:
            yield from (*plan.requests(app, need, min(need.day, day), day, True, days), *plan.fillers(need))

    gathering, references = Gathering(app, track), plan.reference_series(app, assets)
    gathering.exhaust(lambda: (Request(name, day, app.today()) for name in references))
    with app.db.read() as tx:
        contracts = [computed.fixing.contract for computed in compute_all(tx)]
    gathering.exhaust(lambda: (plan.description(app, contract) for contract in contracts))
    gathering.exhaust(needed)
    with app.db.write() as tx:
        outcomes = [keep(app, tx, computed.fixing, computed.basis()) for computed in compute_all(tx)]
    return Rehearsed(outcomes, gathering.failures)
