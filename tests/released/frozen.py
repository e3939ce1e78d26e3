"""The files that the first release wrote, and a way to serve the API over them."""

import gzip
import hashlib
import json
import socket
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

import requests
import uvicorn
from sqlalchemy import MetaData, create_engine, insert, select

from ingest.web.api import create_api
from store import schema
from store.database import parse_url
from tests.support import eventually, msk

FOLDER = Path(__file__).with_name("schema-0001")
CATALOGUE = FOLDER / "catalogue.toml"
PRINTED = json.loads((FOLDER / "printed.json").read_text(encoding="utf-8"))
# The store reaches into 2027, past the shipped calendar. On a clock set to this, nothing in it is in the future.
AFTERWARDS = msk("2027-03-18 19:00")


def unpack(name, path, folder=FOLDER):
    """Write a copy of the `store` or the `backup`."""
    path.write_bytes(gzip.decompress((folder / f"{name}.db.gz").read_bytes()))
    return path


@contextmanager
def _as_it_is(url):
    """A transaction on a store that is not migrated, with the tables that it has."""
    engine, found = create_engine(parse_url(url)), MetaData()
    with engine.begin() as tx:
        found.reflect(tx)
        yield tx, found.tables
    engine.dispose()


def lay_out(url):
    """Put the first release's store, at its own schema, into an empty database of either kind."""
    if url.startswith("sqlite"):
        unpack("store", Path(parse_url(url).database))
        return
    with _as_it_is(url) as (tx, _):
        schema.migrate(tx, "0001")
    with (
        TemporaryDirectory() as folder,
        _as_it_is(f"sqlite:///{unpack('store', Path(folder, 'store.db'))}") as (old, theirs),
        _as_it_is(url) as (tx, ours),
    ):
        for name in theirs.keys() - {"alembic_version"}:
            tx.execute(
                insert(ours[name]), [dict(row) for row in old.execute(select(theirs[name])).mappings()]
            )


def rows_of(url):
    """A digest of each column of each table, with no migration."""
    found = {}
    with _as_it_is(url) as (tx, tables):
        for table in tables.values():
            rows = tx.execute(select(table).order_by(*table.primary_key)).all()
            for place, column in enumerate(table.columns):
                found[str(column)] = hashlib.sha256(repr([row[place] for row in rows]).encode()).hexdigest()[
                    :16
                ]
    return found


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
