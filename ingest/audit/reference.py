"""The stored series as reference data for others: each value with its evidence and its earlier revisions."""

import datetime as dt
from collections import defaultdict
from datetime import date, datetime

from fixings.errors import InputError
from fixings.inputs.statements import is_withdrawn
from fixings.observations import UNDATED, Kind, Observation
from fixings.times import END_OF_TIME, YEARS, day_end, day_stamp, moment_of
from fixings.values import Moment, Value
from sources.files import IMPORT_KINDS
from store import series as stored
from store.database import Tx
from store.facts import StoredFacts

# The other kinds are the service's own bookkeeping.
_SHOWN = {*IMPORT_KINDS, Kind.CANDLE_RANGES, Kind.PRICE_BANDS, Kind.LISTED_SETTLEMENTS, Kind.INITIAL_MARGINS}
_SHOWN |= {Kind.LISTINGS, Kind.ICE_EXPIRIES, Kind.CALENDAR, Kind.DESCRIPTIONS}


class Series(Value):
    name: str
    kind: str
    first: Moment | None  # None where its values have no date
    last: Moment | None


class Statement(Value):
    value: str
    revision: int
    source: str
    evidence: str | None
    learnt_at: Moment
    withdrawn: bool


class SeriesValue(Statement):
    date: dt.date | None
    time: Moment | None
    key: str
    revisions: tuple[Statement, ...]  # all that has been said of it, oldest first


class Page(Value):
    series: str
    values: tuple[SeriesValue, ...]
    next: int | None  # to pass as `after`, if there may be more


class UnknownSeries(InputError):
    pass


def _moment(at: int) -> datetime | None:
    return None if at == UNDATED else moment_of(at)


def all_series(tx: Tx) -> list[Series]:
    return [
        Series(name=name, kind=name.partition(":")[0], first=_moment(first), last=_moment(last))
        for name, first, last in stored.extents(tx)
        if name.partition(":")[0] in _SHOWN
    ]


def page(
    tx: Tx,
    name: str,
    first: date | None = None,
    last: date | None = None,
    as_of: datetime | None = None,
    after: int = -1,
    limit: int = 1000,
    newest: bool = False,
) -> Page:
    """The values in force at the first `limit` times after `after`, or with `newest` at the last."""
    if name not in (series.name for series in all_series(tx)):
        raise UnknownSeries("no series has that name; /v1/series lists them")
    if first and last and first > last:
        raise InputError(f"the first date, {first}, is after the last, {last}")
    if any(day and day.year not in YEARS for day in (first, last, as_of)):
        raise InputError(f"a date is outside the years {YEARS[0]} to {YEARS[-1]}")
    start, end = max(day_stamp(first) if first else 0, after + 1), day_end(last) if last else END_OF_TIME
    stamps = stored.stamps(tx, name, start, end, limit, newest)
    if not stamps:
        return Page(series=name, values=(), next=None)
    facts = StoredFacts(tx, as_of=as_of)
    statements = defaultdict(list)
    for row in facts.statements(name, stamps[0], stamps[-1]):
        statements[row.stamp, row.key].append(_statement(facts, row))
    values = (
        SeriesValue(
            **dict(_statement(facts, row)),
            date=None if row.stamp == UNDATED else row.day,
            time=_moment(row.stamp),
            key=row.key,
            revisions=tuple(statements[row.stamp, row.key]),
        )
        for row in facts.between(name, stamps[0], stamps[-1])
    )
    return Page(series=name, values=tuple(values), next=stamps[-1] if len(stamps) == limit else None)


def _statement(facts: StoredFacts, row: Observation) -> Statement:
    evidence = row.evidence
    return Statement(
        value=row.value,
        revision=row.revision,
        source=evidence.source,
        evidence=evidence.sha256,
        learnt_at=evidence.learnt_at,
        withdrawn=is_withdrawn(evidence, facts.withdrawn),
    )
