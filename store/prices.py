"""Recorded prices, and the feed of events about them."""

import hashlib
import json
from datetime import datetime
from typing import Any, NamedTuple, cast

from pydantic import Field
from sqlalchemy import bindparam, func, select

from fixings.basis import Basis
from fixings.errors import InputError
from fixings.prices import Fixing, Price, Worksheet
from fixings.times import moment_of, stamp
from fixings.values import Moment
from store import chain, memos
from store.database import Tx, highest, writer
from store.prepared import Prepared
from store.tables import event, price

Json = dict[str, Any]

_RECORDS = select(price.c.id, price.c.summary, event.c.seq).outerjoin(event, event.c.price_id == price.c.id)
_OF_CONTRACT = Prepared(_RECORDS.where(price.c.contract == bindparam("contract")).order_by(price.c.revision))
_EVENTS = select(event).where(event.c.seq > bindparam("after")).order_by(event.c.seq).limit(bindparam("most"))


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

    @property
    def document(self) -> Json:
        return cast(Json, json.loads(self.body))


def event_body(document: Json) -> str:
    return json.dumps(document, separators=(",", ":"))


def message_id(document: Json) -> str:
    """It follows from the event, so a restore cannot give it to another, and one that is taken back keeps it."""
    return f"msg_{(document.get('chain') or hashlib.sha256(event_body(document).encode()).hexdigest())[:32]}"


def _record(row: Any) -> Record:
    return Record(**json.loads(row.summary), id=row.id, seq=row.seq)


def revisions(tx: Tx, contract: str) -> list[Record]:
    return [_record(row) for row in _OF_CONTRACT.rows(tx, contract=contract)]


def find_latest(tx: Tx, contract: str) -> Record | None:
    return find_revision(tx, contract, None)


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
    unsorted = map(_record, tx.execute(query))
    return sorted(unsorted, key=lambda record: (record.execution_date, record.contract, record.revision))


def working_and_basis(tx: Tx, record: Record) -> tuple[Worksheet, Basis]:
    row = tx.execute(select(price.c.working, price.c.basis).where(price.c.id == record.id)).one()
    return Worksheet.model_validate_json(row.working), Basis.model_validate_json(row.basis)


def add(tx: Tx, fixing: Fixing, basis: Basis, now: datetime) -> Record:
    """Record a price as the contract's next revision."""
    revision = len(revisions(tx, fixing.contract.code)) + 1
    summary = fixing.summary().model_copy(update={"revision": revision, "recorded_at": now}).document()
    return _append(tx, chain.Kind.PRICE, summary, fixing.worksheet(), basis, now)


def add_returned(tx: Tx, summary: Json, working: Worksheet, basis: Basis, now: datetime) -> Record:
    """Record a price object that was lost with a store, and that no evidence here gives."""
    return _append(tx, chain.Kind.RETURNED_PRICE, summary, working, basis, now)


def _append(
    tx: Tx, kind: chain.Kind, summary: Json, working: Worksheet, basis: Basis, now: datetime
) -> Record:
    memos.keep_catalogue(tx, now)
    row = {key: summary[key] for key in ("contract", "revision", "status", "price")}
    documents = {"summary": summary, "working": working.document(), "basis": basis.document()}
    row |= {key: json.dumps(document) for key, document in documents.items()}
    row["id"] = last_id(tx) + 1
    chain.append(tx, kind, row)
    return Record(**summary, id=row["id"], seq=None)


def is_returned(tx: Tx, record: Record) -> bool:
    link = chain.find_of(tx, price, record.id)
    return link is not None and link.kind == chain.Kind.RETURNED_PRICE


def publish(tx: Tx, record: Record, now: datetime) -> Record:
    """Put a recorded price on the feed. The event's `chain` is the hash of its own link."""
    released = any(earlier.seq and earlier.usable for earlier in revisions(tx, record.contract))
    kind = "fixing.notice" if not record.usable else "fixing.restated" if released else "fixing.released"
    seq, signer = last_seq(tx) + 1, writer(tx).signer
    document: Json = {"seq": seq, "type": kind, "data": record.document()}
    if signer:
        document["key"] = signer.key
    row = _event_row(document, record, now)
    document["chain"] = chain.hash_after(chain.head(tx).hash, chain.Kind.EVENT, row).hex()
    document = signer.signed("event", document) if signer else document
    chain.append(tx, chain.Kind.EVENT, _event_row(document, record, now))
    return record.model_copy(update={"seq": seq})


def publish_returned(tx: Tx, record: Record, document: Json, now: datetime) -> None:
    """Put an event back on the feed as clearing received it."""
    chain.append(tx, chain.Kind.RETURNED_EVENT, _event_row(document, record, now))


def _event_row(document: Json, record: Record, now: datetime) -> chain.Row:
    return {
        "seq": document["seq"],
        "price_id": record.id,
        "message_id": message_id(document),
        "created_at": stamp(now),
        "body": event_body(document),
    }


def last_id(tx: Tx) -> int:
    return highest(tx, price.c.id)


def last_seq(tx: Tx) -> int:
    return highest(tx, event.c.seq)


def events(tx: Tx, after: int, limit: int) -> list[Event]:
    rows = tx.execute(_EVENTS, {"after": after, "most": limit})
    return [Event(row.seq, row.message_id, moment_of(row.created_at), row.body) for row in rows]


def find_event(tx: Tx, seq: int) -> Event | None:
    return next((later for later in events(tx, seq - 1, 1) if later.seq == seq), None)


def find_summary(tx: Tx, price_id: int) -> Json | None:
    """A price object as it is stored."""
    text = tx.scalar(select(price.c.summary).where(price.c.id == price_id))
    return None if text is None else dict(json.loads(text))
