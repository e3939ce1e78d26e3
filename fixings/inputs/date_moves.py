"""Whether the last trading day of a contract on a mean was moved after its window had begun."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import NamedTuple

from fixings.case import Case
from fixings.dates import Dates
from fixings.inputs.sessions import Session
from fixings.observations import Kind, Observation, undated
from fixings.prices import Status
from fixings.times import DAY, moscow
from fixings.working import Working

_ALWAYS = datetime.min.replace(tzinfo=UTC)


class DateMove(NamedTuple):
    day: date  # the day that was given up
    was_seen: bool  # If we did not see it move, it may have been moved in advance.


class _NamedDay(NamedTuple):
    learnt_at: datetime
    day: date


def superseded_day(case: Case, dates: Dates) -> DateMove | None:
    """The first day that was the last trading day, as far as we knew, when its window began, and is so no more."""
    if case.rehearsal:
        return None
    for old, new in pairwise(_named_days(case, dates)):
        window_began = moscow(old.day, case.window[0])
        is_given_up = old.day < min(new.day, dates.last_trade)
        if is_given_up and _window_decided_at(case) < window_began < new.learnt_at:
            return DateMove(old.day, old.learnt_at != _ALWAYS or _operators_day(case) is not None)
    return None


def weigh_the_move(work: Working, move: DateMove, days: Sequence[Session]) -> None:
    """Hold the price if our evidence, `days`, does not fit the exchange's new day. If it fits, no alert is due."""
    last_trade, doubt = work.dates.last_trade, None
    if last_trade not in (session.day for session in days):
        if work.dates.source == "announced" and days[-1].verdict == "met":
            doubt = f"the exchange lists {last_trade}, but by our evidence {days[-1].day} qualifies"
        elif days[0].verdict != "failed" and not move.was_seen:
            doubt = f"nothing shows whether the day was moved from {move.day} before its window began"
    if doubt:
        work.mark(Status.PROVISIONAL, f"{doubt}; record its date and window with `fixings decide`")
    else:
        work.withdraw("date")


def _named_days(case: Case, dates: Dates) -> list[_NamedDay]:
    """Each day that has been the last trading day, in the order in which we learnt of them."""
    named = _listed_days(case)
    if decided := _operators_day(case):
        decided_at = decided.evidence.learnt_at
        named += [_named(earlier, earlier.value) for earlier in decided.others if earlier.value]
        named = sorted(entry for entry in named if entry.learnt_at < decided_at)
        named.append(_NamedDay(decided_at, dates.last_trade))
    # A date in the catalogue, or one that was listed only afterwards, bears no time.
    if dates.last_trade not in (entry.day for entry in named):
        named.append(_NamedDay(case.now, dates.last_trade))
    in_catalogue = case.terms.decision
    first = (in_catalogue.window_start and in_catalogue.last_trade_date) or dates.by_rule
    return [_NamedDay(_ALWAYS, first), *named]


def _listed_days(case: Case) -> list[_NamedDay]:
    announcements = undated(case.facts, Kind.ANNOUNCEMENTS.of(case.contract.code)).values()
    named = {_named(announcement, announcement.key) for announcement in announcements}
    # An announcement keeps only the first time that a day was named.
    if listed := case.listed("LASTTRADEDATE"):
        named |= {_named(statement, statement.value) for statement in listed.statements}
    # ISS lists only live contracts, so a date that we learnt after it had passed tells nothing of when it was set.
    return sorted(entry for entry in named if entry.learnt_at < moscow(entry.day + DAY))


def _named(statement: Observation, day: str) -> _NamedDay:
    return _NamedDay(statement.evidence.learnt_at, date.fromisoformat(day))


def _operators_day(case: Case) -> Observation | None:
    return case.decided.get("last_trade_date") if case.decision.last_trade_date else None


def _window_decided_at(case: Case) -> datetime:
    """A decided window brings a fixed hour back for the moves before it, and not for those that follow."""
    if case.decision.window_start is None:
        return _ALWAYS
    if decided := case.decided.get("window_start"):
        return decided.statements[-1].evidence.learnt_at
    day = case.terms.decision.last_trade_date
    return moscow(day) if day else _ALWAYS
