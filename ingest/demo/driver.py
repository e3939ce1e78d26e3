"""Running the daemon's real jobs on a clock that is moved by hand."""

from datetime import datetime, timedelta
from typing import Self

from ingest.app import App
from ingest.daemon.service import Service
from ingest.demo.clock import ManualClock


class Driver:
    """No job has a thread. At each step, every job that is due runs on this one, until none is."""

    def __init__(self, app: App, clock: ManualClock) -> None:
        self.service = Service(app, aside=lambda work: work())
        self._clock = clock

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.service.close()

    def step(self) -> None:
        while ready := next((job for job in self.service.jobs if job.is_due), None):
            ready.run()

    def run_until(self, end: datetime, step: timedelta = timedelta(seconds=30)) -> None:
        """Step at the present moment, and then at each `step` up to and including `end`."""
        self.step()
        while self._clock.moment < end:
            self._clock.moment = min(self._clock.moment + step, end)
            self.step()
