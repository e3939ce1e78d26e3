"""Carrying out the timetable. Each kind of series has a job of its own, so a hung one delays no other."""

import logging
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from fixings.observations import Kind
from fixings.times import day_end
from ingest.app import App
from ingest.daemon.timetable import Task
from ingest.intake.collect import Collector, Request
from store.database import StoreError
from store.facts import StoredFacts

log = logging.getLogger(__name__)

FETCHED_KINDS = (
    *(
        Kind.CALENDAR,
        Kind.LISTINGS,
        Kind.ICE_MARKETS,
        Kind.ICE_EXPIRIES,
        Kind.ICE_SETTLEMENTS,
        Kind.INDEX_CLOSES,
    ),
    *(Kind.FX_FIXINGS, Kind.CBR_RATES, Kind.INDICATIVE_RATES, Kind.INDEX_WEIGHTS, Kind.STATUS_SNAPSHOTS),
    *(Kind.INDEX_TICKS, Kind.INDEX_CANDLES, Kind.FUTURES_SETTLEMENTS),
)

_AFTER_A_FAILURE = timedelta(minutes=10)
# Jobs run once a second, a little early or late; without this a poll every 5 s would often come after 6.
_SLACK = timedelta(milliseconds=500)


class _Attempt(NamedTuple):
    request: Request
    began: datetime
    failed: bool
    done: bool


class Fetcher:
    def __init__(self, app: App, on_news: Callable[[], None]) -> None:
        self._app = app
        self._collector = Collector(app, live=True, on_news=on_news)
        self._attempts: dict[object, _Attempt] = {}
        self.tasks: Sequence[Task] = ()

    def is_behind(self, series: Collection[str]) -> bool:
        """Whether a request for any of these series is due and has not ended yet."""
        return any(self._is_due(task) for task in self.tasks if task.request.series in series)

    def has_asked(self, task: Task) -> bool:
        """Whether a request that began as lately as the task wants has ended, however it ended."""
        last = self._attempts.get(task.key)
        return last is not None and (
            task.since is None or (last.began >= task.since and last.request.last >= task.request.last)
        )

    def forget(self) -> None:
        """Make everything due, as after a start."""
        self._attempts = {}

    def run(self, kind: Kind) -> bool:
        """Fetch what is due of one kind, and say whether anything was."""
        due = [task for task in self.tasks if task.request.kind is kind and self._is_due(task)]
        for task in due:
            self._fetch(task)
        return bool(due)

    def _is_due(self, task: Task) -> bool:
        last = self._attempts.get(task.key)
        if last is None or not self.has_asked(task):
            return True
        wait = min(task.every, _AFTER_A_FAILURE) if last.failed else task.every
        return not last.done and self._app.clock.now() >= last.began + wait - _SLACK

    def _fetch(self, task: Task) -> None:
        began, failed = self._app.clock.now(), False
        if task.needed or not self._has_last_tick(task):
            try:
                result = self._collector.fetch(task.request)
            except StoreError:
                raise  # Nothing that it brought is kept, so it counts for nothing.
            except Exception:
                self._attempts[task.key] = _Attempt(task.request, began, failed=True, done=False)
                raise
            failed = result.error is not None
            details = {"series": task.request.series, "added": result.added, "revised": result.revised}
            if result.error:
                log.warning(
                    "fetch failed",
                    extra=details | {"outcome": result.error.outcome, "cause": str(result.error)},
                )
            else:
                log.log(
                    logging.INFO if task.every >= timedelta(minutes=1) else logging.DEBUG,
                    "fetched",
                    extra=details,
                )
        self._attempts[task.key] = _Attempt(
            task.request, began, failed, not failed and self._has_last_tick(task)
        )

    def _has_last_tick(self, task: Task) -> bool:
        if task.until_tick is None:
            return False
        with self._app.db.read() as tx:
            newest = StoredFacts(tx).latest(task.request.series, day_end(task.request.last))
        return any(each.stamp >= task.until_tick for each in newest)
