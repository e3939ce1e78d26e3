"""From the reply that completes a price to its webhook's arrival, in a real daemon, while 50 clients poll the API.

Each sample is a made-up contract of its own, whose index close the stand-in lets out one at a time.
"""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory

from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.demo.market import Market
from ingest.demo.routes import iss_reply
from sources.clock import SystemClock
from tests.receivers import SECRET, Daemon, Receiver, from_a_moment
from tests.support import eventually

CLIENTS, DAEMONS, CONTRACTS = 50, 20, 10

ENTRY = """
[assets.IX{0}]
name = "A made-up index"
rule = "index-close"
unit = "points"
months = [6]
last_day = "first-trading-day"
index = "IX{0}"
round_to = 1
"""

# Each client asks again as soon as it has its answer.
POLLERS = """
import asyncio, sys
async def poll(port, path):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for _ in range(100_000):
        writer.write(f"GET {path} HTTP/1.1\\r\\nHost: 127.0.0.1\\r\\n\\r\\n".encode())
        head = (await reader.readuntil(b"\\r\\n\\r\\n")).lower()
        assert head.startswith(b"http/1.1 200"), head
        await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
async def main(port, clients):
    paths = ["/v1/feed?after=0", "/v1/fixings"]
    await asyncio.wait_for(asyncio.gather(*(poll(port, paths[n % 2]) for n in range(clients))), 120)
asyncio.run(main(*map(int, sys.argv[1:])))
"""


@contextmanager
def polled(daemon):
    command = [sys.executable, "-c", POLLERS, daemon.url.rpartition(":")[2], str(CLIENTS)]
    with subprocess.Popen(command) as pollers:
        try:
            yield
            assert pollers.poll() is None, "the clients failed"
        finally:
            pollers.kill()


def one_daemon(folder):
    sent, arrived, may_send = {}, {}, set()

    def answer(asked):
        name = asked.path.rpartition("/")[2].removesuffix(".json")
        if name not in may_send:
            return None
        reply = iss_reply(
            {
                "history": ("TRADEDATE CLOSE", [("2025-05-30", 100)]),
                "history.cursor": ("INDEX TOTAL", [(0, 1)]),
            }
        )
        sent.setdefault(name, time.perf_counter())
        return reply

    def respond(body):
        arrived[body.split(b'"contract":"')[1].partition(b"-")[0].decode()] = time.perf_counter()
        return 204

    names, receiver = [f"IX{number}" for number in range(CONTRACTS)], Receiver().start()
    receiver.respond = respond
    (folder / "catalogue.toml").write_text("".join(ENTRY.format(number) for number in range(CONTRACTS)))
    with serving(StandIn(Market(), SystemClock(), answer)) as root:
        daemon = Daemon(
            folder / "log",
            from_a_moment("2025-06-02T12:59:00"),  # In the last minute, an input is asked for every 2 s.
            **base_urls(root),
            db=f"sqlite:///{folder}/store.db",
            catalogue=folder / "catalogue.toml",
            assets=",".join(names),
            webhook_url=receiver.url,
            webhook_secret=SECRET,
            requests_per_second=1000,
        )
        try:
            daemon.until("leader")
            with polled(daemon):
                time.sleep(1)
                for name in names:
                    may_send.add(name)
                    eventually(lambda name=name: name in arrived)
        finally:
            daemon.kill()
            receiver.stop()
    return [(arrived[name] - sent[name]) * 1000 for name in names]


def run():
    samples = []
    for _ in range(DAEMONS):
        with TemporaryDirectory() as folder:
            samples += one_daemon(Path(folder))
    slowest = quantiles(samples, n=100, method="inclusive")[98]
    result = f"99th percentile {slowest:.0f} ms, median {median(samples):.0f} ms, of {len(samples)} prices"
    yield f"From reply to webhook, with {CLIENTS} clients polling", result, "under 250 ms", slowest < 250
