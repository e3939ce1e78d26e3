"""Serving the API and the console until a signal comes."""

import signal
import socket

import uvicorn

from ingest.app import App
from ingest.web.api import create_api
from ingest.web.guard import MAX_HEADER_BYTES
from ingest.web.vitals import Pulse


def serve(app: App, listener: socket.socket, pulse: Pulse) -> None:
    config = uvicorn.Config(
        create_api(app, pulse, lambda: server.should_exit),
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=2,
        h11_max_incomplete_event_size=MAX_HEADER_BYTES,
    )
    server: uvicorn.Server = uvicorn.Server(config)
    # uvicorn raises the signal again once it has stopped; with these handlers the process still ends cleanly.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    server.run([listener])
