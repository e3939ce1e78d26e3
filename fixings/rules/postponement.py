"""The days that an index contract's expiry goes through: those on which the condition failed, and the last (2.8)."""

from datetime import UTC, date, datetime
from itertools import pairwise

from fixings.case import Case
from fixings.observations import Kind, undated
from fixings.prices import Status
from fixings.rules.sessions import Session, later_session, usual_session
from fixings.rules.working import Working
from fixings.times import DAY, moscow

_ALWAYS = datetime.min.replace(tzinfo=UTC)


def days_to_expiry(work: Working) -> list[Session]:
    """Once a day's window has begun, a later last trading day is a postponement, whoever names it.

    It is the result of clause 2.8, so it must not bring back the 15:00 window on the new day.
    """
    dates = work.dates
    overtaken, is_certain = (None, False) if work.case.rehearsal else _overtaken(work)
    if overtaken is None:
        return _from(work, usual_session(work, dates.last_trade))
    days = _from(work, overtaken)
    if dates.last_trade in (each.day for each in days):
        work.withdraw("date")
        return days
    last, is_listed = days[-1], dates.source == "announced"
    if work.case.first_method:
        if overtaken.verdict == "failed" and is_listed:
            _doubt(work, f"the exchange lists {dates.last_trade}, but by our evidence {last.day} qualifies")
            return days
        if is_listed and (is_certain or overtaken.verdict == "unknown"):
            _doubt(
                work, f"the exchange moved the day from {overtaken.day}, on which we saw no failed condition"
            )
        return _from(work, usual_session(work, dates.last_trade))
    if is_listed and last.verdict == "met":
        _doubt(work, f"the exchange lists {dates.last_trade}, but by our evidence {last.day} qualifies")
    elif overtaken.verdict != "failed" and not is_certain:
        _doubt(work, f"nothing shows whether the day was moved from {overtaken.day} before its window began")
    else:
        work.withdraw("date")
    return [*days, *_from(work, later_session(work, dates.last_trade))]


def _doubt(work: Working, why: str) -> None:
    work.mark(Status.PROVISIONAL, f"{why}; record its date and window with `fixings decide`")


def _from(work: Working, first: Session) -> list[Session]:
    days = [first]
    while days[-1].verdict == "failed":
        days.append(later_session(work, work.case.calendar.next(days[-1].day)))
    return days


def _window_decided_at(case: Case) -> datetime:
    """A decided window brings a fixed hour back for the moves before it, and not for those that follow."""
    if case.decision.window_start is None:
        return _ALWAYS
    if found := case.decided.get("window_start"):
        return found.statements[-1].evidence.learnt_at
    day = case.terms.decision.last_trade_date
    return moscow(day) if day else _ALWAYS


def _overtaken(work: Working) -> tuple[Session | None, bool]:
    """The first day that was still the last trading day, as far as we knew, when its window began, and is so no more.

    With it, whether we saw it move. If not, it may have been moved in advance.
    """
    case, dates = work.case, work.dates
    in_catalogue = case.terms.decision.last_trade_date and "last_trade_date" not in case.decided
    if case.first_method and (case.decision.window_start is not None or case.terms.decision.last_trade_date):
        return None, False
    listed = undated(case.facts, Kind.ANNOUNCEMENTS.of(case.contract.code)).values()
    named = [(each.evidence.learnt_at, date.fromisoformat(each.key)) for each in listed]
    if not case.first_method and (current := case.listed("LASTTRADEDATE")):
        # An announcement keeps only the first time that a day was named.
        named += [(each.evidence.learnt_at, date.fromisoformat(each.value)) for each in current.statements]
    # ISS lists only live contracts, so a date that we learnt after it had passed tells nothing of when it was set.
    known = sorted({(learnt, day) for learnt, day in named if learnt < moscow(day + DAY)})
    decided_at = None
    if case.decision.last_trade_date and not in_catalogue:
        decided_at = case.decided["last_trade_date"].evidence.learnt_at
        earlier = [] if case.first_method else case.decided["last_trade_date"].others
        known += [(each.evidence.learnt_at, date.fromisoformat(each.value)) for each in earlier if each.value]
        known = [*sorted(each for each in known if each[0] < decided_at), (decided_at, dates.last_trade)]
    first = case.terms.announced or dates.by_rule
    if not case.first_method:
        # A date in the catalogue, or one that was listed only afterwards, bears no time.
        first = (case.terms.decision.window_start and case.terms.decision.last_trade_date) or dates.by_rule
        if dates.last_trade not in (day for _, day in known):
            known.append((case.now, dates.last_trade))
    for (learnt, day), (moved_at, moved_to) in pairwise([(_ALWAYS, first), *known]):
        if day < min(moved_to, dates.last_trade):
            start = (
                case.terms.window_start if case.decision.window_start is None else case.decision.window_start
            )
            if _window_decided_at(case) < moscow(day, start) < moved_at:
                is_certain = learnt != _ALWAYS or (decided_at is not None and not case.first_method)
                return usual_session(work, day), is_certain
    return None, False
