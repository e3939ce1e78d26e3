"""Connections and transactions. Writers take turns, so every id and sequence number is in commit order."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast
from urllib.parse import unquote, urlsplit

from sqlalchemy import URL, Column, Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from fixings.errors import FixingsError, InputError
from store import claims, postgres, schema
from store.prepared import Prepared
from store.signing import Signer
from store.sqlite_file import OpenFile, danger_in_opening

Tx = Connection
_Value = TypeVar("_Value")

# What a failure raises inside a transaction. On the way out it becomes a StoreError.
DRIVER_ERRORS = (SQLAlchemyError, sqlite3.Error)

WRITE_WAIT_SECONDS = 120

# Advisory locks are keyed by a number of ours and by the schema, so two stores in one database stay apart.
WRITE_LOCK, LEADER_LOCK, REFUSAL_LOCK = 0x46495801, 0x46495802, 0x46495803
SCHEMA_KEY = "hashtext(current_schema())"


class StoreError(FixingsError):
    """The database failed. The transaction that met the failure left nothing behind."""


class Deposed(StoreError):
    """This daemon is not the leader, so it may write and publish nothing."""


class StoreLost(Deposed):
    """The SQLite file that this process opened is no longer the store, so it may not even be read."""


@dataclass(frozen=True)
class Writer:
    """What a process brings to each of its writes."""

    signer: Signer | None = None
    catalogue: Callable[[], str] | None = None  # the one that it computes by, as it is to be kept


def writer(tx: Tx) -> Writer:
    return cast(Writer, tx.info["writer"])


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


def name_of(url: URL) -> str:
    """What to call a store. It shows no password and no option."""
    return url.set(drivername=url.get_backend_name(), query={}).render_as_string()


def path_of(url: URL) -> Path:
    """The file of a SQLite store."""
    name = str(url.database)
    if name.startswith("file:") and "uri" in url.query:
        return Path(unquote(urlsplit(name).path)).absolute()
    return Path(os.path.abspath(name))  # noqa: PTH100  (SQLAlchemy drops each `..` before it follows any link)


def engine_for(url: URL) -> Engine:
    """An engine whose every connection is set up as we need. It connects only when it is used."""
    is_sqlite = url.drivername == "sqlite"
    options: dict[str, Any] = {"timeout": WRITE_WAIT_SECONDS}
    if not is_sqlite:
        waits = {
            "connect_timeout": 5,
            "tcp_user_timeout": 10_000,
            "keepalives_idle": 10,
            "keepalives_interval": 5,
        }
        options = {key: value for key, value in waits.items() if key not in url.query}
        options["client_encoding"] = "UTF8"
    try:
        engine = create_engine(
            url,
            connect_args=options,
            # At a stricter level, a writer that has waited for the lock would not see what was written meanwhile.
            isolation_level=None if is_sqlite else "READ COMMITTED",
            pool_pre_ping=not is_sqlite,
            pool_size=10,
            max_overflow=30,
            hide_parameters=True,
        )
    except (ArgumentError, ValueError):
        cause = "an option after the ? has a value that the driver refuses"
        raise InputError(f"db (FIXINGS_DB): {cause}") from None
    event.listen(engine, "connect", _prepare_sqlite if is_sqlite else postgres.prepare, insert=not is_sqlite)
    return engine


@contextmanager
def failures_of(name: str, *also: type[Exception]) -> Iterator[None]:
    """Turn a failure of the database into one line."""
    kinds: tuple[type[Exception], ...] = (*DRIVER_ERRORS, *also)
    try:
        yield
    except kinds as error:
        cause = " ".join(str(getattr(error, "orig", None) or error).split())
        raise StoreError(f"the store {name} failed: {cause}") from error


class Database:
    """A store, whose schema is created or migrated when it is opened."""

    def __init__(self, url: str, writer: Writer | None = None) -> None:
        self._writer = writer or Writer()
        self.url = parse_url(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.name = name_of(self.url)
        self.commits = 0  # writes since the store was opened
        # Called inside every write, to stop one that a deposed leader has begun.
        self.fence: Callable[[Tx], None] | None = None
        # SQLite waits for a lock by sleeping; between our own threads a mutex hands over at once.
        self._turn = Lock() if self.is_sqlite else nullcontext()
        self._file: OpenFile | None = None
        self._narrow_encoding: str | None = None
        self.engine = engine_for(self.url)
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        with self.read() as tx:
            version = schema.version(tx)
            encoding = None if self.is_sqlite else postgres.narrow_encoding(tx)
        if encoding and version is None:
            raise InputError(postgres.encoding_refusal(self.name, encoding, has_store=False))
        if version != schema.HEAD:  # in any encoding, as a store must be migrated before it can be moved
            with self.write() as tx:
                schema.bring_up_to_date(tx, self.name)
            self.commits = 0
        self._narrow_encoding = encoding

    @property
    def path(self) -> Path:
        """The file of a SQLite store."""
        return path_of(self.url)

    @property
    def file(self) -> OpenFile:
        """The files of a SQLite store, as they were when it was opened."""
        self._file = self._file or self._open_file()
        return self._file

    def _open_file(self) -> OpenFile:
        with failures_of(self.name, OSError):
            if claims.is_parted(self.path):
                raise StoreError(
                    f"cannot open {self.name}: a daemon is running on it, but its files have been moved or "
                    "replaced, or this is another name for one of them; stop that daemon first"
                )
            if danger := danger_in_opening(self.path):
                raise StoreError(f"cannot open {self.name}: {danger}")
            pooled = self.engine.raw_connection()
            connection = pooled.driver_connection
            assert connection
            pooled.detach()
            self._detached = pooled  # It would close the connection if it were dropped.
            return OpenFile(self.path, connection)

    def loss(self) -> str | None:
        """What has happened to a SQLite store's files since they were opened, if anything."""
        if not self.is_sqlite:
            return None
        with failures_of(self.name, OSError):
            return self.file.loss()

    def _require_same_file(self) -> None:
        if loss := self.loss():
            raise StoreLost(f"the store {self.name} is not the one that was opened: {loss}")

    def require_any_text(self) -> None:
        """Refuse a database whose encoding could turn down the next thing that is written."""
        if self._narrow_encoding:
            raise InputError(postgres.encoding_refusal(self.name, self._narrow_encoding, has_store=True))

    def failures(self) -> AbstractContextManager[None]:
        """Turn a failure of the database into one line."""
        return failures_of(self.name)

    @contextmanager
    def read(self) -> Iterator[Tx]:
        self._require_same_file()
        with self.failures(), self.engine.connect() as tx:
            yield tx

    @contextmanager
    def snapshot(self) -> Iterator[Tx]:
        """A read that sees the whole store as it was at one moment, while others go on writing."""
        with self.read() as tx:
            begin = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            tx.exec_driver_sql(begin)
            yield tx

    @contextmanager
    def write(self) -> Iterator[Tx]:
        """A transaction that holds the store's one write lock. It commits whole or not at all."""
        self.require_any_text()
        with self._turn, self.read() as tx, tx.begin():
            self._take_write_lock(tx)
            if self.fence:
                self.fence(tx)
            tx.info["writer"] = self._writer
            yield tx
            self._require_same_file()
        self.commits += 1

    def _take_write_lock(self, tx: Tx) -> None:
        if self.is_sqlite:
            tx.exec_driver_sql("BEGIN IMMEDIATE")
            return
        limit = f"set_config('lock_timeout', '{WRITE_WAIT_SECONDS}s', true)"
        if tx.exec_driver_sql(f"SELECT {postgres.IS_READ_ONLY}, {limit}").scalar():
            tx.invalidate()  # A connection may stay read-only when the database no longer is.
            raise StoreError(
                f"the store {self.name} is read-only: the server is a replica, or default_transaction_read_only "
                "is on for this server, database or role, or in PGOPTIONS"
            )
        tx.exec_driver_sql(f"SELECT pg_advisory_xact_lock({WRITE_LOCK}, {SCHEMA_KEY})")

    def close(self) -> None:
        self.engine.dispose()
        file, self._file = self._file, None
        if file:
            file.close()


def fetch(tx: Tx, sql: str, *values: object) -> Sequence[Sequence[Any]]:
    """The rows of a query that runs once for each reply. SQLite answers in less time than SQLAlchemy takes to ask."""
    if isinstance(driver := tx.connection.driver_connection, sqlite3.Connection):
        return driver.execute(sql, values).fetchall()
    return tx.exec_driver_sql(sql.replace("?", "%s"), values).all()


def in_chunks(values: Sequence[_Value], size: int = 2_000) -> Iterator[Sequence[_Value]]:
    """As many at a time as one statement can take. SQLite takes 32,766 parameters."""
    return (values[start : start + size] for start in range(0, len(values), size))


def highest(tx: Tx, column: Column[int]) -> int:
    """The greatest id in use, or 0."""
    return _highest(column).value(tx) or 0


@cache
def _highest(column: Column[int]) -> Prepared:
    return Prepared(select(func.max(column)))
