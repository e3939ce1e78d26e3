"""What the store records of itself: each catalogue that was in force, its migration, and its restores."""

from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import bindparam, select

from fixings.times import END_OF_TIME, moment_of, stamp
from store import chain
from store.database import Tx, highest, writer
from store.prepared import Prepared
from store.tables import memo

Subject = Literal["catalogue", "migration", "restore"]

_LATEST = Prepared(
    select(memo.c.at, memo.c.body)
    .where(memo.c.kind == bindparam("subject"), memo.c.at <= bindparam("until"))
    .order_by(memo.c.id.desc())
    .limit(1)
)


class Memo(NamedTuple):
    at: datetime
    body: str  # JSON


def add(tx: Tx, subject: Subject, at: datetime, body: str) -> None:
    row = {"id": highest(tx, memo.c.id) + 1, "kind": subject, "at": stamp(at), "body": body}
    chain.append(tx, chain.Kind.MEMO, row)


def find_latest(tx: Tx, subject: Subject, until: datetime | None = None) -> Memo | None:
    rows = _LATEST.rows(tx, subject=subject, until=stamp(until) if until else END_OF_TIME)
    return Memo(moment_of(rows[0].at), rows[0].body) if rows else None


def keep_catalogue(tx: Tx, at: datetime) -> None:
    """Record the writer's catalogue, unless it is the one that was last used."""
    if catalogue := writer(tx).catalogue:
        latest = find_latest(tx, "catalogue")
        if latest is None or latest.body != catalogue():
            add(tx, "catalogue", at, catalogue())
