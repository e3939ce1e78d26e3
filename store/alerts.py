"""Alerts, and the notices about them that wait to be sent."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from sqlalchemy import bindparam, func, insert, select, update

from fixings.times import moment_of, stamp
from fixings.values import Moment, Value
from store.database import Tx, highest
from store.tables import alert, notice

Severity = Literal["warning", "critical"]

_OPEN = select(alert).where(alert.c.resolved_at.is_(None)).order_by(alert.c.id)
_IS_UNSENT = notice.c.sent_at.is_(None)
_UNSENT = select(notice).where(_IS_UNSENT, notice.c.channel == bindparam("name")).order_by(notice.c.id)


@dataclass(frozen=True)
class Problem:
    """Something that is wrong now. Problems with one key are one alert for as long as they last."""

    key: str
    kind: str
    severity: Severity
    contract: str | None
    title: str
    message: str


class ShownAlert(Value):
    """An alert as the commands and the API give it."""

    kind: str
    severity: Severity
    contract: str | None
    title: str
    message: str
    id: int
    raised_at: Moment
    resolved_at: Moment | None


@dataclass(frozen=True)
class Alert(Problem):
    id: int
    raised_at: datetime
    noticed_at: datetime  # when the last notice about it was queued
    resolved_at: datetime | None

    def shown(self) -> ShownAlert:
        return ShownAlert(**vars(self))

    def document(self) -> dict[str, Any]:
        return self.shown().document()


class Notice(NamedTuple):
    id: int
    severity: str
    title: str
    body: str
    attempts: int
    next_attempt_at: datetime


def _alert(row: Any) -> Alert:
    values = row._asdict()
    stamps = {key: values[key] for key in ("raised_at", "noticed_at", "resolved_at")}
    times = {key: moment_of(at) for key, at in stamps.items() if at is not None}
    return Alert(**values | times)


def open_alerts(tx: Tx) -> list[Alert]:
    return [_alert(row) for row in tx.execute(_OPEN)]


def recent(tx: Tx, limit: int) -> list[Alert]:
    """The latest alerts, open or resolved, oldest first."""
    return [_alert(row) for row in tx.execute(select(alert).order_by(alert.c.id.desc()).limit(limit))][::-1]


def raise_alert(tx: Tx, problem: Problem, now: datetime) -> int:
    alert_id = highest(tx, alert.c.id) + 1
    row = {**asdict(problem), "id": alert_id, "raised_at": stamp(now), "noticed_at": stamp(now)}
    tx.execute(insert(alert), row)
    return alert_id


def refresh(tx: Tx, alert_id: int, problem: Problem, noticed_at: datetime) -> None:
    changes = {**asdict(problem), "noticed_at": stamp(noticed_at)}
    tx.execute(update(alert).where(alert.c.id == alert_id).values(changes))


def resolve(tx: Tx, alert_id: int, now: datetime) -> None:
    tx.execute(update(alert).where(alert.c.id == alert_id).values(resolved_at=stamp(now)))


def queue(tx: Tx, alert_id: int, channels: Iterable[str], severity: str, title: str, body: str) -> None:
    message = {"alert_id": alert_id, "severity": severity, "title": title, "body": body}
    for channel in channels:
        queued = {"id": highest(tx, notice.c.id) + 1, "channel": channel, "attempts": 0, "next_attempt_at": 0}
        tx.execute(insert(notice), message | queued)


def has_notice(tx: Tx, alert_id: int, channel: str) -> bool:
    query = select(notice.c.id).where(notice.c.alert_id == alert_id, notice.c.channel == channel)
    return tx.scalar(query) is not None


def is_queued(tx: Tx, alert_id: int, channel: str) -> bool:
    return tx.execute(_UNSENT.where(notice.c.alert_id == alert_id), {"name": channel}).first() is not None


def unsent(tx: Tx, channel: str) -> list[Notice]:
    return [
        Notice(row.id, row.severity, row.title, row.body, row.attempts, moment_of(row.next_attempt_at))
        for row in tx.execute(_UNSENT, {"name": channel})
    ]


def count_unsent(tx: Tx, channels: Iterable[str]) -> int:
    return tx.scalar(select(func.count()).where(_IS_UNSENT, notice.c.channel.in_(list(channels)))) or 0


def mark_sent(tx: Tx, notice_id: int, now: datetime) -> None:
    tx.execute(update(notice).where(notice.c.id == notice_id).values(sent_at=stamp(now)))


def mark_failed(tx: Tx, notice_id: int, retry_at: datetime) -> None:
    failed = update(notice).where(notice.c.id == notice_id)
    tx.execute(failed.values(attempts=notice.c.attempts + 1, next_attempt_at=stamp(retry_at)))
