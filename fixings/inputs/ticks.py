"""The index values of a window: the ticks, what is wrong with them, and what stands in if there are none."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from fixings.case import Case
from fixings.exact import plain
from fixings.inputs.candles import against_candles
from fixings.inputs.published import fresh_before, why_absent
from fixings.inputs.sessions import Session
from fixings.inputs.sets import SelectedSeries, whole_ticks
from fixings.observations import Kind, Observation, same_value
from fixings.prices import Need, Status
from fixings.times import MINUTE, SECOND, Period, day_end, day_stamp, moment_of, periods_text, readable, stamp
from fixings.working import Working, when

_ESTIMATED = "the price will be provisional, on what ticks there are or on an estimate"
_NO_ESTIMATE = "the price will be missing, as there is nothing to estimate it from"

Ticks = Sequence[Sequence[Observation]]
"""Those of each period of a session."""


def stored_ticks(case: Case, session: Session) -> SelectedSeries:
    """With those just outside the session, which tell which source covers its edges."""
    gap, (start, end) = case.terms.max_gap_seconds * SECOND, session.searched
    around = case.facts.between(Kind.INDEX_TICKS.of(str(case.terms.index)), start - gap, end + gap)
    return whole_ticks(around, gap, case.terms.jump_percent)


def declare_tick_need(work: Working, session: Session, ticks: Ticks) -> None:
    case, day, index = work.case, session.day, str(work.case.terms.index)
    series, end = Kind.INDEX_TICKS.of(index), session.periods[-1][1]
    is_over = stamp(case.now) >= end
    # Only a value at or after the end shows that no more are to come for the window.
    has_last = is_over and any(tick.stamp >= end for tick in case.facts.latest(series, day_end(day)))
    may_estimate = any(ticks) or not is_over or _candles(case, session) or _last_value(work, session)
    need = Need(
        label=f"{index} ticks",
        series=(series, Kind.INDEX_CANDLES.of(index), Kind.INDEX_CLOSES.of(index)),
        day=day,
        due=moment_of(end),
        cutoff=max(case.cutoff(day), moment_of(end) + timedelta(minutes=30)),
        otherwise=_ESTIMATED if may_estimate else _NO_ESTIMATE,
        met=has_last and any(ticks),
        window=(moment_of(session.searched[0]), moment_of(session.searched[1])),
    )
    work.needs.append(need)


def tick_gaps(case: Case, periods: Sequence[Period], ticks: Ticks) -> list[Period]:
    longest = case.terms.max_gap_seconds * SECOND
    return [
        (before, after)
        for (start, end), of_period in zip(periods, ticks, strict=True)
        for before, after in pairwise([start, *(tick.stamp for tick in of_period), end])
        if after - before > longest
    ]


def warn_of_gaps(work: Working, session: Session, ticks: Ticks) -> None:
    """ISS gives ticks in order, so a gap that later ones have closed will not be filled."""
    # On a postponed day the time that counts is not known until its statuses are.
    if session.periods != [session.searched]:
        return
    case, last = work.case, ticks[0][-1].stamp if ticks[0] else 0
    if closed := [gap for gap in tick_gaps(case, session.periods, ticks) if gap[1] <= last]:
        work.flag("not-final", f"the {case.terms.index} ticks have a gap from {periods_text(closed[:1])}")


def values_to_average(
    work: Working, session: Session, ticks: Ticks, stored: SelectedSeries
) -> Sequence[Observation]:
    """All the ticks. If they have a gap, or an estimate must stand in for them, the price is provisional."""
    work.detail["windows"] = [[moment_of(edge).isoformat() for edge in period] for period in session.periods]
    every = [tick for of_period in ticks for tick in of_period]
    if not every:
        return _estimate(work, session)
    candles = against_candles(work.case, every)
    seconded, clashes = [*stored.seconded, *candles.seconded], [*stored.clashes, *candles.clashes]
    name, shown = f"{work.case.terms.index} ticks", f"{len(every)} values"
    close = _previous_close(work, session)
    work.use(name, every, shown, str(session.day), before=close, seconded=seconded, clashes=clashes)
    if gaps := tick_gaps(work.case, session.periods, ticks):
        longest = max(gaps, key=lambda gap: gap[1] - gap[0])
        counted = f"the ticks have {len(gaps)} gap(s) of over {work.case.terms.max_gap_seconds} s"
        work.mark(Status.PROVISIONAL, f"{counted}; the longest is {periods_text([longest])}")
    moves = [pair for of_period in ticks for pair in pairwise(of_period)]
    if len(work.inputs[-1].evidence) > 1:
        _note_uneven_pieces(work, moves)
    if moves:
        work.check_jump(*max(moves, key=lambda move: abs(move[1].number - move[0].number)))
    _note_what_is_left_out(work, session, every)
    return every


def _note_what_is_left_out(work: Working, session: Session, ticks: Sequence[Observation]) -> None:
    corrected = sum(not same_value(tick.value, tick.others[0].value) for tick in ticks if tick.others)
    if corrected:
        work.disregarded.append(f"earlier values of {corrected} tick(s): later revisions replaced them")
    hours, start = periods_text(session.periods), moment_of(session.periods[0][0])
    work.disregarded.append(f"index values outside {hours}, and the one at {start:%H:%M:%S} itself")


def _note_uneven_pieces(work: Working, moves: Sequence[tuple[Observation, Observation]]) -> None:
    """The mean is plain, so time that a sparser source has filled weighs less in it."""
    spacings: dict[int, list[int]] = defaultdict(list)
    for before, after in moves:
        evidence = after.evidence
        if evidence is before.evidence and after.stamp > before.stamp:
            spacings[evidence.id if evidence.is_file else 0].append(after.stamp - before.stamp)
    usual = sorted(map(median_low, spacings.values()))
    if usual and usual[-1] > 2 * usual[0]:
        dense, sparse = (plain(Decimal(spacing) / SECOND) for spacing in (usual[0], usual[-1]))
        work.notes.append(
            f"the ticks are pieced together from sources that give one every {dense} s and every {sparse} s, "
            "so the sparser one's time weighs less in the mean"
        )


def _previous_close(work: Working, session: Session) -> Observation | None:
    return fresh_before(work, Kind.INDEX_CLOSES.of(str(work.case.terms.index)), day_stamp(session.day))


def _candles(case: Case, session: Session) -> list[Observation]:
    series, facts = Kind.INDEX_CANDLES.of(str(case.terms.index)), case.facts
    return [candle for start, end in session.periods for candle in facts.between(series, start, end - MINUTE)]


def _last_value(work: Working, session: Session) -> Observation | None:
    index = str(work.case.terms.index)
    start, closes = session.periods[0][0], Kind.INDEX_CLOSES.of(index)
    is_open = work.case.calendar.is_trading_day
    earlier = [
        *work.latest(Kind.INDEX_TICKS.of(index), start, is_open),
        *work.latest(Kind.INDEX_CANDLES.of(index), start - 1, is_open),
        *work.latest(closes, day_stamp(session.day) - 1, is_open),
    ]
    # A close is stamped with its date, yet is later than any tick of that day.
    return max(earlier, key=lambda row: day_end(row.day) if row.series == closes else row.stamp, default=None)


def _estimate(work: Working, session: Session) -> Sequence[Observation]:
    """With no ticks: the closes of the minute candles, else the last published index value."""
    index, need, day = work.case.terms.index, work.needs[0], session.day
    absent = f"no {index} ticks for {day} were in by {readable(need.cutoff)}: {why_absent(work, need)}"
    if values := _candles(work.case, session):
        shown, close = f"{len(values)} closes", _previous_close(work, session)
        work.use(f"{index} minute candles", values, shown, str(day), before=close)
        instead = f"the price is an estimate from {len(values)} minute candles"
    elif last := _last_value(work, session):
        work.use(f"last published {index} value", values := [last])
        instead = f"the last published value, {last.value} of {when(last)}, stands in"
    else:
        work.mark(Status.MISSING, f"{absent}, and there is no earlier index value to estimate from")
        return []
    work.mark(Status.PROVISIONAL, f"{absent}; {instead}")
    return values
