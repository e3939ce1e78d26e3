"""Adding evidence with its observations, and reading evidence back."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from io import SEEK_END
from typing import Any, BinaryIO, cast

from sqlalchemy import Executable, bindparam, func, insert, select

from fixings.inputs.statements import Withdrawn, is_withdrawn
from fixings.observations import WITHDRAWALS, Batch, Evidence, Kind, Outcome, Row, kind_of, same_value
from fixings.times import day_stamp, iso, moment_of, moscow_date, stamp
from store import chain, memos, payloads
from store.database import Tx, highest, in_chunks
from store.prepared import Prepared
from store.tables import evidence, observation, series

Revisions = dict[tuple[int, str], list[Any]]
"""Rows of `_HISTORY`, oldest first, by stamp and key."""

_INTO = "INTO observation (series_id, stamp, key, revision, value, evidence_id)"
_SQLITE_ROWS = 1_000  # in one insert; a longer one takes longer to prepare than it saves

_SERIES_ID = Prepared(select(series.c.id).where(series.c.name == bindparam("name")))
_EVIDENCE = select(evidence, series.c.name).join(series, series.c.id == evidence.c.series_id)
_BY_ID = _EVIDENCE.where(evidence.c.id.in_(bindparam("ids", expanding=True)))
_ONE = Prepared(_EVIDENCE.where(evidence.c.id == bindparam("id")))
_WITH_NEWS = _EVIDENCE.where(evidence.c.added + evidence.c.revised + evidence.c.repeated > 0)
_CHANGES = Prepared(_WITH_NEWS.where(evidence.c.id > bindparam("after"), evidence.c.id <= bindparam("up_to")))
_REQUESTS = Prepared(
    _EVIDENCE.where(series.c.name == bindparam("name"))
    .where(evidence.c.learnt_at <= bindparam("until"), evidence.c.id <= bindparam("watermark"))
    .order_by(evidence.c.learnt_at.desc(), evidence.c.id.desc())
    .limit(bindparam("count"))
)
# Adding 0 keeps the planner on the index of `revised`, which leads to few rows.
_LEARNT_SINCE = evidence.c.learnt_at + 0 >= bindparam("since")
_CORRECTIONS = Prepared(_EVIDENCE.where(evidence.c.revised > 0, _LEARNT_SINCE))
_FIRST_OF_DAY = (
    select(evidence.c.sha256)
    .where(evidence.c.series_id == bindparam("series_id"), evidence.c.learnt_at >= bindparam("midnight"))
    .where(evidence.c.outcome == Outcome.OK.value)
    .order_by(evidence.c.learnt_at)
    .limit(1)
)
_OF_ITS_SERIES = series.c.id == observation.c.series_id
_WITHDRAWN = Prepared(
    select(*observation.c["key", "evidence_id"])
    .where(_OF_ITS_SERIES, series.c.name == WITHDRAWALS)
    .order_by(observation.c.evidence_id)
)
_BY_HAND = ((evidence.c.source == "file") & ~evidence.c.live).label("by_hand")
_HISTORY = (
    select(
        *observation.c["stamp", "key", "value", "evidence_id"],
        *evidence.c["id", "source", "sha256"],
        _BY_HAND,
    )
    .outerjoin(evidence, evidence.c.id == observation.c.evidence_id)
    .where(observation.c.series_id == bindparam("series_id"))
    .where(observation.c.stamp.in_(bindparam("stamps", expanding=True)))
    .order_by(observation.c.stamp, observation.c.key, observation.c.revision)
)


def find_series(tx: Tx, name: str) -> int | None:
    return cast(int | None, _SERIES_ID.value(tx, name=name))


def _series_id(tx: Tx, name: str) -> int:
    series_id = find_series(tx, name)
    if series_id is None:
        series_id = highest(tx, series.c.id) + 1
        chain.append(tx, chain.Kind.SERIES, {"id": series_id, "name": name})
    return series_id


def watermark(tx: Tx) -> int:
    """The id of the newest evidence. Everything up to it is committed, and will never change."""
    return highest(tx, evidence.c.id)


def add(tx: Tx, incoming: Evidence, body: BinaryIO | None, batches: Iterable[Batch]) -> Evidence:
    """Keep a file with all its observations, or a reply with those in which its source says something new.

    A large `body` is read by another thread meanwhile, so `batches` must not read from the same stream.
    """
    memos.keep_catalogue(tx, incoming.learnt_at)
    incoming = replace(incoming, id=watermark(tx) + 1)
    series_id = _series_id(tx, incoming.series)
    withdrawn = {row.key: row.evidence_id for row in _WITHDRAWN.rows(tx)}
    if body and withdrawn and not incoming.is_file and payloads.digest(body) in withdrawn:
        batches = ()
    size = body.seek(0, SEEK_END) if body else 0
    if body is not None and size >= payloads.WORTH_A_BASE.stop:
        with ThreadPoolExecutor(1) as pool:
            packing = pool.submit(payloads.pack_large, body, tightly=incoming.live)
            incoming = _observe(tx, incoming, batches, withdrawn)
        incoming = replace(incoming, sha256=payloads.keep(tx, packing.result()))
    else:
        incoming = _observe(tx, incoming, batches, withdrawn)
        if body is not None:
            first_of_day = {"series_id": series_id, "midnight": day_stamp(moscow_date(incoming.learnt_at))}
            similar = tx.scalar(_FIRST_OF_DAY, first_of_day) if size in payloads.WORTH_A_BASE else None
            incoming = replace(incoming, sha256=payloads.keep(tx, payloads.pack_small(tx, body, similar)))
    values = {name: getattr(incoming, name) for name in evidence.c.keys() if name != "series_id"}  # noqa: SIM118
    values |= {
        "series_id": series_id,
        "context": json.dumps(incoming.context, separators=(",", ":")),
        "learnt_at": stamp(incoming.learnt_at),
        "outcome": incoming.outcome.value,
    }
    chain.append(tx, chain.Kind.EVIDENCE, values)
    return incoming


def _observe(tx: Tx, incoming: Evidence, batches: Iterable[Batch], withdrawn: Withdrawn) -> Evidence:
    for batch in batches:
        series_id = _series_id(tx, batch.series)
        for rows in in_chunks(batch.rows):
            added = _insert_new(tx, series_id, incoming.id, rows)
            incoming = replace(incoming, added=incoming.added + added)
            if added < len(rows):
                incoming = _revise(tx, incoming, series_id, Batch(batch.series, rows), withdrawn)
    return incoming


def _insert_new(tx: Tx, series_id: int, evidence_id: int, rows: Sequence[Row]) -> int:
    """Insert the rows that have no value yet, and count them. This is the hot path, so it uses the driver's SQL."""
    if tx.dialect.name == "sqlite":
        parts = in_chunks(rows, _SQLITE_ROWS)
        return sum(_insert_in_sqlite(tx, series_id, evidence_id, part) for part in parts)
    sql = (
        f"INSERT {_INTO} SELECT %s, stamp, key, 1, value, %s FROM unnest(%b::bigint[], %b::text[], %b::text[]) "
        "AS given (stamp, key, value) ON CONFLICT DO NOTHING"
    )
    return tx.exec_driver_sql(sql, (series_id, evidence_id, *map(list, zip(*rows, strict=True)))).rowcount


def _insert_in_sqlite(tx: Tx, series_id: int, evidence_id: int, rows: Sequence[Row]) -> int:
    """OR FAIL spares SQLite a journal for the one statement. Any failure undoes the whole transaction."""
    fields: list[object] = [series_id, evidence_id]
    for row in rows:
        fields += row
    marks, columns = "(?,?,?)", "column2, 1, column3"
    if not any(fields[3::3]):  # Binding a text costs more than all else, and most keys are empty.
        del fields[3::3]
        marks, columns = "(?,?)", "'', 1, column2"
    values = ",".join([marks] * len(rows))
    given = f"SELECT ?, column1, {columns}, ? FROM (VALUES {values}) WHERE true"
    sql = f"INSERT OR FAIL {_INTO} {given} ON CONFLICT DO NOTHING"
    return tx.exec_driver_sql(sql, tuple(fields)).rowcount


def history(tx: Tx, series_id: int, rows: Sequence[Row]) -> Revisions:
    """Every stored revision at the stamps of `rows`."""
    stored: Revisions = {}
    for stamps in in_chunks(sorted({row[0] for row in rows})):
        for revision in tx.execute(_HISTORY, {"series_id": series_id, "stamps": stamps}):
            stored.setdefault(revision[:2], []).append(revision)
    return stored


def still_standing(stored: Revisions, withdrawn: Withdrawn, without_id: int = 0) -> Revisions:
    """The revisions that are neither withdrawn nor of one piece of evidence."""
    return {
        place: [
            said for said in revisions if not is_withdrawn(said, withdrawn) and said.evidence_id != without_id
        ]
        for place, revisions in stored.items()
    }


def count_news(rows: Sequence[Row], standing: Revisions) -> tuple[int, list[tuple[Row, str]]]:
    """How many rows are the first word on their stamp and key; and those that change the last word, each with it.

    The last word need not be the one in force, as a correction outranks it. `fixings.inputs.statements` decides that.
    """
    known = [(row, revisions[-1].value) for row in rows if (revisions := standing.get(row[:2]))]
    return len(rows) - len(known), [(row, last) for row, last in known if not same_value(last, row[2])]


def _revise(tx: Tx, incoming: Evidence, series_id: int, batch: Batch, withdrawn: Withdrawn) -> Evidence:
    """Add the rows that have a value already. Those that had none have just been inserted."""
    stored, own_id = history(tx, series_id, batch.rows), incoming.id
    standing = still_standing(stored, withdrawn, own_id)
    rows = [row for row in _to_keep(incoming, batch, standing) if stored[row[:2]][-1].evidence_id != own_id]
    if not rows:
        return incoming
    revisions = ((series_id, at, key, len(stored[at, key]) + 1, value, own_id) for at, key, value in rows)
    tx.execute(insert(observation), [dict(zip(observation.c.keys(), row, strict=True)) for row in revisions])
    added, changed = count_news(rows, standing)
    return replace(
        incoming,
        added=incoming.added + added,
        revised=incoming.revised + len(changed),
        repeated=incoming.repeated + len(rows) - added - len(changed),
        detail=incoming.detail or (_change_in_words(batch.series, *changed[0]) if changed else ""),
    )


def _to_keep(incoming: Evidence, batch: Batch, standing: Revisions) -> Sequence[Row]:
    """A file's rows are all kept. A service that only repeats itself adds nothing."""
    kind, rows = kind_of(batch.series), batch.rows
    own = {place: said for place in standing for said in standing[place] if said.source == incoming.source}
    is_a_new_set = kind is Kind.INDEX_WEIGHTS and not _is_the_same_set(rows, own)
    if incoming.is_file or is_a_new_set or kind is Kind.DECISIONS:
        return rows
    return [row for row in rows if not (row[:2] in own and same_value(own[row[:2]].value, row[2]))]


def _is_the_same_set(rows: Sequence[Row], own: Mapping[tuple[int, str], Any]) -> bool:
    """Whether one earlier reply gave just these rows. If not, all are kept again, as a set is read from one reply."""
    replies = {own[row[:2]].evidence_id for row in rows if row[:2] in own}
    earlier = {(*place, said.value) for place, said in own.items() if said.evidence_id in replies}
    return len(replies) == 1 and earlier == set(rows)


def _change_in_words(name: str, row: Row, before: str) -> str:
    at, key, value = row
    when = iso(moment_of(at)).partition("T00:00:00")[0] if at else ""
    return f"{' '.join(filter(None, (name, key, when)))} changed from {before[:60]} to {value[:60]}"


def _fetch(tx: Tx, query: Executable | Prepared, **values: object) -> list[Evidence]:
    rows = query.rows(tx, **values) if isinstance(query, Prepared) else tx.execute(query, values)
    return [of_row(row, row.name) for row in rows]


def of_row(row: Any, name: str) -> Evidence:
    """The evidence in a row of its table, given the name of its series."""
    return Evidence(
        series=name,
        source=row.source,
        parser=row.parser,
        context=json.loads(row.context),
        url=row.url,
        learnt_at=moment_of(row.learnt_at),
        outcome=Outcome(row.outcome),
        detail=row.detail,
        live=bool(row.live),
        sha256=row.sha256,
        id=row.id,
        added=row.added,
        revised=row.revised,
        repeated=row.repeated,
    )


def by_id(tx: Tx, ids: Collection[int]) -> Iterator[Evidence]:
    for chunk in in_chunks(list(ids)):
        yield from _fetch(tx, _BY_ID, ids=chunk) if len(chunk) > 1 else _fetch(tx, _ONE, id=chunk[0])


def requests(tx: Tx, name: str, until: datetime, count: int, up_to_id: int = 2**62) -> list[Evidence]:
    """The last requests for a series, newest first."""
    return _fetch(tx, _REQUESTS, name=name, until=stamp(until), watermark=up_to_id, count=count)


def answers_since(tx: Tx, copy: Evidence) -> list[Evidence]:
    """The replies with values that the same route has given since a cache's copy was made."""
    query = _EVIDENCE.where(series.c.name == copy.series, evidence.c.learnt_at > stamp(copy.made_at))
    return _fetch(tx, query.where(evidence.c.parser == copy.parser, evidence.c.outcome == Outcome.OK.value))


def of_series(tx: Tx, name: str) -> list[Evidence]:
    """Every request for a series, oldest first."""
    return _fetch(tx, _EVIDENCE.where(series.c.name == name).order_by(evidence.c.id))


def with_hash(tx: Tx, prefix: str) -> list[Evidence]:
    """The files and replies whose SHA-256 starts with these hexadecimal digits, oldest first."""
    query = _EVIDENCE.where(evidence.c.sha256.startswith(prefix), evidence.c.source != "operator")
    return _fetch(tx, query.order_by(evidence.c.id))


def newest_first(tx: Tx, names: Collection[str] | None = None) -> Iterator[Evidence]:
    """The files and replies; with `names`, those that were asked for one of these series or gave it a value."""
    query = _EVIDENCE.where(evidence.c.sha256.is_not(None), evidence.c.source != "operator")
    if names is not None:
        ids = [find_series(tx, name) for name in names]
        gave = select(observation.c.evidence_id).where(observation.c.series_id.in_(ids)).distinct()
        query = query.where(evidence.c.series_id.in_(ids) | evidence.c.id.in_(gave))
    before = watermark(tx) + 1
    while page := _fetch(tx, query.where(evidence.c.id < before).order_by(evidence.c.id.desc()).limit(500)):
        yield from page
        before = page[-1].id


def series_names(tx: Tx) -> list[str]:
    return list(tx.scalars(select(series.c.name).order_by(series.c.name)))


def days_given(tx: Tx, ids: Collection[int], kind: Kind) -> dict[str, tuple[int, int]]:
    """The first and last stamp that some evidence gives, for each series of a kind."""
    query = (
        select(series.c.name, func.min(observation.c.stamp), func.max(observation.c.stamp))
        .join(observation, _OF_ITS_SERIES)
        .where(series.c.name.startswith(kind.of("")), observation.c.evidence_id.in_(ids))
        .group_by(series.c.name)
    )
    return {name: (first, last) for name, first, last in tx.execute(query)}


def changes(tx: Tx, after_id: int, up_to_id: int) -> list[Evidence]:
    """The evidence in a range of ids that said something new."""
    return _fetch(tx, _CHANGES, after=after_id, up_to=up_to_id)


def corrections(tx: Tx, since: datetime) -> list[Evidence]:
    """The evidence that has replaced a stored value since a moment."""
    return _fetch(tx, _CORRECTIONS, since=stamp(since))
