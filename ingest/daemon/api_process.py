"""The API in a process of its own, so that no load of readers can hold up a price.

In one interpreter they would: a job gives up the GIL at each row that it reads, and must then queue for it.
"""

import json
import logging
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import get_context
from threading import Thread

from ingest.app import App
from ingest.web.vitals import Vitals

_SILENT_AFTER_SECONDS = 10


class ApiProcess:
    """Start it before any thread, as it forks. `in_child` lets go of what only the daemon may hold."""

    def __init__(self, app: App, listener: socket.socket, in_child: Callable[[], None]) -> None:
        app.db.close()  # A connection must not be shared across a fork; each side opens its own.
        reading, self._writing = os.pipe()

        def child() -> None:
            os.close(self._writing)
            in_child()
            _serve(app, listener, reading)

        self._process = get_context("fork").Process(target=child, name="api")
        self._process.start()
        os.close(reading)
        os.set_blocking(self._writing, False)

    def tell(self, vitals: Vitals) -> bool:
        """Pass on how the jobs are doing. Returns whether the API is still there."""
        with suppress(BlockingIOError, BrokenPipeError):
            os.write(self._writing, json.dumps(vitals).encode() + b"\n")
        return self._process.is_alive()

    def stop(self) -> None:
        self._process.terminate()
        self._process.join(5)
        self._process.kill()
        os.close(self._writing)


def _serve(app: App, listener: socket.socket, pipe: int) -> None:
    latest = [(Vitals(), time.monotonic())]

    def follow() -> None:
        with os.fdopen(pipe, "rb") as lines:
            for line in lines:
                latest[0] = (Vitals(*json.loads(line)), time.monotonic())
        os._exit(1)  # The daemon was killed. Its successor needs the port.

    def pulse() -> Vitals:
        vitals, heard_at = latest[0]
        return (
            vitals
            if time.monotonic() - heard_at < _SILENT_AFTER_SECONDS
            else vitals._replace(leading=False, well=False)
        )

    Thread(target=follow, daemon=True).start()
    os.nice(5)
    try:
        from ingest.web.server import serve

        serve(app, listener, pulse)
    except Exception:
        logging.getLogger(__name__).exception("the API failed")
