"""Prices from the store, and fetching those that it lacks."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from io import BytesIO
from typing import TypeVar

from fixings.case import Case
from fixings.errors import FixingsError, InputError
from fixings.observations import Kind, Observation
from fixings.times import day_end, day_stamp
from ingest.app import App
from ingest.intake.collect import LISTINGS, Collector, Request
from ingest.pricing import settle
from sources.replies import Reading
from store import evidence as evidence_store
from store import prices
from store.database import Tx
from store.facts import StoredFacts

_Result = TypeVar("_Result")


class UnusablePrice(FixingsError):
    """Clearing may not use the final settlement price."""

    exit_code = 3


class NotStored(InputError):
    """A figure is neither given nor stored. `requests` may bring it."""

    def __init__(self, what: str, option: str, *requests: Request) -> None:
        super().__init__(f"{what} is not stored; give {option}, or try --fetch")
        self.what, self.option, self.requests = what, option, requests


def with_store(app: App, fetch: bool, work: Callable[[Tx], _Result]) -> _Result:
    """The result of `work`. With `fetch`, each figure that it misses is asked of ISS once.

    The replies are kept only together with a result, so that a refusal leaves nothing stored.
    """
    asked: set[Request] = set()
    replies: list[Reading] = []
    while True:
        try:
            with app.db.write() if replies else app.db.read() as tx:
                for reply in replies:
                    evidence_store.add(tx, reply.evidence, BytesIO(reply.body), reply.batches)
                return work(tx)
        except NotStored as absent:
            if not fetch:
                raise
            requests = [request for request in absent.requests if request not in asked]
            if not requests:
                raise InputError(f"ISS did not give {absent.what}; give {absent.option}") from None
        asked.update(requests)
        collector = Collector(app, held=replies)
        for request in requests:
            if error := collector.fetch(request).error:
                raise error


def listing_request(app: App) -> Request:
    return Request(LISTINGS, app.today(), app.today())


def daily_price(app: App, case: Case, day: date, option: str) -> Observation:
    """The exchange's settlement price of that very day. An earlier one never stands in."""
    series = Kind.FUTURES_SETTLEMENTS.of(case.contract.code)
    if stored := case.facts.between(series, day_stamp(day), day_end(day)):
        return stored[-1]
    for_secid = [] if case.terms.prefix or case.listed("SECID") else [listing_request(app)]
    what = f"the settlement price of {case.contract} for {day}"
    raise NotStored(what, option, *for_secid, Request(series, day, day))


@dataclass(frozen=True)
class FinalPrice:
    usable: Decimal | None
    status: str
    execution: date
    source: str
    notes: tuple[str, ...]

    def refusal(self, code: str) -> UnusablePrice:
        return UnusablePrice(
            f"the final settlement price of {code} is {self.status}, so clearing may not use it; "
            f"`fixings explain {code}` says why"
        )


def changed_price(app: App, tx: Tx, facts: StoredFacts, case: Case) -> FinalPrice | None:
    """A deliverable contract's last price, if an operator has recorded a change to it (5.1)."""
    return final_price(app, tx, facts, case) if settle.is_released(tx, case.contract) else None


def final_price(app: App, tx: Tx, facts: StoredFacts, case: Case) -> FinalPrice:
    """The released price, or else the one that the evidence gives."""
    latest = prices.find_latest(tx, case.contract.code)
    released = latest if latest and latest.status.usable else None
    fixing = settle.compute(app, facts, case.contract, accept_late=released is not None).fixing
    price = released or fixing.summary()
    notes = list(price.notes)
    if released and settle.would_change(released, fixing):
        notes.append(f"the evidence now stored gives {fixing.price or 'no price'} ({fixing.status})")
    if released and settle.has_moved(released, fixing) and fixing.date_source != "postponement":
        notes.append(f"it was released before the last trading day moved to {fixing.last_trade_date}")
    origin = f"released as revision {released.revision}" if released else "computed, not released"
    usable = price.price if price.usable else None
    return FinalPrice(usable, price.status, price.execution_date, f"{price.status}, {origin}", tuple(notes))
