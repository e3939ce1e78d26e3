"""Rehearsing each asset's next expiry on every trading day. It has a job of its own, so it never delays a price."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta

from fixings.observations import Kind, kind_of
from fixings.prices import Status
from fixings.times import DAY, moscow
from ingest.app import App
from ingest.pricing import rehearsals
from ingest.watch.standings import Standing
from store import evidence as evidence_store
from store import rehearsals as kept
from store.database import Tx
from store.facts import StoredFacts

log = logging.getLogger(__name__)

_LOOK_EVERY = timedelta(minutes=10)
# An outcome that later evidence would not have changed, had it been a price.
_ENDED = (Status.FINAL, Status.FALLBACK, Status.POSTPONED)


class Rehearser:
    def __init__(self, app: App, must_wait: Callable[[Standing], bool]) -> None:
        self._app, self._must_wait = app, must_wait
        self._watermark = 0
        self._valid: tuple[datetime, datetime] | None = None
        self.standings: list[Standing] = []  # today's that have not ended

    def run(self) -> bool:
        """Returns whether the standings have changed."""
        app, now = self._app, self._app.clock.now()
        with app.db.read() as tx:
            facts = StoredFacts(tx)
            is_stale = not (self._valid and self._valid[0] <= now < self._valid[1]) or self._has_news(
                tx, facts, now
            )
            if is_stale:
                self.standings = [
                    found for asset in app.assets if (found := self._standing(tx, facts, asset))
                ]
                turns = (
                    at
                    for each in self.standings
                    for need in each.fixing.needs
                    for at in (need.due, need.cutoff)
                )
                self._valid = (
                    now,
                    min(moscow(app.today() + DAY), now + _LOOK_EVERY, *(at for at in turns if at > now)),
                )
            self._watermark = facts.watermark
        for standing in [each for each in self.standings if each.is_news and not self._must_wait(each)]:
            with app.db.write() as tx:
                computed = standing.computed
                if (facts := StoredFacts(tx)).watermark > computed.watermark:
                    computed = (
                        rehearsals.compute(app, facts, computed.fixing.contract.asset, app.today())
                        or computed
                    )
                outcome = rehearsals.keep(app, tx, computed)
            log.info(
                "rehearsed", extra=outcome.model_dump(mode="json", include={"contract", "status", "price"})
            )
            self._valid, is_stale = None, True
            self.standings = [each for each in self.standings if each is not standing]
        return is_stale

    def _has_news(self, tx: Tx, facts: StoredFacts, now: datetime) -> bool:
        """While a window runs, its ticks and statuses are left until the next look."""
        if not self.standings or facts.watermark == self._watermark:
            return False
        needs = [need for each in self.standings for need in each.fixing.needs]
        if any(need.fillers for need in needs):
            return True
        ends = [need.expected or need.window[1] for need in needs if need.window and not need.met]
        captured = (Kind.INDEX_TICKS, Kind.STATUS_SNAPSHOTS)
        news = evidence_store.changes(tx, self._watermark, facts.watermark)
        return any(kind_of(item.series) not in captured or any(end <= now for end in ends) for item in news)

    def _standing(self, tx: Tx, facts: StoredFacts, asset: str) -> Standing | None:
        today = self._app.today()
        last = kept.find(tx, asset, today)
        computed = (
            None if last and last.status in _ENDED else rehearsals.compute(self._app, facts, asset, today)
        )
        return Standing(computed, None, rehearsed=last) if computed else None
