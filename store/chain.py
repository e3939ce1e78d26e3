"""The hash chain. Each row of the record gets one link, in the transaction that writes it.

A link's hash is the SHA-256 of the hash before it (32 zero bytes at first), followed by the JSON array of its kind
and the row's `_COVERED` columns. Payloads and observations have no links: evidence names its payload by hash, and
its observations are read again from those bytes.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from enum import StrEnum
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Column, Connection, Table, bindparam, func, insert, select, text

from store import tables
from store.prepared import Prepared
from store.tables import link

Row = Mapping[str, Any]


class Kind(StrEnum):
    SERIES = "series"
    EVIDENCE = "evidence"
    PRICE = "price"
    EVENT = "event"
    MEMO = "memo"
    OLD_EVENT = "old-event"  # written before the store had a chain
    RETURNED_PRICE = "returned-price"  # taken back from clearing after a restore
    RETURNED_EVENT = "returned-event"


TABLES: dict[str, Table] = {kind: tables.metadata.tables[kind.rpartition("-")[2]] for kind in Kind}
LINKED = tuple(dict.fromkeys(TABLES.values()))

# Every stored hash rests on these lists, so they never change. The first column is the row's number.
_COVERED = {
    "series": ("id", "name"),
    "evidence": (
        *("id", "series_id", "source", "parser", "context", "url", "learnt_at"),
        *("outcome", "detail", "live", "sha256", "added", "revised", "repeated"),
    ),
    "price": ("id", "contract", "revision", "status", "price", "summary", "working", "basis"),
    "event": ("seq", "price_id", "created_at", "body", "message_id"),
    "memo": ("id", "kind", "at", "body"),
}
_CHUNK = 500
_encode = json.JSONEncoder(separators=(",", ":"), default=repr).encode


class Link(NamedTuple):
    n: int
    kind: str
    ref: int  # the row's number in its table
    hash: bytes


START = Link(0, "", 0, bytes(32))

_HEAD = Prepared(select(link).order_by(link.c.n.desc()).limit(1))
_ONE = Prepared(select(link).where(link.c.n == bindparam("n")))
_AFTER = select(link).where(link.c.n > bindparam("after")).order_by(link.c.n).limit(_CHUNK)
_INSERT = insert(link)


def number_of(table: Table) -> Column[int]:
    return table.c[_COVERED[table.name][0]]


def hash_after(before: bytes, kind: str, row: Row) -> bytes:
    if kind == Kind.EVENT:
        # Its `chain` is this very hash, and its signature and message id follow from that.
        event = json.loads(row["body"])
        said = {key: value for key, value in event.items() if key not in ("chain", "signature")}
        row = {**row, "body": _encode(said), "message_id": None}
    values = [kind, *(row[name] for name in _COVERED[TABLES[kind].name])]
    return hashlib.sha256(before + _encode(values).encode()).digest()


def _following(before: Link, kind: Kind, row: Row) -> Link:
    ref = row[_COVERED[TABLES[kind].name][0]]
    return Link(before.n + 1, kind.value, ref, hash_after(before.hash, kind, row))


def head(tx: Connection) -> Link:
    return Link(*next(iter(_HEAD.rows(tx)), START))


def append(tx: Connection, kind: Kind, row: Row) -> None:
    """Insert a row with its link. This is the only way in to a linked table."""
    tx.execute(insert(TABLES[kind]), row)
    tx.execute(_INSERT, _following(head(tx), kind, row)._asdict())


def link_all(tx: Connection) -> None:
    """Chain a store that has no links, as it stands."""
    last = START
    for kind in (Kind.MEMO, Kind.SERIES, Kind.EVIDENCE, Kind.PRICE, Kind.OLD_EVENT):
        table, after = TABLES[kind], 0
        number = number_of(table)
        query = select(*table.c[_COVERED[table.name]]).order_by(number).limit(_CHUNK)
        while rows := tx.execute(query.where(number > after)).mappings().all():
            links = [last := _following(last, kind, dict(row)) for row in rows]
            tx.execute(_INSERT, [added._asdict() for added in links])
            after = last.ref


def find(tx: Connection, n: int) -> Link | None:
    row = next(iter(_ONE.rows(tx, n=n)), None) if n else START
    return Link(*row) if row else None


def find_of(tx: Connection, table: Table, ref: int) -> Link | None:
    """The link of a row that is not evidence."""
    query = select(link).where(text(tables.RARE_LINKS), link.c.kind.in_(_kinds(table)), link.c.ref == ref)
    row = tx.execute(query).first()
    return Link(*row) if row else None


def _kinds(table: Table) -> list[str]:
    return [str(kind) for kind, its_table in TABLES.items() if its_table is table]


def linked_by(tx: Connection, table: Table, n: int) -> int:
    """The number of a table's last row among the first `n` links."""
    of_table = link.c.kind.in_(_kinds(table))
    if table is tables.evidence:
        query = select(link.c.ref).where(of_table, link.c.n <= n).order_by(link.c.n.desc()).limit(1)
    else:  # Adding 0 keeps the planner off `n`.
        query = select(func.max(link.c.ref)).where(text(tables.RARE_LINKS), of_table, link.c.n + 0 <= n)
    return tx.scalar(query) or 0


def count_after(tx: Connection, n: int) -> int:
    return tx.scalar(select(func.count()).where(link.c.n > n)) or 0


def outside(tx: Connection, table: Table, last: int) -> list[int]:
    """The numbers of the first few rows that are not from 1 to `last`."""
    number = number_of(table)
    queries = (select(number).where(side).order_by(number).limit(10) for side in (number < 1, number > last))
    return [stray for query in queries for stray in tx.scalars(query)]


def walk(tx: Connection, after: int) -> Iterator[tuple[Link, Row | None]]:
    """Each link in order, with its row as it is stored, if that is still there."""
    while links := [Link(*row) for row in tx.execute(_AFTER, {"after": after})]:
        for kind, group in groupby(links, lambda linked: linked.kind):
            run, rows = list(group), {}
            if (table := TABLES.get(kind)) is not None:
                query = select(table).where(number_of(table).in_([linked.ref for linked in run]))
                rows = {row[0]: row._asdict() for row in tx.execute(query)}
            yield from ((linked, rows.get(linked.ref)) for linked in run)
        after = links[-1].n
