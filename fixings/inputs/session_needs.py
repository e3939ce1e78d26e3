"""What a day of an index still needs, and whether the price waits for it."""

from datetime import datetime, time, timedelta

from fixings.inputs import gaps
from fixings.inputs.sessions import LAST_POLL_MARGIN, Session, open_gaps, status_lag, statuses_due
from fixings.observations import Kind
from fixings.prices import Need
from fixings.times import MICROSECOND, moment_of, moscow, readable, stamp
from fixings.working import Working

_UNKNOWN = "the 75% condition will be unknown, and the price provisional"
_UNLESS_FILLED = f"{_UNKNOWN}, unless the shares' own candles show that they were trading"


def declare_needs(work: Working, session: Session) -> None:
    """Ask for the day's weights and statuses."""
    work.needs += [_weights_need(work, session), _statuses_need(work, session)]


def _weights_need(work: Working, session: Session) -> Need:
    index, previous = str(work.case.terms.index), work.case.calendar.previous(session.day)
    start, end = map(moment_of, session.searched)
    return Need(
        label=f"{index} weights",
        series=(Kind.INDEX_WEIGHTS.of(index),),
        day=previous,
        due=min(moscow(session.day, time(10)), start),
        cutoff=end,  # Nothing waits for them once the window has ended.
        otherwise="the last stored weights will be used" if session.complete else _UNKNOWN,
        met=session.complete and session.weights[0].day >= previous,
    )


def _statuses_need(work: Working, session: Session) -> Need:
    case, board = work.case, work.case.terms.status_board
    due, lag = statuses_due(case, session.searched), status_lag(case, session.day)
    plan = _gap_fill_plan(work, session, due, lag)
    return Need(
        label="share statuses",
        series=(Kind.STATUS_SNAPSHOTS.of(board), Kind.TRADING_STATUS.of(board)),
        day=session.day,
        due=due,
        cutoff=case.cutoff(session.day),
        otherwise=_UNLESS_FILLED if case.terms.candle_fill else _UNKNOWN,
        met=session.verdict != "unknown",
        window=(moment_of(session.searched[0]), moment_of(session.searched[1])),
        fillers=plan.fillers,
        retries=plan.retries,
        expected=None if lag is None else moment_of(session.periods[-1][1]) + lag,
    )


def _gap_fill_plan(work: Working, session: Session, due: datetime, lag: timedelta | None) -> gaps.GapFillPlan:
    """The candles that may yet decide the condition. Once none can, say so without waiting for the window's end."""
    case = work.case
    if session.verdict != "unknown" or not session.complete:
        return gaps.GapFillPlan()
    if lag is None:
        lag = max(timedelta(minutes=case.terms.status_wait_minutes) - LAST_POLL_MARGIN, timedelta(0))
    unfilled, needed = open_gaps(case, session)
    plan = gaps.gap_fill_plan(case, session.percents, unfilled, needed, lag // MICROSECOND, session.searched)
    if plan.lost and case.now < due:
        gap = gaps.described(session.stretches, plan.lost, stamp(case.now - lag))
        work.flag("not-final", f"{gap}, and the shares' candles have not filled that")
    return plan


def waiting_for(work: Working, session: Session) -> str | None:
    now, (ticks, _, statuses) = work.case.now, work.needs
    if now < ticks.due:
        return f"not due until {readable(ticks.due)}"
    if not ticks.met and now < ticks.cutoff:
        return f"waiting for the {ticks.label} of {session.day}; the cut-off is {readable(ticks.cutoff)}"
    if not statuses.met and now < statuses.due:
        return f"waiting until {readable(statuses.due)} for the share statuses of {session.day}, which may be delayed"
    return None
