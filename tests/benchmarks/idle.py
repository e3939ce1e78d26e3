"""The processor time that a real daemon and its API use while nothing is due."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from ingest.demo.clock import ManualClock
from ingest.demo.exchange import StandIn, base_urls, serving
from tests.receivers import SECRET, Daemon, Receiver, from_a_moment
from tests.support import msk
from tests.world import market_of_2025

MORNING, SETTLING_SECONDS, SECONDS = "2025-04-15T10:30:00", 20, 60


def processor_seconds(pid):
    """Of a process and its children."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK") + sum(
        map(processor_seconds, children)
    )


def run():
    receiver = Receiver().start()
    exchange = StandIn(market_of_2025(), ManualClock(msk(MORNING)))
    with TemporaryDirectory() as folder, serving(exchange) as root:
        daemon = Daemon(
            Path(folder, "daemon.log"),
            from_a_moment(MORNING),
            db=f"sqlite:///{folder}/store.db",
            webhook_url=receiver.url,
            webhook_secret=SECRET,
            **base_urls(root),
        )
        try:
            daemon.until("leader")
            time.sleep(SETTLING_SECONDS)
            before = processor_seconds(daemon.process.pid)
            time.sleep(SECONDS)
            used = processor_seconds(daemon.process.pid) - before
        finally:
            daemon.kill()
            receiver.stop()
    yield "Processor time of an idle daemon", f"{used / SECONDS:.2%} of one core", None, None
