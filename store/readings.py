"""The observations as `verify` reads them: raw, and by the million."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import func, select

from store.database import Tx, fetch, in_chunks
from store.tables import evidence, observation, series

_AT = "SELECT stamp, key, value, revision, evidence_id FROM observation WHERE series_id = ?"


def series_ids(tx: Tx) -> dict[str, int]:
    return {name: number for name, number in tx.execute(select(series.c.name, series.c.id))}  # noqa: C416


def at_stamps(tx: Tx, series_id: int, stamps: Sequence[int]) -> list[Sequence[Any]]:
    """The stamp, key, value, revision and evidence id of each observation at some stamps."""
    rows: list[Sequence[Any]] = []
    for chunk in in_chunks(stamps):
        rows += fetch(tx, f"{_AT} AND stamp IN ({','.join('?' * len(chunk))})", series_id, *chunk)
    return rows


def count(tx: Tx) -> int:
    return tx.scalar(select(func.count()).select_from(observation)) or 0


def miscounted(tx: Tx) -> list[tuple[int, int | None, int]]:
    """Some evidence ids, with how many observations each gave (None if it is gone) and how many point to it."""
    number = observation.c.evidence_id
    counts = select(number, func.count().label("stored")).group_by(number).subquery()
    gave = evidence.c.added + evidence.c.revised + evidence.c.repeated
    query = (
        select(counts.c.evidence_id, gave, counts.c.stored)
        .outerjoin(evidence, evidence.c.id == counts.c.evidence_id)
        .where(gave.is_distinct_from(counts.c.stored))
    )
    return [(row[0], row[1], row[2]) for row in tx.execute(query.order_by(counts.c.evidence_id).limit(100))]
