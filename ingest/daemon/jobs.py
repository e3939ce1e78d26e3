"""A job: it runs at an interval on a thread of its own, can be woken, and survives its own failures.

Its times are the monotonic clock's, so no step of the time of day can stop it or make it run in a burst.
"""

import logging
from collections.abc import Callable
from threading import Event, Thread

from fixings.errors import FixingsError
from sources.clock import Clock
from store.leadership import Deposed

log = logging.getLogger(__name__)


class Job:
    def __init__(
        self, name: str, seconds: float, work: Callable[[], object], allowed: Callable[[], bool], clock: Clock
    ) -> None:
        self.name = name
        self.running = False
        self.succeeded_at: float | None = None
        self.failing_since: float | None = None
        self.failures = 0
        self.cause = ""
        self._seconds, self._work, self._allowed, self._clock = seconds, work, allowed, clock
        self._first = self._due = clock.monotonic()
        self._woken = Event()
        self._stopped = False

    def start(self) -> None:
        Thread(target=self._loop, name=self.name, daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._woken.set()

    def wake(self) -> None:
        """Run as soon as possible. A job that is running then runs once more."""
        self._woken.set()

    @property
    def is_due(self) -> bool:
        return self._woken.is_set() or self._clock.monotonic() >= self._due

    def _loop(self) -> None:
        while not self._stopped:
            self.run()
            self._woken.wait(max(self._due - self._clock.monotonic(), 0))

    def run(self) -> None:
        self._woken.clear()
        self._due = (
            self._first + ((self._clock.monotonic() - self._first) // self._seconds + 1) * self._seconds
        )
        self.running = True
        try:
            if self._allowed():
                self._attempt()
        finally:
            self.running = False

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
            self.cause, self.failing_since = cause, self.failing_since or self._clock.monotonic()
        else:
            self.cause, self.failing_since, self.succeeded_at = "", None, self._clock.monotonic()
