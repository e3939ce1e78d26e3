"""Which daemon leads: a file lock beside a SQLite store, an advisory lock on PostgreSQL."""

import fcntl
from contextlib import suppress
from typing import BinaryIO, Protocol

from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from fixings.errors import InputError
from store.database import LEADER_LOCK, SCHEMA_KEY, Database, StoreError, Tx

# The server ends a leader's session, and so frees the lock, after this long without a word from it.
_SILENCE_ALLOWED = "8s"

_STILL_HELD = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :silence, true) FROM pg_locks "
    "WHERE locktype = 'advisory' AND classid = :lock AND pid = :pid AND granted"
)


class Deposed(StoreError):
    """This daemon is not the leader, so it may write and publish nothing."""


class Leadership(Protocol):
    def hold(self) -> bool:
        """Take the lead if it is free, or keep it. Call this every second or so."""

    def fence(self, tx: Tx) -> None:
        """Raise Deposed unless the database says that we lead."""

    def release(self) -> None: ...


class _FileLock:
    """The kernel frees the lock when the process dies, so a restart after kill -9 resumes at once."""

    def __init__(self, database: Database) -> None:
        path = database.path.resolve()
        try:
            self._file: BinaryIO = path.with_name(f"{path.name}.lock").open("ab")
        except OSError as error:
            raise StoreError(f"cannot create the lock file beside {path}: {error.strerror}") from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise InputError(
                f"another daemon is running on {database.name}; several need PostgreSQL"
            ) from None

    def hold(self) -> bool:
        return not self._file.closed

    def fence(self, tx: Tx) -> None:
        if self._file.closed:
            raise Deposed("this daemon has stopped")

    def release(self) -> None:
        self._file.close()


class _AdvisoryLock:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._session: Connection | None = None
        self._pid: int | None = None  # of the server process that holds the lock for us

    def hold(self) -> bool:
        try:
            if self._session is None:
                self._session = self._database.engine.connect().execution_options(
                    isolation_level="AUTOCOMMIT"
                )
                self._session.exec_driver_sql(f"SET idle_session_timeout = '{_SILENCE_ALLOWED}'")
            take = "true" if self._pid else f"pg_try_advisory_lock({LEADER_LOCK}, {SCHEMA_KEY})"
            self._pid = self._session.exec_driver_sql(f"SELECT pg_backend_pid() WHERE {take}").scalar()
        except SQLAlchemyError:
            self.release()
        return self._pid is not None

    def fence(self, tx: Tx) -> None:
        # The same statement bounds this transaction's silence, so a frozen leader cannot keep the write lock.
        held = {"silence": _SILENCE_ALLOWED, "lock": LEADER_LOCK, "pid": self._pid or 0}
        if tx.execute(_STILL_HELD, held).first() is None:
            raise Deposed("this daemon no longer holds the leader's lock")

    def release(self) -> None:
        session, self._session, self._pid = self._session, None, None
        if session is not None:
            with suppress(SQLAlchemyError):
                session.invalidate()  # Ends the session, where closing would hand it to the pool with its lock.
                session.close()


POOLED = (
    "is behind a pooler in transaction mode, which hands the leader's lock from one daemon to another; "
    "connect to PostgreSQL itself, or through a pool in session mode"
)


def is_pooled_by_transaction(database: Database) -> bool:
    """Whether two of our connections ever share a server's session, or one of them is moved to another."""
    if database.is_sqlite:
        return False
    ask = text("SELECT pg_backend_pid()")
    with database.read() as one, database.read() as other:
        seen = set()
        for _ in range(3):
            seen.add(one.scalar(ask))
            one.rollback()
            if other.scalar(ask) in seen or len(seen) > 1:
                return True
            other.rollback()
    return False


def leadership(database: Database) -> Leadership:
    if is_pooled_by_transaction(database):
        raise InputError(f"{database.name} {POOLED}")
    return _FileLock(database) if database.is_sqlite else _AdvisoryLock(database)
