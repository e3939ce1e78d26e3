"""Which day is the last trading day of MIX (clauses 2.7 to 2.9)."""

from datetime import date

from fixings.inputs.date_moves import superseded_day, weigh_the_move
from fixings.inputs.sessions import Session, judged, last_weights, observe
from fixings.inputs.sets import SelectedSeries
from fixings.rules import condition
from fixings.times import DAY, MINUTE
from fixings.working import Working


def days_to_expiry(work: Working) -> list[Session]:
    """The days that are tried: each on which the condition failed, and then the last trading day.

    A day that the exchange sets in advance (5.1, 5.2) keeps the usual window. Our reading: if it names a later day
    once a window has begun, that is its notice (2.11) that the condition failed. `move.day` is then the old day.
    """
    last_trade, move = work.dates.last_trade, superseded_day(work.case, work.dates)
    days = _until_one_does_not_fail(work, usual_session(work, move.day if move else last_trade))
    if move:
        weigh_the_move(work, move, days)
    if last_trade not in (session.day for session in days):
        days += _until_one_does_not_fail(work, later_session(work, last_trade))
    return days


def _until_one_does_not_fail(work: Working, first: Session) -> list[Session]:
    """Clause 2.8: after a failure, the share market's next trading day is tried. An unknown day is not skipped."""
    days = [first]
    while days[-1].verdict == "failed":
        days.append(later_session(work, work.case.calendar.next(days[-1].day)))
    return days


def usual_session(work: Working, day: date) -> Session:
    """Clause 2.7: the window is 15:00 to 16:00, unless the exchange has decided on another (5.1)."""
    session = observe(work, day, *work.case.window, _weights(work, day))
    if not session.complete:
        return session
    judgement = condition.usual_day(session.stretches, session.percents, session.drift, work.case.terms)
    return judged(work, session, judgement)


def later_session(work: Working, day: date) -> Session:
    """Clause 2.8.2: the 60 minutes are looked for from 12:00 to 16:00."""
    terms = work.case.terms
    session = observe(work, day, terms.postponed_start, terms.postponed_end, _weights(work, day))
    if not session.complete:
        start = session.searched[0]
        return session._replace(periods=[(start, start + terms.postponed_minutes * MINUTE)])
    return judged(work, session, condition.later_day(session.stretches, session.drift, terms))


def _weights(work: Working, day: date) -> SelectedSeries:
    """Clause 2.9: the last published weights, not rescaled. During a day, the newest are those of the day before.

    Unless the stored ones are a `complete` set, the day is unknown.
    """
    return last_weights(work, up_to=day - DAY)
