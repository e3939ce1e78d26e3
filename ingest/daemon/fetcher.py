"""Carrying out the timetable. Each kind of series has a job of its own, so a hung one delays no other."""

import logging
from collections.abc import Callable, Collection, Sequence
from datetime import timedelta
from functools import partial
from typing import NamedTuple

from fixings.observations import Kind
from fixings.times import day_end
from ingest.app import App
from ingest.daemon.timetable import Task
from ingest.intake.collect import Collector, Request
from sources.http import hurrying
from store.database import StoreError
from store.facts import StoredFacts

log = logging.getLogger(__name__)

FETCHED_KINDS = (
    *(
        Kind.CALENDAR,
        Kind.LISTINGS,
        Kind.DESCRIPTIONS,
        Kind.ICE_MARKETS,
        Kind.ICE_EXPIRIES,
        Kind.ICE_SETTLEMENTS,
    ),
    *(Kind.INDEX_CLOSES, Kind.FX_FIXINGS, Kind.CBR_RATES, Kind.INDICATIVE_RATES, Kind.INDEX_WEIGHTS),
    *(
        Kind.STATUS_SNAPSHOTS,
        Kind.INDEX_TICKS,
        Kind.INDEX_CANDLES,
        Kind.SHARE_CANDLES,
        Kind.FUTURES_SETTLEMENTS,
    ),
)

Aside = Callable[[Callable[[], None]], object]
"""Starts a piece of work, and need not wait for it."""

_AFTER_A_FAILURE = timedelta(minutes=10)
# Jobs run a little early or late; without this a poll every 5 s would often come after 6.
_SLACK_SECONDS = 0.1
_HURRIED_SECONDS = 10


class _Attempt(NamedTuple):
    request: Request
    began: float  # by the monotonic clock
    failed: bool = False
    done: bool = False


class Fetcher:
    def __init__(self, app: App, on_news: Callable[[], None], aside: Aside) -> None:
        self._app, self._aside = app, aside
        self._collector = Collector(app, live=True, on_news=on_news)
        self._attempts: dict[object, _Attempt] = {}
        self._poll_error: Exception | None = None
        self._unhurried_since: dict[Kind, float] = {}
        self._overtaking: set[object] = set()
        self.tasks: Sequence[Task] = ()

    def is_behind(self, series: Collection[str]) -> bool:
        """Whether a request for any of these series is due and has not ended yet."""
        return any(self.is_due(task) for task in self.tasks if task.request.series in series)

    def has_asked(self, task: Task) -> bool:
        """Whether a request that began as lately as the task wants has ended, however it ended."""
        last, clock = self._attempts.get(task.key), self._app.clock
        if last is None or task.since is None:
            return last is not None
        is_recent = clock.monotonic() - last.began <= (clock.now() - task.since).total_seconds()
        return is_recent and last.request.last >= task.request.last

    def forget(self) -> None:
        """Make everything due, as after a start."""
        self._attempts = {}

    def run(self, kind: Kind) -> bool:
        """Fetch what is due of one kind, and say whether anything was."""
        due = [task for task in self.tasks if task.request.kind is kind and self.is_due(task)]
        for task in due:
            if kind is Kind.STATUS_SNAPSHOTS:
                # What a poll would have seen cannot be asked for later, so none waits for the one before.
                self._attempts[task.key] = _Attempt(task.request, self._app.clock.monotonic())
                self._aside(partial(self._poll, task))
            else:
                self._attempt(task)
        if kind is Kind.STATUS_SNAPSHOTS and (error := self._poll_error):
            self._poll_error = None
            raise error
        return bool(due)

    def overtake(self, task: Task) -> None:
        """A request that a price waits for does not queue behind a routine one that hangs."""
        now = self._app.clock.monotonic()
        is_stuck = now - self._unhurried_since.get(task.request.kind, now) >= _HURRIED_SECONDS
        if task.since and is_stuck and task.key not in self._overtaking:
            self._overtaking.add(task.key)
            self._aside(partial(self._overtake, task))

    def _overtake(self, task: Task) -> None:
        try:
            self._attempt(task)
        except Exception:
            log.exception("fetch failed", extra={"series": task.request.series})
        finally:
            self._overtaking.discard(task.key)

    def is_due(self, task: Task) -> bool:
        last = self._attempts.get(task.key)
        if last is None or not self.has_asked(task):
            return True
        wait = min(task.every, _AFTER_A_FAILURE) if last.failed else task.every
        return (
            not last.done
            and self._app.clock.monotonic() >= last.began + wait.total_seconds() - _SLACK_SECONDS
        )

    def _poll(self, task: Task) -> None:
        try:
            self._fetch(task, _HURRIED_SECONDS)
        except Exception as error:
            self._poll_error = error

    def _attempt(self, task: Task) -> None:
        attempt, last = _Attempt(task.request, self._app.clock.monotonic()), self._attempts.get(task.key)
        # A source may be slow and not hung, so a frequent request that failed gets its full time on the next try.
        is_urgent = task.since or (task.every < timedelta(minutes=1) and not (last and last.failed))
        if not is_urgent:
            self._unhurried_since[task.request.kind] = attempt.began
        try:
            wanted = task.needed or not self._has_last_tick(task)
            failed = wanted and not self._fetch(task, _HURRIED_SECONDS if is_urgent else None)
        except StoreError:
            raise  # Nothing that it brought is kept, so it counts for nothing.
        except Exception:
            self._attempts[task.key] = attempt._replace(failed=True)
            raise
        finally:
            if not is_urgent:
                del self._unhurried_since[task.request.kind]
        self._attempts[task.key] = attempt._replace(
            failed=failed, done=not failed and self._has_last_tick(task)
        )

    def _fetch(self, task: Task, seconds: float | None) -> bool:
        with hurrying(seconds):
            result = self._collector.fetch(task.request)
        details = {"series": task.request.series, "added": result.added, "revised": result.revised}
        if result.error:
            log.warning(
                "fetch failed", extra=details | {"outcome": result.error.outcome, "cause": str(result.error)}
            )
        else:
            log.log(
                logging.INFO if task.every >= timedelta(minutes=1) else logging.DEBUG,
                "fetched",
                extra=details,
            )
        return result.error is None

    def _has_last_tick(self, task: Task) -> bool:
        if task.until_tick is None:
            return False
        with self._app.db.read() as tx:
            newest = StoredFacts(tx).latest(task.request.series, day_end(task.request.last))
        return any(each.stamp >= task.until_tick for each in newest)
