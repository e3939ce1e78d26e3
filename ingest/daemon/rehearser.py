"""Rehearsing each asset's next expiry on every trading day. It has a job of its own, so it never delays a price."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from fixings.observations import kind_of
from fixings.prices import Status
from fixings.times import DAY, moscow
from ingest.app import App
from ingest.intake.faults import Faults, isolated
from ingest.intake.plan import CAPTURED_KINDS
from ingest.pricing import rehearsals
from ingest.watch.watchlist import ContractState, rehearsal_state
from store import evidence as evidence_store
from store import rehearsals as rehearsal_store
from store.database import Tx
from store.facts import StoredFacts

log = logging.getLogger(__name__)

_LOOK_EVERY = timedelta(minutes=10)
_FAULT_RETRY = timedelta(minutes=1)
# An outcome that later evidence would not have changed, had it been a price.
_ENDED = (Status.FINAL, Status.FALLBACK, Status.POSTPONED)


class Rehearser:
    def __init__(self, app: App, must_wait: Callable[[ContractState], bool]) -> None:
        self._app, self._must_wait = app, must_wait
        self._watermark = 0
        self._valid: tuple[datetime, datetime] | None = None
        self.states: list[ContractState] = []  # today's that have not ended
        self.faults: Faults = {}

    def run(self) -> bool:
        """Returns whether the states have changed."""
        now, faults = self._app.clock.now(), dict(self.faults)
        with self._app.db.read() as tx:
            facts = StoredFacts(tx)
            is_valid = self._valid is not None and self._valid[0] <= now < self._valid[1]
            is_stale = not is_valid or self._has_news(tx, facts, now)
            if is_stale:
                faults = {}
                states = (self._state(tx, facts, asset, faults) for asset in self._app.assets)
                self.states = list(filter(None, states))
                self._valid = now, self._next_turn(now, _FAULT_RETRY if faults else _LOOK_EVERY)
            self._watermark = facts.watermark
        for state in self.states:
            with isolated(state.fixing.contract, faults):
                if state.is_news and not self._must_wait(state):
                    self._keep(state)
                    self._valid, is_stale = None, True
                    self.states = [other for other in self.states if other is not state]
        self.faults = faults
        return is_stale

    def _next_turn(self, now: datetime, at_most: timedelta) -> datetime:
        needs = (need for state in self.states for need in state.fixing.needs)
        turns = (at for need in needs for at in (need.due, need.cutoff) if at > now)
        return min(moscow(self._app.today() + DAY), now + at_most, *turns)

    def _keep(self, state: ContractState) -> None:
        app = self._app
        with app.db.write() as tx:
            if (facts := StoredFacts(tx)).watermark > state.basis.watermark:
                computed = rehearsals.compute(app, facts, state.fixing.contract.asset, app.today())
                state = ContractState.of(computed) if computed else state
            outcome = rehearsals.keep(app, tx, state.fixing, state.basis)
        log.info("rehearsed", extra=outcome.model_dump(mode="json", include={"contract", "status", "price"}))

    def _has_news(self, tx: Tx, facts: StoredFacts, now: datetime) -> bool:
        """While a window runs, its ticks and statuses are left until the next look."""
        if not self.states or facts.watermark == self._watermark:
            return False
        needs = [need for state in self.states for need in state.fixing.needs]
        if any(need.fillers or need.retries for need in needs):
            return True
        ends = [need.expected or need.window[1] for need in needs if need.window and not need.met]
        has_ended = any(end <= now for end in ends)
        news = evidence_store.changes(tx, self._watermark, facts.watermark)
        return any(has_ended or kind_of(evidence.series) not in CAPTURED_KINDS for evidence in news)

    def _state(self, tx: Tx, facts: StoredFacts, asset: str, faults: Faults) -> ContractState | None:
        last = rehearsal_store.find(tx, asset, self._app.today())
        if last and last.status in _ENDED:
            return None
        state = rehearsal_state(self._app, facts, asset, faults)
        return replace(state, rehearsed=last) if state else None
