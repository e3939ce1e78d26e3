"""The daemon's review of what is wrong: what the store shows, and what the daemon alone knows of itself."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from fixings.contracts import Contract
from ingest.app import App
from ingest.daemon.folder import Folder
from ingest.daemon.jobs import Job
from ingest.daemon.settler import View
from ingest.intake.faults import Faults
from ingest.watch import problems
from ingest.watch.alert_manager import AlertManager
from ingest.watch.delivery_health import DeliveryHealth, deliveries_health
from ingest.watch.problems import of_faults, of_service
from sources.clock import is_confirmed, is_in_doubt, is_untold, skew_of
from store.alerts import Alert, Problem

log = logging.getLogger(__name__)

_FAILING_SECONDS = 30
_SKEW_CONFIRMED_SECONDS = 10
_UNRECORDED_SECONDS = 600
# A source that goes unasked over a holiday has not recovered.
_ASLEEP_ON_A_HOLIDAY = ("source-unreachable", "source-stale", "calendar", "undescribed")


class Reviewer:
    def __init__(self, app: App, alerts: AlertManager, jobs: Sequence[Job], folder: Folder | None) -> None:
        self._app, self._alerts, self._jobs, self._folder = app, alerts, jobs, folder
        self._unrecorded: dict[Contract, float] = {}
        self._waiting_since: dict[tuple[str, int], float] = {}  # by target and the last event that it has had
        self._logged: Faults = {}
        self._on_time_at = app.clock.monotonic()

    def run(self, view: View | None, is_settled: bool, leading_since: datetime) -> bool:
        """Bring the alerts in line with what is wrong, and say whether any changed.

        Until the daemon has caught up, `is_settled` is false: a restart neither mends nor breaks anything by itself.
        """
        now = self._app.clock.now()
        if view and is_settled:
            current = [*self._stored_problems(view, leading_since), *self._unrecorded_problems(view)]
        else:
            current = list(of_service.delivery_problems(self._deliveries(), now, leading_since))
        current += self._own_problems()
        # What is wrong with these is not known yet, or has not been told yet.
        undecided = {problem.contract for problem in current if problem.kind == of_faults.KIND}
        undecided |= {contract.code for contract in self._unrecorded}
        is_open_day = view is None or view.calendar.is_trading_day(self._app.today())

        def may_resolve(alert: Alert) -> bool:
            is_asleep = alert.kind in _ASLEEP_ON_A_HOLIDAY and not is_open_day
            return is_settled and not is_asleep and alert.contract not in undecided and self._is_mended(alert)

        return self._alerts.update(current, may_resolve, may_repeat=is_open_day)

    def _is_mended(self, alert: Alert) -> bool:
        """Some troubles only go out of sight after a start."""
        if alert.kind == "delivery-stuck":
            return not any(target.waiting for target in self._deliveries())
        if alert.kind == "bad-file" and self._folder:
            return alert.key.partition(":")[2] not in self._folder.unread
        return alert.key != "clock" or (is_confirmed(self._app.clock) and not skew_of(self._app.clock))

    def _deliveries(self) -> list[DeliveryHealth]:
        """An event may be dated by a clock that was ahead, so its wait is also counted from when we first saw it."""
        with self._app.db.read() as tx:
            targets = list(deliveries_health(self._app, tx))
        now, running = self._app.clock.now(), self._app.clock.monotonic()
        places = [(target.name, target.delivered) for target in targets if target.waiting]
        self._waiting_since = {place: self._waiting_since.get(place, running) for place in places}
        seen_at = {
            name: now - timedelta(seconds=running - at) for (name, _), at in self._waiting_since.items()
        }
        return [
            replace(target, since=target.since and min(target.since, seen_at.get(target.name, now)))
            for target in targets
        ]

    def _stored_problems(self, view: View, leading_since: datetime) -> list[Problem]:
        with self._app.db.read() as tx:
            situation = problems.survey(self._app, tx, view)
        current = list(
            problems.all_problems(replace(situation, deliveries=self._deliveries()), leading_since)
        )
        for contract, fault in situation.faults.items() - self._logged.items():
            log.error("contract failed", extra={"contract": contract.code, **fault._asdict()})
        self._logged = situation.faults
        return current

    def _unrecorded_problems(self, view: View) -> Iterator[Problem]:
        """Prices that are worked out, and have not been recorded in time."""
        running, waited_since, self._unrecorded = self._app.clock.monotonic(), self._unrecorded, {}
        for contract, state in view.states.items():
            if not state.is_news or contract in view.faults:
                continue
            self._unrecorded[contract] = waited_since.get(contract, running)
            if running - self._unrecorded[contract] >= _UNRECORDED_SECONDS:
                cause = f"The price of {contract} is worked out, and still not recorded"
                yield of_service.job_problem("settle", cause)

    def _own_problems(self) -> Iterator[Problem]:
        clock = self._app.clock
        running = clock.monotonic()
        for job in self._jobs:
            if job.failing_since and running - job.failing_since >= _FAILING_SECONDS:
                yield of_service.job_problem(job.name, job.cause)
        # After a suspend it is the monotonic clock that is behind, which the next reply shows.
        if (skew := skew_of(clock)) is None:
            self._on_time_at = running
        elif running - self._on_time_at >= _SKEW_CONFIRMED_SECONDS:
            differs = of_service.clock_problem(skew, not is_in_doubt(clock))
            yield of_service.step_problem(skew) if is_untold(clock) else differs
        for name, cause in self._folder.refused.items() if self._folder else ():
            yield of_service.file_problem(name, cause)
