"""What to fetch now and how often. It follows from the rules' needs and the calendar, and from nothing else."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from fixings.calendars import MoexCalendar
from fixings.observations import SHARE_BOARD, Kind, kind_of
from fixings.prices import Fixing, Need, Status
from fixings.times import moscow, moscow_date, stamp
from ingest.app import App
from ingest.intake import plan
from ingest.intake.collect import LISTINGS, Request
from ingest.intake.faults import Faults, isolated
from ingest.intake.plan import DAILY_KINDS
from ingest.pricing import reconcile
from ingest.watch.watchlist import ContractState
from sources.clock import skew_of

_SECOND, _MINUTE, _HOUR = timedelta(seconds=1), timedelta(minutes=1), timedelta(hours=1)

_DAY_STARTS = time(6, 30)  # just after ICE's settlements appear
_ROUTINE = 4 * _HOUR
_ONCE = timedelta(days=365)  # only after a start
_STATUS_POLL = 5 * _SECOND
_SHARP_POLL = 0.3 * _SECOND  # at the moment when the last of a window is about to appear
GIVE_UP = timedelta(days=7)
_LATELY = 45 * _SECOND  # within the last minute, with time left to record the price
_LISTING_SERVES = 10 * _MINUTE
_JUST_CAPTURED = 20 * _MINUTE
_ASKED_BY_DAY = (Kind.INDEX_TICKS, Kind.INDEX_CANDLES, Kind.INDEX_WEIGHTS, Kind.SHARE_CANDLES)


@dataclass(frozen=True)
class Task:
    request: Request
    every: timedelta
    until_tick: int | None = None  # the task is done once the day has a tick at or after this stamp
    needed: bool = False  # a price rests on it, so it is fetched at least once even if it looks done
    since: datetime | None = None  # a price waits for a request that began no earlier
    after_a_failure: timedelta = 10 * _MINUTE  # if that is sooner than `every`

    @property
    def key(self) -> tuple[str, date | None, int, bool]:
        day = self.request.last if self.request.kind in _ASKED_BY_DAY else None
        return self.request.series, day, self.request.since, self.request.afresh


class _Capture(NamedTuple):
    ticks: str
    statuses: str
    start: datetime
    end: datetime
    stake: int


_ORDINARY, _REHEARSED, _PRICED = range(3)


def tasks(
    app: App, states: Sequence[ContractState], calendar: MoexCalendar, now: datetime, faults: Faults
) -> list[Task]:
    """One task for each thing to fetch, the most pressing first. The states include today's rehearsals."""
    wanted = list(_references(app, calendar, now))
    captures: set[_Capture] = set()
    for state in states:
        with isolated(state.fixing.contract, faults):
            captures.update(_captures(state, calendar, moscow_date(now)))
            wanted += _of_contract(app, state, calendar, now)
    wanted += _capturing(app, captures, now)
    return _merged(task for task in wanted if plan.may_fetch(app, task.request.series))


def _of_contract(app: App, state: ContractState, calendar: MoexCalendar, now: datetime) -> Iterator[Task]:
    if not state.is_rehearsal:
        yield from _routine(app, state, calendar, now)
        yield from _second_looks(app, state, now)
        yield from _exchanges_price(state, calendar, now)
    yield from _awaited(app, state, now)
    yield from _last_statuses(state, now)
    if state.is_news:
        yield from before_acting(app, state, now)


def _merged(wanted: Iterable[Task]) -> list[Task]:
    merged: dict[object, Task] = {}
    for task in wanted:
        if other := merged.get(task.key):
            first = min(task.request.first, other.request.first)
            last = max(task.request.last, other.request.last)
            until = max(task.until_tick or 0, other.until_tick or 0) or None
            request = replace(task.request, first=first, last=last)
            since = max(filter(None, (task.since, other.since)), default=None)
            every, needed = min(task.every, other.every), task.needed or other.needed
            task = replace(task, request=request, every=every, until_tick=until, needed=needed, since=since)
        merged[task.key] = task
    return sorted(merged.values(), key=lambda task: task.every)


def _routine_interval(calendar: MoexCalendar, now: datetime) -> timedelta:
    today = moscow_date(now)
    return _ROUTINE if calendar.is_trading_day(today) and now >= moscow(today, _DAY_STARTS) else _ONCE


def _references(app: App, calendar: MoexCalendar, now: datetime) -> Iterator[Task]:
    today = moscow_date(now)
    for series in plan.reference_series(app, app.assets):
        yield Task(Request(series, today, today), _routine_interval(calendar, now))
    if skew_of(app.clock):  # Any reply tells the time.
        yield Task(Request(Kind.CALENDAR.of("futures"), today, today), _MINUTE)


def _routine(app: App, state: ContractState, calendar: MoexCalendar, now: datetime) -> Iterator[Task]:
    """Every series, every trading day: so a fallback always exists, and a broken source shows early."""
    today, every = moscow_date(now), _routine_interval(calendar, now)
    yield Task(plan.description(app, state.fixing.contract), every if every == _ONCE else 3 * _ROUTINE)
    previous, has_day_begun = calendar.previous(today), now >= moscow(today, _DAY_STARTS)
    for need in state.fixing.needs:
        # What serves one day alone is asked for as though the price fell due today.
        daily = replace(need, day=previous)
        for request in plan.requests(app, daily, min(today, need.day), today, has_day_begun):
            if request.kind in DAILY_KINDS:
                yield Task(request, every)
            elif request.kind is Kind.INDEX_WEIGHTS:
                yield Task(request, _ROUTINE * 6 if every == _ONCE else every)


def _urgency(need: Need, now: datetime) -> timedelta:
    left = need.cutoff - now
    if left < timedelta(0):
        return 2 * _MINUTE if -left < 12 * _HOUR else _HOUR
    if left < 15 * _MINUTE:
        return 2 * _SECOND if left < _MINUTE else 10 * _SECOND
    if left < 2 * _HOUR:
        return 30 * _SECOND
    return 2 * _MINUTE if left < 8 * _HOUR else 30 * _MINUTE


def _awaited(app: App, state: ContractState, now: datetime) -> Iterator[Task]:
    """Inputs that are due and not in, and the candles that may fill a gap in the statuses."""
    needs = [need for need in state.awaited if now <= need.cutoff + GIVE_UP]
    for need in (need for need in needs if need.due <= now):
        every = _urgency(need, now)
        for request in plan.requests(app, need, need.day, max(need.day, state.execution), wanted=True):
            if not need.window:
                yield Task(request, every if request.kind in DAILY_KINDS else max(every, _MINUTE))
            elif request.kind is Kind.INDEX_CANDLES and now >= need.due + 5 * _MINUTE:
                yield Task(request, max(every, 10 * _MINUTE))
    if state.is_rehearsal and state.fixing.status is Status.POSTPONED:
        return
    for need in needs:
        again = 20 * _SECOND if now < need.due + _HOUR else _HOUR
        for request in plan.fillers(need):
            yield Task(request, 2 * _SECOND if request.series in need.fillers else again)


def _exchanges_price(state: ContractState, calendar: MoexCalendar, now: datetime) -> Iterator[Task]:
    """From the listing on the evening of an expiry, and from history on the morning after."""
    day = state.execution
    if state.released and moscow(day, time(19)) <= now <= moscow(day, time(21)):
        yield Task(Request(LISTINGS, day, day), 10 * _MINUTE)
    if state.released and now >= moscow(calendar.next(day), _DAY_STARTS):
        agrees = state.reconciliation is not None and state.reconciliation.result == "agrees"
        yield Task(reconcile.request_for(state.fixing.contract, day), _ONCE if agrees else _HOUR)


def _daily_requests(app: App, fixing: Fixing, need: Need) -> list[Request]:
    requests = plan.requests(app, need, need.day, max(need.day, fixing.execution_date), wanted=True)
    return [request for request in requests if request.kind in DAILY_KINDS and not need.window]


def _of_its_day(app: App, need: Need, kind: Kind) -> list[Request]:
    requests = plan.requests(app, need, need.day, need.day, wanted=True)
    return [request for request in requests if request.kind is kind]


def _ticks(need: Need, afresh: bool = False) -> list[Request]:
    series, window = need.series[0], need.window if kind_of(need.series[0]) is Kind.INDEX_TICKS else None
    return [Request(series, need.day, need.day, stamp(window[0]), afresh)] if window else []


def _once(requests: Iterable[Request], since: datetime | None) -> list[Task]:
    return [Task(request, _ONCE, since=since) for request in requests]


def before_acting(app: App, state: ContractState, now: datetime) -> Iterator[Task]:
    """What must have been asked before a price is recorded: a value may have come out, or changed, since we looked."""
    fixing, today = state.fixing, moscow_date(now)
    if fixing.status in (Status.PENDING, Status.POSTPONED):
        return
    references = [Request(LISTINGS, today, today), plan.description(app, fixing.contract)]
    yield from _once(references, None if state.is_rehearsal else now - _LISTING_SERVES)
    on_a_file = any(value.evidence.is_file for used in fixing.inputs for value in used.found)
    for need in fixing.needs:
        # If the first of these answers now, the next is first, and so on.
        if need.retries:
            yield from _once([Request(need.retries[0], need.day, need.day)], now - _LATELY)
        # Ticks that the daemon has just captured are not kept waiting for their second source.
        if need.window and (state.is_rehearsal or on_a_file or now > need.due + _JUST_CAPTURED):
            yield from _once(_of_its_day(app, need, Kind.INDEX_CANDLES), need.due)
        has_missed = not need.met and need.cutoff <= now
        since = max(now - _LATELY, need.cutoff) if has_missed else now - _LATELY
        yield from _once([] if need.met else _ticks(need), need.cutoff if has_missed else since)
        yield from _once(_daily_requests(app, fixing, need), since)
        # Weights seldom change, so a request of the same day serves once they are in.
        yield from _once(_of_its_day(app, need, Kind.INDEX_WEIGHTS), need.due if need.met else since)


def _second_looks(app: App, state: ContractState, now: datetime) -> Iterator[Task]:
    """A source may correct a value, or give one that was withdrawn: that matters until the cut-off, and while held."""
    fixing, released, today = state.fixing, state.released, moscow_date(now)
    if state.execution > today:
        return
    past_cutoff = GIVE_UP if fixing.contradictions and not released else _MINUTE
    if state.execution == today and (now <= state.last_cutoff or not released):
        yield Task(Request(LISTINGS, today, today), _LISTING_SERVES / 2)
        yield Task(plan.description(app, fixing.contract), _LISTING_SERVES / 2)
    for need in fixing.needs:
        if (need.met or released) and now <= state.last_cutoff + past_cutoff:
            every = _MINUTE if abs(need.cutoff - now) < 15 * _MINUTE else 10 * _MINUTE
            yield from (Task(request, every) for request in _daily_requests(app, fixing, need))
        if need.day == today:
            yield from _ticks_again(state, need, now)
        # The candles are the second source of the ticks.
        if need.window and not released and need.window[0] + 2 * _MINUTE <= now <= need.cutoff + past_cutoff:
            every = 5 * _MINUTE if now <= need.cutoff else _HOUR
            yield from (Task(request, every) for request in _of_its_day(app, need, Kind.INDEX_CANDLES))


def _ticks_again(state: ContractState, need: Need, now: datetime) -> list[Task]:
    """ISS may add or mend a tick behind those that we have read. A second reading must not delay the last ones."""
    since_the_end, is_held = now - need.due, state.fixing.status is Status.PROVISIONAL and not state.released
    if since_the_end < -_MINUTE or -_MINUTE / 3 < since_the_end < _MINUTE:
        return []
    every = 2 * _MINUTE if since_the_end <= 5 * _MINUTE else 10 * _MINUTE if is_held else _ONCE
    return [Task(request, every, after_a_failure=10 * _SECOND) for request in _ticks(need, afresh=True)]


def _captures(state: ContractState, calendar: MoexCalendar, today: date) -> Iterator[_Capture]:
    """The usual window of every trading day, and any window that a price needs."""
    if usual := state.window:
        series = (Kind.INDEX_TICKS.of(usual.index), Kind.STATUS_SNAPSHOTS.of(usual.board))
        for day in calendar.days(calendar.previous(today), today):
            yield _Capture(*series, moscow(day, usual.start), moscow(day, usual.end), _ORDINARY)
        for need in () if state.released else state.fixing.needs:
            if need.window and need.day >= calendar.previous(today):
                yield _Capture(*series, *need.window, _REHEARSED if state.is_rehearsal else _PRICED)


def _capturing(app: App, windows: Collection[_Capture], now: datetime) -> Iterator[Task]:
    """Ticks and statuses, through each of these windows."""
    today = moscow_date(now)
    settings = app.settings
    delay = settings.iss_delay_seconds * _SECOND
    # A subscriber may be served late too, so with a login the polls cover both the live and the delayed window.
    lead = timedelta(0) if settings.iss_token or settings.iss_user else delay
    for ticks, statuses, start, end, stake in windows:
        if start + lead - _MINUTE <= now <= end + delay + 2 * _MINUTE:
            yield Task(Request(statuses, today, today), _status_poll(statuses, stake == _PRICED))
        if now < start:
            continue
        day = moscow_date(start)
        if now >= end + 3 * _HOUR:
            every = 5 * _MINUTE if stake else _HOUR
        elif stake == _PRICED:
            # ISS keeps the day's ticks, so only a waiting price gains from frequent polls.
            every = _SHARP_POLL if end - _SECOND <= now < end + 20 * _SECOND else 5 * _SECOND
        else:
            every = _MINUTE
        starts = (other.start for other in windows if other.ticks == ticks)
        since = min(at for at in starts if moscow_date(at) == day)
        yield Task(Request(ticks, day, day, stamp(since)), every, stamp(end), stake != _ORDINARY)


def _status_poll(series: str, is_priced: bool) -> timedelta:
    """Polls take most of the disk, so a second board is asked half as often on a day with no price."""
    return _STATUS_POLL if is_priced or series == Kind.STATUS_SNAPSHOTS.of(SHARE_BOARD) else 2 * _STATUS_POLL


def _last_statuses(state: ContractState, now: datetime) -> Iterator[Task]:
    """Go by the delay that has been measured: poll for as long as it takes, and at the instant that they fall due."""
    is_priced = not state.is_rehearsal
    for need in () if state.released else state.awaited:
        if need.window and need.expected and need.window[0] <= now <= need.due:
            request = Request(need.series[0], need.day, need.day)
            is_now = -3 * _SECOND <= now - need.expected <= 10 * _SECOND
            every = _SHARP_POLL if is_now and is_priced else _status_poll(request.series, is_priced)
            yield Task(request, every)
