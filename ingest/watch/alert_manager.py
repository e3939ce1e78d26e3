"""Turning what is wrong now into alerts: stored, sent once, repeated while critical, resolved with a notice."""

import logging
from collections.abc import Callable, Iterable, Sequence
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
        self._app = app
        self._channels = channels
        self._last_seen: dict[str, datetime] = {}

    def introduce(self, tx: Tx) -> None:
        """Tell a channel that is new, or whose URL has been corrected, of the alerts that are open."""
        for alert in alerts.open_alerts(tx):
            if untold := [each for each in self._channels if not alerts.has_notice(tx, alert.id, each)]:
                self._notify(tx, alert.id, alert, untold)

    def update(
        self, problems: Iterable[Problem], may_resolve: Callable[[Alert], bool], may_repeat: bool
    ) -> bool:
        """Bring the stored alerts in line with `problems`. Returns whether anything changed."""
        current, now = (
            {each.key: each for each in problems if not isinstance(each, Remark)},
            self._app.clock.now(),
        )
        with self._app.db.read() as tx:
            stored = {each.key: each for each in alerts.open_alerts(tx)}

        def is_due(alert: Alert, problem: Problem) -> bool:
            waited = (now - alert.noticed_at).total_seconds() >= self._app.settings.alert_repeat_minutes * 60
            return problem.severity == "critical" and (
                alert.severity != "critical" or (may_repeat and waited)
            )

        # A source that fails now and then is one alert, not one for each failure.
        recently = {key: seen for key, seen in self._last_seen.items() if now - seen < _QUIET_FOR}
        self._last_seen = recently | {key: now for key, each in current.items() if each.kind in _FLICKERING}
        new = [each for key, each in current.items() if key not in stored]
        gone = [
            each
            for key, each in stored.items()
            if key not in current and key not in recently and may_resolve(each)
        ]
        lasting = [(stored[key], each) for key, each in current.items() if key in stored]
        changed = [
            (old, each) for old, each in lasting if is_due(old, each) or astuple(each) != astuple(old)[:6]
        ]
        if not (new or gone or changed):
            return False
        with self._app.db.write() as tx:
            for problem in new:
                self._notify(tx, alerts.raise_alert(tx, problem, now), problem, self._channels)
            for alert, problem in changed:
                due = is_due(alert, problem)
                alerts.refresh(tx, alert.id, problem, now if due else alert.noticed_at)
                if due:
                    # A channel that is down gets one notice when it is back, not one for each repeat.
                    repeat = alert.severity == problem.severity
                    ready = [
                        each
                        for each in self._channels
                        if not (repeat and alerts.is_queued(tx, alert.id, each))
                    ]
                    self._notify(tx, alert.id, problem, ready)
            for alert in gone:
                alerts.resolve(tx, alert.id, now)
                body = f"This alert has ended, after {duration(now - alert.raised_at)}."
                if alert.contract:
                    body += f" `fixings price {alert.contract}` shows where the contract stands."
                alerts.queue(tx, alert.id, self._channels, "resolved", f"[resolved] {alert.title}", body)
                log.info("alert resolved", extra={"kind": alert.kind, "title": alert.title})
        return True

    def _notify(self, tx: Tx, alert_id: int, problem: Problem, channels: Sequence[str]) -> None:
        title = f"[{problem.severity}] {problem.title}"
        alerts.queue(
            tx,
            alert_id,
            channels,
            problem.severity,
            title,
            f"{problem.message}\nRunbook entry: {problem.kind}",
        )
        log.warning(
            "alert", extra={"kind": problem.kind, "severity": problem.severity, "title": problem.title}
        )
