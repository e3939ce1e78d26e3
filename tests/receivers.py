"""Real local servers that stand for a clearing system, and the daemon as a real process."""

import json
import os
import subprocess
import sys
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psycopg
import requests

from tests.support import eventually, free_port

SECRET = "whsec_c2lnbmluZy1rZXktZm9yLXRlc3RzLW9ubHkh"
FIXINGS = [sys.executable, "-m", "ingest.cli"]


class Receiver:
    """Keeps every request. `respond(body)` gives the status, and may take its time."""

    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/in"
        self.requests = []
        self.respond = lambda body: 204
        self._server = None

    def start(self, tls=None):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                receiver.requests.append((dict(self.headers), body))
                status = receiver.respond(body)
                try:
                    self.send_response(status)
                    self.send_header("Content-Length", "0")
                    self.end_headers()
                except ConnectionError:
                    pass

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
            self.url = self.url.replace("http:", "https:")
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    @property
    def bodies(self):
        return [json.loads(body) for _, body in list(self.requests)]


# The daemon's own entry point, on a clock that runs at the real pace from a given moment.
_FROM_A_MOMENT = """
import signal, sys, time
from datetime import datetime, timedelta
from ingest.cli import tune_collector
tune_collector()
from ingest.app import App
from ingest.daemon.process import run
from ingest.settings import load

class Clock:
    began, skipped = None, timedelta(0)
    sleep = staticmethod(time.sleep)
    def now(self):
        self.began = self.began or time.monotonic()
        return datetime.fromisoformat(sys.argv[1]) + timedelta(seconds=time.monotonic() - self.began) + self.skipped
    def skip(self, *_):
        self.skipped += max(datetime.fromisoformat(sys.argv[2]) - self.now(), timedelta(0))

clock = Clock()
if sys.argv[2:]:
    signal.signal(signal.SIGUSR1, clock.skip)
run(App(load(), clock))
"""


def from_a_moment(moment, skips_to=None):
    """On SIGUSR1 the clock skips to `skips_to`, unless that has passed. Its pace, and every time-out, stays real."""
    return (sys.executable, "-c", _FROM_A_MOMENT, *(f"{at}+03:00" for at in (moment, skips_to) if at))


@contextmanager
def scratch_schema(server):
    """The URL of an empty schema in a PostgreSQL database. It is dropped afterwards, with whatever still uses it."""
    name = f"t{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
        try:
            yield f"{server}{'&' if '?' in server else '?'}options=-csearch_path%3D{name}&application_name={name}"
        finally:
            connection.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s", [name]
            )
            connection.execute(f"DROP SCHEMA {name} CASCADE")


def environment(**settings):
    return os.environ | {f"FIXINGS_{name.upper()}": str(value) for name, value in settings.items()}


class Daemon:
    """`fixings daemon` in a process of its own, on a free port."""

    def __init__(self, log, command=(*FIXINGS, "daemon"), **settings):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.log = log
        with log.open("ab") as out:
            env = environment(**{"listen": f"127.0.0.1:{port}"} | settings)
            self.process = subprocess.Popen(command, env=env, stdout=out, stderr=out)

    def get(self, path, **options):
        return requests.get(self.url + path, timeout=70, **options)

    def role(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.get("/readyz").json()["role"]
        except requests.ConnectionError:
            return None

    def until(self, role):
        eventually(lambda: self.role() == role)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
