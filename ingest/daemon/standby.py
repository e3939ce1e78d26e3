"""What a daemon that does not lead watches for: that nobody else does either."""

import logging
import socket
from collections.abc import Sequence

from ingest.app import App
from ingest.outbound.channels import Channel
from ingest.watch.leader import last_seen
from store.database import StoreError

log = logging.getLogger(__name__)

_SILENCE_SECONDS = 30


class Standby:
    """It may write nothing to the store, so it tells the channels itself, and keeps no record."""

    def __init__(self, app: App, channels: Sequence[Channel]) -> None:
        self._app, self._channels = app, channels
        self._sign: object = None
        self._heard_at = app.clock.monotonic()
        self._told_at: dict[str, float] = {}

    @property
    def is_leaderless(self) -> bool:
        return self._app.clock.monotonic() - self._heard_at >= _SILENCE_SECONDS

    def run(self, is_leading: bool) -> None:
        """The leader's sign is watched for a change, and not for its time, which another clock wrote."""
        now = self._app.clock.monotonic()
        try:
            with self._app.db.read() as tx:
                sign: object = last_seen(tx)
        except StoreError:
            sign = self._sign
        if is_leading or sign != self._sign:
            self._sign, self._heard_at = sign, now
        title = "No daemon leads"
        for channel in self._channels:
            told_at = self._told_at.get(channel.id)
            if not self.is_leaderless:
                if told_at and channel.send("resolved", f"[resolved] {title}", "A daemon leads again."):
                    del self._told_at[channel.id]
            elif not told_at or now - told_at >= self._app.settings.alert_repeat_minutes * 60:
                body = (
                    f"The standby on {socket.gethostname()} has seen no leader for {now - self._heard_at:.0f} s and "
                    "cannot take over. Nothing is fetched, released or delivered. Run `fixings doctor` there.\n"
                    "Runbook entry: no-leader"
                )
                if channel.send("critical", f"[critical] {title}", body):
                    self._told_at[channel.id] = now
        if self.is_leaderless:
            log.error("no daemon leads", extra={"seconds": round(now - self._heard_at)})
