"""Running the jobs on APScheduler, whatever is done to the host's clock.

APScheduler goes by the time of day. With its own triggers, a step forward makes it count every missed run, and a step
back stops every job for that long. `_NextSlot` cures the first, and `Scheduler.follow_the_clock` the second.
"""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from apscheduler.events import EVENT_JOB_EXECUTED, JobExecutionEvent
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from ingest.daemon.jobs import Job

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _NextSlot(BaseTrigger):  # type: ignore[misc]
    """The first multiple of a job's interval after now, however long ago the job last ran."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        interval = timedelta(seconds=self._job.seconds)
        return now + interval - (now - _EPOCH) % interval


class Scheduler:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = {job.name: job for job in jobs}
        # Threads are made only when they are needed, and there are enough for every job to hang.
        threads = ThreadPoolExecutor(sum(job.at_once for job in jobs))
        # By default a run that is a second late is dropped, and the zone is the host's.
        self._scheduler = BackgroundScheduler(
            executors={"default": threads}, job_defaults={"misfire_grace_time": None}, timezone=UTC
        )
        self._scheduler.add_listener(self._after_a_run, EVENT_JOB_EXECUTED)

    def start(self) -> None:
        """Every job runs at once, and then at its interval."""
        for name, job in self._jobs.items():
            trigger, now = _NextSlot(job), datetime.now(UTC)
            self._scheduler.add_job(job.run, trigger, id=name, max_instances=job.at_once, next_run_time=now)
            job.on_wake = partial(self._run_now, name)
        self._scheduler.start()

    def stop(self) -> None:
        """Begin no more runs. Those that are under way go on."""
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    def follow_the_clock(self) -> None:
        """Run each job that is more than its interval away, as it is after a step back. Call this often."""
        planned = [(job.id, job.next_run_time) for job in self._scheduler.get_jobs()]
        now = datetime.now(UTC)
        for name, next_run in planned:
            if (next_run - now).total_seconds() > self._jobs[name].seconds:
                self._run_now(name)

    def _run_now(self, name: str) -> None:
        with suppress(JobLookupError):  # The scheduler has stopped.
            self._scheduler.modify_job(name, next_run_time=datetime.now(UTC))

    def _after_a_run(self, event: JobExecutionEvent) -> None:
        """APScheduler passes over a job that is still running, so one that was woken meanwhile is run again."""
        if self._jobs[event.job_id].is_woken:
            self._run_now(event.job_id)
