"""Keeping each watched contract's standing up to date, and recording and publishing what is news."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime

from fixings.calendars import MoexCalendar
from fixings.contracts import Contract
from fixings.observations import Evidence, Kind
from fixings.times import DAY, moscow, moscow_date
from ingest import outlook, reconcile, settle
from ingest.app import App
from ingest.outlook import Standing
from ingest.plan import kind_of
from store import evidence as evidence_store
from store import prices
from store.facts import StoredFacts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class View:
    """What the daemon knew after one pass. The other jobs read it, and never change it."""

    standings: dict[Contract, Standing]
    calendar: MoexCalendar
    catalogue_differences: list[str]
    watermark: int
    last_price: int
    valid_until: datetime  # when time alone can next change a price


def _is_capture(item: Evidence) -> bool:
    return (
        item.live and not item.revised and kind_of(item.series) in (Kind.STATUS_SNAPSHOTS, Kind.INDEX_TICKS)
    )


def _is_unrecorded(standing: Standing) -> bool:
    return settle.is_news(standing.record, standing.fixing) or bool(
        standing.record and standing.record.seq is None
    )


class Settler:
    def __init__(self, app: App, on_event: Callable[[], None]) -> None:
        self._app = app
        self._on_event = on_event
        self._last_read: StoredFacts | None = None
        self.view: View | None = None

    @property
    def is_holding_back(self) -> bool:
        return self.view is not None and any(map(_is_unrecorded, self.view.standings.values()))

    def look(self) -> View:
        """Compute again whatever new evidence or the time may have changed."""
        app, view, now = self._app, self.view, self._app.clock.now()
        with app.db.read() as tx:
            facts, last_price = StoredFacts(tx), prices.last_id(tx)
            if view and self._last_read:
                facts.build_on(self._last_read)
            news = (
                evidence_store.changes(tx, view.watermark, facts.watermark)
                if view and facts.watermark > view.watermark
                else []
            )
            if (
                view
                and now < view.valid_until
                and last_price == view.last_price
                and all(map(_is_capture, news))
            ):
                # Ticks and statuses come every few seconds, and bear only on a contract whose day has come.
                touched = [
                    key
                    for key, each in view.standings.items()
                    if news and _is_at_stake(each, moscow_date(now))
                ]
                standings = view.standings | {key: outlook.standing(app, tx, facts, key) for key in touched}
                view = replace(view, standings=standings, watermark=facts.watermark)
            else:
                watched = outlook.watched_contracts(app, tx, facts)
                standings = {key: outlook.standing(app, tx, facts, key) for key in watched}
                differences = [
                    text
                    for asset in app.assets
                    for text in reconcile.catalogue_differences(app, facts, asset)
                ]
                view = View(standings, app.calendar(facts), differences, facts.watermark, last_price, now)
        self._last_read = facts if facts.answers() else self._last_read
        self.view = replace(view, valid_until=_next_turn(view, now))
        return self.view

    def record(self, must_wait: Callable[[Standing], bool]) -> None:
        """Record and publish each price that is news, a price and its event in one transaction."""
        assert self.view
        for contract, standing in self.view.standings.items():
            if not _is_unrecorded(standing) or must_wait(standing):
                continue
            with self._app.db.write() as tx:
                # Under the write lock nothing can slip in between the evidence and the price.
                facts, computed = StoredFacts(tx), standing.computed
                if (
                    evidence_store.changes(tx, computed.watermark, facts.watermark)
                    or computed.case.accept_late
                ):
                    computed = settle.compute(self._app, facts, contract)
                record = settle.record(self._app, tx, computed, publish=True)
            self._on_event()
            if record:
                log.info(
                    "published",
                    extra={key: record.summary[key] for key in ("contract", "status", "price", "revision")},
                )
            if not standing.released:
                standing = replace(standing, computed=computed)
            self.view = replace(
                self.view, standings=self.view.standings | {contract: replace(standing, record=record)}
            )


def _is_at_stake(standing: Standing, today: date) -> bool:
    if standing.computed.case.terms.rule != "index-mean":
        return False
    return (
        standing.execution == today
        if standing.released
        else standing.fixing.last_trade_date <= today or _was_moved(standing)
    )


def _was_moved(standing: Standing) -> bool:
    """A postponed contract looks ahead to its next day, while today's statuses may still change the verdict."""
    return standing.fixing.date_source == "postponement"


def _next_turn(view: View, now: datetime) -> datetime:
    needs = [need for each in view.standings.values() if not each.released for need in each.fixing.needs]
    moments = [moment for need in needs for moment in (need.due, need.cutoff)]
    return min([moscow(moscow_date(now) + DAY), *(moment for moment in moments if moment > now)])
