"""Keeping each watched contract's state up to date, and recording and publishing what is news."""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import product

from fixings.contracts import Contract
from fixings.observations import Evidence, Kind, kind_of
from fixings.times import DAY, moscow, moscow_date
from ingest.app import App
from ingest.intake.faults import Fault, Faults, isolated
from ingest.intake.plan import CAPTURED_KINDS
from ingest.pricing import settle
from ingest.watch.watchlist import ContractState, Watchlist, read_watchlist, states_of
from store import chain, prices
from store import evidence as evidence_store
from store.database import StoreError, Tx
from store.facts import StoredFacts
from store.leadership import Deposed

log = logging.getLogger(__name__)

_STILL_NOW = timedelta(seconds=1)
_GAP_LOOK = timedelta(seconds=45)
_FAULT_RETRY = timedelta(seconds=30)
_CAPTURED = (*CAPTURED_KINDS, Kind.SHARE_CANDLES)


@dataclass(frozen=True)
class View(Watchlist):
    """What the daemon knew after one pass, as plain data. The other jobs read it, and never change it."""

    watermark: int
    last_price: int
    valid_from: datetime  # A clock may be set back.
    valid_until: datetime  # when time alone can next change a price


def _is_capture(evidence: Evidence) -> bool:
    return evidence.live and not evidence.revised and kind_of(evidence.series) in _CAPTURED


def _is_a_poll_with_no_news(evidence: Evidence) -> bool:
    return kind_of(evidence.series) is Kind.STATUS_SNAPSHOTS and not evidence.news


def _may_complete(news: list[Evidence], state: ContractState, now: datetime) -> bool:
    """Ticks and statuses come all through a window, and only its last ones can."""
    for evidence, need in product(news, state.awaited):
        last_due = need.expected or (need.window[1] if need.window else now)
        if evidence.series in need.series and (not _is_capture(evidence) or now >= last_due - _STILL_NOW):
            return True
    return False


def _is_unrecorded(state: ContractState) -> bool:
    return state.is_news or bool(state.record and state.record.seq is None)


class Settler:
    def __init__(self, app: App, on_event: Callable[[], None]) -> None:
        self._app, self._on_event = app, on_event
        self._last_read: StoredFacts | None = None
        self.view: View | None = None
        self.unrecordable: Faults = {}
        self._head = chain.START

    def is_store_rewound(self) -> bool:
        """Whether history that was there at the last call is gone, as when a backup is restored in place."""
        with self._app.db.read() as tx:
            if (head := chain.head(tx)) == self._head:
                return False
            before, self._head = self._head, head
            return chain.find(tx, before.n) != before

    @property
    def is_holding_back(self) -> bool:
        return self.view is not None and any(map(_is_unrecorded, self.view.states.values()))

    def urgent(self) -> list[Contract]:
        """The prices that are due, and that what has just come may complete."""
        now, states = self._app.clock.now(), self.view.states if self.view else {}
        unreleased = ((contract, state) for contract, state in states.items() if not state.released)
        due = {contract: state for contract, state in unreleased if state.execution <= moscow_date(now)}
        if not due:
            return []
        with self._app.db.read() as tx:
            news = self._news(tx, StoredFacts(tx))
        return [contract for contract, state in due.items() if _may_complete(news, state, now)]

    def look_at(self, contract: Contract) -> None:
        assert self.view
        with self._app.db.read() as tx:
            self.view = self._renewed(self.view, tx, self._facts(tx), [contract])

    def look(self) -> View:
        """Compute again whatever new evidence or the time may have changed."""
        app, view, now = self._app, self.view, self._app.clock.now()
        with app.db.read() as tx:
            facts, last_price = self._facts(tx), prices.last_id(tx)
            news = self._news(tx, facts)
            is_current = view and view.valid_from <= now < view.valid_until and last_price == view.last_price
            if view and is_current and all(map(_is_capture, news)):
                # Ticks and statuses come every few seconds, and bear only on a contract whose day has come.
                touched = [
                    contract
                    for contract, state in view.states.items()
                    if _is_at_stake(state, moscow_date(now))
                    and (_lacks(state, news, now) or _waits_on_a_gap(state, facts.watermark, now))
                ]
                view = replace(self._renewed(view, tx, facts, touched), watermark=facts.watermark)
            else:
                read, newest = vars(read_watchlist(app, tx, facts)), facts.watermark
                view = View(**read, watermark=newest, last_price=last_price, valid_from=now, valid_until=now)
        self._last_read = facts if facts.answers() else self._last_read
        self.view = replace(view, valid_until=_next_turn(view, now))
        return self.view

    def _facts(self, tx: Tx) -> StoredFacts:
        facts = StoredFacts(tx)
        if self.view and self._last_read:
            facts.build_on(self._last_read)
        return facts

    def _news(self, tx: Tx, facts: StoredFacts) -> list[Evidence]:
        since = self.view.watermark if self.view else facts.watermark
        return evidence_store.changes(tx, since, facts.watermark) if facts.watermark > since else []

    def _renewed(self, view: View, tx: Tx, facts: StoredFacts, contracts: Collection[Contract]) -> View:
        """The view with these contracts computed again."""
        faults = dict(view.faults)
        states = view.states | states_of(self._app, tx, facts, contracts, faults)
        sound = {contract: state for contract, state in states.items() if contract not in faults}
        return replace(view, states=sound, faults=faults)

    def record(self, must_wait: Callable[[ContractState], bool]) -> None:
        """Record and publish each price that is news. One that cannot be recorded stops no other."""
        assert self.view
        due = {contract: state for contract, state in self.view.states.items() if _is_unrecorded(state)}
        faults = {contract: fault for contract, fault in self.unrecordable.items() if contract in due}
        failure = None
        for contract, state in due.items():
            try:
                with isolated(contract, faults):
                    if not must_wait(state):
                        recorded = self._record(state, must_wait)
                        self.view = replace(self.view, states=self.view.states | {contract: recorded})
                        faults.pop(contract, None)
            except Deposed:
                raise
            except StoreError as error:  # The store may refuse one price, and take the next.
                faults[contract], failure = Fault(str(error)), error
        self.unrecordable = faults
        if failure:
            raise failure

    def _record(self, state: ContractState, must_wait: Callable[[ContractState], bool]) -> ContractState:
        """A price and its event go in one transaction. Returns the state after it."""
        with self._app.db.write() as tx:
            # Under the write lock nothing can slip in between the evidence and the price.
            present = self._as_of_now(tx, state)
            # The lock may have taken minutes to get, and what was asked before that is no longer news.
            if not state.released and must_wait(present):
                return state
            record = settle.record_fixing(self._app, tx, present.fixing, present.basis, publish=True)
        self._on_event()
        if record:
            shown = record.model_dump(mode="json", include={"contract", "status", "price", "revision"})
            log.info("published", extra=shown)
        return replace(state if state.released else present, record=record)

    def _as_of_now(self, tx: Tx, state: ContractState) -> ContractState:
        facts, basis = self._facts(tx), state.basis
        is_old = self._app.clock.now() - basis.now > _STILL_NOW
        since = evidence_store.by_id(tx, range(basis.watermark + 1, facts.watermark + 1))
        if is_old or basis.accept_late or not all(map(_is_a_poll_with_no_news, since)):
            computed = settle.compute(self._app, facts, state.fixing.contract)
            return replace(state, fixing=computed.fixing, basis=computed.basis())
        return state


def _lacks(state: ContractState, news: list[Evidence], now: datetime) -> bool:
    """Ticks can change no outcome before their window ends, so they are left until the next poll of the statuses."""
    not_due = (need.series[0] for need in state.awaited if now < need.due)
    early = {series for series in not_due if kind_of(series) is Kind.INDEX_TICKS}
    return any(evidence.id > state.basis.watermark and evidence.series not in early for evidence in news)


def _waits_on_a_gap(state: ContractState, watermark: int, now: datetime) -> bool:
    """A gap in the statuses grows while nothing comes, and a request that brings nothing still tells of it."""
    is_old, has_news = now - state.basis.now >= _GAP_LOOK, watermark > state.basis.watermark
    return any(
        (is_old and need.window[0] <= now <= need.due) or (has_news and (need.fillers or need.retries))
        for need in state.awaited
        if need.window
    )


def _is_at_stake(state: ContractState, today: date) -> bool:
    if not any(need.window for need in state.fixing.needs):
        return False
    if state.released:
        return state.execution == today
    # A postponed contract looks ahead to its next day, while today's statuses may still change the verdict.
    return state.fixing.last_trade_date <= today or state.fixing.date_source == "postponement"


def _next_turn(view: View, now: datetime) -> datetime:
    needs = [need for state in view.states.values() if not state.released for need in state.fixing.needs]
    moments = [moment for need in needs for moment in (need.due, need.cutoff)]
    moments += [view.valid_from + _FAULT_RETRY] if view.faults else []
    return min([moscow(moscow_date(now) + DAY), *(moment for moment in moments if moment > now)])
