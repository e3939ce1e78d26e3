"""Turning what is wrong now into alerts: stored, sent once, repeated while critical, resolved with a notice."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple
from datetime import datetime, timedelta

from fixings.times import duration
from ingest.app import App
from ingest.watch.problems.wording import Remark
from store import alerts
from store.alerts import Alert, Problem
from store.database import Tx

log = logging.getLogger(__name__)

_FLICKERING = ("source-unreachable", "source-blocked", "source-changed")
_QUIET_FOR = timedelta(minutes=5)


class AlertManager:
    def __init__(self, app: App, channels: Sequence[str]) -> None:
        self._app, self._channels = app, channels
        self._last_seen: dict[str, datetime] = {}

    def introduce(self, tx: Tx) -> None:
        """Tell a channel that is new, or whose URL has been corrected, of the alerts that are open."""
        for alert in alerts.open_alerts(tx):
            untold = [channel for channel in self._channels if not alerts.has_notice(tx, alert.id, channel)]
            if untold:
                self._notify(tx, alert.id, alert, untold)

    def update(
        self, problems: Iterable[Problem], may_resolve: Callable[[Alert], bool], may_repeat: bool
    ) -> bool:
        """Bring the stored alerts in line with `problems`. Returns whether anything changed."""
        now = self._app.clock.now()
        current = {problem.key: problem for problem in problems if not isinstance(problem, Remark)}
        with self._app.db.read() as tx:
            stored = {alert.key: alert for alert in alerts.open_alerts(tx)}
        new = [problem for key, problem in current.items() if key not in stored]
        ended = list(filter(may_resolve, self._gone(stored, current, now)))
        changed = list(self._changed(stored, current, now, may_repeat))
        if not (new or ended or changed):
            return False
        with self._app.db.write() as tx:
            for problem in new:
                self._notify(tx, alerts.raise_alert(tx, problem, now), problem, self._channels)
            for alert, problem, is_due in changed:
                self._refresh(tx, alert, problem, now if is_due else None)
            for alert in ended:
                self._resolve(tx, alert, now)
        return True

    def _gone(self, stored: dict[str, Alert], current: dict[str, Problem], now: datetime) -> list[Alert]:
        """A source that fails now and then is one alert, not one for each failure."""
        recent = {key: seen for key, seen in self._last_seen.items() if now - seen < _QUIET_FOR}
        self._last_seen = recent | {key: now for key in current if current[key].kind in _FLICKERING}
        return [alert for key, alert in stored.items() if key not in current and key not in recent]

    def _changed(
        self, stored: dict[str, Alert], current: dict[str, Problem], now: datetime, may_repeat: bool
    ) -> Iterator[tuple[Alert, Problem, bool]]:
        """The open alerts that read differently now or are due to be sent again, and whether they are due."""
        repeat_after = timedelta(minutes=self._app.settings.alert_repeat_minutes)
        for key, problem in current.items():
            if alert := stored.get(key):
                repeats = may_repeat and now - alert.noticed_at >= repeat_after
                is_due = problem.severity == "critical" and (alert.severity != "critical" or repeats)
                if is_due or astuple(problem) != astuple(alert)[:6]:
                    yield alert, problem, is_due

    def _refresh(self, tx: Tx, alert: Alert, problem: Problem, sent_at: datetime | None) -> None:
        """A channel that is down gets one notice when it is back, not one for each repeat."""
        alerts.refresh(tx, alert.id, problem, sent_at or alert.noticed_at)
        if sent_at:
            ready = self._channels
            if alert.severity == problem.severity:
                ready = [channel for channel in ready if not alerts.is_queued(tx, alert.id, channel)]
            self._notify(tx, alert.id, problem, ready)

    def _resolve(self, tx: Tx, alert: Alert, now: datetime) -> None:
        alerts.resolve(tx, alert.id, now)
        lasted = (
            "" if alert.kind == "clock" else f", after {duration(now - alert.raised_at)}"
        )  # by two clocks
        body = f"This alert has ended{lasted}."
        if alert.contract:
            body += f" `fixings price {alert.contract}` shows where the contract stands."
        alerts.queue(tx, alert.id, self._channels, "resolved", f"[resolved] {alert.title}", body)
        log.info("alert resolved", extra={"kind": alert.kind, "title": alert.title})

    def _notify(self, tx: Tx, alert_id: int, problem: Problem, channels: Sequence[str]) -> None:
        kind, severity, title = problem.kind, problem.severity, problem.title
        body = f"{problem.message}\nRunbook entry: {kind}"
        alerts.queue(tx, alert_id, channels, severity, f"[{severity}] {title}", body)
        log.warning("alert", extra={"kind": kind, "severity": severity, "title": title})
