"""Which daemon leads: a file lock beside a SQLite store, an advisory lock on PostgreSQL."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock
from typing import BinaryIO, Protocol

from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from fixings.errors import FixingsError, InputError
from store import claims, feed_guard, postgres
from store.database import (
    LEADER_LOCK,
    REFUSAL_LOCK,
    SCHEMA_KEY,
    Database,
    StoreError,
    Tx,
    engine_for,
    failures_of,
    name_of,
    parse_url,
    path_of,
)
from store.database import Deposed as Deposed
from store.sqlite_file import beside, real_path
from store.tables import APPEND_ONLY

# The server ends a leader's session, and so frees the lock, after this long without a word from it.
_SILENCE_ALLOWED = "8s"

# Loading a dump drops the tables' triggers first, and makes new ones after the last row. This is null meanwhile.
_TRIGGERS = (
    "SELECT sum(oid::bigint)::bigint FROM pg_trigger WHERE pg_table_is_visible(tgrelid) "
    f"AND tgname IN {tuple(f'{table}_append_only' for table in APPEND_ONLY)} HAVING count(*) = {len(APPEND_ONLY)}"
)
_STILL_HELD = text(
    "SELECT set_config('idle_in_transaction_session_timeout', :silence, true) FROM pg_locks "
    f"WHERE locktype = 'advisory' AND classid = :lock AND pid = :pid AND granted AND ({_TRIGGERS}) = :triggers"
)
# A daemon holds this lock while it will not lead, so that commands publish nothing either.
_REFUSE = f"SELECT pg_advisory_unlock_all(), pg_advisory_lock_shared({REFUSAL_LOCK}, {SCHEMA_KEY})"
_REFUSAL_IS_HELD = (
    "SELECT 1 FROM pg_locks JOIN pg_database ON pg_database.oid = database WHERE locktype = 'advisory' "
    f"AND datname = current_database() AND classid = {REFUSAL_LOCK} AND objid = {SCHEMA_KEY}::oid"
)


class Leadership(Protocol):
    refusal: str | None  # why this daemon will not lead the store as it is

    def hold(self) -> bool:
        """Take the lead if it is free, or keep it. Call this every second or so."""

    def fence(self, tx: Tx) -> None:
        """Raise Deposed unless the database says that we lead."""

    def before_delivery(self, tx: Tx) -> None:
        """The same, and remember the newest event: from now on, no store without it may be led."""

    def release(self) -> None: ...


class _FileLock:
    """The kernel frees the lock when the process dies, so a restart after kill -9 resumes at once.

    The lock file decides between daemons that start together. The claim holds the path if that file is taken away.
    """

    def __init__(self, database: Database) -> None:
        self._database, path = database, database.file.path
        self._lock_path = _lock_path(path)
        if claims.is_claimed(path):
            raise self._second_daemon()
        self._file = self._lock()
        self.refusal: str | None = None
        self._mark, self._written, self._marking = "", "", Lock()
        if lost := lost_event(database):
            self._file.close()
            raise InputError(lost)
        self._claim = claims.claim(path)

    def _second_daemon(self) -> InputError:
        return InputError(f"another daemon is running on {self._database.name}; several need PostgreSQL")

    def _lock(self) -> BinaryIO:
        try:
            file = self._lock_path.open("ab")
        except OSError as error:
            raise StoreError(f"cannot create the lock file {self._lock_path}: {error.strerror}") from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise self._second_daemon() from None
        return file

    def hold(self) -> bool:
        if self._file.closed:
            return False
        if self._database.loss():
            self._database.file.rescue()
            return False
        self._database.file.stamp()
        self._replace_lock_file()
        self._keep_mark()
        return self.refusal is None

    def before_delivery(self, tx: Tx) -> None:
        self._keep_mark()
        self.fence(tx)

    def _keep_mark(self) -> None:
        """The lock file outlasts the store, so it names the newest event for the next daemon."""
        with self._marking, suppress(StoreError, OSError, ValueError), self._database.read() as tx:
            # SQLite itself can restore a backup into the file, and no look at the file shows that.
            self.refusal = feed_guard.refusal(tx, self._database.name, self._mark)
            if not self.refusal:
                self._mark = feed_guard.newest_mark(tx)
            if self._mark != self._written:
                os.ftruncate(self._file.fileno(), 0)
                os.write(self._file.fileno(), self._mark.encode())
                self._written = self._mark

    def _replace_lock_file(self) -> None:
        """A deleted lock file does the store no harm, so it is no reason to stop."""
        if not self._lock_path.exists():
            with suppress(FixingsError):
                deleted, self._file = self._file, self._lock()
                deleted.close()
                self._written = ""

    def fence(self, tx: Tx) -> None:
        if self._file.closed or self.refusal or self._database.loss():
            raise Deposed("this daemon has stopped")

    def release(self) -> None:
        if self._file.closed:
            return
        with self._claim, self._file, suppress(StoreError):
            if self._database.loss():
                self._database.file.rescue()
            else:
                self._keep_mark()
                self._database.file.drop_stamp()


def lost_event(database: Database) -> str | None:
    """What to tell the operator, if the store lacks the newest event that a daemon has seen in it."""
    if not database.is_sqlite:
        with database.read() as tx:
            is_refused = tx.exec_driver_sql(_REFUSAL_IS_HELD).first()
        cause = (
            f"{database.name} lacks an event or a trigger, so a daemon refuses it; follow that daemon's alert"
        )
        return cause if is_refused else None
    try:
        mark = (path := _lock_path(database.path)).read_text(errors="replace")
    except OSError:
        return None
    with database.read() as tx:
        refusal = feed_guard.refusal(tx, database.name, mark)
    return f"{refusal}. To go on without that event, delete {path}" if refusal else None


def _lock_path(store: Path) -> Path:
    return beside(real_path(store), ".lock")


class _AdvisoryLock:
    def __init__(self, database: Database) -> None:
        self._database, self._watchdog = database, postgres.Watchdog(database.engine)
        self._session: Connection | None = None
        self._pid: int | None = None  # of the server process that holds the lock for us
        self._mark = ""  # of the newest event that we have seen
        self._triggers: int | None = None
        self.refusal: str | None = None

    def hold(self) -> bool:
        with self._watchdog.watching():
            return self._hold()

    def _hold(self) -> bool:
        try:
            if self._session is None:
                connection = self._database.engine.connect()
                self._session = connection.execution_options(isolation_level="AUTOCOMMIT")
                self._session.exec_driver_sql(f"SET idle_session_timeout = '{_SILENCE_ALLOWED}'")
            is_read_only = self._session.scalar(text(f"SELECT {postgres.IS_READ_ONLY}"))
            was_refused, led_with = self.refusal, self._triggers
            if not self._is_whole(self._session):
                self._pid = None
                self._session.exec_driver_sql(_REFUSE)
                return False
            if is_read_only or (self._pid and self._triggers != led_with):
                self.release()
                return False
            if was_refused:
                self._session.exec_driver_sql("SELECT pg_advisory_unlock_all()")
            take = "true" if self._pid else f"pg_try_advisory_lock({LEADER_LOCK}, {SCHEMA_KEY})"
            self._pid = self._session.exec_driver_sql(f"SELECT pg_backend_pid() WHERE {take}").scalar()
        except SQLAlchemyError:
            self.release()
        return self._pid is not None

    def before_delivery(self, tx: Tx) -> None:
        self.fence(tx)
        self._mark = feed_guard.newest_mark(tx)

    def _is_whole(self, tx: Tx) -> bool:
        """The database may be one that is being restored or has been, or a replica that was behind."""
        name, self._triggers = self._database.name, tx.scalar(text(_TRIGGERS))
        half_loaded = (
            f"{name} lacks some of its triggers, as while a dump is loaded. Load it again, to its end"
        )
        self.refusal = feed_guard.refusal(tx, name, self._mark) if self._triggers else half_loaded
        if not self.refusal:
            self._mark = feed_guard.newest_mark(tx)
        return not self.refusal

    def fence(self, tx: Tx) -> None:
        # The same statement bounds this transaction's silence, so a frozen leader cannot keep the write lock.
        held = {"silence": _SILENCE_ALLOWED, "lock": LEADER_LOCK, "pid": self._pid or 0}
        if tx.execute(_STILL_HELD, held | {"triggers": self._triggers or 0}).first() is None:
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
    database.require_any_text()
    if is_pooled_by_transaction(database):
        raise InputError(f"{database.name} {POOLED}")
    return _FileLock(database) if database.is_sqlite else _AdvisoryLock(database)


def refuse_while_led(url: str) -> None:
    """Raise InputError if a daemon holds the store. It is not opened, so nothing is created or migrated."""
    parsed = parse_url(url)
    name = name_of(parsed)
    if parsed.drivername == "sqlite":
        refuse_held_file(path_of(parsed), name)
        return
    engine = engine_for(parsed)
    try:
        with failures_of(name), engine.connect() as tx:
            _keep_leader_out(tx, name)
    finally:
        engine.dispose()


@contextmanager
def without_a_daemon(database: Database) -> Iterator[None]:
    """Refuse each write that a daemon has got ahead of. One that starts later waits for the write to end."""

    def fence(tx: Tx) -> None:
        if database.is_sqlite:
            refuse_held_file(database.path, database.name)
        else:
            _keep_leader_out(tx, database.name)

    before, database.fence = database.fence, fence
    try:
        yield
    finally:
        database.fence = before


def refuse_held_file(path: Path, name: str) -> None:
    if claims.is_claimed(path) or _is_locked(_lock_path(path)):
        raise _daemon_runs(name)


def _is_locked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _keep_leader_out(tx: Tx, name: str) -> None:
    """No daemon can take the lead until this transaction ends."""
    take = f"SELECT pg_try_advisory_xact_lock_shared({LEADER_LOCK}, {SCHEMA_KEY})"
    if tx.exec_driver_sql(take).scalar() is False:  # It is null if there is no schema to hold a store.
        raise _daemon_runs(name)


def _daemon_runs(name: str) -> InputError:
    return InputError(f"a daemon is running on {name}; stop it, and any standby, and then run this again")
