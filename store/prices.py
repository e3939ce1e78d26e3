"""Recorded prices, and the feed of events about them."""

import json
import uuid
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import bindparam, func, insert, select

from fixings.basis import Basis
from fixings.errors import InputError
from fixings.prices import Fixing, Price, Worksheet
from fixings.times import moment_of, stamp
from fixings.values import Moment
from store.database import Tx, highest
from store.tables import event, price

Json = dict[str, Any]

_RECORDS = select(price.c.id, price.c.summary, event.c.seq).outerjoin(event, event.c.price_id == price.c.id)
_OF_CONTRACT = _RECORDS.where(price.c.contract == bindparam("contract")).order_by(price.c.revision)
_EVENTS = (
    select(event).where(event.c.seq > bindparam("after")).order_by(event.c.seq).limit(bindparam("limit"))
)


class Record(Price):
    """One revision of a contract's price."""

    revision: int
    recorded_at: Moment
    id: int = Field(exclude=True)
    seq: int | None = Field(exclude=True)  # its event, if it has gone to the feed

    @property
    def summary(self) -> Json:
        """The price object, as JSON values."""
        return self.document()


class Event(NamedTuple):
    seq: int
    message_id: str
    created_at: datetime
    body: str  # the JSON that every way out carries, byte for byte


def _record(row: Any) -> Record:
    return Record(**json.loads(row.summary), id=row.id, seq=row.seq)


def revisions(tx: Tx, contract: str) -> list[Record]:
    return [_record(row) for row in tx.execute(_OF_CONTRACT, {"contract": contract})]


def find_latest(tx: Tx, contract: str) -> Record | None:
    found = revisions(tx, contract)
    return found[-1] if found else None


def find_revision(tx: Tx, contract: str, number: int | None) -> Record | None:
    """The revision that a user names, which must exist; with no number, the latest if there is one."""
    known = revisions(tx, contract)
    if number is not None and not 1 <= number <= len(known):
        raise InputError(f"{contract} has no revision {number}; it has {len(known)}")
    return known[(number or 0) - 1] if known else None


def records(tx: Tx, every_revision: bool = False) -> list[Record]:
    """The latest revision of each contract, or all revisions, in order of execution."""
    query = _RECORDS
    if not every_revision:
        query = query.where(price.c.id.in_(select(func.max(price.c.id)).group_by(price.c.contract)))
    found = map(_record, tx.execute(query))
    return sorted(found, key=lambda each: (each.execution_date, each.contract, each.revision))


def working_and_basis(tx: Tx, record: Record) -> tuple[Worksheet, Basis]:
    row = tx.execute(select(price.c.working, price.c.basis).where(price.c.id == record.id)).one()
    return Worksheet.model_validate_json(row.working), Basis.model_validate_json(row.basis)


def add(tx: Tx, fixing: Fixing, basis: Basis, now: datetime) -> Record:
    """Record a price as the contract's next revision."""
    revision = len(revisions(tx, fixing.contract.code)) + 1
    summary = fixing.summary().model_copy(update={"revision": revision, "recorded_at": now}).document()
    values = {key: summary[key] for key in ("contract", "revision", "status", "price")}
    texts = {"summary": summary, "working": fixing.worksheet().document(), "basis": basis.document()}
    price_id = last_id(tx) + 1
    tx.execute(
        insert(price), {"id": price_id, **values, **{key: json.dumps(each) for key, each in texts.items()}}
    )
    return Record(**summary, id=price_id, seq=None)


def publish(tx: Tx, record: Record, now: datetime) -> Record:
    """Put a recorded price on the feed."""
    released = any(each.seq and each.usable for each in revisions(tx, record.contract))
    kind = "fixing.notice" if not record.usable else "fixing.restated" if released else "fixing.released"
    seq = last_seq(tx) + 1
    body = json.dumps({"seq": seq, "type": kind, "data": record.document()}, separators=(",", ":"))
    values = {
        "seq": seq,
        "price_id": record.id,
        "message_id": f"msg_{uuid.uuid4().hex}",
        "created_at": stamp(now),
    }
    tx.execute(insert(event), {**values, "body": body})
    return record.model_copy(update={"seq": seq})


def last_id(tx: Tx) -> int:
    return highest(tx, price.c.id)


def last_seq(tx: Tx) -> int:
    return highest(tx, event.c.seq)


def events(tx: Tx, after: int, limit: int) -> list[Event]:
    rows = tx.execute(_EVENTS, {"after": after, "limit": limit})
    return [Event(row.seq, row.message_id, moment_of(row.created_at), row.body) for row in rows]


def rows_to_audit(tx: Tx) -> Iterator[Json]:
    """Each price row as it is stored, undecoded, with its event's `seq` and `body`."""
    query = select(price, event.c.seq, event.c.body).outerjoin(event, event.c.price_id == price.c.id)
    for price_id in tx.scalars(select(price.c.id).order_by(price.c.id)).all():
        yield tx.execute(query.where(price.c.id == price_id)).one()._asdict()
