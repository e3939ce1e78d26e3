"""Queries that the daemon runs many times a second."""

import sqlite3
from collections import namedtuple
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from sqlalchemy import Connection, Select
from sqlalchemy.dialects.sqlite import dialect as sqlite_dialect


class Prepared:
    """SQLite answers in less time than SQLAlchemy takes to ask, so there it goes straight to the driver."""

    def __init__(self, query: Select[Any]) -> None:
        self._query = query

    @cached_property
    def _for_sqlite(self) -> tuple[str, Mapping[str, Any], Any]:
        compiled = self._query.compile(dialect=sqlite_dialect(paramstyle="named"))
        row = namedtuple("Row", self._query.selected_columns.keys(), rename=True)  # type: ignore[misc]
        return str(compiled), compiled.params, row

    def rows(self, tx: Connection, **values: object) -> Sequence[Any]:
        if not isinstance(driver := tx.connection.driver_connection, sqlite3.Connection):
            return tx.execute(self._query, values).all()
        sql, constants, row = self._for_sqlite
        return list(map(row._make, driver.execute(sql, {**constants, **values})))

    def value(self, tx: Connection, **values: object) -> Any:
        return next((row[0] for row in self.rows(tx, **values)), None)
