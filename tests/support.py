"""Small helpers that tests of every layer use."""

import socket
import time
from datetime import datetime
from zoneinfo import ZoneInfo

# Held but never listened on, so a connection to it is refused and no other program can be behind it.
_CLOSED = socket.socket()
_CLOSED.bind(("127.0.0.1", 0))
CLOSED_URL = f"http://127.0.0.1:{_CLOSED.getsockname()[1]}"
NOWHERE = dict.fromkeys(("iss_url", "ice_url", "cbr_url", "passport_url"), CLOSED_URL)


def msk(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Moscow"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=60):
    """The first true value of `condition`. The bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} did not come true in {seconds} s"
        time.sleep(0.05)
    return value


def suspend(clock, span):
    """The time of day goes on while the monotonic clock stands still, as when a host sleeps."""
    monotonic = clock.monotonic
    clock.moment += span
    clock.monotonic = lambda: monotonic() - span.total_seconds()
