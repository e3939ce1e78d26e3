"""Connections and transactions. Writers take turns, so every id and sequence number is in commit order."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from sqlalchemy import URL, Column, Connection, Executable, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from fixings.errors import FixingsError, InputError
from store import schema
from store.signing import Signer

Tx = Connection

WRITE_WAIT_SECONDS = 120

# Advisory locks are keyed by a number of ours and by the schema, so two stores in one database stay apart.
WRITE_LOCK, LEADER_LOCK = 0x46495801, 0x46495802
SCHEMA_KEY = "hashtext(current_schema())"


class StoreError(FixingsError):
    """The database failed. The transaction that met the failure left nothing behind."""


@dataclass(frozen=True)
class Writer:
    """What a process brings to each of its writes."""

    signer: Signer | None = None
    catalogue: Callable[[], str] | None = None  # the one that it computes by, as it is to be kept


def writer(tx: Tx) -> Writer:
    found: Writer = tx.info["writer"]
    return found


def parse_url(text: str) -> URL:
    advice = "write sqlite:///fixings.db or postgresql://user@host/database"
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"db (FIXINGS_DB) is not a database URL; {advice}") from None
    if "@" in (url.host or ""):  # The rest of the password would pass for the host, and be shown.
        raise InputError("db (FIXINGS_DB): write an @ in a password as %40")
    backend = url.get_backend_name()
    if backend in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite" or url.database in (None, "", ":memory:") or url.host:
        raise InputError(f"db (FIXINGS_DB) must name a SQLite file or a PostgreSQL database; {advice}")
    return url.set(drivername="sqlite")


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # Transactions are begun by hand, so that they cover DDL too.
    connection.execute("PRAGMA page_size = 16384")
    # Changing the journal mode does not wait for a lock, so two first uses at once must take turns here.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA journal_size_limit = 67108864")


class Database:
    """A store, whose schema is created or migrated when it is opened."""

    def __init__(self, url: str, writer: Writer | None = None) -> None:
        self._writer = writer or Writer()
        self.url = parse_url(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.name = self.url.set(drivername=self.url.get_backend_name(), query={}).render_as_string()
        self.commits = 0  # writes since the store was opened
        # Called inside every write, to stop one that a deposed leader has begun.
        self.fence: Callable[[Tx], None] | None = None
        # SQLite waits for a lock by sleeping; between our own threads a mutex hands over at once.
        self._turn = Lock() if self.is_sqlite else nullcontext()
        options: dict[str, Any] = {"timeout": WRITE_WAIT_SECONDS}
        if not self.is_sqlite:
            waits = {"connect_timeout": 5, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
            options = {key: value for key, value in waits.items() if key not in self.url.query}
        try:
            self.engine = create_engine(
                self.url,
                connect_args=options,
                pool_pre_ping=not self.is_sqlite,
                pool_size=10,
                max_overflow=30,
                hide_parameters=True,
            )
        except (ArgumentError, ValueError):
            raise InputError(
                "db (FIXINGS_DB): an option after the ? has a value that the driver refuses"
            ) from None
        if self.is_sqlite:
            event.listen(self.engine, "connect", _prepare_sqlite)
        with self.read() as tx:
            current = schema.version(tx) == schema.HEAD
        if not current:
            with self.write() as tx:
                schema.bring_up_to_date(tx, self.name)
            self.commits = 0

    @property
    def path(self) -> Path:
        """The file of a SQLite store."""
        return Path(str(self.url.database))

    @contextmanager
    def failures(self) -> Iterator[None]:
        """Turn a failure of the database into one line."""
        try:
            yield
        except (SQLAlchemyError, sqlite3.Error) as error:
            cause = " ".join(str(getattr(error, "orig", None) or error).split())
            raise StoreError(f"the store {self.name} failed: {cause}") from error

    @contextmanager
    def read(self) -> Iterator[Tx]:
        with self.failures(), self.engine.connect() as tx:
            yield tx

    @contextmanager
    def snapshot(self) -> Iterator[Tx]:
        """A read that sees the whole store as it was at one moment, while others go on writing."""
        with self.read() as tx:
            tx.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield tx

    @contextmanager
    def write(self) -> Iterator[Tx]:
        """A transaction that holds the store's one write lock. It commits whole or not at all."""
        with self._turn, self.failures(), self.engine.begin() as tx:
            if self.is_sqlite:
                tx.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                tx.exec_driver_sql(f"SET LOCAL lock_timeout = '{WRITE_WAIT_SECONDS}s'")
                tx.exec_driver_sql(f"SELECT pg_advisory_xact_lock({WRITE_LOCK}, {SCHEMA_KEY})")
            if self.fence:
                self.fence(tx)
            tx.info["writer"] = self._writer
            yield tx
        self.commits += 1

    def close(self) -> None:
        self.engine.dispose()


def fetch(tx: Tx, sql: str, *values: object) -> Sequence[Sequence[Any]]:
    """The rows of a query that runs once for each reply. SQLite answers in less time than SQLAlchemy takes to ask."""
    if isinstance(driver := tx.connection.driver_connection, sqlite3.Connection):
        return driver.execute(sql, values).fetchall()
    return tx.exec_driver_sql(sql.replace("?", "%s"), values).all()


def highest(tx: Tx, column: Column[int]) -> int:
    """The greatest id in use, or 0."""
    return tx.scalar(_highest(column)) or 0


@cache
def _highest(column: Column[int]) -> Executable:
    return select(func.max(column))
