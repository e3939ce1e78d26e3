"""Listening, and serving the API and the console until a signal comes."""

import signal
import socket
from collections.abc import Callable
from typing import TYPE_CHECKING

import uvicorn

from fixings.errors import FixingsError, InputError
from ingest.app import App
from ingest.feed.api import create_api
from ingest.feed.guard import MAX_HEADER_BYTES
from store import tokens

if TYPE_CHECKING:
    from ingest.daemon.service import Service


def listen(app: App) -> socket.socket:
    settings = app.settings
    if settings.needs_token:
        with app.db.read() as tx:
            if all(each.revoked_at for each in tokens.listing(tx)):
                raise InputError(
                    f"serving on {settings.listen} needs a token; make one with `fixings token create NAME`"
                )
    family = socket.AF_INET6 if ":" in settings.address[0] else socket.AF_INET
    try:
        listener = socket.create_server(settings.address, family=family, backlog=512)
    except OSError as error:
        raise FixingsError(f"cannot listen on {settings.listen}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(
    app: App, listener: socket.socket, service: "Service | None", on_start: Callable[[], object]
) -> None:
    config = uvicorn.Config(
        create_api(app, service, lambda: server.should_exit),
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
    on_start()
    server.run([listener])
