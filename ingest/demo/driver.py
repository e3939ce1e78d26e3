"""Running the daemon's real jobs on a clock that is moved by hand."""

from datetime import datetime, timedelta
from typing import Self

from ingest.app import App
from ingest.daemon.service import Service
from ingest.demo.clock import ManualClock


class Driver:
    """The scheduler is paused. At each step, every job whose trigger has fired runs once, on this thread."""

    def __init__(self, app: App, clock: ManualClock) -> None:
        self.service = Service(app)
        self.service.scheduler.start(paused=True)
        self._clock = clock
        self._due = {job.name: clock.now() for job in self.service.jobs}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.service.close()

    def step(self) -> None:
        now, jobs = self._clock.now(), self.service.jobs
        for job in jobs:
            if self._due[job.name] <= now:
                scheduled = self.service.scheduler.get_job(job.name)
                self._due[job.name] = scheduled.trigger.get_next_fire_time(
                    None, now + timedelta(microseconds=1)
                )
                job.woken = True
        while ready := next((job for job in jobs if job.woken), None):
            self.service.scheduler.get_job(ready.name).func()

    def run_until(self, end: datetime, step: timedelta = timedelta(seconds=30)) -> None:
        """Step at the present moment, and then at each `step` up to and including `end`."""
        self.step()
        while self._clock.moment < end:
            self._clock.moment = min(self._clock.moment + step, end)
            self.step()
