"""Computing a price from the store, and recording it."""

from dataclasses import dataclass
from datetime import datetime

from fixings import settlement
from fixings.basis import Basis
from fixings.case import Case
from fixings.contracts import Contract
from fixings.dates import require_sound_decision
from fixings.inputs.ice_folder import UNFINISHED
from fixings.prices import Fixing, Price, Status
from ingest.app import App
from store import prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record


@dataclass(frozen=True)
class Computed:
    fixing: Fixing
    case: Case
    watermark: int

    def basis(self) -> Basis:
        return Basis.of(self.case, self.watermark)


def compute(
    app: App, facts: StoredFacts, contract: Contract, now: datetime | None = None, accept_late: bool = False
) -> Computed:
    case = app.case(contract, facts, now, accept_late)
    require_sound_decision(case)
    return Computed(settlement.settle(case), case, facts.watermark)


def same_outcome(one: Price | Fixing, other: Price | Fixing) -> bool:
    outcomes = {(side.status, side.price, side.last_trade_date, side.execution_date) for side in (one, other)}
    return len(outcomes) == 1


def is_released(tx: Tx, contract: Contract) -> bool:
    latest = prices.find_latest(tx, contract.code)
    return latest is not None and latest.usable


def has_moved(released: Record, fixing: Fixing) -> bool:
    """Whether a contract's dates are no longer those on which its price was released."""
    dates_then = (released.last_trade_date, released.execution_date)
    return dates_then != (fixing.last_trade_date, fixing.execution_date)


def is_news(latest: Record | None, fixing: Fixing) -> bool:
    """Whether the price should be recorded. A released one never changes by itself."""
    if latest is None:
        return fixing.status is not Status.PENDING
    return not latest.usable and not same_outcome(latest, fixing)


def record(app: App, tx: Tx, computed: Computed, publish: bool) -> Record | None:
    """Record the price if it is news, with its event in the same transaction. Returns the latest revision."""
    return record_fixing(app, tx, computed.fixing, computed.basis(), publish)


def record_fixing(app: App, tx: Tx, fixing: Fixing, basis: Basis, publish: bool) -> Record | None:
    """The same for a price that was computed in an earlier transaction."""
    now = app.clock.now()
    latest = prices.find_latest(tx, fixing.contract.code)
    if is_news(latest, fixing):
        # Once a contract is on the feed, the feed must hear of every revision.
        publish = publish or bool(latest and latest.seq)
        latest = prices.add(tx, fixing, basis, now)
    return prices.publish(tx, latest, now) if latest and publish and latest.seq is None else latest


def would_change(released: Record, fixing: Fixing) -> bool:
    """Whether evidence that came after a release gives another price, or puts a fallback right."""
    if fixing.price is None:
        return fixing.status is Status.POSTPONED and released.status is not Status.OVERRIDE
    if fixing.price == released.price and any(flag.kind == UNFINISHED for flag in fixing.flags):
        return False  # Each day's file is unfinished for a while.
    if released.action and released.status is Status.OVERRIDE:
        return fixing.price not in (released.price, released.action.rule_price)
    return not same_outcome(released, fixing)
