"""The files that the first release wrote, and a way to serve the API over them."""

import gzip
import json
import socket
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

import requests
import uvicorn

from ingest.web.api import create_api
from tests.support import eventually, msk

FOLDER = Path(__file__).with_name("schema-0001")
CATALOGUE = FOLDER / "catalogue.toml"
PRINTED = json.loads((FOLDER / "printed.json").read_text(encoding="utf-8"))
# The store reaches into 2027, past the shipped calendar. On a clock set to this, nothing in it is in the future.
AFTERWARDS = msk("2027-03-18 19:00")


def unpack(name, path):
    """Write a copy of the `store` or the `backup`."""
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.db.gz").read_bytes()))
    return path


@contextmanager
def served(app, *pulse):
    """The API of an application on a loopback port, and a function that gets a path from it."""
    api = create_api(app, *pulse)
    server = uvicorn.Server(uvicorn.Config(api, log_config=None, lifespan="off", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener, requests.Session() as session:
        session.trust_env = False
        root = f"http://127.0.0.1:{listener.getsockname()[1]}"

        def get(path, token=None):
            headers = {"Authorization": f"Bearer {token}"} if token else {}
            return session.get(root + path, headers=headers, timeout=60, allow_redirects=False)

        thread = Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            eventually(lambda: server.started)
            yield api, get
        finally:
            server.should_exit = True
            thread.join()
