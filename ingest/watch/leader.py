"""The leader's sign of life. It is left in the store, where every host and `fixings status` can see it."""

import os
import socket
from collections.abc import Sequence
from datetime import datetime, timedelta

from fixings.times import readable
from fixings.values import Moment, Value
from sources.clock import Clock, host_time
from store import state
from store.database import Tx

LEADER = "leader"  # the state key
_SILENT_AFTER = timedelta(seconds=45)


class _Heartbeat(Value):
    host: str
    pid: int = 0
    seen_at: Moment
    host_time: Moment | None = None  # It differs where the daemon goes by the sources' time.
    stopped: bool = False
    channels: tuple[str, ...] = ()


class Leader(Value):
    alive: bool
    host: str | None
    seen_at: Moment | None
    text: str


def write_heartbeat(tx: Tx, clock: Clock, channels: Sequence[str], stopped: bool) -> None:
    heartbeat = _Heartbeat(
        host=socket.gethostname(),
        pid=os.getpid(),
        seen_at=clock.now(),
        host_time=host_time(clock),
        stopped=stopped,
        channels=tuple(channels),
    )
    state.put(tx, LEADER, heartbeat.document())


def _last_heartbeat(tx: Tx) -> _Heartbeat | None:
    stored = state.get(tx, LEADER)
    return _Heartbeat.model_validate(stored) if stored else None


def leader(tx: Tx, now: datetime) -> Leader:
    last = _last_heartbeat(tx)
    if last is None:
        return Leader(alive=False, host=None, seen_at=None, text="No daemon has run on this store")
    is_recent = any(at and abs(now - at) < _SILENT_AFTER for at in (last.seen_at, last.host_time))
    alive = is_recent and not last.stopped
    since = readable(last.seen_at)
    text = f"The daemon on {last.host} leads" if alive else f"No daemon has led since {since}"
    return Leader(alive=alive, host=last.host, seen_at=last.seen_at, text=text)


def last_seen(tx: Tx) -> datetime | None:
    last = _last_heartbeat(tx)
    return last.seen_at if last else None


def leaders_channels(tx: Tx) -> tuple[str, ...]:
    last = _last_heartbeat(tx)
    return last.channels if last else ()
