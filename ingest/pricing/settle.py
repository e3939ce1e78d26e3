"""Computing a price from the store, recording it, and computing it again from its record."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fixings import rules
from fixings.calendars import Exceptions
from fixings.case import Case
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Facts
from fixings.prices import Fixing, Status
from fixings.terms import Terms
from ingest.app import App
from store import prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Json, Record

_OUTCOME = ("status", "price", "last_trade_date", "execution_date")


@dataclass(frozen=True)
class Computed:
    fixing: Fixing
    case: Case
    watermark: int

    def basis(self) -> Json:
        """What a replay needs besides the evidence, so that it does not depend on today's catalogue."""
        return {
            "terms": self.case.terms.model_dump(mode="json"),
            "calendar": self.case.exceptions.model_dump(mode="json"),
            "watermark": self.watermark,
            "now": self.case.now.isoformat(),
            "accept_late": self.case.accept_late,
        }


def compute(
    app: App, facts: StoredFacts, contract: Contract, now: datetime | None = None, accept_late: bool = False
) -> Computed:
    case = app.case(contract, facts, now, accept_late)
    return Computed(rules.settle(case), case, facts.watermark)


def recorded_case(code: str, basis: Mapping[str, Any], facts: Facts) -> Case:
    """The case from which a recorded price was computed."""
    contract = Contract.find(code)
    if contract is None:
        raise InputError(f"{code!r} is not a contract code")
    terms, exceptions = Terms.model_validate(basis["terms"]), Exceptions.model_validate(basis["calendar"])
    return Case(
        contract, terms, exceptions, facts, datetime.fromisoformat(basis["now"]), basis["accept_late"]
    )


def same_outcome(record: Record, fixing: Fixing) -> bool:
    document = fixing.document()
    return all(record.summary[key] == document[key] for key in _OUTCOME)


def is_news(latest: Record | None, fixing: Fixing) -> bool:
    """Whether the price should be recorded. A released one never changes by itself."""
    if latest is None:
        return fixing.status is not Status.PENDING
    return not latest.status.usable and not same_outcome(latest, fixing)


def record(app: App, tx: Tx, computed: Computed, publish: bool) -> Record | None:
    """Record the price if it is news, with its event in the same transaction. Returns the latest revision."""
    fixing, now = computed.fixing, app.clock.now()
    latest = prices.find_latest(tx, fixing.contract.code)
    if is_news(latest, fixing):
        # Once a contract is on the feed, the feed must hear of every revision.
        publish = publish or bool(latest and latest.seq)
        latest = prices.add(tx, fixing.document(), computed.basis(), now)
    return prices.publish(tx, latest, now) if latest and publish and latest.seq is None else latest


def would_change(released: Record, fixing: Fixing) -> bool:
    """Whether evidence that came after a release gives another price, or puts a fallback right."""
    document = fixing.document()
    if document["price"] is None:
        return fixing.status is Status.POSTPONED and released.status is not Status.OVERRIDE
    if released.status is Status.OVERRIDE:
        return document["price"] not in (released.summary["price"], released.summary["action"]["rule_price"])
    return not same_outcome(released, fixing)
