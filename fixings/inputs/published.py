"""Taking one published value, with the fall back to the last one before it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial

from fixings.calendars import ICE, Calendar
from fixings.inputs.ice_folder import hold_a_fallback, hold_for_the_folder, is_unreadable
from fixings.inputs.statements import agree, origin, witnesses
from fixings.observations import GONE, Evidence, Kind, Observation, Outcome, kind_of, same_value
from fixings.prices import Clash, Corroboration, Need, Status
from fixings.times import DAY, MICROSECOND, day_end, day_stamp, moment_of, moscow, moscow_date, readable
from fixings.working import Working, when

FALLS_BACK = "the last published value will stand in"
_TOO_OLD = "the price will be provisional, as the last published value is too old for clearing to use"
_NOTHING = "the price will be missing, as no earlier value is stored"

# A request this shortly before a cut-off tells how the source stood when the cut-off passed.
_WATCHING = timedelta(minutes=30)
LAST_MINUTE = timedelta(minutes=1)

_REASONS = {
    Outcome.OK: "the source answered without it",
    Outcome.EMPTY: "the source answered without it",
    Outcome.UNREACHABLE: "the source could not be reached",
    Outcome.BLOCKED: "the source blocked the request",
    Outcome.MALFORMED: "the source's reply could not be read",
}


def ice_settlement(work: Working, day: date, clause: str) -> Decimal | None:
    """The matching ICE contract's settlement of `day`, which ICE shows by 06:15 Moscow time the next day."""
    series = Kind.ICE_SETTLEMENTS.of(work.case.ice_symbol)
    label = f"ICE settlement of {work.case.ice_symbol}"
    return _daily(work, label, series, day, moscow(day + DAY, time(6, 15)), ICE, clause)


def index_close(work: Working, day: date, clause: str) -> Decimal | None:
    index = str(work.case.terms.index)
    series = Kind.INDEX_CLOSES.of(index)
    return _daily(work, f"{index} close", series, day, moscow(day + DAY), work.case.calendar, clause)


def _daily(
    work: Working, label: str, series: str, day: date, due: datetime, calendar: Calendar, clause: str
) -> Decimal | None:
    cutoff = work.case.cutoff(work.execution)
    if day >= work.execution:
        # The execution day's own value is out only after its clearing, so it is awaited past its due time.
        cutoff = max(cutoff, due + timedelta(hours=3))
    need = Need(label, (series,), day, due, cutoff, FALLS_BACK)
    exact, earlier = on_day(work, series, day)
    return take(work, need, exact, earlier, calendar.age(earlier.day, day) if earlier else 0, clause)


def publishes_on(work: Working, series: str) -> Callable[[date], bool]:
    """The days that a daily series' real values bear."""
    calendar, kind = work.case.calendar, kind_of(series)
    if kind is Kind.CBR_RATES:
        return partial(_follows_a_day_of_the_bank, work, series)
    return (ICE if kind is Kind.ICE_SETTLEMENTS else calendar).is_trading_day


def _follows_a_day_of_the_bank(work: Working, series: str, day: date) -> bool:
    """The Bank may have worked on a weekday when the exchange was shut, but only its own reply can show that."""
    if work.case.calendar.is_trading_day(day - DAY):
        return True
    rates = work.case.facts.between(series, day_stamp(day), day_end(day))
    was_weekday = (day - DAY).weekday() < 5
    return was_weekday and any(not witness.is_file for rate in rates for witness in witnesses(rate))


def last_before(work: Working, series: str, at: int) -> Observation | None:
    """A daily series' latest real value before a stamp."""
    return next(iter(work.latest(series, at - 1, publishes_on(work, series))), None)


def fresh_before(work: Working, series: str, at: int) -> Observation | None:
    """The same, unless it is too old to hold a later value against."""
    case, last = work.case, last_before(work, series, at)
    if last and case.calendar.age(last.day, moment_of(at).date()) > case.terms.stale_after_days:
        return None
    return last


def on_day(work: Working, series: str, day: date) -> tuple[Observation | None, Observation | None]:
    """A daily series' value of `day`, and its latest value before that day."""
    exact = work.case.facts.between(series, day_stamp(day), day_end(day))
    return exact[-1] if exact else None, last_before(work, series, day_stamp(day))


Twin = Callable[[Observation], Observation | None]
"""Finds the value of another series that should equal this one."""


def _use(work: Working, need: Need, used: Observation, twin: Twin | None) -> None:
    """List a value as the input, with those that the checks hold it against."""
    other, before = twin(used) if twin else None, fresh_before(work, used.series, used.stamp)
    agrees = other is not None and agree(other.value, used.value)
    seconded = [Corroboration(used.stamp, other.evidence)] if other and agrees else []
    clashes = [Clash(f"the {need.label}", used, other)] if other and not agrees else []
    clashes += [] if agrees else _retraction(work, need, used)
    work.use(need.label, [used], before=before, seconded=seconded, clashes=clashes)
    work.disregarded += [
        f"{statement.value} from {origin(statement.evidence)} for the {need.label} of {when(used)}"
        for statement in used.others
        if not agree(statement.value, used.value) and statement.evidence.source_id != used.evidence.source_id
    ]
    if all(source.unofficial for source in witnesses(used)) and not agrees:
        what = used.evidence.unofficial
        work.notes.append(f"the {need.label} is {what}, which may not be the official figure")
    _note_failed_request(work, need, used)


def _retraction(work: Working, need: Need, used: Observation) -> list[Clash]:
    """A service that no longer gives a value speaks against it, unless another source gives it too."""
    notes = work.case.facts.between(Kind.RETRACTIONS.of(used.series), used.stamp, used.stamp)
    sources = {witness.source for witness in witnesses(used)}
    gone = (note for note in notes if note.value == GONE and sources == {note.evidence.source})
    figures = used.value, "no value in a later reply"
    return [Clash(f"the {need.label}", used, note, figures) for note in gone]


def _note_failed_request(work: Working, need: Need, used: Observation) -> None:
    request = work.case.facts.last_request(used.series, work.case.now)
    has_failed = request and request.live and not request.outcome.answered
    if request and has_failed and request.learnt_at > used.evidence.learnt_at:
        work.notes.append(
            f"the stored {need.label} of {when(used)} serves: when its source was asked again at "
            f"{readable(request.learnt_at)}, {_REASONS[request.outcome]}"
        )


def take(
    work: Working,
    need: Need,
    exact: Observation | None,
    earlier: Observation | None,
    age: int,
    clause: str,
    twin: Twin | None = None,
) -> Decimal | None:
    """The value that `need` asks for; after its cut-off, the `earlier` one, which is `age` trading days old."""
    fresh = earlier if age <= work.case.terms.stale_after_days else None
    exact = exact and _unless_late(work, need, exact, fresh)
    otherwise = need.otherwise if fresh else _TOO_OLD if earlier else _NOTHING
    work.needs.append(replace(need, met=exact is not None, otherwise=otherwise))
    if exact is None:
        return _fall_back(work, need, earlier, fresh is not None, clause, twin)
    _use(work, need, exact, twin)
    hold_for_the_folder(work, need, exact)
    if fresh:
        work.check_jump(fresh, exact)
    if _is_revised(exact):
        work.disregarded.append(f"earlier values of {_wanted(need)}: revision {exact.revision} replaced them")
    return exact.number


def _wanted(need: Need) -> str:
    return f"the {need.label} for {need.day}"


def _unless_late(
    work: Working, need: Need, exact: Observation, fresh: Observation | None
) -> Observation | None:
    """A late value is left out only if a fresh one, which was in on time itself, can stand in for it."""
    if not came_late(work, need, exact):
        return exact
    late = f"{_wanted(need)}, {exact.value}, came at {readable(exact.evidence.learnt_at)}, after the cut-off"
    if fresh and not work.case.accept_late and not came_late(work, need, fresh):
        work.disregarded.append(late)
        return None
    work.notes.append(late)
    return exact


def _fall_back(
    work: Working, need: Need, earlier: Observation | None, is_fresh: bool, clause: str, twin: Twin | None
) -> Decimal | None:
    hold_for_the_folder(work, need, None)
    if work.case.now < need.cutoff:
        work.mark(Status.PENDING, f"waiting for {_wanted(need)}; the cut-off is {readable(need.cutoff)}")
        return None
    absent = f"{_wanted(need)} was not in by {readable(need.cutoff)}: {why_absent(work, need)}"
    if earlier is None:
        work.mark(Status.MISSING, f"{absent}, and no earlier value is stored")
        return None
    _use(work, need, earlier, twin)
    hold_a_fallback(work, earlier)
    stands_in = f"the last published value, {earlier.value} of {when(earlier)}, stands in"
    work.step(clause, f"With no {need.label} for {need.day} by the cut-off, {stands_in}.")
    work.mark(Status.FALLBACK, f"{absent}; {stands_in}")
    if not is_fresh:
        days = work.case.terms.stale_after_days
        work.mark(Status.PROVISIONAL, f"that value is more than {days} trading days old")
    return earlier.number


def came_late(work: Working, need: Need, found: Observation) -> bool:
    """Only the daemon can witness lateness: values that are backfilled, caught up or from a file count as on time."""
    facts, first = work.case.facts, found.statements[0].evidence
    if first.learnt_at <= need.cutoff or not all(source.may_be_late for source in (first, *witnesses(found))):
        return False
    request = facts.last_request(found.series, first.learnt_at - MICROSECOND)
    while request and request.learnt_at >= need.cutoff - LAST_MINUTE:
        if request.made_at >= need.cutoff - LAST_MINUTE and _would_have_held(request, found):
            return True
        request = facts.last_request(found.series, request.learnt_at - MICROSECOND)
    return False


def _is_revised(used: Observation) -> bool:
    earlier = (other for other in used.others if other.revision < used.revision)
    return any(not same_value(other.value, used.value) for other in earlier)


def _would_have_held(request: Evidence, awaited: Observation) -> bool:
    """Whether a reply shows that the value was not out. History never has a fixing on the fixing's own day."""
    too_soon = request.parser == "iss.fixing-history" and moscow_date(request.learnt_at) <= awaited.day
    covers_it = not too_soon and request.context.get("asked_from", "") <= str(awaited.day)
    return request.live and request.outcome.answered and request.sha256 is not None and covers_it


def why_absent(work: Working, need: Need) -> str:
    """How the last request that could have brought the value ended."""
    for until in (need.cutoff, work.case.now):
        for series in need.series:
            request = work.case.facts.last_request(series, min(until, work.case.now))
            if request and request.learnt_at >= min(need.due, need.cutoff - _WATCHING):
                is_old_copy = request.learnt_at - request.made_at > LAST_MINUTE
                return "only a cache's old copy came" if is_old_copy else _REASONS[request.outcome]
    if kind_of(need.series[0]) is Kind.ICE_SETTLEMENTS and is_unreadable(work.case.facts, work.case.now):
        return "the ICE folder could not be read"
    return "the source was not asked for it, and no imported file holds it"
