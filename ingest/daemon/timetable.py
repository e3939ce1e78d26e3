"""What to fetch now and how often. It follows from the rules' needs and the calendar, and from nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from fixings.calendars import MoexCalendar
from fixings.observations import SHARE_BOARD, Kind
from fixings.prices import Fixing, Need, Status
from fixings.rules.rule import window_of
from fixings.times import moscow, moscow_date, stamp
from ingest.app import App
from ingest.intake import plan
from ingest.intake.collect import LISTINGS, Request
from ingest.intake.plan import DAILY_KINDS
from ingest.pricing import reconcile
from ingest.watch.standings import Standing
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


@dataclass(frozen=True)
class Task:
    request: Request
    every: timedelta
    until_tick: int | None = None  # the task is done once the day has a tick at or after this stamp
    needed: bool = False  # a price rests on it, so it is fetched at least once even if it looks done
    since: datetime | None = None  # a price waits for a request that began no earlier

    @property
    def key(self) -> tuple[str, date | None, int]:
        by_day = self.request.kind in (
            Kind.INDEX_TICKS,
            Kind.INDEX_CANDLES,
            Kind.INDEX_WEIGHTS,
            Kind.SHARE_CANDLES,
        )
        return self.request.series, self.request.last if by_day else None, self.request.since


class _Capture(NamedTuple):
    ticks: str
    statuses: str
    start: datetime
    end: datetime
    stake: int


_ORDINARY, _REHEARSED, _PRICED = range(3)


def tasks(app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime) -> list[Task]:
    """One task for each thing to fetch, the most pressing first. The standings include today's rehearsals."""
    real = [each for each in standings if not each.is_rehearsal]
    wanted = [*_routine(app, real, calendar, now), *_second_looks(app, real, now)]
    wanted += [*_awaited(app, standings, calendar, now), *_captures(app, standings, calendar, now)]
    wanted += [task for each in standings if each.is_news for task in before_acting(app, each, now)]
    merged: dict[object, Task] = {}
    for task in wanted:
        if other := merged.get(task.key):
            first, last = (
                min(task.request.first, other.request.first),
                max(task.request.last, other.request.last),
            )
            until = max(task.until_tick or 0, other.until_tick or 0) or None
            request = replace(task.request, first=first, last=last)
            since = max(filter(None, (task.since, other.since)), default=None)
            task = Task(request, min(task.every, other.every), until, task.needed or other.needed, since)
        merged[task.key] = task
    return sorted(
        (each for each in merged.values() if plan.may_fetch(app, each.request.series)),
        key=lambda each: each.every,
    )


def _routine(
    app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime
) -> Iterator[Task]:
    """Every series, every trading day: so a fallback always exists, and a broken source shows early."""
    today = moscow_date(now)
    every = _ROUTINE if calendar.is_trading_day(today) and now >= moscow(today, _DAY_STARTS) else _ONCE
    for series in plan.reference_series(app, app.assets):
        yield Task(Request(series, today, today), every)
    for each in standings:
        yield Task(plan.description(app, each.fixing.contract), every if every == _ONCE else 3 * _ROUTINE)
    if skew_of(app.clock):  # Any reply tells the time.
        yield Task(Request(Kind.CALENDAR.of("futures"), today, today), _MINUTE)
    previous = calendar.previous(today)
    for need in (need for each in standings for need in each.fixing.needs):
        # What serves one day alone is asked for as though the price fell due today.
        daily = replace(need, day=previous)
        for request in plan.requests(
            app, daily, min(today, need.day), today, now >= moscow(today, _DAY_STARTS)
        ):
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


def _awaited(
    app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime
) -> Iterator[Task]:
    """Inputs that are due and not in, and the exchange's own price from the morning after an expiry."""
    for each in standings:
        for need in (need for need in each.awaited if need.due <= now <= need.cutoff + GIVE_UP):
            every = _urgency(need, now)
            for request in plan.requests(app, need, need.day, max(need.day, each.execution), wanted=True):
                if not need.window:
                    yield Task(request, every if request.kind in DAILY_KINDS else max(every, _MINUTE))
                elif request.kind is Kind.INDEX_CANDLES and now >= need.due + 5 * _MINUTE:
                    yield Task(request, max(every, 10 * _MINUTE))
        for need in (
            each.awaited if each.fixing.status is not Status.POSTPONED or not each.is_rehearsal else ()
        ):
            for request in plan.fillers(need) if now <= need.cutoff + GIVE_UP else ():
                is_new = request.series in need.fillers
                yield Task(
                    request, 2 * _SECOND if is_new else 20 * _SECOND if now < need.due + _HOUR else _HOUR
                )
        if each.released and moscow(each.execution, time(19)) <= now <= moscow(each.execution, time(21)):
            yield Task(Request(LISTINGS, each.execution, each.execution), 10 * _MINUTE)  # for its last price
        if each.released and now >= moscow(calendar.next(each.execution), _DAY_STARTS):
            agrees = each.reconciliation is not None and each.reconciliation.result == "agrees"
            yield Task(
                reconcile.request_for(each.fixing.contract, each.execution), _ONCE if agrees else _HOUR
            )


def _daily_requests(app: App, fixing: Fixing, need: Need) -> list[Request]:
    found = plan.requests(app, need, need.day, max(need.day, fixing.execution_date), wanted=True)
    return [each for each in found if each.kind in DAILY_KINDS and not need.window]


def _candles(app: App, need: Need) -> list[Request]:
    return [
        each for each in plan.requests(app, need, need.day, need.day, True) if each.kind is Kind.INDEX_CANDLES
    ]


def before_acting(app: App, standing: Standing, now: datetime) -> Iterator[Task]:
    """What must have been asked before a price is recorded: a value may have come out, or changed, since we looked."""
    fixing, today = standing.fixing, moscow_date(now)
    if fixing.status in (Status.PENDING, Status.POSTPONED):
        return
    for request in (Request(LISTINGS, today, today), plan.description(app, fixing.contract)):
        yield Task(request, _ONCE, since=None if standing.is_rehearsal else now - _LISTING_SERVES)
    on_a_file = any(found.evidence.is_file for each in fixing.inputs for found in each.found)
    for need in fixing.needs:
        # If the first of these answers now, the next is first, and so on.
        yield from (
            Task(Request(series, need.day, need.day), _ONCE, since=now - _LATELY)
            for series in need.retries[:1]
        )
        # Ticks that the daemon has just captured are not kept waiting for their second source.
        if need.window and (standing.is_rehearsal or on_a_file or now > need.due + _JUST_CAPTURED):
            yield from (Task(request, _ONCE, since=need.due) for request in _candles(app, need))
        since = now - _LATELY if need.met else max(now - _LATELY, min(need.cutoff, now))
        yield from (Task(request, _ONCE, since=since) for request in _daily_requests(app, fixing, need))


def _second_looks(app: App, standings: Sequence[Standing], now: datetime) -> Iterator[Task]:
    """A source may correct a value, or give one that was withdrawn: that matters until the cut-off, and while held."""
    today = moscow_date(now)
    for each in (each for each in standings if each.execution <= today):
        is_held = bool(each.fixing.contradictions) and not each.released
        if each.execution == today and (now <= each.last_cutoff or not each.released):
            yield Task(Request(LISTINGS, today, today), _LISTING_SERVES / 2)
            yield Task(plan.description(app, each.fixing.contract), _LISTING_SERVES / 2)
        for need in each.fixing.needs:
            if (need.met or each.released) and now <= each.last_cutoff + (GIVE_UP if is_held else _MINUTE):
                every = _MINUTE if abs(need.cutoff - now) < 15 * _MINUTE else 10 * _MINUTE
                yield from (Task(request, every) for request in _daily_requests(app, each.fixing, need))
            # The candles are the second source of the ticks.
            until = need.cutoff + (GIVE_UP if is_held else _MINUTE)
            if need.window and not each.released and need.window[0] + 2 * _MINUTE <= now <= until:
                every = 5 * _MINUTE if now <= need.cutoff else _HOUR
                yield from (Task(request, every) for request in _candles(app, need))


def _captures(
    app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime
) -> Iterator[Task]:
    """Ticks and statuses: through the usual window every trading day, and through any window that a price needs."""
    today, windows = moscow_date(now), set()
    for each in standings:
        if usual := window_of(each.computed.case):
            series = (Kind.INDEX_TICKS.of(usual.index), Kind.STATUS_SNAPSHOTS.of(usual.board))
            for day in calendar.days(calendar.previous(today), today):
                windows.add(_Capture(*series, moscow(day, usual.start), moscow(day, usual.end), _ORDINARY))
            for need in () if each.released else each.fixing.needs:
                if need.window and need.day >= calendar.previous(today):
                    windows.add(_Capture(*series, *need.window, _REHEARSED if each.is_rehearsal else _PRICED))
                    if series[1] in need.series and not need.met:
                        yield from _last_statuses(need, each.is_rehearsal, now)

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
        elif (
            stake == _PRICED
        ):  # ISS keeps the day's ticks, so only a waiting price gains from frequent polls.
            every = _SHARP_POLL if end - _SECOND <= now < end + 20 * _SECOND else 5 * _SECOND
        else:
            every = _MINUTE
        since = min(
            other.start for other in windows if other.ticks == ticks and moscow_date(other.start) == day
        )
        yield Task(Request(ticks, day, day, stamp(since)), every, stamp(end), stake != _ORDINARY)


def _status_poll(series: str, is_priced: bool) -> timedelta:
    """Polls take most of the disk, so a second board is asked half as often on a day with no price."""
    return _STATUS_POLL if is_priced or series == Kind.STATUS_SNAPSHOTS.of(SHARE_BOARD) else 2 * _STATUS_POLL


def _last_statuses(need: Need, is_rehearsal: bool, now: datetime) -> Iterator[Task]:
    """Go by the delay that has been measured: poll for as long as it takes, and at the instant that they fall due."""
    if need.window and need.expected and need.window[0] <= now <= need.due:
        request = Request(need.series[0], need.day, need.day)
        is_now = -3 * _SECOND <= now - need.expected <= 10 * _SECOND
        yield Task(
            request,
            _SHARP_POLL if is_now and not is_rehearsal else _status_poll(request.series, not is_rehearsal),
        )
