"""The API in a process of its own, so that no load of readers can hold up a price.

In one interpreter they would: a job gives up the GIL at each row that it reads, and must then queue for it.
"""

import logging
import os
import pickle
import socket
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime, timedelta
from threading import Thread
from typing import BinaryIO

from ingest.app import App
from ingest.daemon.logs import start_logging
from ingest.web.vitals import Vitals

log = logging.getLogger(__name__)

_SILENT_AFTER_SECONDS = 10
_RESTART_AFTER_SECONDS = 1


class ApiProcess:
    """The daemon keeps the port, so a request that comes while the process is being started again only waits.

    The settings go down a pipe, as they hold secrets; the daemon's vitals and its time follow them.
    """

    def __init__(self, app: App, listener: socket.socket) -> None:
        self._app, self._listener = app, listener
        self._start()

    def _start(self) -> None:
        port = self._listener.fileno()
        # -P: a folder that the daemon happens to run in is no place to import from.
        command = [sys.executable, "-P", "-m", __name__, str(port)]
        home = os.pathsep.join(folder for folder in sys.path if folder)
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, pass_fds=[port], env=os.environ | {"PYTHONPATH": home}
        )
        self._started_at = time.monotonic()
        assert self._process.stdin
        self._pipe = self._process.stdin
        with suppress(BrokenPipeError):
            self._pipe.write(pickle.dumps(self._app.settings))
        os.set_blocking(self._pipe.fileno(), False)

    def tell(self, vitals: Vitals) -> None:
        """Pass on how the jobs are doing, and start the process again if it has died."""
        if self._process.poll() is not None and time.monotonic() - self._started_at >= _RESTART_AFTER_SECONDS:
            code = self._process.returncode
            log.error("the API's process ended, and is started again", extra={"code": code})
            self._pipe.close()
            self._start()
        with suppress(BrokenPipeError):  # A full pipe takes none of a message so short.
            self._pipe.write(pickle.dumps((vitals, self._app.clock.now())))

    def stop(self) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._process.kill()
        self._pipe.close()


class _Daemon:
    """The daemon as its API hears of it. It is the API's clock too, so that both go by one time."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe = pipe
        self._hear()
        Thread(target=self._follow, daemon=True).start()

    def _hear(self) -> None:
        try:
            vitals, told = pickle.load(self._pipe)
        except (EOFError, pickle.UnpicklingError):
            os._exit(1)  # The daemon was killed. Its successor needs the port.
        self._latest: tuple[Vitals, datetime, float] = (vitals, told, time.monotonic())

    def _follow(self) -> None:
        while True:
            self._hear()

    def pulse(self) -> Vitals:
        vitals, _, heard_at = self._latest
        is_silent = time.monotonic() - heard_at >= _SILENT_AFTER_SECONDS
        return vitals._replace(leading=False, well=False) if is_silent else vitals

    def now(self) -> datetime:
        _, told, heard_at = self._latest
        return told + timedelta(seconds=time.monotonic() - heard_at)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def _serve(port: int) -> None:
    pipe = os.fdopen(os.dup(0), "rb")
    settings = pickle.load(pipe)
    start_logging(settings.log_level)
    daemon = _Daemon(pipe)
    with suppress(PermissionError):  # The shipped systemd unit forbids the call.
        os.nice(5)
    try:
        from ingest.web.server import serve

        serve(App(settings, daemon), socket.socket(fileno=port), daemon.pulse)
    except Exception:
        log.exception("the API failed")


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
