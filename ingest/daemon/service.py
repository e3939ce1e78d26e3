"""The daemon's jobs, and how they hand work to each other."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from threading import Thread

from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Kind
from fixings.prices import Status
from ingest.app import App
from ingest.audit.checkpoints import DailyCheckpoint
from ingest.daemon import timetable
from ingest.daemon.fetcher import FETCHED_KINDS, Aside, Fetcher
from ingest.daemon.folder import Folder
from ingest.daemon.jobs import Job
from ingest.daemon.rehearser import Rehearser
from ingest.daemon.settler import Settler, View
from ingest.daemon.standby import Standby
from ingest.intake import plan
from ingest.outbound.calling import Caller
from ingest.outbound.channels import channels, send_waiting
from ingest.outbound.delivery import Delivery
from ingest.outbound.drop_folder import drop_file
from ingest.outbound.heartbeat import beat
from ingest.outbound.webhook import post_webhook
from ingest.watch import leader, problems
from ingest.watch.delivery_health import DeliveryHealth, deliveries_health
from ingest.watch.desk import Desk
from ingest.watch.problems import of_service
from ingest.watch.standings import FIRST_DAY, Standing
from ingest.web.vitals import Vitals
from sources.clock import MOST_SKEW, host_time, skew_of, whole
from store import state
from store.alerts import Alert, Problem
from store.database import StoreError
from store.leadership import leadership

log = logging.getLogger(__name__)

# After a start or a pause, a price waits this long at most for its sources to be asked once.
CATCH_UP = timedelta(seconds=20)
_PAUSE_SECONDS = 60
_SHARP = (Kind.STATUS_SNAPSHOTS, Kind.INDEX_TICKS)
_WELL_WITHIN_SECONDS = 30
_SKEW_CONFIRMED_SECONDS = 10
_UNRECORDED_SECONDS = 600
# How long after the statuses are due a price waits for candles whose request has failed.
_RETRIES_AWAITED = timedelta(minutes=3)


def _in_a_thread(work: Callable[[], None]) -> None:
    Thread(target=work, daemon=True).start()


class Service:
    """Every daemon has one. Its jobs do nothing until it leads."""

    def __init__(self, app: App, aside: Aside = _in_a_thread) -> None:
        self.app, app.clock = app, whole(app.clock)
        self.leading_since: datetime | None = None
        self._stopped = False
        self._unrecorded: dict[Contract, float] = {}
        self._led_at = self._awake_at = self._last_pass = self._on_time_at = app.clock.monotonic()
        settings, self._channels = app.settings, channels(app.settings)
        for setting, folder in (("drop_dir", settings.drop_dir), ("ice_dir", settings.ice_dir)):
            try:
                if folder:
                    folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{setting}: cannot create {folder}: {error.strerror}") from None
        caller = Caller(app)
        self._lead = leadership(app.db)
        app.db.fence = self._lead.fence

        self._standby = Standby(app, self._channels)
        self.jobs = [Job("lead", 1, self._contend, lambda: not self._stopped, app.clock)]
        self._settle_job = self._job("settle", 1, self._settle)
        self._fetcher = Fetcher(app, self._settle_job.wake, aside)
        # The last tick and the last statuses complete a price, so their jobs look more often.
        self._fetch_jobs = {
            kind: self._job(f"fetch {kind}", 0.125 if kind in _SHARP else 1, partial(self._fetch, kind))
            for kind in FETCHED_KINDS
        }
        self._folder = Folder(app, settings.ice_dir, self._settle_job.wake) if settings.ice_dir else None
        if self._folder:
            self._job("ICE folder", 2, partial(self._look, self._folder))
        self._rehearser = Rehearser(app, self._must_wait)
        self._rehearse_jobs = [self._job("rehearse", 5, self._rehearse)] if settings.rehearse else []

        ways = [("webhook", partial(post_webhook, app, caller=caller))] if settings.webhook_url else []
        ways += [("drop folder", partial(drop_file, settings.drop_dir))] if settings.drop_dir else []
        self._after_an_event = [
            self._job(name, 0.25, Delivery(app, name, send, self._lead.fence).run) for name, send in ways
        ]
        self._after_an_event.append(self._job("alerts", 5, self._review))
        self._settler = Settler(app, lambda: _wake(self._after_an_event))
        self._desk = Desk(app, [each.id for each in self._channels])
        self._senders = [
            self._job(each.label, 1, partial(send_waiting, app, each)) for each in self._channels
        ]
        self._job("sign of life", 10, self._sign)
        self._checkpoints = DailyCheckpoint(app)
        self._job("checkpoint", 60, self._checkpoints.take)
        self._heartbeats = (
            [self._job("heartbeat", 60, partial(self._beat, caller))] if settings.heartbeat_url else []
        )
        self.jobs.append(Job("standby", 5, self._stand_by, lambda: not self._stopped, app.clock))

    def _job(self, name: str, seconds: float, work: Callable[[], object]) -> Job:
        self.jobs.append(Job(name, seconds, work, lambda: self.leading_since is not None, self.app.clock))
        return self.jobs[-1]

    def start(self) -> None:
        for job in self.jobs:
            job.start()

    def stop_work(self) -> None:
        """Begin nothing new. What is running may still finish and commit."""
        self._stopped, self.leading_since = True, None
        for job in self.jobs:
            job.stop()

    def close(self) -> None:
        self.stop_work()
        if self._settler.view:
            with suppress(StoreError):  # If it has been deposed since, it is refused this write as any other.
                self._sign(stopped=True)
        self._lead.release()

    def vitals(self) -> Vitals:
        return Vitals(
            self.leading_since is not None, self.is_well, {job.name: job.failures for job in self.jobs}
        )

    @property
    def is_well(self) -> bool:
        """A leader is well while it settles; a standby, while it contends and someone leads."""
        if self.leading_since:
            alive_at = max(self._settle_job.succeeded_at or 0, self._led_at)
        else:
            alive_at = self.jobs[0].succeeded_at or self._led_at
        is_alive = self.app.clock.monotonic() - alive_at < _WELL_WITHIN_SECONDS
        return is_alive and (
            self.leading_since is not None or self._stopped or not self._standby.is_leaderless
        )

    def _stand_by(self) -> None:
        self._standby.run(self.leading_since is not None)

    def _contend(self) -> None:
        if not self._lead.hold():
            if self.leading_since:
                log.warning("no longer the leader")
            self.leading_since = None
        elif self.leading_since is None:
            with self.app.db.write() as tx:
                if state.get(tx, FIRST_DAY) is None:
                    state.put(tx, FIRST_DAY, str(self.app.today()))
                self._desk.introduce(tx)
            self._settler.view = None
            self._fetcher.forget()
            self._led_at = self._awake_at = self._last_pass = self.app.clock.monotonic()
            self.leading_since = self.app.clock.now()
            log.info("leading")
            _wake(self.jobs[1:])

    def _settle(self) -> None:
        began, first_pass = self.app.clock.monotonic(), self._settler.view is None
        if began - self._last_pass > _PAUSE_SECONDS:
            self._awake_at = began  # The process was paused, or its store was away: that is a restart too.
        if self._settler.look_at_the_urgent():
            self._settler.record(self._must_wait)
        self._plan(self._settler.look())
        self._settler.record(self._must_wait)
        self._last_pass = began
        # A fallback that has just gone out is looked at again at once, this time with the values that came late.
        if (view := self._settler.view) and any(map(_has_just_fallen_back, view.standings.values())):
            self._settle_job.wake()
        if first_pass:
            _wake([*self._fetch_jobs.values(), *self._rehearse_jobs, *self._heartbeats])

    def _plan(self, view: View) -> None:
        standings = [*view.standings.values(), *self._rehearser.standings]
        self._fetcher.tasks = timetable.tasks(self.app, standings, view.calendar, self.app.clock.now())
        for task in self._fetcher.tasks:
            if self._fetcher.is_due(task):
                self._fetch_jobs[task.request.kind].wake()
                self._fetcher.overtake(task)

    def _rehearse(self) -> None:
        if self._settler.view and self._rehearser.run():
            self._settle_job.wake()  # which plans for it

    def _fetch(self, kind: Kind) -> None:
        if self._fetcher.run(kind):
            _wake([self._settle_job] if self._settler.is_holding_back or kind is Kind.SHARE_CANDLES else [])
            _wake(self._rehearse_jobs if self._rehearser.standings and kind not in _SHARP else [])

    def _look(self, folder: Folder) -> None:
        try:
            folder.run()
        finally:
            if self._settler.is_holding_back:
                self._settle_job.wake()

    def _catching_up(self, series: set[str]) -> bool:
        if self.app.clock.monotonic() >= self._awake_at + CATCH_UP.total_seconds():
            return False
        return self._fetcher.is_behind(series) or bool(self._folder and self._folder.looks < 2)

    def _must_wait(self, standing: Standing) -> bool:
        """Ask before acting: a value may have come out, or been corrected, since its source was last asked."""
        now = self.app.clock.now()
        if standing.is_news:
            asked = map(self._fetcher.has_asked, timetable.before_acting(self.app, standing, now))
            if not all(asked) or (self._folder and self._folder.is_behind(now)):
                return True
            needs = standing.fixing.needs if standing.fixing.status is Status.PROVISIONAL else ()
            if any(need.fillers and now <= need.cutoff + timetable.GIVE_UP for need in needs):
                return True
            if any(need.retries and now < need.due + _RETRIES_AWAITED for need in needs):
                return True
        series = set(plan.reference_series(self.app, [standing.fixing.contract.asset]))
        if standing.fixing.status is not Status.FINAL:
            series |= {name for need in standing.fixing.needs for name in need.series}
        return self._catching_up(series)

    def _review(self) -> None:
        view = self._settler.view
        asked = {task.request.series for task in self._fetcher.tasks}
        settled = view is not None and not self._catching_up(asked)
        found = list(self._problems(view if settled else None))
        open_day = view is None or view.calendar.is_trading_day(self.app.today())

        def may_resolve(alert: Alert) -> bool:
            # A source that goes unasked over a holiday has not recovered, and a restart mends nothing by itself.
            asleep = (
                alert.kind in ("source-unreachable", "source-stale", "calendar", "undescribed")
                and not open_day
            )
            unproved = alert.kind == "delivery-stuck" and any(each.waiting for each in self._deliveries())
            return settled and not asleep and not unproved

        if self._desk.update(found, may_resolve, may_repeat=open_day):
            _wake(self._senders)

    def _deliveries(self) -> list[DeliveryHealth]:
        with self.app.db.read() as tx:
            return list(deliveries_health(self.app, tx))

    def _problems(self, view: View | None) -> Iterator[Problem]:
        """With no view, only what the daemon knows of itself."""
        now, running = self.app.clock.now(), self.app.clock.monotonic()
        since = self.leading_since or now
        if view:
            with self.app.db.read() as tx:
                situation = problems.survey(self.app, tx, view)
            yield from problems.all_problems(situation, since)
        else:
            yield from of_service.delivery_problems(self._deliveries(), now, since)
        waiting = [code for code, each in view.standings.items() if each.is_news] if view else []
        self._unrecorded = {each: self._unrecorded.get(each, running) for each in waiting}
        for contract, waits_since in self._unrecorded.items():
            if running - waits_since >= _UNRECORDED_SECONDS:
                yield of_service.job_problem(
                    "settle", f"The price of {contract} is worked out, and still not recorded"
                )
        for job in self.jobs:
            if job.failing_since and running - job.failing_since >= _WELL_WITHIN_SECONDS:
                yield of_service.job_problem(job.name, job.cause)
        # After a suspend it is the monotonic clock that is behind, which the next reply shows.
        if (skew := skew_of(self.app.clock)) is None:
            self._on_time_at = running
        elif running - self._on_time_at >= _SKEW_CONFIRMED_SECONDS:
            yield of_service.clock_problem(skew, abs(now - host_time(self.app.clock)) > MOST_SKEW)
        for name, cause in self._folder.refused.items() if self._folder else ():
            yield of_service.file_problem(name, cause)

    def _sign(self, stopped: bool = False) -> None:
        if self.is_well:
            with self.app.db.write() as tx:
                leader.sign(tx, self.app.clock, [each.id for each in self._channels], stopped)

    def _beat(self, caller: Caller) -> None:
        if self.is_well and self._settler.view:
            beat(self.app, caller, self._checkpoints)


def _has_just_fallen_back(standing: Standing) -> bool:
    released = standing.released
    return bool(released and released.status is Status.FALLBACK and not standing.computed.case.accept_late)


def _wake(jobs: list[Job]) -> None:
    for job in jobs:
        job.wake()
