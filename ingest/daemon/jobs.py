"""A job on the scheduler: it runs at an interval, can be woken, and survives its own failures."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from threading import Lock

from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from fixings.errors import FixingsError
from fixings.times import MOSCOW
from sources.clock import Clock
from store.leadership import Deposed

log = logging.getLogger(__name__)


def new_scheduler(jobs: int) -> BackgroundScheduler:
    # By default APScheduler drops a run that is a second late, and takes its zone from the host.
    # A second instance only waits for the first, so that a job woken just as it ends is not passed over.
    return BackgroundScheduler(
        timezone=MOSCOW,
        job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 2},
        executors={"default": {"type": "threadpool", "max_workers": 2 * jobs}},
    )


class Job:
    def __init__(
        self, name: str, seconds: float, work: Callable[[], object], allowed: Callable[[], bool], clock: Clock
    ) -> None:
        self.name = name
        self.woken = False
        self.succeeded_at: datetime | None = None
        self.failing_since: datetime | None = None
        self.failures = 0
        self.cause = ""
        self._trigger = IntervalTrigger(seconds=seconds, start_date=clock.now(), timezone=MOSCOW)
        self._turn = Lock()
        self._work = work
        self._allowed = allowed
        self._clock = clock
        self._scheduler: BackgroundScheduler | None = None

    def schedule(self, scheduler: BackgroundScheduler) -> None:
        self._scheduler = scheduler
        scheduler.add_job(
            self.run, self._trigger, id=self.name, name=self.name, next_run_time=datetime.now(UTC)
        )

    def wake(self) -> None:
        """Run as soon as possible. A job that is running then runs once more."""
        self.woken = True
        if self._scheduler:
            with suppress(JobLookupError):
                self._scheduler.modify_job(self.name, next_run_time=datetime.now(UTC))

    @property
    def running(self) -> bool:
        return self._turn.locked()

    def run(self) -> None:
        with self._turn:
            self.woken = False
            if self._allowed():
                self._attempt()

    def _attempt(self) -> None:
        try:
            self._work()
        except Deposed:
            log.warning("deposed", extra={"job": self.name})
        except Exception as error:
            expected = isinstance(error, FixingsError | OSError)
            cause = str(error) if expected else f"{type(error).__name__}, which is a fault in this program"
            if cause != self.cause:  # once, not once a second
                log.error("job failed", extra={"job": self.name, "cause": cause}, exc_info=not expected)
            self.failures += 1
            self.cause, self.failing_since = cause, self.failing_since or self._clock.now()
        else:
            self.cause, self.failing_since, self.succeeded_at = "", None, self._clock.now()
