"""Copying a whole store: for a backup, a restore, or a move from SQLite to PostgreSQL."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL, func, insert, select

from fixings.errors import InputError
from store import tables
from store.database import Database, StoreError


def copy(source: Database, target: Database) -> dict[str, int]:
    """Copy one moment of `source`, which may be in use, into the empty `target`. Returns rows by table."""
    counts = {}
    with source.snapshot() as reading, target.write() as writing:
        for table in tables.metadata.sorted_tables:
            if writing.scalar(select(func.count()).select_from(table)):
                raise InputError(f"{target.name} is not empty; a store is only ever copied into an empty one")
            counts[table.name] = 0
            # A payload's part can be megabytes long.
            rows = reading.execute(
                select(table).execution_options(yield_per=20 if table is tables.payload else 5_000)
            )
            for chunk in rows.mappings().partitions():
                writing.execute(insert(table), [dict(row) for row in chunk])
                counts[table.name] += len(chunk)
    return counts


def back_up(source: Database, path: Path) -> dict[str, int]:
    """Write the store to a new SQLite file, which appears under its name only when it is whole."""
    if path.exists():
        raise InputError(f"{path} exists; a backup never overwrites a file")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.touch(mode=0o600)
        with closing(Database(_url(partial))) as target:
            counts = copy(source, target)
        partial.replace(path)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)
    return counts


def restore(path: Path, target: Database) -> dict[str, int]:
    # Opening creates a store where there is none, so first make sure that the file is one.
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            connection.execute("SELECT 1 FROM alembic_version, evidence LIMIT 1")
    except sqlite3.Error as error:
        raise InputError(f"{path} is not a backup or a store: {error}") from None
    with closing(Database(_url(path))) as source:
        return copy(source, target)


def _url(path: Path) -> str:
    return URL.create("sqlite", database=str(path)).render_as_string()
