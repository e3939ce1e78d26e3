"""Running the daemon's real jobs on a clock that is moved by hand."""

from datetime import datetime, timedelta
from typing import Self

from ingest.app import App
from ingest.daemon.jobs import Job
from ingest.daemon.service import Service
from ingest.demo.clock import ManualClock


class Driver:
    """It stands in for the scheduler. At each step, every job that is due runs on this thread, until none is."""

    def __init__(self, app: App, clock: ManualClock) -> None:
        self.service = Service(app)
        self._clock, self._began = clock, clock.monotonic()
        self._ran_at: dict[Job, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.service.close()

    def step(self) -> None:
        while job := next(filter(self._is_due, self.service.jobs), None):
            self._ran_at[job] = self._elapsed()
            job.run()

    def _elapsed(self) -> float:
        return self._clock.monotonic() - self._began

    def _is_due(self, job: Job) -> bool:
        if job.is_woken or job not in self._ran_at:
            return True
        return self._elapsed() // job.seconds > self._ran_at[job] // job.seconds

    def run_until(self, end: datetime, step: timedelta = timedelta(seconds=30)) -> None:
        """Step at the present moment, and then at each `step` up to and including `end`."""
        self.step()
        while self._clock.moment < end:
            self._clock.moment = min(self._clock.moment + step, end)
            self.step()
