"""The tables. Numbers are text and times are stamps, so both are exact on SQLite and PostgreSQL alike."""

from itertools import product
from typing import Any

from sqlalchemy import BigInteger, Connection, Index, Integer, LargeBinary, Text, UniqueConstraint, text
from sqlalchemy.event import listens_for
from sqlmodel import Field, SQLModel

# Byte order, so that no result depends on the database's locale.
TEXT: Any = Text().with_variant(Text(collation="C"), "postgresql")
# SQLite's INTEGER is 64 bits wide, and as a primary key it needs no index of its own.
LONG: Any = BigInteger().with_variant(Integer(), "sqlite")
# Nearly every link is of evidence, and an index of those would only cost disk.
RARE_LINKS = "kind <> 'evidence'"
ONLY_RARE_LINKS: dict[str, Any] = {"sqlite_where": text(RARE_LINKS), "postgresql_where": text(RARE_LINKS)}


def _text(**options: Any) -> Any:
    return Field(sa_type=TEXT, **options)


def _long(**options: Any) -> Any:
    return Field(sa_type=LONG, **options)


def _id() -> Any:
    """Ids are given under the write lock, so they have no gaps and rise in commit order."""
    return _long(primary_key=True, sa_column_kwargs={"autoincrement": False})


class _Model(SQLModel):
    """Rows are written and read through the tables, so no command should wait for the models' validators."""

    model_config = SQLModel.model_config | {"defer_build": True}


class Series(_Model, table=True):
    id: int = _id()
    name: str = _text(unique=True)


class Payload(_Model, table=True):
    """One part of a reply or file, compressed with zlib or xz."""

    sha256: str = _text(primary_key=True)
    part: int = _long(primary_key=True)
    base: str | None = _text()  # the payload that served as zlib's dictionary
    body: bytes = Field(sa_type=LargeBinary)


class Evidence(_Model, table=True):
    __table_args__ = (Index("evidence_by_series", "series_id", "learnt_at"),)

    id: int = _id()
    series_id: int = _long()
    source: str = _text()
    parser: str = _text()
    context: str = _text()
    url: str = _text()
    learnt_at: int = _long()
    outcome: str = _text()
    detail: str = _text()
    live: bool
    sha256: str | None = _text()
    added: int = _long()
    revised: int = _long(index=True)
    repeated: int = _long(sa_column_kwargs={"server_default": "0"})


class Observation(_Model, table=True):
    __table_args__ = ({"sqlite_with_rowid": False},)

    series_id: int = _long(primary_key=True)
    stamp: int = _long(primary_key=True)
    key: str = _text(primary_key=True)
    revision: int = _long(primary_key=True)
    value: str = _text()
    evidence_id: int = _long()


class Price(_Model, table=True):
    __table_args__ = (UniqueConstraint("contract", "revision"),)

    id: int = _id()
    contract: str = _text()
    revision: int = _long()
    status: str = _text()
    price: str | None = _text()
    summary: str = _text()  # the price object, as JSON
    working: str = _text()
    basis: str = _text()  # what a replay needs besides the evidence


class Event(_Model, table=True):
    seq: int = _id()
    price_id: int = _long(unique=True)
    message_id: str = _text()
    created_at: int = _long()
    body: str = _text()


class Memo(_Model, table=True):
    """What the store records of itself: a catalogue that came into force, a migration or a restore."""

    id: int = _id()
    kind: str = _text()
    at: int = _long()
    body: str = _text()


_LINK_BY_ROW = Index("link_by_row", "kind", "ref")


@listens_for(_LINK_BY_ROW, "before_create")
def _only_rare_links(index: Index, connection: Connection, **_: Any) -> None:
    """Naming both databases in the index itself would make every command load both dialects."""
    index.dialect_options[connection.dialect.name]["where"] = text(RARE_LINKS)


class Link(_Model, table=True):
    """One row's place in the hash chain."""

    __table_args__ = (_LINK_BY_ROW,)

    n: int = _id()
    kind: str = _text()
    ref: int = _long()
    hash: bytes = Field(sa_type=LargeBinary)


class Rehearsal(_Model, table=True):
    """A contract settled as if a day were its last. It is no price, and never reaches the feed."""

    id: int = _id()
    asset: str = _text()
    day: int = _long(index=True)
    summary: str = _text()
    basis: str = _text()


class Alert(_Model, table=True):
    id: int = _id()
    key: str = _text()
    kind: str = _text()
    severity: str = _text()
    contract: str | None = _text()
    title: str = _text()
    message: str = _text()
    raised_at: int = _long()
    noticed_at: int = _long()
    resolved_at: int | None = _long(index=True)


class Notice(_Model, table=True):
    """One message about an alert, for one channel."""

    id: int = _id()
    alert_id: int = _long()
    channel: str = _text()  # a digest of the channel's URL, which may hold a secret
    severity: str = _text()
    title: str = _text()
    body: str = _text()
    attempts: int = _long()
    next_attempt_at: int = _long()
    sent_at: int | None = _long(index=True)


class Token(_Model, table=True):
    name: str = _text(primary_key=True)
    sha256: str = _text(unique=True)
    operator: bool
    created_at: int = _long()
    revoked_at: int | None = _long()


class State(_Model, table=True):
    """The daemon's own bookkeeping, such as how far each delivery has got."""

    key: str = _text(primary_key=True)
    value: str = _text()


metadata = SQLModel.metadata
series, payload = metadata.tables["series"], metadata.tables["payload"]
evidence, observation = metadata.tables["evidence"], metadata.tables["observation"]
price, event, memo, link = (metadata.tables[name] for name in ("price", "event", "memo", "link"))
rehearsal, alert, notice = (metadata.tables[name] for name in ("rehearsal", "alert", "notice"))
token, state = metadata.tables["token"], metadata.tables["state"]

APPEND_ONLY = ("series", "payload", "evidence", "observation", "price", "event", "memo", "link")


def forbid_changes(connection: Connection, tables: tuple[str, ...]) -> None:
    """Have the database itself refuse to update or delete a row of these tables."""
    run = connection.exec_driver_sql
    if connection.dialect.name == "postgresql":
        body = "BEGIN RAISE EXCEPTION 'this table is append-only'; END"
        run(f"CREATE OR REPLACE FUNCTION append_only() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$")
        for table in tables:
            when = f"BEFORE UPDATE OR DELETE OR TRUNCATE ON {table}"
            run(f"CREATE TRIGGER {table}_append_only {when} EXECUTE FUNCTION append_only()")
    else:
        body = "BEGIN SELECT RAISE(ABORT, 'this table is append-only'); END"
        for table, verb in product(tables, ("update", "delete")):
            run(f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} {body}")
