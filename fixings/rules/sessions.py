"""One day's verdict under the 75% condition, written into the working."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from fixings.exact import plain
from fixings.observations import Kind, Observation
from fixings.prices import Clash, Need
from fixings.rules import condition, gaps
from fixings.rules.condition import Period, Span, Stretch, Verdict
from fixings.rules.condition import clock as clock
from fixings.rules.condition import periods_text as periods_text
from fixings.rules.sets import Whole, is_complete, whole_weights
from fixings.rules.status_files import standing_records, status_clashes
from fixings.rules.working import Working
from fixings.terms import Assumption
from fixings.times import MINUTE, SECOND, day_end, day_stamp, iso, moment_of, moscow, stamp

_OLD_WEIGHTS_DRIFT = Decimal(10)  # percentage points
_UNKNOWN = "the 75% condition will be unknown, and the price provisional"
_UNLESS_FILLED = f"{_UNKNOWN}, unless the shares' own candles show that they were trading"
_MARGIN = timedelta(minutes=2)  # after the window, for the poll or the candle that closes a last gap
_LONGEST_LAG = timedelta(hours=1)
_MICROSECOND = timedelta(microseconds=1)


_FILLS: tuple[tuple[int, Assumption, str], ...] = (
    (condition.BRIDGED, "bridge_seconds", "where a share was trading on both sides of a short gap"),
    (condition.FROM_CANDLES, "candle_fill", "where a share's own candles show trades"),
)


class Session(NamedTuple):
    day: date
    verdict: Verdict
    why: str
    searched: Period
    periods: list[Period]  # the time over which the mean is taken
    weights: Sequence[Observation]
    complete: bool  # whether the weights are a whole set
    statuses: Sequence[Observation]
    stretches: list[Stretch]
    weight_clashes: Sequence[Clash] = ()
    status_clashes: Sequence[Clash] = ()
    fills: Sequence[Span] = ()
    candles: Sequence[Observation] = ()


def _lag(work: Working, day: date) -> timedelta | None:
    """How late that day's statuses come, by the last few polls."""
    case = work.case
    series = Kind.STATUS_SNAPSHOTS.of(case.terms.status_board)
    newest = [] if case.first_method else case.facts.latest(series, day_end(day))
    if not newest or newest[0].day != day:
        return None
    recent = case.facts.between(series, newest[0].stamp - MINUTE // 2, newest[0].stamp)
    lag = min(each.evidence.learnt_at - each.moment for each in recent)
    return max(lag, timedelta(0)) if lag <= _LONGEST_LAG else None


def _statuses_due(work: Working, period: Period) -> datetime:
    end, wait = moment_of(period[1]), timedelta(minutes=work.case.terms.status_wait_minutes)
    lag = _lag(work, end.date())
    return end + (wait if lag is None or lag + _MARGIN / 2 <= wait else lag + _MARGIN)


def _drift(work: Working, session: Session) -> tuple[Decimal, str]:
    """How far the true trading weight may lie from the one that the stored weights give, and so why it is unknown."""
    case, dated = work.case, session.weights[0].day
    if case.calendar.age(dated, case.calendar.previous(session.day)) <= case.terms.stale_after_days:
        return Decimal(0), "statuses are missing"
    return _OLD_WEIGHTS_DRIFT, f"statuses are missing, or the weights of {dated} are too old to tell"


def _observe(work: Working, day: date, start: time, end: time) -> tuple[Session, dict[str, Decimal]]:
    """A day's evidence, with the verdict left unknown."""
    case = work.case
    period = (stamp(moscow(day, start)), stamp(moscow(day, end)))
    series = Kind.INDEX_WEIGHTS.of(str(case.terms.index))
    stored = work.latest(series, day_stamp(day) - 1, case.calendar.is_trading_day)
    found, _, clashes = Whole(stored) if case.first_method else whole_weights(stored)
    weights = {each.key: each.number for each in found}
    # A gap at an edge is bridged by the statuses just outside.
    reach = 0 if case.first_method else case.terms.bridge_seconds * SECOND
    board, around = case.terms.status_board, (period[0] - reach, period[1] + reach)
    spans, statuses = condition.status_evidence(case.facts, weights, around, not case.first_method, board)
    known_until = polled_until = stamp(case.now)
    if case.now < _statuses_due(work, period):
        # The newest poll speaks for the next 30 s only if no other follows it, and one may yet.
        newest = case.facts.latest(Kind.STATUS_SNAPSHOTS.of(board), day_end(day))
        polled_until = min([known_until, *(poll.stamp for poll in newest)])
    fills = [each for each in gaps.bridges(spans, reach) if each.end > period[0] and each.start < period[1]]
    spans = [
        span._replace(end=min(span.end, known_until if span.is_filed else polled_until)) for span in spans
    ]
    stretches = condition.profile(weights, spans + fills, period)
    if found:
        total = sum(weights.values(), Decimal(0))
        why = f"the weights of {found[0].day} sum to {plain(total)}, so the set is incomplete"
    else:
        why = f"no index weights from before {day} are stored"
    session = Session(
        day, "unknown", why, period, [period], found, is_complete(found), statuses, stretches, clashes
    )
    if case.first_method:
        return session, weights
    filled, candles = gaps.from_candles(case, stretches, period) if case.terms.candle_fill else ([], [])
    standing = standing_records(spans, statuses, around if fills else period)
    return session._replace(
        statuses=standing,
        stretches=condition.profile(weights, spans + fills + filled, period) if filled else stretches,
        status_clashes=status_clashes(case.terms.min_weight, weights, spans, standing, period),
        fills=fills + filled,
        candles=candles,
    ), weights


def _open_gaps(work: Working, session: Session) -> tuple[list[Stretch], Decimal]:
    """The stretches that leave the verdict unknown, and the weight that must be shown to trade in each."""
    terms, end = work.case.terms, session.periods[-1][1]
    needed = terms.min_weight + _drift(work, session)[0]
    unknown = [each for each in session.stretches if each.unknown and each.start < end]
    short = [
        each for each in unknown if each.trading < needed and each.trading + each.unknown >= terms.min_weight
    ]
    # Read as a whole, the window can be in doubt though no one moment is.
    return (short, needed) if short or terms.condition == "each-moment" else (unknown, Decimal("Infinity"))


def _with_the_gap(work: Working, session: Session) -> Session:
    """Say where the statuses are missing."""
    if work.case.first_method or session.verdict != "unknown" or not (found := _open_gaps(work, session)[0]):
        return session
    more = f" (of {len(found)} such stretches)" if len(found) > 1 else ""
    gap = gaps.described(session.stretches, found[0], stamp(work.case.now))
    old = "" if not _drift(work, session)[0] else f", and the weights of {session.weights[0].day} are old"
    return session._replace(why=f"{gap}{more}{old}")


def usual_session(work: Working, day: date) -> Session:
    """Clause 2.7: the condition must hold throughout the window."""
    terms, decision = work.case.terms, work.case.decision
    start = terms.window_start if decision.window_start is None else decision.window_start
    session, weights = _observe(work, day, start, decision.window_end or terms.window_end)
    if not session.complete:
        return session
    if terms.condition == "each-moment":
        surely, possibly = condition.lowest_at_a_moment(session.stretches)
    else:
        surely, possibly = condition.trading_throughout(weights, session.stretches)
    drift, doubt = _drift(work, session)
    verdict = condition.verdict(surely - drift, possibly + drift, terms.min_weight)
    why = {
        "met": f"the shares trading weighed at least {plain(surely)}%",
        "failed": f"the shares trading weighed at most {plain(possibly)}%",
        "unknown": f"{doubt}; the lowest weight lies from {plain(surely)}% to {plain(possibly)}%",
    }[verdict]
    if verdict == "failed" and terms.condition == "each-moment":
        worst = min(session.stretches, key=lambda each: each.trading + each.unknown)
        why += f" from {periods_text([(worst.start, worst.end)])}"
    return _with_the_gap(work, session._replace(verdict=verdict, why=why))


def later_session(work: Working, day: date) -> Session:
    """Clause 2.8.2: the condition must hold for 60 minutes in all, and the first 60 are the window."""
    terms = work.case.terms
    session, _ = _observe(work, day, terms.postponed_start, terms.postponed_end)
    length, adjacent = terms.postponed_minutes * MINUTE, terms.minutes == "adjacent"
    if not session.complete:
        return session._replace(periods=[(session.searched[0], session.searched[0] + length)])
    stretches, minimum = session.stretches, terms.min_weight
    drift, doubt = _drift(work, session)
    surely = condition.first_minutes((s for s in stretches if s.trading - drift >= minimum), length, adjacent)
    possibly = condition.first_minutes(
        (s for s in stretches if s.trading + s.unknown + drift >= minimum), length, adjacent
    )
    minutes = f"{terms.postponed_minutes} minutes"
    if possibly is None:
        return session._replace(
            verdict="failed", why=f"shares weighing {minimum}% traded for under {minutes}"
        )
    if surely == possibly:
        why = f"the first {minutes} with shares weighing {minimum}% trading are {periods_text(possibly)}"
        return session._replace(verdict="met", why=why, periods=possibly)
    why = f"{doubt}, so the first {minutes} are not certain"
    return _with_the_gap(work, session._replace(why=why, periods=possibly))


def write_down(work: Working, session: Session, clause: str) -> None:
    """Put a day's inputs, verdict and stretches into the working."""
    day, index = session.day, work.case.terms.index
    if session.weights:
        total = sum(each.number for each in session.weights)
        shown = f"{len(session.weights)} shares, {total}% in all"
        work.use(f"{index} weights for {day}", session.weights, shown, clashes=session.weight_clashes)
        if session.weights[0].day < work.case.calendar.previous(day):
            work.flag(
                "old-weights",
                f"the last stored weights before {day} are those of {session.weights[0].day}, "
                "not of the previous trading day",
            )
    if session.statuses:
        shown = f"{len(session.statuses)} records"
        work.use(
            f"share statuses on {day}", session.statuses, shown, str(day), clashes=session.status_clashes
        )
    if session.candles:
        shown = f"{len({each.series for each in session.candles})} shares"
        work.use(f"shares' minute candles on {day}", session.candles, shown, str(day))
    for rank, key, how in _FILLS:
        if filled := sorted({(each.start, each.end) for each in session.fills if each.rank == rank}):
            first, last = (
                max(filled[0][0], session.searched[0]),
                min(max(end for _, end in filled), session.searched[1]),
            )
            work.step(
                clause, f"Time with no status between {clock(first)} and {clock(last)} is filled {how}."
            )
            work.assume(key)
    if disputed := [(each.start, each.end) for each in session.stretches if each.disputed]:
        work.flag(
            "disagreement",
            f"share statuses on {day} disagree from {periods_text(disputed[:1])}; the latest imported file is used",
        )
    work.step(
        clause,
        f"On {day}, {periods_text([session.searched])}, the condition is {session.verdict}: {session.why}.",
    )
    work.detail.setdefault("sessions", []).append(
        {
            "date": day.isoformat(),
            "start": iso(moment_of(session.searched[0])),
            "end": iso(moment_of(session.searched[1])),
            "condition": session.verdict,
            "min_weight": plain(work.case.terms.min_weight),
            "stretches": [
                {
                    "start": iso(moment_of(each.start)),
                    "end": iso(moment_of(each.end)),
                    "trading": plain(each.trading),
                    "unknown": plain(each.unknown),
                    "halted": sorted(each.halted_shares),
                }
                for each in session.stretches
            ],
        }
    )


def declare_needs(work: Working, session: Session) -> None:
    """Ask for the day's weights and statuses."""
    case, day = work.case, session.day
    previous, cutoff = case.calendar.previous(day), case.cutoff(day)
    start, end = map(moment_of, session.searched)
    weights = Kind.INDEX_WEIGHTS.of(str(case.terms.index))
    have_weights = session.complete and session.weights[0].day >= previous
    otherwise = "the last stored weights will be used" if session.complete else _UNKNOWN
    board = case.terms.status_board
    statuses = (Kind.STATUS_SNAPSHOTS.of(board), Kind.TRADING_STATUS.of(board))
    due, have_statuses = _statuses_due(work, session.searched), session.verdict != "unknown"
    lag = _lag(work, day)
    prospects = _prospects(work, session, due, lag)
    work.needs += [
        Need(
            f"{case.terms.index} weights",
            (weights,),
            previous,
            min(moscow(day, time(10)), start),
            end,  # Nothing waits for them once the window has ended.
            otherwise,
            have_weights,
        ),
        Need(
            "share statuses",
            statuses,
            day,
            due,
            cutoff,
            _UNLESS_FILLED if case.terms.candle_fill else _UNKNOWN,
            have_statuses,
            (start, end),
            prospects.fillers,
            prospects.retries,
            None if lag is None else moment_of(session.periods[-1][1]) + lag,
        ),
    ]


def _prospects(work: Working, session: Session, due: datetime, lag: timedelta | None) -> gaps.Prospects:
    """The candles that may yet decide the condition. Once none can, say so without waiting for the window's end."""
    case = work.case
    if case.first_method or session.verdict != "unknown" or not session.complete:
        return gaps.Prospects()
    if lag is None:
        lag = max(timedelta(minutes=case.terms.status_wait_minutes) - _MARGIN, timedelta(0))
    weights = {each.key: each.number for each in session.weights}
    found = gaps.prospects(case, weights, *_open_gaps(work, session), lag // _MICROSECOND, session.searched)
    if found.lost and case.now < due:
        gap = gaps.described(session.stretches, found.lost, stamp(case.now - lag))
        work.flag("not-final", f"{gap}, and the shares' candles have not filled that")
    return found
