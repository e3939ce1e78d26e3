"""A stand-in for the three services, served on loopback. The real fetchers cannot tell it from them."""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlsplit

from ingest.demo.market import Market
from ingest.demo.routes import Answer, Routes
from sources.clock import Clock


@dataclass(frozen=True)
class Asked:
    path: str
    query: Mapping[str, str]
    headers: Mapping[str, str]


@dataclass
class StandIn:
    market: Market
    clock: Clock
    # Sees each request first. It may answer in the market's place, or raise ConnectionError to hang up.
    interfere: Callable[[Asked], Answer | None] = lambda asked: None
    token: str | None = field(default=None, repr=False)  # a subscriber's, who is served without delay

    def answer(self, url: str, headers: Mapping[str, str]) -> Answer:
        parts = urlsplit(url)
        asked = Asked(parts.path, dict(parse_qsl(parts.query)), headers)
        subscriber = self.token is not None and headers.get("Authorization") == f"Bearer {self.token}"
        if answer := self.interfere(asked):
            return answer
        return Routes(self.market, self.clock.now(), asked.query, subscriber).answer(asked.path)


def base_urls(root: str) -> dict[str, str]:
    """The settings that point the fetchers at a stand-in."""
    return {f"{service}_url": f"{root}/{service}" for service in ("iss", "ice", "cbr", "passport")}


@contextmanager
def serving(exchange: StandIn) -> Iterator[str]:
    """Serve on a free loopback port, and give the root URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            answer = exchange.answer(self.path, dict(self.headers))
            self.send_response_only(answer.status)
            date = formatdate(exchange.clock.now().timestamp(), usegmt=True)
            headers = {"Date": date, "Content-Length": str(len(answer.body)), **answer.headers}
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.body)

        def log_message(self, *_: object) -> None:
            """The demo's output is the prices, not an access log."""

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

        def handle_error(self, request: object, client_address: object) -> None:
            """Any error closes the connection. That either side hangs up is no fault."""
            if not isinstance(sys.exception(), ConnectionError):
                traceback.print_exc()

    with Server(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
