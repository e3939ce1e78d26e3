"""The days that an index contract's expiry goes through: those on which the condition failed, and the last (2.8)."""

from datetime import UTC, date, datetime
from itertools import pairwise

from fixings.observations import Kind, undated
from fixings.prices import Status
from fixings.rules.sessions import Session, later_session, usual_session
from fixings.rules.working import Working
from fixings.times import DAY, moment_of, moscow

_ALWAYS = datetime.min.replace(tzinfo=UTC)


def days_to_expiry(work: Working) -> list[Session]:
    """After a failed condition the exchange names the new last trading day, and an operator may confirm it.

    That date is the result of clause 2.8, so it must not bring back the 15:00 window on the new day.
    """
    dates = work.dates
    overtaken, was_listed = _overtaken(work)
    if overtaken and overtaken.verdict == "failed":
        days = _from(work, overtaken)
        if dates.last_trade in (each.day for each in days):
            work.withdraw("date")
            return days
        if dates.source == "announced":
            _doubt(
                work, f"the exchange lists {dates.last_trade}, but by our evidence {days[-1].day} qualifies"
            )
            return days
    elif overtaken and dates.source == "announced" and (was_listed or overtaken.verdict == "unknown"):
        _doubt(work, f"the exchange moved the day from {overtaken.day}, on which we saw no failed condition")
    return _from(work, usual_session(work, dates.last_trade))


def _doubt(work: Working, why: str) -> None:
    work.mark(Status.PROVISIONAL, f"{why}; record its date and window with `fixings decide`")


def _from(work: Working, first: Session) -> list[Session]:
    days = [first]
    while days[-1].verdict == "failed":
        days.append(later_session(work, work.case.calendar.next(days[-1].day)))
    return days


def _overtaken(work: Working) -> tuple[Session | None, bool]:
    """The first day that was still the last trading day, as far as we knew, when its window began, and is so no more.

    With it, whether ISS had listed that day, and not just the rule given it.
    """
    case, dates = work.case, work.dates
    if case.decision.window_start is not None or case.terms.decision.last_trade_date:
        return None, False
    listed = undated(case.facts, Kind.ANNOUNCEMENTS.of(case.contract.code)).values()
    named = [(each.evidence.learnt_at, date.fromisoformat(each.key)) for each in listed]
    # ISS lists only live contracts, so a date that we learnt after it had passed tells nothing of when it was set.
    known = sorted((learnt, day) for learnt, day in named if learnt < moscow(day + DAY))
    if dates.source == "decision" and case.decision.last_trade_date:
        decided_at = case.decided["last_trade_date"].evidence.learnt_at
        known = [*(each for each in known if each[0] < decided_at), (decided_at, dates.last_trade)]
    for (learnt, day), (moved_at, moved_to) in pairwise(
        [(_ALWAYS, case.terms.announced or dates.by_rule), *known]
    ):
        if day < min(moved_to, dates.last_trade):
            session = usual_session(work, day)
            if moved_at > moment_of(session.searched[0]):
                return session, learnt != _ALWAYS
    return None, False
