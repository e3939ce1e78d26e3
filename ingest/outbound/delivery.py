"""Pushing events to clearing: in order, at least once, and never dropped."""

import logging
from collections.abc import Callable
from datetime import timedelta

from ingest.app import App
from ingest.outbound.backoff import wait_after
from ingest.watch.delivery_health import delivery_key, progress_of, target_ids
from store import prices, state
from store.database import Tx
from store.prices import Event

log = logging.getLogger(__name__)


class NotDelivered(Exception):
    def __init__(self, cause: str, retry_after: timedelta = timedelta(0)) -> None:
        super().__init__(cause)
        self.retry_after = retry_after  # the wait that the receiver asks for


class Forked(NotDelivered):
    """Clearing has another event under this number, as happens after a restore."""


class Delivery:
    """One target. Its place in the feed moves only after an event has arrived, so a crash can only repeat one."""

    def __init__(
        self, app: App, name: str, send: Callable[[Event], None], fence: Callable[[Tx], None]
    ) -> None:
        self._app, self.name, self._send, self._fence = app, name, send, fence
        self._failures = 0
        self._retry_at = app.clock.monotonic()

    def run(self) -> None:
        while self._app.clock.monotonic() >= self._retry_at and (event := self._next()):
            try:
                self._send(event)
            except NotDelivered as error:
                self._failures += 1
                wait = max(error.retry_after, wait_after(self._failures, self._app.settings))
                self._retry_at = self._app.clock.monotonic() + wait.total_seconds()
                log.error("not delivered", extra={"way": self.name, "seq": event.seq, "cause": str(error)})
                self._save(event.seq - 1, str(error), isinstance(error, Forked))
            else:
                self._failures = 0
                log.info("delivered", extra={"way": self.name, "seq": event.seq})
                self._save(event.seq, "")

    def _next(self) -> Event | None:
        with self._app.db.read() as tx:
            progress = progress_of(self._app, tx, self.name)
            for event in prices.events(tx, progress.get("seq", 0), 1):
                self._fence(tx)
                return event
        if progress and "address" not in progress:  # An earlier release kept it.
            self._save(progress["seq"], "")
        return None

    def _save(self, seq: int, error: str, forked: bool = False) -> None:
        progress = {
            "seq": seq,
            "error": error,
            "forked": forked,
            "address": target_ids(self._app).get(self.name),
        }
        with self._app.db.write() as tx:
            state.put(tx, delivery_key(self.name), progress)
