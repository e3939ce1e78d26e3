"""Writing the days of an index into the working: their inputs, their verdicts, and what their charts need."""

from collections.abc import Sequence
from typing import Any

from fixings.exact import plain
from fixings.inputs.gaps import described
from fixings.inputs.sessions import Session, open_gaps, statuses_due
from fixings.inputs.statuses import BRIDGED, FROM_CANDLES, Stretch
from fixings.terms import Assumption
from fixings.times import iso, moment_of, periods_text, stamp, time_of_day
from fixings.working import Working

_FILLS: tuple[tuple[int, Assumption, str], ...] = (
    (BRIDGED, "bridge_seconds", "where a share was trading on both sides of a short gap"),
    (FROM_CANDLES, "candle_fill", "where a share's own candles show trades"),
)


def write_down_days(work: Working, failed: Sequence[Session], last: Session) -> None:
    terms = work.case.terms
    for key in ("min_weight", "condition", "max_gap_seconds", "mean_round_to"):
        work.assume(key)
    clause = work.case.window_clause(is_postponed=False)
    for session in failed:
        write_down(work, session, clause)
        failure = f"the {terms.min_weight}% condition failed on {session.day}: {session.why}"
        move = f"the last trading day moved on from {session.day}, which counts as a postponement"
        work.notes.append(failure if session.verdict == "failed" else move)
        clause = work.case.window_clause(is_postponed=True)
    if failed:
        work.assume("minutes")
    if work.case.now > moment_of(last.searched[0]):
        write_down(work, last, clause)


def write_down(work: Working, session: Session, clause: str) -> None:
    day = session.day
    _list_inputs(work, session)
    _note_fills(work, session)
    if session.complete and session.verdict == "unknown":
        _note_longest_gap(work, session)
    if disputed := [(stretch.start, stretch.end) for stretch in session.stretches if stretch.disputed]:
        dispute = f"share statuses on {day} disagree from {periods_text(disputed[:1])}"
        work.flag("disagreement", f"{dispute}; the latest imported file is used")
    hours = periods_text([session.searched])
    work.step(clause, f"On {day}, {hours}, the condition is {session.verdict}: {session.why}.")
    work.detail.setdefault("sessions", []).append(_chart(work, session))


def _list_inputs(work: Working, session: Session) -> None:
    day, weights = session.day, session.weights
    if weights:
        shown = f"{len(weights)} shares, {sum(weight.number for weight in weights)}% in all"
        work.use(f"{work.case.terms.index} weights for {day}", weights, shown, clashes=session.weight_clashes)
        if weights[0].day < work.case.calendar.previous(day):
            stored = f"the last stored weights before {day} are those of {weights[0].day}"
            work.flag("old-weights", f"{stored}, not of the previous trading day")
    if session.statuses:
        name, shown = f"share statuses on {day}", f"{len(session.statuses)} records"
        work.use(name, session.statuses, shown, str(day), clashes=session.status_clashes)
    if session.candles:
        shown = f"{len({candle.series for candle in session.candles})} shares"
        work.use(f"shares' minute candles on {day}", session.candles, shown, str(day))


def _note_fills(work: Working, session: Session) -> None:
    for rank, key, how in _FILLS:
        if fills := [span for span in session.fills if span.rank == rank]:
            first = time_of_day(max(min(span.start for span in fills), session.searched[0]))
            last = time_of_day(min(max(span.end for span in fills), session.searched[1]))
            work.step("", f"Time with no status between {first} and {last} is filled {how}.")
            work.assume(key)


def _note_longest_gap(work: Working, session: Session) -> None:
    """The verdict names the first gap, but an operator who signs the price off must know of the worst."""
    unfilled, _ = open_gaps(work.case, session)
    longest = max(unfilled, key=lambda gap: gap.end - gap.start, default=None)
    if longest and longest != unfilled[0] and work.case.now >= statuses_due(work.case, session.searched):
        work.notes.append(
            f"in the longest gap, {described(session.stretches, longest, stamp(work.case.now))}"
        )


def _chart(work: Working, session: Session) -> dict[str, Any]:
    start, end = (iso(moment_of(edge)) for edge in session.searched)
    day = {"date": session.day.isoformat(), "start": start, "end": end, "condition": session.verdict}
    stretches = [_charted(stretch) for stretch in session.stretches]
    return day | {"min_weight": plain(work.case.terms.min_weight), "stretches": stretches}


def _charted(stretch: Stretch) -> dict[str, Any]:
    times = {"start": iso(moment_of(stretch.start)), "end": iso(moment_of(stretch.end))}
    weights = {"trading": plain(stretch.trading), "unknown": plain(stretch.unknown)}
    return times | weights | {"halted": sorted(stretch.halted_shares)}
