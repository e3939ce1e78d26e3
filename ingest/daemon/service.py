"""The daemon's jobs, and how they hand work to each other."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from fixings.errors import InputError
from fixings.inputs.ice_folder import DOUBTFUL_FILES, UNFINISHED_FILES
from fixings.observations import Kind
from fixings.prices import Status
from ingest.app import App
from ingest.audit.checkpoints import DailyCheckpoint
from ingest.daemon import timetable
from ingest.daemon.fetcher import LANES, PARALLEL_LANES, Fetcher
from ingest.daemon.first_day import FirstDay
from ingest.daemon.folder import Folder, record_files
from ingest.daemon.jobs import Job
from ingest.daemon.rehearser import Rehearser
from ingest.daemon.reviewer import Reviewer
from ingest.daemon.scheduler import Scheduler
from ingest.daemon.settler import Settler, View
from ingest.daemon.standby import Standby
from ingest.daemon.waiting import Waiting
from ingest.intake.faults import Faults
from ingest.intake.plan import CAPTURED_KINDS
from ingest.outbound.calling import Caller
from ingest.outbound.channels import channels, send_waiting
from ingest.outbound.delivery import Delivery
from ingest.outbound.drop_folder import drop_file
from ingest.outbound.heartbeat import beat
from ingest.outbound.webhook import post_webhook
from ingest.watch import leader
from ingest.watch.alert_manager import AlertManager
from ingest.watch.watchlist import ContractState
from ingest.web.vitals import Vitals
from sources.clock import with_monotonic
from store import state as state_store
from store.database import StoreError
from store.leadership import leadership

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 60
_WELL_WITHIN_SECONDS = 30
# A lane's job is woken when a task falls due. It also looks by itself, so that slow settling loses no poll.
_IDLE_LANE_SECONDS, _BUSY_LANE_SECONDS = 10, 0.125
_REQUESTS_AT_ONCE = 64  # in a parallel lane: two boards, polled three times a second, may each hang for 10 s


class Service:
    """Every daemon has one. Its jobs do nothing until it leads."""

    def __init__(self, app: App) -> None:
        self.app, app.clock = app, with_monotonic(app.clock)
        self.leading_since: datetime | None = None
        self._stopped = False
        self._led_at = self._last_pass = app.clock.monotonic()
        self._unplannable: Faults = {}
        settings, alert_channels = app.settings, channels(app.settings)
        self._folders = _create_new_folders(app)
        caller = Caller(app)
        self._lead = leadership(app.db)
        app.db.fence = self._lead.fence

        self._standby, self._first_day = Standby(app, alert_channels), FirstDay(app)
        self.jobs = [Job("lead", 1, self._contend, lambda: not self._stopped, app.clock)]
        self._settle_job = self._job("settle", 1, self._standby.watching_a_pass()(self._settle))
        self._fetcher = Fetcher(app, self._settle_job.wake)
        self._fetch_jobs = {lane: self._fetch_job(lane) for lane in LANES}
        self._folder = Folder(app, settings.ice_dir, self._settle_job.wake) if settings.ice_dir else None
        if self._folder:
            self._job("ICE folder", 2, partial(self._read_folder, self._folder))
        self._waiting = Waiting(app, self._fetcher, self._folder)
        self._rehearser = Rehearser(app, self._waiting.must_wait)
        self._rehearse_jobs = [self._job("rehearse", 5, self._rehearse)] if settings.rehearse else []

        targets = [("webhook", partial(post_webhook, app, caller=caller))] if settings.webhook_url else []
        targets += [("drop folder", partial(drop_file, settings.drop_dir))] if settings.drop_dir else []
        self._after_an_event = [
            self._job(name, 0.5, Delivery(app, name, send, self._lead.before_delivery).run)
            for name, send in targets
        ]
        self._review_job = self._job("alerts", 5, self._standby.watching_a_review()(self._review))
        self._after_an_event.append(self._review_job)
        self._settler = Settler(app, lambda: _wake(self._after_an_event))
        self._channel_ids = [channel.id for channel in alert_channels]
        self._alert_manager = AlertManager(app, self._channel_ids)
        self._senders = [
            self._job(channel.label, 1, partial(send_waiting, app, channel)) for channel in alert_channels
        ]
        self._job("sign of life", 10, self._write_heartbeat)
        self._checkpoints = DailyCheckpoint(app)
        self._job("checkpoint", 60, self._checkpoints.take)
        ping = partial(self._ping_watchdog, caller)
        self._heartbeats = [self._job("heartbeat", 60, ping)] if settings.heartbeat_url else []
        self.jobs.append(Job("standby", 5, self._stand_by, lambda: not self._stopped, app.clock))
        self._reviewer = Reviewer(app, self._alert_manager, self.jobs, self._folder)
        self.scheduler = Scheduler(self.jobs)

    def _job(self, name: str, seconds: float, work: Callable[[], object], at_once: int = 1) -> Job:
        self.jobs.append(Job(name, seconds, work, self._is_leading, self.app.clock, at_once))
        return self.jobs[-1]

    def _fetch_job(self, lane: str) -> Job:
        at_once = _REQUESTS_AT_ONCE if lane in PARALLEL_LANES else 1
        return self._job(f"fetch {lane}", _IDLE_LANE_SECONDS, partial(self._fetch, lane), at_once)

    def _is_leading(self) -> bool:
        return self.leading_since is not None

    def start(self) -> None:
        self.scheduler.start()

    def stop_work(self) -> None:
        """Begin nothing new. What is running may still finish and commit."""
        self._stopped, self.leading_since = True, None
        self.scheduler.stop()

    def close(self) -> None:
        self.stop_work()
        if self._settler.view:
            with suppress(StoreError):  # If it has been deposed since, it is refused this write as any other.
                self._write_heartbeat(stopped=True)
        self._lead.release()

    def vitals(self) -> Vitals:
        return Vitals(self._is_leading(), self.is_well, {job.name: job.failures for job in self.jobs})

    @property
    def is_well(self) -> bool:
        return self._is_working and not (self._standby.write_failure or self._standby.why_stuck)

    @property
    def _is_working(self) -> bool:
        """A leader works while it settles; a standby, while it contends and someone leads."""
        if self.leading_since:
            alive_at = max(self._settle_job.succeeded_at or 0, self._led_at)
        else:
            alive_at = self.jobs[0].succeeded_at or self._led_at
        is_alive = self.app.clock.monotonic() - alive_at < _WELL_WITHIN_SECONDS
        return is_alive and (self._is_leading() or self._stopped or not self._standby.is_leaderless)

    def _stand_by(self) -> None:
        self._standby.run(self._is_leading(), self._lead.refusal)

    def _contend(self) -> None:
        if not self._lead.hold():
            if self.leading_since:
                log.warning("no longer the leader")
            self.leading_since = None
        elif self.leading_since is None and not self._stopped:
            self._start_afresh()
            self._led_at = self._last_pass = self.app.clock.monotonic()
            self.leading_since = self.app.clock.now()
            log.info("leading")
            _wake(self.jobs[1:])

    def _start_afresh(self) -> None:
        with self.app.db.write() as tx:
            self._alert_manager.introduce(tx)
            state_store.put(tx, state_store.FOLDERS, self._folders)
        self._settler.view, self._first_day = None, FirstDay(self.app)
        self._fetcher.forget()
        if self._folder:
            self._folder.forget()
        else:
            for series in (UNFINISHED_FILES, DOUBTFUL_FILES):
                record_files(self.app, series, {})
        self._waiting.restart()

    def _settle(self) -> None:
        if self._settler.is_store_rewound():
            log.warning("the store has gone back to an earlier state; reading everything again")
            self._start_afresh()
        if self._first_day.keep():
            self._settler.view = None
        began, first_pass = self.app.clock.monotonic(), self._settler.view is None
        if began - self._last_pass > _PAUSE_SECONDS:
            self._waiting.restart()  # The process was paused, or its store was away.
        for contract in self._settler.urgent():  # Each goes out before the next is computed.
            self._settler.look_at(contract)
            self._settler.record(self._waiting.must_wait)
        self._plan(self._settler.look())
        self._settler.record(self._waiting.must_wait)
        self._last_pass = began
        # A fallback that has just gone out is looked at again at once, this time with the values that came late.
        if (view := self._settler.view) and any(map(_has_just_fallen_back, view.states.values())):
            self._settle_job.wake()
        if first_pass:
            _wake([*self._fetch_jobs.values(), *self._rehearse_jobs, *self._heartbeats])

    def _plan(self, view: View) -> None:
        faults: Faults = {}
        states = [*view.states.values(), *self._rehearser.states]
        self._fetcher.tasks = timetable.tasks(self.app, states, view.calendar, self.app.clock.now(), faults)
        self._unplannable = faults
        busy = self._fetcher.busy_lanes()
        for lane, job in self._fetch_jobs.items():
            job.set_interval(_BUSY_LANE_SECONDS if lane in busy else _IDLE_LANE_SECONDS)
        _wake(self._fetch_jobs[lane] for lane in self._fetcher.due_lanes())

    def _rehearse(self) -> None:
        # A rehearsal's arithmetic would slow down a price that is about to be complete.
        is_price_near = any(task.every < timedelta(seconds=1) for task in self._fetcher.tasks)
        if self._settler.view and not is_price_near and self._rehearser.run():
            self._settle_job.wake()  # which plans for it

    def _fetch(self, lane: str) -> None:
        if not self._fetcher.run(lane, self._fetch_jobs[lane].wake):
            return
        # A reply with nothing new in it may still end a wait.
        if self._settler.is_holding_back or lane == Kind.SHARE_CANDLES:
            self._settle_job.wake()
        if self._rehearser.states and lane not in CAPTURED_KINDS:
            _wake(self._rehearse_jobs)

    def _read_folder(self, folder: Folder) -> None:
        try:
            folder.run()
        finally:
            if self._settler.is_holding_back:
                self._settle_job.wake()

    def _review(self) -> None:
        if self._review_job.failing_since:
            self._write_heartbeat()  # This fails until the store takes writes again.
            for job in self.jobs:  # The standby job has told of what failed meanwhile.
                job.failing_since = None
        is_settled, view = self._has_caught_up(), self._settler.view
        if view:
            faults = self._rehearser.faults | self._unplannable | self._settler.unrecordable | view.faults
            view = replace(view, faults=faults)
        led_for = timedelta(
            seconds=self.app.clock.monotonic() - self._led_at
        )  # The clock may have been set since.
        if self._reviewer.run(view, is_settled, self.app.clock.now() - led_for):
            _wake(self._senders)

    def _has_caught_up(self) -> bool:
        """Whether the first requests after a start have ended, and the settling job has read their replies."""
        asked = {task.request.series for task in self._fetcher.tasks}
        if (
            self._settler.view is None
            or self._standby.is_settling_stuck
            or self._waiting.is_catching_up(asked)
        ):
            return False
        is_settling = self._settle_job.is_woken or self._settle_job.running
        return not (is_settling and self._waiting.has_just_started)

    def _write_heartbeat(self, stopped: bool = False) -> None:
        if self._is_working:
            with self._standby.watching_a_write(), self.app.db.write() as tx:
                leader.write_heartbeat(tx, self.app.clock, self._channel_ids, stopped)

    def _ping_watchdog(self, caller: Caller) -> None:
        if self.is_well and self._settler.view:
            beat(self.app, caller, self._checkpoints)


def _create_new_folders(app: App) -> list[str]:
    """Returns all that the store has used. If one of them is absent, it may be a share that is not mounted."""
    with app.db.read() as tx:
        used: list[str] = state_store.get(tx, state_store.FOLDERS, [])
    for setting, folder in (("drop_dir", app.settings.drop_dir), ("ice_dir", app.settings.ice_dir)):
        if folder and str(folder.absolute()) not in used:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{setting}: cannot create {folder}: {error.strerror}") from None
            used.append(str(folder.absolute()))
    return used


def _has_just_fallen_back(state: ContractState) -> bool:
    released = state.released
    return bool(released and released.status is Status.FALLBACK and not state.basis.accept_late)


def _wake(jobs: Iterable[Job]) -> None:
    for job in jobs:
        job.wake()
