"""Taking one published value, with the fall back to the last one before it."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from fixings.calendars import ICE, Calendar
from fixings.observations import Kind, Observation, Outcome
from fixings.prices import Need, Status
from fixings.rules.working import Working, when
from fixings.times import DAY, day_end, day_stamp, moscow, readable

FALLS_BACK = "the last published value will stand in"

# A request this shortly before a cut-off shows that we were watching when the cut-off passed.
_WATCHING = timedelta(minutes=30)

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


def on_day(work: Working, series: str, day: date) -> tuple[Observation | None, Observation | None]:
    """A daily series' value of `day`, and its latest value before that day."""
    facts = work.case.facts
    exact = facts.between(series, day_stamp(day), day_end(day))
    earlier = facts.latest(series, day_stamp(day) - 1)
    return exact[-1] if exact else None, earlier[0] if earlier else None


def take(
    work: Working, need: Need, exact: Observation | None, earlier: Observation | None, age: int, clause: str
) -> Decimal | None:
    """The value that `need` asks for; after its cut-off, the `earlier` one, which is `age` trading days old."""
    case = work.case
    fresh = earlier is not None and age <= case.terms.stale_after_days
    wanted = f"the {need.label} for {need.day}"
    if exact and _came_late(work, need, exact):
        late = f"{wanted}, {exact.value}, came at {readable(exact.evidence.learnt_at)}, after the cut-off"
        # What stands in for it must have been in on time itself.
        if earlier and fresh and not case.accept_late and not _came_late(work, need, earlier):
            work.disregarded.append(late)
            exact = None
        else:
            work.notes.append(late)
    work.needs.append(replace(need, met=exact is not None))

    if exact:
        work.use(need.label, [exact])
        if earlier and fresh:
            work.check_jump(earlier, exact)
        if exact.revision > 1:
            work.disregarded.append(f"earlier values of {wanted}: revision {exact.revision} replaced them")
        return exact.number
    if case.now < need.cutoff:
        work.mark(Status.PENDING, f"waiting for {wanted}; the cut-off is {readable(need.cutoff)}")
        return None

    absent = f"{wanted} was not in by {readable(need.cutoff)}: {why_absent(work, need)}"
    if earlier is None:
        work.mark(Status.MISSING, f"{absent}, and no earlier value is stored")
        return None
    work.use(need.label, [earlier])
    stands_in = f"the last published value, {earlier.value} of {when(earlier)}, stands in"
    work.step(clause, f"With no {need.label} for {need.day} by the cut-off, {stands_in}.")
    work.mark(Status.FALLBACK, f"{absent}; {stands_in}")
    if not fresh:
        work.mark(
            Status.PROVISIONAL, f"that value is more than {case.terms.stale_after_days} trading days old"
        )
    return earlier.number


def _came_late(work: Working, need: Need, found: Observation) -> bool:
    """Only the daemon can witness lateness: backfilled, imported and caught-up values count as on time."""
    if not found.evidence.live or found.revision > 1 or found.evidence.learnt_at <= need.cutoff:
        return False
    request = work.case.facts.last_request(found.series, need.cutoff)
    return request is not None and request.learnt_at >= need.cutoff - _WATCHING


def why_absent(work: Working, need: Need) -> str:
    """How the last request that could have brought the value ended."""
    for until in (need.cutoff, work.case.now):
        for series in need.series:
            request = work.case.facts.last_request(series, min(until, work.case.now))
            if request and request.learnt_at >= min(need.due, need.cutoff - _WATCHING):
                return _REASONS[request.outcome]
    return "the source was not asked for it, and no imported file holds it"
