"""Carrying out the timetable. Its tasks are parted into lanes with a job each, so a hung one delays no other lane."""

import logging
from collections.abc import Callable, Collection, Sequence
from datetime import timedelta
from threading import Lock
from typing import NamedTuple

from fixings.observations import Kind
from ingest.app import App
from ingest.daemon.timetable import Task
from ingest.intake.collect import Collector, Request
from ingest.intake.plan import CAPTURED_KINDS, DAILY_KINDS, REFERENCE_KINDS
from sources.clock import Instant
from sources.http import hurrying
from store.database import StoreError

log = logging.getLogger(__name__)

_OF_A_WINDOW = (Kind.INDEX_WEIGHTS, *CAPTURED_KINDS, Kind.INDEX_CANDLES, Kind.SHARE_CANDLES)
FETCHED_KINDS = (*REFERENCE_KINDS, *DAILY_KINDS, *_OF_A_WINDOW, Kind.FUTURES_SETTLEMENTS)

AWAITED = "awaited"  # the lane of the requests that a price waits for; any other is in the lane of its kind
LANES: tuple[str, ...] = (*FETCHED_KINDS, AWAITED)
# Here no request waits for another. What a poll would have seen cannot be asked for later.
PARALLEL_LANES = (Kind.STATUS_SNAPSHOTS, AWAITED)

_AFTER_A_STORE_FAILURE_SECONDS = 1
_FREQUENT = timedelta(minutes=1)
# Jobs run a little early or late; without this a poll every 5 s would often come after 6.
_SLACK_SECONDS = 0.1
_HURRIED_SECONDS = 10


def lane_of(task: Task) -> str:
    return AWAITED if task.since else task.request.kind


class _Attempt(NamedTuple):
    request: Request
    began: Instant
    failed: bool = False
    done: bool = False


class Fetcher:
    def __init__(self, app: App, on_news: Callable[[], None]) -> None:
        self._app = app
        self._collector = Collector(app, live=True, on_news=on_news)
        self._attempts: dict[object, _Attempt] = {}
        self._awaited_under_way: set[object] = set()
        self._resting_until: dict[object, float] = {}
        self._lock = Lock()
        self.tasks: Sequence[Task] = ()

    def is_behind(self, series: Collection[str]) -> bool:
        """Whether a request for any of these series is due and has not ended yet."""
        return any(self.is_due(task) for task in self.tasks if task.request.series in series)

    def has_asked(self, task: Task) -> bool:
        """Whether a request that began as lately as the task wants has ended, however it ended."""
        last = self._attempts.get(task.key)
        if last is None or task.since is None:
            return last is not None
        covers_its_days = last.request.first <= task.request.first and last.request.last >= task.request.last
        return covers_its_days and last.began.is_since(task.since, self._app.clock)

    def is_due(self, task: Task) -> bool:
        last = self._attempts.get(task.key)
        if last is None or not self.has_asked(task):
            return True
        wait = min(task.every, task.after_a_failure) if last.failed else task.every
        due_at = last.began.monotonic + wait.total_seconds() - _SLACK_SECONDS
        return not last.done and self._app.clock.monotonic() >= due_at

    def forget(self) -> None:
        """Make everything due, as after a start."""
        self._attempts = {}
        self._collector.forget()

    def due_lanes(self) -> set[str]:
        return {lane_of(task) for task in self.tasks if self._may_begin(task)}

    def busy_lanes(self) -> set[str]:
        """Those with a task that comes round within a minute."""
        return {lane_of(task) for task in self.tasks if task.every < _FREQUENT and not self._is_done(task)}

    def _is_done(self, task: Task) -> bool:
        last = self._attempts.get(task.key)
        return last is not None and last.done

    def run(self, lane: str, run_again: Callable[[], None]) -> bool:
        """Fetch what is due in a lane, and say whether anything was.

        In a parallel lane a run makes one request, and first calls for another run to take the next.
        """
        if lane not in PARALLEL_LANES:
            due = self._due(lane)
            for task in filter(self.is_due, due):
                self._attempt(task)
            return bool(due)
        with self._lock:
            if not (due := self._due(lane)):
                return False
            self._claim(due[0])
        if len(due) > 1:
            run_again()
        if lane == AWAITED:
            self._attempt_awaited(due[0])
        else:
            self._fetch(due[0], _HURRIED_SECONDS)
        return True

    def _due(self, lane: str) -> list[Task]:
        return [task for task in self.tasks if lane_of(task) == lane and self._may_begin(task)]

    def _may_begin(self, task: Task) -> bool:
        is_resting = self._app.clock.monotonic() < self._resting_until.get(task.key, 0)
        return not is_resting and task.key not in self._awaited_under_way and self.is_due(task)

    def _claim(self, task: Task) -> None:
        """A poll counts from its start, so that the next does not wait for its end."""
        if task.since:
            self._awaited_under_way.add(task.key)
        else:
            self._attempts[task.key] = _Attempt(task.request, Instant.now(self._app.clock))

    def _attempt_awaited(self, task: Task) -> None:
        try:
            self._attempt(task)
        finally:
            self._awaited_under_way.discard(task.key)

    def _attempt(self, task: Task) -> None:
        attempt, last = _Attempt(task.request, Instant.now(self._app.clock)), self._attempts.get(task.key)
        # A source may be slow and not hung, so a frequent request that failed gets its full time on the next try.
        is_urgent = task.since or (task.every < _FREQUENT and not (last and last.failed))
        try:
            wanted = task.needed or not self._has_last_tick(task)
            failed = wanted and not self._fetch(task, _HURRIED_SECONDS if is_urgent else None)
        except StoreError:
            # Nothing that it brought is kept, so it does not count as asked.
            self._resting_until[task.key] = self._app.clock.monotonic() + _AFTER_A_STORE_FAILURE_SECONDS
            raise
        except Exception:
            self._note(task, attempt._replace(failed=True))
            raise
        self._note(task, attempt._replace(failed=failed, done=not failed and self._has_last_tick(task)))

    def _note(self, task: Task, attempt: _Attempt) -> None:
        """A routine request that hung may end after the one that a price waited for. The later begun counts."""
        with self._lock:
            if attempt.began >= self._attempts.get(task.key, attempt).began:
                self._attempts[task.key] = attempt

    def _fetch(self, task: Task, seconds: float | None) -> bool:
        with hurrying(seconds):
            result = self._collector.fetch(task.request)
        details = {"series": task.request.series, "added": result.added, "revised": result.revised}
        if result.error:
            details |= {"outcome": result.error.outcome, "cause": str(result.error)}
            log.warning("fetch failed", extra=details)
        else:
            log.log(logging.INFO if task.every >= _FREQUENT else logging.DEBUG, "fetched", extra=details)
        return result.error is None

    def _has_last_tick(self, task: Task) -> bool:
        return task.until_tick is not None and self._collector.reaches(task.request, task.until_tick)
