"""A job: work that is done at an interval, can be woken, and survives its own failures. `scheduler.py` runs it."""

import logging
from collections.abc import Callable
from threading import Lock

from fixings.errors import cause_of, is_expected
from sources.clock import Clock
from store.leadership import Deposed

log = logging.getLogger(__name__)


class Job:
    """Up to `at_once` of its runs may be under way together. It does nothing unless it is `allowed`."""

    def __init__(
        self,
        name: str,
        seconds: float,
        work: Callable[[], object],
        allowed: Callable[[], bool],
        clock: Clock,
        at_once: int = 1,
    ) -> None:
        self.name, self.seconds, self.at_once = name, seconds, at_once
        self.is_woken = False
        self.on_wake: Callable[[], None] = lambda: None
        self.succeeded_at: float | None = None
        self.failing_since: float | None = None
        self.failures = 0
        self.cause = ""
        self._work, self._allowed, self._clock = work, allowed, clock
        self._runs, self._counting = 0, Lock()

    def wake(self) -> None:
        """Run as soon as possible. A job that is running then runs once more."""
        if not self.is_woken:
            self.is_woken = True
            self.on_wake()

    def set_interval(self, seconds: float) -> None:
        if seconds != self.seconds:
            self.seconds = seconds
            self.wake()

    @property
    def running(self) -> bool:
        return self._runs > 0

    def run(self) -> None:
        with self._counting:
            self._runs += 1
        self.is_woken = False
        try:
            if self._allowed():
                self._attempt()
            else:  # What failed before the lead was lost says nothing of the next time.
                self.cause, self.failing_since = "", None
        finally:
            with self._counting:
                self._runs -= 1

    def _attempt(self) -> None:
        try:
            self._work()
        except Deposed:
            log.warning("deposed", extra={"job": self.name})
        except Exception as error:
            cause = cause_of(error)
            if cause != self.cause:  # once, not once a second
                details = {"job": self.name, "cause": cause}
                log.error("job failed", extra=details, exc_info=not is_expected(error))
            self.failures += 1
            self.cause, self.failing_since = cause, self.failing_since or self._clock.monotonic()
        else:
            self.cause, self.failing_since, self.succeeded_at = "", None, self._clock.monotonic()
