"""What to fetch now and how often. It follows from the rules' needs and the calendar, and from nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

from fixings.calendars import MoexCalendar
from fixings.observations import SHARE_BOARD, Kind
from fixings.prices import Fixing, Need, Status
from fixings.times import moscow, moscow_date, stamp
from ingest.app import App
from ingest.intake import plan
from ingest.intake.collect import LISTINGS, Request
from ingest.intake.plan import DAILY_KINDS
from ingest.pricing import reconcile
from ingest.watch.standings import Standing

_SECOND, _MINUTE, _HOUR = timedelta(seconds=1), timedelta(minutes=1), timedelta(hours=1)

_DAY_STARTS = time(6, 30)  # just after ICE's settlements appear
_ROUTINE = 4 * _HOUR
_ONCE = timedelta(days=365)  # only after a start
_STATUS_POLL = 5 * _SECOND
_GIVE_UP = timedelta(days=7)
_LATELY = 45 * _SECOND  # within the last minute, with time left to record the price
_LISTING_SERVES = 10 * _MINUTE


@dataclass(frozen=True)
class Task:
    request: Request
    every: timedelta
    until_tick: int | None = None  # the task is done once the day has a tick at or after this stamp
    needed: bool = False  # a price rests on it, so it is fetched at least once even if it looks done
    since: datetime | None = None  # a price waits for a request that began no earlier

    @property
    def key(self) -> tuple[str, date | None, int]:
        by_day = self.request.kind in (Kind.INDEX_TICKS, Kind.INDEX_CANDLES, Kind.INDEX_WEIGHTS)
        return self.request.series, self.request.last if by_day else None, self.request.since


def tasks(app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime) -> list[Task]:
    """One task for each thing to fetch, the most pressing first."""
    wanted = [*_routine(app, standings, calendar, now), *_awaited(app, standings, calendar, now)]
    wanted += _captures(app, standings, calendar, now)
    wanted += _second_looks(app, standings, now)
    wanted += [task for each in standings if each.is_news for task in before_acting(app, each.fixing, now)]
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
        for need in (need for need in each.awaited if need.due <= now <= need.cutoff + _GIVE_UP):
            every = _urgency(need, now)
            for request in plan.requests(app, need, need.day, max(need.day, each.execution), wanted=True):
                if not need.window:
                    yield Task(request, every if request.kind in DAILY_KINDS else max(every, _MINUTE))
                elif request.kind is Kind.INDEX_CANDLES and now >= need.due + 5 * _MINUTE:
                    yield Task(request, max(every, 10 * _MINUTE))
        if each.released and now >= moscow(calendar.next(each.execution), _DAY_STARTS):
            agrees = each.reconciliation is not None and each.reconciliation.result == "agrees"
            yield Task(
                reconcile.request_for(each.fixing.contract, each.execution), _ONCE if agrees else _HOUR
            )


def _daily_requests(app: App, fixing: Fixing, need: Need) -> list[Request]:
    found = plan.requests(app, need, need.day, max(need.day, fixing.execution_date), wanted=True)
    return [each for each in found if each.kind in DAILY_KINDS and not need.window]


def before_acting(app: App, fixing: Fixing, now: datetime) -> Iterator[Task]:
    """What must have been asked before a price is recorded: a value may have come out, or changed, since we looked."""
    if fixing.status in (Status.PENDING, Status.POSTPONED):
        return
    today = moscow_date(now)
    yield Task(Request(LISTINGS, today, today), _ONCE, since=now - _LISTING_SERVES)
    for need in fixing.needs:
        since = now - _LATELY if need.met else max(now - _LATELY, min(need.cutoff, now))
        yield from (Task(request, _ONCE, since=since) for request in _daily_requests(app, fixing, need))


def _second_looks(app: App, standings: Sequence[Standing], now: datetime) -> Iterator[Task]:
    """A source may correct a value that is in: that matters until the cut-off, and for as long as the price is held."""
    today = moscow_date(now)
    for each in (each for each in standings if each.execution <= today):
        is_held = bool(each.fixing.contradictions) and not each.released
        if each.execution == today and (now <= each.last_cutoff or not each.released):
            yield Task(Request(LISTINGS, today, today), _LISTING_SERVES / 2)
        for need in each.fixing.needs:
            if need.met and now <= each.last_cutoff + (_GIVE_UP if is_held else _MINUTE):
                every = _MINUTE if abs(need.cutoff - now) < 15 * _MINUTE else 10 * _MINUTE
                yield from (Task(request, every) for request in _daily_requests(app, each.fixing, need))
            # The candles are the second source of the ticks.
            if need.window and not each.released and need.window[0] + 2 * _MINUTE <= now <= need.cutoff:
                found = plan.requests(app, need, need.day, need.day, wanted=True)
                yield from (Task(one, 5 * _MINUTE) for one in found if one.kind is Kind.INDEX_CANDLES)


def _captures(
    app: App, standings: Sequence[Standing], calendar: MoexCalendar, now: datetime
) -> Iterator[Task]:
    """Ticks and statuses: through the usual window every trading day, and through any window that a price needs."""
    today = moscow_date(now)
    windows: set[tuple[str, datetime, datetime, bool]] = set()
    for each in standings:
        terms = each.computed.case.terms
        if usual := terms.settlement.window(terms):
            series = Kind.INDEX_TICKS.of(usual.index)
            for day in calendar.days(calendar.previous(today), today):
                windows.add((series, moscow(day, usual.start), moscow(day, usual.end), False))
            for need in () if each.released else each.fixing.needs:
                if need.window and series in need.series and need.day >= calendar.previous(today):
                    windows.add((series, *need.window, True))

    settings = app.settings
    delay = settings.iss_delay_seconds * _SECOND
    # A subscriber may be served late too, so with a login the polls cover both the live and the delayed window.
    lead = timedelta(0) if settings.iss_token or settings.iss_user else delay
    for series, start, end, needed in windows:
        if start + lead - _MINUTE <= now <= end + delay + 2 * _MINUTE:
            yield Task(Request(Kind.STATUS_SNAPSHOTS.of(SHARE_BOARD), today, today), _STATUS_POLL)
        if now < start:
            continue
        day = moscow_date(start)
        if now < end + 3 * _HOUR:
            # ISS keeps the day's ticks, so only a waiting price gains from frequent polls.
            every = _MINUTE if not needed else _SECOND if end <= now < end + _MINUTE else 5 * _SECOND
        else:
            every = 5 * _MINUTE if needed else _HOUR
        since = min(other[1] for other in windows if other[0] == series and moscow_date(other[1]) == day)
        yield Task(Request(series, day, day, stamp(since)), every, stamp(end), needed)
