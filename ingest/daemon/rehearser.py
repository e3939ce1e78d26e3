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
from store import rehearsals as kept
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
        self.standings: list[ContractState] = []  # today's that have not ended
        self.faults: Faults = {}

    def run(self) -> bool:
        """Returns whether the standings have changed."""
        now, faults = self._app.clock.now(), dict(self.faults)
        with self._app.db.read() as tx:
            facts = StoredFacts(tx)
            is_valid = self._valid is not None and self._valid[0] <= now < self._valid[1]
            is_stale = not is_valid or self._has_news(tx, facts, now)
            if is_stale:
                faults = {}
                standings = (self._standing(tx, facts, asset, faults) for asset in self._app.assets)
                self.standings = list(filter(None, standings))
                self._valid = now, self._next_turn(now, _FAULT_RETRY if faults else _LOOK_EVERY)
            self._watermark = facts.watermark
        for standing in self.standings:
            with isolated(standing.fixing.contract, faults):
                if standing.is_news and not self._must_wait(standing):
                    self._keep(standing)
                    self._valid, is_stale = None, True
                    self.standings = [each for each in self.standings if each is not standing]
        self.faults = faults
        return is_stale

    def _next_turn(self, now: datetime, at_most: timedelta) -> datetime:
        needs = (need for standing in self.standings for need in standing.fixing.needs)
        turns = (at for need in needs for at in (need.due, need.cutoff) if at > now)
        return min(moscow(self._app.today() + DAY), now + at_most, *turns)

    def _keep(self, standing: ContractState) -> None:
        app = self._app
        with app.db.write() as tx:
            if (facts := StoredFacts(tx)).watermark > standing.basis.watermark:
                computed = rehearsals.compute(app, facts, standing.fixing.contract.asset, app.today())
                standing = ContractState.of(computed) if computed else standing
            outcome = rehearsals.keep(app, tx, standing.fixing, standing.basis)
        log.info("rehearsed", extra=outcome.model_dump(mode="json", include={"contract", "status", "price"}))

    def _has_news(self, tx: Tx, facts: StoredFacts, now: datetime) -> bool:
        """While a window runs, its ticks and statuses are left until the next look."""
        if not self.standings or facts.watermark == self._watermark:
            return False
        needs = [need for each in self.standings for need in each.fixing.needs]
        if any(need.fillers or need.retries for need in needs):
            return True
        ends = [need.expected or need.window[1] for need in needs if need.window and not need.met]
        has_ended = any(end <= now for end in ends)
        news = evidence_store.changes(tx, self._watermark, facts.watermark)
        return any(has_ended or kind_of(item.series) not in CAPTURED_KINDS for item in news)

    def _standing(self, tx: Tx, facts: StoredFacts, asset: str, faults: Faults) -> ContractState | None:
        last = kept.find(tx, asset, self._app.today())
        if last and last.status in _ENDED:
            return None
        standing = rehearsal_state(self._app, facts, asset, faults)
        return replace(standing, rehearsed=last) if standing else None
