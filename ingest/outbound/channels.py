"""Sending alerts through Apprise. A channel's URL may hold a secret, so it is never stored or shown."""

import logging
import socket
from dataclasses import dataclass
from functools import partial
from typing import Any

from fixings.errors import InputError
from ingest.app import App
from ingest.outbound.backoff import wait_after
from ingest.settings import Settings
from ingest.settings.model import address_id
from sources.http import within
from store import alerts
from store.alerts import Notice

log = logging.getLogger(__name__)

_DEADLINE_SECONDS = 60
_TRIES_IN_ORDER = 3
_TYPES = {"warning": "warning", "critical": "failure", "resolved": "success"}


@dataclass(frozen=True)
class Channel:
    id: str
    label: str
    apprise: Any

    def send(self, severity: str, title: str, body: str) -> bool:
        title, kind = " ".join(title.split()), _TYPES.get(severity, "info")
        notify = partial(self.apprise.notify, body, title, notify_type=kind, body_format="text")
        try:
            return bool(within(_DEADLINE_SECONDS, notify))
        except TimeoutError:
            return False

    def send_test(self) -> bool:
        body = f"A test alert from {socket.gethostname()}. Nothing is wrong."
        return self.send("test", "[test] moex-fixings", body)


def channels(settings: Settings) -> list[Channel]:
    if not settings.alert_urls:
        return []
    import apprise

    logging.getLogger("apprise").disabled = True  # Its messages quote URLs.
    by_id = {}
    for position, secret in enumerate(settings.alert_urls, 1):
        url, sender = secret.get_secret_value(), apprise.Apprise()
        if not sender.add(url):
            place = f"alert_urls (FIXINGS_ALERT_URLS): entry {position}"
            raise InputError(f"{place} is not a URL that Apprise knows")
        digest = address_id(url)
        by_id[digest] = Channel(digest, f"channel {position} ({url.partition(':')[0]})", sender)
    return list(by_id.values())


def send_waiting(app: App, channel: Channel) -> None:
    """Send a channel's notices in order, trying each again until it is accepted.

    Apprise does not say why a send failed. So once a notice has failed three times the next is tried, and one that
    is still refused right after a later one was accepted is refused for good.
    """
    with app.db.read() as tx:
        waiting = alerts.unsent(tx, channel.id)
    passed_over: list[Notice] = []
    for notice in waiting:
        wait = (notice.next_attempt_at - app.clock.now()).total_seconds()
        is_due = wait <= 0 or wait > app.settings.retry_cap_seconds  # Then the clock has been set back.
        if is_due and _send(app, channel, notice):
            for earlier in passed_over:
                if _send(app, channel, earlier):
                    continue
                with app.db.write() as tx:
                    alerts.mark_sent(tx, earlier.id, app.clock.now())
                log.error("alert refused for good", extra={"channel": channel.label, "title": earlier.title})
            passed_over = []
        elif notice.attempts + is_due >= _TRIES_IN_ORDER:
            passed_over.append(notice)
        else:
            return


def _send(app: App, channel: Channel, notice: Notice) -> bool:
    sent = channel.send(notice.severity, notice.title, notice.body)
    with app.db.write() as tx:
        if sent:
            alerts.mark_sent(tx, notice.id, app.clock.now())
        else:
            alerts.mark_failed(tx, notice.id, app.clock.now() + wait_after(notice.attempts + 1, app.settings))
            log.error("alert not sent", extra={"channel": channel.label, "attempts": notice.attempts + 1})
    return sent
