"""How soon MIX reaches clearing once its last statuses appear, in a real daemon, while 50 clients poll the API.

The window is lived through once on a controlled clock. Each sample is a daemon that is started on a copy of that
store, seconds before the statuses of 16:00:00 come through ISS's delay. It settles all four assets and rehearses them.
"""

import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from shutil import copyfile
from statistics import median
from tempfile import TemporaryDirectory

from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import base_urls, serving
from tests.benchmarks.history import EXPIRY, application, stand_in
from tests.benchmarks.latency import polled
from tests.receivers import SECRET, Daemon, Receiver, from_a_moment
from tests.support import eventually, msk

SAMPLES = 10
START, APPEARS = msk(f"{EXPIRY} 16:14:44"), msk(f"{EXPIRY} 16:15:00")


class Running:
    def __init__(self):
        self.began = time.perf_counter()

    def now(self):
        return START + timedelta(seconds=time.perf_counter() - self.began)


def one_daemon(exchange, store):
    board, replied, arrived = exchange.interfere, [], []

    def answer(asked):
        is_last = asked.path.endswith("TQBR/securities.json") and exchange.clock.now() >= APPEARS
        reply = board(asked)
        replied.extend([time.perf_counter()] if is_last else [])
        return reply

    def respond(body):
        arrived.extend([time.perf_counter()] if b'"contract":"MIX-3.25","status":"final"' in body else [])
        return 204

    receiver = Receiver().start()
    receiver.respond, exchange.interfere, exchange.clock = respond, answer, Running()
    with serving(exchange) as root:
        settings = {"db": f"sqlite:///{store}", "webhook_url": receiver.url, "webhook_secret": SECRET}
        daemon = Daemon(
            store.with_suffix(".log"),
            from_a_moment(f"{START:%Y-%m-%dT%H:%M:%S}"),
            **base_urls(root),
            **settings,
        )
        try:
            daemon.until("leader")
            with polled(daemon):
                eventually(lambda: arrived)
        finally:
            daemon.kill()
            receiver.stop()
            exchange.interfere = board
    appeared = exchange.clock.began + (APPEARS - START).total_seconds()
    return (arrived[0] - replied[0]) * 1000, (arrived[0] - appeared) * 1000


def run():
    exchange = stand_in(ManualClock(msk(f"{EXPIRY} 15:13")))
    with TemporaryDirectory() as folder:
        lived = Path(folder) / "lived.db"
        app = application(lived, exchange)
        with closing(app), Driver(app, exchange.clock) as driver:
            driver.run_until(msk(f"{EXPIRY} 16:14:40"), timedelta(seconds=5))
        samples = [one_daemon(exchange, copyfile(lived, lived.with_name(f"{n}.db"))) for n in range(SAMPLES)]
    names = (
        "From the reply that completes MIX to its webhook",
        "From the last statuses' appearing to MIX's webhook",
    )
    for name, times, target in zip(names, zip(*samples, strict=True), (250, 1000), strict=True):
        result = f"slowest {max(times):.0f} ms, median {median(times):.0f} ms, of {SAMPLES}"
        yield name, result, f"under {target} ms", max(times) < target
