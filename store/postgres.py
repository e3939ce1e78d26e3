"""What we need of PostgreSQL, whatever the defaults of the server, the database, the role and the environment."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Timer
from typing import Any
from weakref import WeakSet

from sqlalchemy import Connection, Engine, event

# SQL_ASCII converts nothing, so it keeps the UTF-8 that we send byte for byte.
_HOLD_ANY_TEXT = ("UTF8", "SQL_ASCII")
_ANSWER_SECONDS = 10
IS_READ_ONLY = "current_setting('transaction_read_only')::boolean"

_SETTINGS = {
    "standard_conforming_strings": "on",
    # A backup, an import or a wait for the write lock may be long. We set our own limits where they are needed.
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "transaction_timeout": "0",  # from version 17 on
}

# They are set by statements, as a pooler refuses them among the options of a connection.
_SET = "CASE WHEN current_setting('{0}', true) <> '{1}' THEN set_config('{0}', '{1}', false) END"
# An event that has been delivered must outlive a crash of the server. Every other value sees to that.
_SYNC = "CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', false) END"
_PREPARE = "SELECT " + ", ".join([*(_SET.format(name, value) for name, value in _SETTINGS.items()), _SYNC])


def prepare(connection: Any, _record: object) -> None:
    connection.execute(_PREPARE)
    connection.commit()


class Watchdog:
    """A proxy or a frozen server may keep connections open and never answer. Only cutting them frees their threads."""

    def __init__(self, engine: Engine) -> None:
        self._connections: WeakSet[Any] = WeakSet()
        event.listen(engine, "connect", lambda connection, _: self._connections.add(connection), insert=True)
        engine.dispose()  # The pool's present connections are not known to us.
        engine.dialect.do_ping = self.watching()(engine.dialect.do_ping)  # type: ignore[method-assign]

    @contextmanager
    def watching(self) -> Iterator[None]:
        (timer := Timer(_ANSWER_SECONDS, self._cut_connections)).start()
        try:
            yield
        finally:
            timer.cancel()

    def _cut_connections(self) -> None:
        for connection in list(self._connections):
            with suppress(Exception), socket.socket(fileno=os.dup(connection.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)  # It fails if the connection is closed already.


def narrow_encoding(tx: Connection) -> str | None:
    """The database's encoding, if there is text that it cannot hold."""
    encoding: str = tx.exec_driver_sql("SHOW server_encoding").scalar_one()
    return None if encoding in _HOLD_ANY_TEXT else encoding


def encoding_refusal(name: str, encoding: str, has_store: bool) -> str:
    cause = f"{name} has the encoding {encoding}, which cannot hold all of our text"
    create = "make a database with `createdb --encoding UTF8 --locale C --template template0 NAME`"
    if not has_store:
        return f"{cause}; {create}, and set db (FIXINGS_DB) to it"
    return (
        f"{cause}, so the store can only be read. To move it, run `fixings backup move.db`, {create}, "
        "set db (FIXINGS_DB) to it, and run `fixings restore move.db`"
    )
