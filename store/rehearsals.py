"""Rehearsals and their outcomes. None is a price: they have no revisions and no events."""

import json
from datetime import date, datetime

from sqlalchemy import bindparam, func, insert, select

from fixings.basis import Basis
from fixings.prices import Fixing, Price
from fixings.times import END_OF_TIME, day_stamp
from store.database import Tx, highest
from store.prepared import Prepared
from store.tables import rehearsal

_LAST_OF_EACH_DAY = (
    select(func.max(rehearsal.c.id))
    .where(rehearsal.c.asset == bindparam("asset"), rehearsal.c.day <= bindparam("until"))
    .group_by(rehearsal.c.day)
    .order_by(rehearsal.c.day.desc())
    .limit(bindparam("count"))
)
_RECENT = Prepared(
    select(rehearsal.c.summary).where(rehearsal.c.id.in_(_LAST_OF_EACH_DAY)).order_by(rehearsal.c.day.desc())
)


class Rehearsal(Price):
    asset: str
    rehearsed_on: date


def as_rehearsal(fixing: Fixing, day: date, now: datetime | None = None) -> Rehearsal:
    """Whatever its status, clearing may not use it."""
    fields = fixing.summary().model_dump(exclude_unset=True) | {"usable": False, "rehearsal": True}
    fields |= {"asset": fixing.contract.asset, "rehearsed_on": day} | ({"recorded_at": now} if now else {})
    return Rehearsal.model_validate(fields)


def add(tx: Tx, fixing: Fixing, basis: Basis, now: datetime) -> Rehearsal:
    assert basis.rehearsal
    kept = as_rehearsal(fixing, basis.rehearsal, now)
    texts = {"summary": json.dumps(kept.document()), "basis": json.dumps(basis.document())}
    ids = {"id": highest(tx, rehearsal.c.id) + 1, "asset": kept.asset, "day": day_stamp(basis.rehearsal)}
    tx.execute(insert(rehearsal), ids | texts)
    return kept


def recent(tx: Tx, asset: str, count: int, until: date = date.max) -> list[Rehearsal]:
    """An asset's last outcome of each day up to `until`, newest first."""
    last = day_stamp(until) if until < date.max else END_OF_TIME
    rows = _RECENT.rows(tx, asset=asset, until=last, count=count)
    return [Rehearsal.model_validate_json(row.summary) for row in rows]


def find(tx: Tx, asset: str, day: date) -> Rehearsal | None:
    return next((latest for latest in recent(tx, asset, 1, day) if latest.rehearsed_on == day), None)
