"""A SQLite store is three files: the file itself, its log (-wal) and the log's index (-shm).

The newest writes are only in the log, and SQLite pairs a log with a file by name alone. So a file that is parted from
its log loses them, and a file that is put beside another's log is damaged by it.
"""

import logging
import os
import secrets
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import NamedTuple

log = logging.getLogger(__name__)

_Inode = tuple[int, int]
# The stamp is the schema's version. SQLite adds 1 to it when it rewrites the file itself, by a restore or a VACUUM.
_OWN_CHANGES = 1000


class Identity(NamedTuple):
    file: _Inode | None
    log: _Inode | None
    log_index: _Inode | None


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve would raise on a loop of links.


def beside(path: Path, ending: str) -> Path:
    return Path(f"{path}{ending}")


def identity(path: Path) -> Identity:
    real = real_path(path)
    return Identity(_inode(real), _inode(beside(real, "-wal")), _inode(beside(real, "-shm")))


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _inode(path: Path) -> _Inode | None:
    status = _status(path)
    return (status.st_dev, status.st_ino) if status else None


def _size(path: Path) -> int:
    status = _status(path)
    return status.st_size if status else 0


def logs_beside(path: Path) -> list[Path]:
    """What SQLite would apply to a file of this name: a log, or the journal of a write that was cut short."""
    return [log for log in (beside(path, "-wal"), beside(path, "-journal")) if _size(log)]


def _names_in_its_folder(path: Path) -> list[Path]:
    real, inode = real_path(path), _inode(path)
    if not real.is_file() or real.stat().st_nlink == 1:
        return [real]
    others = (name for name in real.parent.iterdir() if name != real and not name.is_symlink())
    return [real, *(name for name in others if _inode(name) == inode)]


def name_with_the_log(path: Path) -> Path:
    """The log lies beside the name that the file was opened by: past any symbolic link, or at another hard link."""
    names = _names_in_its_folder(path)
    return next((name for name in names if logs_beside(name)), names[0])


def has_names_elsewhere(path: Path) -> bool:
    return path.is_file() and path.stat().st_nlink > len(_names_in_its_folder(path))


def danger_in_opening(path: Path) -> str | None:
    """Why opening this path would drop a log or pass one over."""
    real = real_path(path)
    if _size(wal := beside(real, "-wal")) and not _size(real):
        return (
            f"{wal} holds the newest writes of a store that is no longer there; move it beside that store, under "
            "the store's name with -wal added, or delete it if the store is not needed"
        )
    if (name := name_with_the_log(path)) != real:
        return f"it is a hard link to {name}, whose newest writes are in {name}-wal; use that name"
    return None


@contextmanager
def appearing_whole(path: Path) -> Iterator[Path]:
    """A private file for a new store, which takes the name `path` if the block succeeds."""
    with TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        (partial := Path(folder) / "partial.db").touch(mode=0o600)
        yield partial
        partial.replace(path)


class OpenFile:
    """The files that a process opened, watched for no longer being the ones at their path.

    It keeps a connection of its own. While that is open, SQLite neither deletes the log nor makes a new one.
    """

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        connection.execute("PRAGMA user_version").fetchall()  # The first read opens the log.
        self.path, self._real, self._connection = path, real_path(path), connection
        self._wal, self._shm = beside(self._real, "-wal"), beside(self._real, "-shm")
        self._opened = identity(path)
        # Closing any other kind of descriptor would drop the locks that SQLite holds on the file.
        self._handle = os.fdopen(os.open(path, os.O_PATH), "rb", buffering=0)
        self._turn = Lock()
        self._stamp: int | None = None
        # The file's change time and size when it had the stamp.
        self._stamp_seen: tuple[int, int] | None = None
        self._is_overwritten = False
        self._loss: str | None = None
        self._rescued: str | None = None

    def loss(self) -> str | None:
        """What has happened to the files. Once something has, it stays so, even if they are put back."""
        if self._loss is None and (loss := self._look()):
            self._loss = loss
        return self._loss

    def _look(self) -> str | None:
        if (file := _inode(self.path)) != self._opened.file:
            return "another file was put in its place" if file else "its file was moved or deleted"
        if self._stamp_seen and not self._has_stamp():
            self._is_overwritten = True
            return "another file was copied over it"
        if (_inode(self._wal), _inode(self._shm)) != self._opened[1:]:
            return "its -wal or -shm file was moved or deleted"
        return None

    def stamp(self) -> None:
        """Put a new random number in the file's header, by which to notice a copy being written over the file.

        It waits for no other process, so call it again and again: it does nothing once the number is there.
        """
        if self._stamp_seen:
            return
        with self._turn, suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA busy_timeout = 0")
            if self._stamp is None:
                stamp = _OWN_CHANGES + secrets.randbits(30)
                self._connection.execute(f"PRAGMA schema_version = {stamp}")
                self._stamp = stamp
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            self._has_stamp()

    def drop_stamp(self) -> None:
        """The next daemon puts its own number there."""
        self._stamp = self._stamp_seen = None

    def _has_stamp(self) -> bool:
        status = os.fstat(self._handle.fileno())
        if (version := (status.st_ctime_ns, status.st_size)) != self._stamp_seen:
            # If the file has just been replaced, the header that was read is not its own.
            is_ours = 0 <= _stamp_in(self._real) - (self._stamp or 0) < _OWN_CHANGES
            if not is_ours and _inode(self._real) == self._opened.file:
                return False
            self._stamp_seen = version
        return True

    def rescue(self) -> str:
        """After a loss, save what the log holds and take the log away from the path. Says where the data is."""
        with self._turn:
            if self._rescued is None:
                ending = f".rescued-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
                self._rescued = " ".join(filter(None, (self._save(ending), self._clear_log(ending))))
                cause = f"{self.path}: {self._loss}"
                log.error("store lost", extra={"cause": cause, "rescue": self._rescued})
            return self._rescued

    def _save(self, ending: str) -> str:
        if self._is_overwritten:
            return "The old store is destroyed."
        if os.fstat(self._handle.fileno()).st_nlink and self._fold_log_in():
            return "The old file has been given its newest writes, and is whole."
        try:
            folder = next(folder for folder in self._real.parents if folder.is_dir())
            copy = folder / f"{self._real.name}{ending}"
            with appearing_whole(copy) as partial, closing(sqlite3.connect(partial)) as target:
                self._connection.backup(target)
        except (OSError, sqlite3.Error) as error:
            return f"The old store could not be saved: {error}."
        return f"The old store is saved, whole, as {copy}."

    def _fold_log_in(self) -> bool:
        """SQLite does this through the files that it has open, whatever their names are now."""
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA busy_timeout = 5000")
            is_busy, *_ = self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()[0]
            return not is_busy
        return False

    def _clear_log(self, ending: str) -> str:
        """Remove our log and its index, if they lie beside a file that is not theirs."""
        if _inode(self._real) == self._opened.file and not self._is_overwritten:
            return ""
        kept = ""
        try:
            if _inode(self._wal) == self._opened.log:
                kept = self._remove_log(beside(self._wal, ending))
            if _inode(self._shm) == self._opened.log_index:
                self._shm.unlink()
        except OSError as error:
            return f"Move {self._wal} and {self._shm} away, as the daemon could not: {error.strerror}."
        return kept

    def _remove_log(self, copy: Path) -> str:
        size = _size(self._wal)
        try:
            if size:
                shutil.copy(self._wal, copy)
        finally:
            # As it closes, SQLite would write the log into what is now the new store.
            if self._is_overwritten:
                os.truncate(self._wal, 0)
        self._wal.unlink()
        return f"Its log is kept as {copy}." if size else ""

    def close(self) -> None:
        with self._turn:
            self._connection.close()
            self._handle.close()


def _stamp_in(path: Path) -> int:
    """The number in the header of the file itself, whatever the log says. It is 0 if there is none."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
            # While a checkpoint is under way, the header may count pages that the file does not have yet.
            connection.execute("PRAGMA writable_schema = ON")
            return int(connection.execute("PRAGMA schema_version").fetchone()[0])
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT) or not path.exists():
            return 0
        raise
