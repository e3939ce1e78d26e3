"""Copying a whole store: for a backup, a restore, or a move from SQLite to PostgreSQL."""

import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import URL, Table, func, insert, select

from fixings.errors import InputError
from store import tables
from store.database import Database, Tx
from store.leadership import refuse_held_file
from store.sqlite_file import appearing_whole, beside, logs_beside, name_with_the_log


def copy(source: Database, target: Database, then: Callable[[Tx], object] | None = None) -> dict[str, int]:
    """Copy one moment of `source`, which may be in use, into the empty `target`. Returns rows by table.

    `then` works on the copy before it is committed.
    """
    counts = {}
    with source.snapshot() as reading, target.write() as writing:
        for table in tables.metadata.sorted_tables:
            if _has_rows(writing, table):
                raise InputError(f"{target.name} is not empty; a store is only ever copied into an empty one")
            counts[table.name] = 0
            at_a_time = 20 if table is tables.payload else 5_000  # A payload's part can be megabytes long.
            rows = reading.execute(select(table).execution_options(yield_per=at_a_time))
            for chunk in rows.mappings().partitions():
                writing.execute(insert(table), [dict(row) for row in chunk])
                counts[table.name] += len(chunk)
        if then:
            then(writing)
    return counts


def back_up(source: Database, path: Path) -> dict[str, int]:
    """Write the store to a SQLite file, which appears under its name only when it is whole."""
    if logs := logs_beside(path):
        raise InputError(f"{logs[0]} is another store's log, and would damage the backup; name another file")
    if _is_empty(source):
        cause = f"{source.name} is empty, so there is nothing to back up"
        raise InputError(f"{cause}; is it the store that you meant?")
    with appearing_whole(path) as partial, closing(Database(_url(partial))) as target:
        return copy(source, target)


def restore(path: Path, target: Database, then: Callable[[Tx], object] | None = None) -> dict[str, int]:
    """Copy a backup, or a SQLite store that is not in use, into `target`. The file itself is only read."""
    with TemporaryDirectory() as folder:
        own = Path(folder) / "copy.db"  # Opening a store writes to it, and migrates an old one.
        try:
            refuse_held_file(path, str(path))
            _copy_with_logs(name_with_the_log(path), own)
            with closing(sqlite3.connect(own)) as connection:
                connection.execute("SELECT 1 FROM alembic_version, evidence LIMIT 1")
                [page_size] = connection.execute("PRAGMA page_size").fetchone()
        except OSError as error:
            raise InputError(f"cannot copy {path}: {error.strerror or error}") from None
        except sqlite3.Error as error:
            raise InputError(f"{path} is not a backup or a store: {error}") from None
        if own.stat().st_size % page_size:  # SQLite would read the rest of the last page as zeros.
            raise InputError(f"{path} is cut short; copy the backup again")
        with closing(Database(_url(own))) as source:
            if _is_empty(source):
                advice = "if it is a store that crashed, put its -wal file beside it"
                raise InputError(f"{path} is empty; {advice}")
            return copy(source, target, then)


def _is_empty(store: Database) -> bool:
    with store.read() as tx:
        return not (_has_rows(tx, tables.evidence) or _has_rows(tx, tables.token))


def _has_rows(tx: Tx, table: Table) -> bool:
    return bool(tx.scalar(select(func.count()).select_from(table)))


def _copy_with_logs(path: Path, to: Path) -> None:
    before = _versions(path)
    for file in before:
        shutil.copyfile(file, beside(to, file.name.removeprefix(path.name)))
    if _versions(path) != before:
        raise InputError(f"{path} changed while it was being copied; wait for the command that is using it")


def _versions(path: Path) -> dict[Path, tuple[int, int]]:
    return {file: (file.stat().st_mtime_ns, file.stat().st_size) for file in (path, *logs_beside(path))}


def _url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()
