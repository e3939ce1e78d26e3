"""Pushing events to clearing: in order, at least once, and never dropped."""

import logging
from collections.abc import Callable
from pathlib import Path

from standardwebhooks.webhooks import Webhook

from ingest.app import App
from ingest.atomic import replacing
from ingest.outbound.backoff import wait_after
from ingest.settings import reveal
from ingest.watch.delivery_health import delivery_key
from sources.http import NETWORK_ERRORS, USER_AGENT, describe, within
from store import prices, state
from store.database import Tx
from store.prices import Event

log = logging.getLogger(__name__)

WEBHOOK_DEADLINE_SECONDS = 10


class NotDelivered(Exception):
    pass


class Delivery:
    """One way out. Its place in the feed moves only after an event has arrived, so a crash can only repeat one."""

    def __init__(
        self, app: App, name: str, send: Callable[[Event], None], fence: Callable[[Tx], None]
    ) -> None:
        self.name = name
        self._app = app
        self._send = send
        self._fence = fence
        self._failures = 0
        self._retry_at = app.clock.now()

    def run(self) -> None:
        while self._app.clock.now() >= self._retry_at and (event := self._next()):
            try:
                self._send(event)
            except NotDelivered as error:
                self._failures += 1
                self._retry_at = self._app.clock.now() + wait_after(self._failures, self._app.settings)
                log.error("not delivered", extra={"way": self.name, "seq": event.seq, "cause": str(error)})
                self._save(event.seq - 1, str(error))
            else:
                self._failures = 0
                log.info("delivered", extra={"way": self.name, "seq": event.seq})
                self._save(event.seq, "")

    def _next(self) -> Event | None:
        with self._app.db.read() as tx:
            found = prices.events(tx, state.get(tx, delivery_key(self.name), {}).get("seq", 0), 1)
            if found:
                self._fence(tx)
        return found[0] if found else None

    def _save(self, seq: int, error: str) -> None:
        with self._app.db.write() as tx:
            state.put(tx, delivery_key(self.name), {"seq": seq, "error": error})


def post_webhook(app: App, event: Event) -> None:
    """Post one event, signed as the Standard Webhooks specification says."""
    now = app.clock.now()
    headers = {
        "Content-Type": "application/json",
        "User-Agent": USER_AGENT,
        "webhook-id": event.message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(str(reveal(app.settings.webhook_secret))).sign(
            event.message_id, now, event.body
        ),
    }

    def post() -> int:
        url, wait = str(reveal(app.settings.webhook_url)), WEBHOOK_DEADLINE_SECONDS
        # A redirect would turn the POST into a GET, whose 200 says nothing of the event.
        with app.session.post(
            url, event.body.encode(), headers=headers, timeout=wait, allow_redirects=False, stream=True
        ) as reply:
            return reply.status_code

    try:
        status = within(WEBHOOK_DEADLINE_SECONDS, post)
    except NETWORK_ERRORS as error:
        raise NotDelivered(describe(error)) from None
    if not 200 <= status < 300:
        raise NotDelivered(f"the receiver answered with HTTP status {status}")


def drop_file(folder: Path, event: Event) -> None:
    """Write one event under a name that sorts in feed order."""
    path = folder / f"{event.seq:012}.json"
    try:
        for left_by_a_crash in folder.glob(f".{path.name}.*.tmp"):
            left_by_a_crash.unlink(missing_ok=True)
        with replacing(path) as file:
            file.write(event.body.encode() + b"\n")
    except OSError as error:
        raise NotDelivered(f"cannot write {path}: {error.strerror}") from None
