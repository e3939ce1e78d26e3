"""How each source is doing, read from the store, so that every host sees the same."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import takewhile
from typing import Literal

from fixings.calendars import ICE, MoexCalendar
from fixings.observations import Evidence, Kind, Outcome, kind_of
from fixings.times import DAY, moscow, moscow_date, stamp
from ingest.app import App
from ingest.intake import plan
from ingest.watch.watchlist import ContractState
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts

# A source that fails for a moment is only tried again: it must fail so many times in a row, and for so long.
_FAILURES_IN_A_ROW = 3
_FAILING_FOR = timedelta(minutes=1)
_STALE_TRADING_DAYS = 3
_STALE_RATE_DAYS = 14  # The Bank sets no rate over the New Year holidays, while the exchange trades.
_CAPTURE_ENDS = time(17)

_RATES = (Kind.CBR_RATES, Kind.FX_FIXINGS)

SourceState = Literal["ok", "not asked yet", "retrying", "unreachable", "blocked", "changed", "stale"]


@dataclass(frozen=True)
class SourceHealth:
    series: str
    state: SourceState
    newest: datetime | None  # the time that its newest value is about
    last_request: Evidence | None


def sources_health(app: App, tx: Tx, states: Iterable[ContractState]) -> list[SourceHealth]:
    """The series that the unsettled contracts rest on, and those that give their dates."""
    facts, now = StoredFacts(tx), app.clock.now()
    calendar = app.calendar(facts)
    wanted_until: dict[str, date | None] = {
        series: need.day
        for state in states
        if not state.released and state.execution >= moscow_date(now)
        for need in state.fixing.needs
        for series in need.series
        if kind_of(series) not in (Kind.TRADING_STATUS, Kind.INDEX_CANDLES)
    }
    wanted_until |= dict.fromkeys(plan.reference_series(app, app.assets))
    health = []
    for series, until in wanted_until.items():
        request = facts.last_request(series, now)
        latest = facts.latest(series, stamp(now + 7 * DAY)) if until else []
        newest = latest[0].moment if latest else None
        condition = _condition(tx, request, now) if plan.may_fetch(app, series) else "ok"
        if condition == "ok" and until and _is_stale(kind_of(series), newest, until, now, calendar):
            condition = "stale"
        health.append(SourceHealth(series, condition, newest, request))
    return health


def _condition(tx: Tx, last_request: Evidence | None, now: datetime) -> SourceState:
    if last_request is None:
        return "not asked yet"
    if last_request.outcome.answered:
        return "ok"
    if not _has_failed_for_long(tx, last_request.series, now):
        return "retrying"
    if last_request.outcome is Outcome.UNREACHABLE:
        return "unreachable"
    return "blocked" if last_request.outcome is Outcome.BLOCKED else "changed"


def _has_failed_for_long(tx: Tx, series: str, now: datetime) -> bool:
    requests = evidence_store.requests(tx, series, now, 100)
    run = list(takewhile(lambda request: not request.outcome.answered, requests))
    if len(run) < _FAILURES_IN_A_ROW:
        return False
    return len(run) == 100 or run[0].learnt_at - run[-1].learnt_at >= _FAILING_FOR


def _is_stale(
    kind: Kind, newest: datetime | None, until: date, now: datetime, calendar: MoexCalendar
) -> bool:
    today = moscow_date(now)
    if newest is None:
        return kind not in plan.CAPTURED_KINDS or now >= moscow(today, _CAPTURE_ENDS)
    expected = min(until, today - DAY)
    if kind in _RATES:
        return (expected - newest.date()).days > _STALE_RATE_DAYS
    market = ICE if kind is Kind.ICE_SETTLEMENTS else calendar
    return market.age(newest.date(), expected) > _STALE_TRADING_DAYS
