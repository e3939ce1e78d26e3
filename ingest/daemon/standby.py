"""The troubles that the store cannot record: no daemon leads, or the store is lost, takes no writes or hangs."""

import logging
import math
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product

from fixings.errors import cause_of
from ingest.app import App
from ingest.outbound.channels import Channel
from ingest.watch.leader import last_seen
from store.database import StoreError

log = logging.getLogger(__name__)

_SILENCE_SECONDS = 30
_WRITE_SECONDS = 60  # A long import may hold the write lock for a while.
_STUCK_SECONDS = 120
_LEADERLESS, _UNWRITABLE = "No daemon leads", "The daemon cannot write to its store"
_STUCK = "The daemon is stuck"
_EFFECT = "Nothing is fetched, released or delivered."
_ENDINGS = {
    _LEADERLESS: "A daemon leads again.",
    _UNWRITABLE: "The store takes writes again.",
    _STUCK: "The daemon works again.",
}
_LOST = "The daemon has lost its store"


class Standby:
    """It may write nothing to the store, so it tells the channels itself, and keeps no record."""

    def __init__(self, app: App, channels: Sequence[Channel]) -> None:
        self._app, self._channels = app, channels
        self._heartbeat: object = None
        self._heard_at = app.clock.monotonic()
        self._told_at: dict[tuple[str, str], float] = {}  # by title and channel
        self._unwritten: tuple[float, str] | None = None  # since when, and why
        self._settling_since = math.inf
        self._unreviewed: tuple[float, str] | None = None

    @contextmanager
    def watching_a_pass(self) -> Iterator[None]:
        """A pass of the settling job that hangs raises no error, and leaves the alerts as they were."""
        self._settling_since = self._app.clock.monotonic()
        try:
            yield
        finally:
            self._settling_since = math.inf

    @contextmanager
    def watching_a_review(self) -> Iterator[None]:
        """The review tells of every other job that fails, but it cannot tell of itself."""
        since, _ = self._unreviewed = self._unreviewed or (self._app.clock.monotonic(), "the review hangs")
        try:
            yield
        except Exception as error:
            self._unreviewed = since, cause_of(error)
            raise
        self._unreviewed = None

    @property
    def is_settling_stuck(self) -> bool:
        return self._app.clock.monotonic() - self._settling_since >= _STUCK_SECONDS

    @property
    def why_stuck(self) -> str | None:
        since, cause = self._unreviewed or (math.inf, None)
        if self._app.clock.monotonic() - since >= _STUCK_SECONDS:
            return f"no alert can be raised, and prices may not go out: {cause}"
        return "the settling job hangs, so no price is released" if self.is_settling_stuck else None

    @contextmanager
    def watching_a_write(self) -> Iterator[None]:
        """A store that can be read but not written fails no settling: the price just waits for its replies."""
        since, _ = self._unwritten = self._unwritten or (self._app.clock.monotonic(), "the store is locked")
        try:
            yield
        except StoreError as error:
            self._unwritten = since, str(error)
            raise
        self._unwritten = None

    @property
    def write_failure(self) -> str | None:
        since, cause = self._unwritten or (math.inf, None)
        return cause if self._app.clock.monotonic() - since >= _WRITE_SECONDS else None

    @property
    def is_leaderless(self) -> bool:
        return bool(self._loss()) or self._app.clock.monotonic() - self._heard_at >= _SILENCE_SECONDS

    def _loss(self) -> str | None:
        try:
            return self._app.db.loss()
        except StoreError:
            return None

    def run(self, is_leading: bool, refusal: str | None = None) -> None:
        """`refusal` says why this daemon will not take the lead."""
        if loss := self._loss():
            self._tell(_LOST, self._about_loss(loss))
            return
        self._watch_leader(is_leading)
        self._unwritten = self._unwritten if is_leading else None
        if self.write_failure or not is_leading:  # That is cause enough for a review to fail.
            self._unreviewed = None
        if cause := self.write_failure:
            advice = "Free the disk, or end what holds the lock."
            self._tell(_UNWRITABLE, f"On {socket.gethostname()}, {cause}. {_EFFECT} {advice}")
        elif is_leading and (cause := self.why_stuck):
            advice = "Look for a locked or damaged table in the store."
            self._tell(_STUCK, f"On {socket.gethostname()}, {cause}. {advice}")
        elif not self.is_leaderless:
            self._tell_resolved()
        elif not self._loss():
            seconds = round(self._app.clock.monotonic() - self._heard_at)
            self._tell(_LEADERLESS, _about_silence(seconds, refusal))
            log.error("no daemon leads", extra={"seconds": seconds, "cause": refusal})

    def _watch_leader(self, is_leading: bool) -> None:
        """The leader's heartbeat is watched for a change, and not for its time, which another clock wrote."""
        now = self._app.clock.monotonic()
        if is_leading:  # It reads nothing, as a read may hang.
            self._heard_at = now
            return
        try:
            with self._app.db.read() as tx:
                heartbeat: object = last_seen(tx)
        except StoreError:
            heartbeat = self._heartbeat
        if heartbeat != self._heartbeat:
            self._heartbeat, self._heard_at = heartbeat, now

    def _tell(self, title: str, body: str) -> None:
        now, body = self._app.clock.monotonic(), f"{body}\nRunbook entry: no-leader"
        for channel in self._channels:
            told_at = self._told_at.get((title, channel.id))
            is_due = told_at is None or now - told_at >= self._app.settings.alert_repeat_minutes * 60
            if is_due and channel.send("critical", f"[critical] {title}", body):
                self._told_at[title, channel.id] = now

    def _tell_resolved(self) -> None:
        for (title, ending), channel in product(_ENDINGS.items(), self._channels):
            was_told = (title, channel.id) in self._told_at
            if was_told and channel.send("resolved", f"[resolved] {title}", ending):
                del self._told_at[title, channel.id]

    def _about_loss(self, loss: str) -> str:
        file = self._app.db.file
        return (
            f"The daemon on {socket.gethostname()} has stopped using {file.path}: {loss}. {_EFFECT} {file.rescue()}\n"
            "Stop the daemon. Then put the old store back, or restore a backup and run "
            "`fixings restore --events PATH` with the events that clearing has received. Then start the daemon."
        )


def _about_silence(seconds: int, refusal: str | None) -> str:
    advice = f"Stop the daemon: {refusal}." if refusal else "Run `fixings doctor` there."
    silence = f"has seen no leader for {seconds} s and cannot take over"
    return f"The standby on {socket.gethostname()} {silence}. {_EFFECT} {advice}"
