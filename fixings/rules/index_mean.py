"""MIX and MXI: the mean of the index from 15:00 to 16:00, provided that 75% of it was trading."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise
from math import prod
from statistics import median_low

from fixings.case import Case
from fixings.exact import plain, round_to
from fixings.observations import Kind, Observation, same_value
from fixings.prices import Fixing, Need, Status
from fixings.rules import sessions
from fixings.rules.candles import against_candles
from fixings.rules.condition import Period
from fixings.rules.postponement import days_to_expiry
from fixings.rules.published import last_before, why_absent
from fixings.rules.rule import Rule, Window
from fixings.rules.sessions import Session, clock, periods_text
from fixings.rules.sets import Whole, whole_ticks
from fixings.rules.working import Working, when
from fixings.terms import Terms
from fixings.times import MINUTE, SECOND, day_end, day_stamp, moment_of, readable, stamp

_SHOWN = Decimal("1e-12")  # A mean need not end, so the unrounded figure is shown to this many places.


def settle(case: Case) -> Fixing:
    return settle_on(Working(case, date_clause="1.3"))


def settle_on(work: Working) -> Fixing:
    case = work.case
    *failed, session = days_to_expiry(work)
    for key in ("min_weight", "condition", "max_gap_seconds", "mean_round_to"):
        work.assume(key)
    clause = "2.7"
    for each in failed:
        sessions.write_down(work, each, clause)
        work.notes.append(
            f"the {case.terms.min_weight}% condition failed on {each.day}: {each.why}"
            if each.verdict == "failed"
            else f"the last trading day moved on from {each.day}, which counts as a postponement"
        )
        clause = "2.8.2"
    if failed:
        work.assume("minutes")
        work.last_trade, work.date_source = session.day, "postponement"
        work.execution = max(work.execution, session.day) if case.decision.execution_date else session.day

    whole, ticks = _ticks(work, session)
    sessions.declare_needs(work, session)
    if case.now > moment_of(session.searched[0]):
        sessions.write_down(work, session, clause)
    if waiting := _waiting_for(work, session):
        _warn_of_gaps(work, session, ticks)
        work.mark(Status.POSTPONED if failed else Status.PENDING, waiting)
        return work.conclude()
    work.await_execution_day()
    if session.verdict == "unknown":
        work.mark(
            Status.PROVISIONAL,
            f"the {case.terms.min_weight}% condition is unknown on {session.day}: {session.why}",
        )

    work.detail["windows"] = [[moment_of(edge).isoformat() for edge in period] for period in session.periods]
    if any(ticks):
        return _mean(work, _checked(work, session, ticks, whole), clause)
    estimate = _estimate(work, session)
    return _mean(work, estimate, clause) if estimate else work.conclude()


def _ticks(work: Working, session: Session) -> tuple[Whole, list[Sequence[Observation]]]:
    """The index values of each period, which leaves out its start and includes its end (the footnote)."""
    case, day, index = work.case, session.day, str(work.case.terms.index)
    series, end = Kind.INDEX_TICKS.of(index), session.periods[-1][1]
    now = stamp(case.now)
    if case.first_method:
        whole = Whole([tick for a, b in session.periods for tick in case.facts.between(series, a + 1, b)])
    else:
        # The ticks just outside tell which source covers the edges.
        gap = case.terms.max_gap_seconds * SECOND
        around = case.facts.between(series, session.searched[0] - gap, session.searched[1] + gap)
        whole = whole_ticks(around, gap, case.terms.jump_percent)
    ticks: list[Sequence[Observation]] = [
        [tick for tick in whole.found if start < tick.stamp <= until] for start, until in session.periods
    ]
    # Only a value at or after the end shows that no more are to come for the window.
    ended = now >= end and any(each.stamp >= end for each in case.facts.latest(series, day_end(day)))
    work.needs.append(
        Need(
            f"{index} ticks",
            (series, Kind.INDEX_CANDLES.of(index), Kind.INDEX_CLOSES.of(index)),
            day,
            moment_of(end),
            max(case.cutoff(day), moment_of(end) + timedelta(minutes=30)),
            "the price will be provisional, on what ticks there are or on an estimate"
            if any(ticks) or now < end or _candles(work, session) or _last_value(work, session)
            else "the price will be missing, as there is nothing to estimate it from",
            ended and any(ticks),
            (moment_of(session.searched[0]), moment_of(session.searched[1])),
        )
    )
    return whole, ticks


def _waiting_for(work: Working, session: Session) -> str | None:
    now, (ticks, _, statuses) = work.case.now, work.needs
    if now < ticks.due:
        return f"not due until {readable(ticks.due)}"
    if not ticks.met and now < ticks.cutoff:
        return f"waiting for the {ticks.label} of {session.day}; the cut-off is {readable(ticks.cutoff)}"
    if not statuses.met and now < statuses.due:
        return f"waiting until {readable(statuses.due)} for the share statuses of {session.day}, which may be delayed"
    return None


def _gaps(work: Working, session: Session, ticks: list[Sequence[Observation]]) -> list[Period]:
    longest = work.case.terms.max_gap_seconds * SECOND
    return [
        (before, after)
        for (start, end), each in zip(session.periods, ticks, strict=True)
        for before, after in pairwise([start, *(tick.stamp for tick in each), end])
        if after - before > longest
    ]


def _warn_of_gaps(work: Working, session: Session, ticks: list[Sequence[Observation]]) -> None:
    """ISS gives ticks in order, so a gap that later ones have closed will not be filled."""
    # On a postponed day the time that counts is not known until its statuses are.
    is_fixed = session.periods == [session.searched] and not work.case.first_method
    last = max((each[-1].stamp for each in ticks if each), default=0)
    if is_fixed and (closed := [gap for gap in _gaps(work, session, ticks) if gap[1] <= last]):
        work.flag(
            "not-final", f"the {work.case.terms.index} ticks have a gap from {periods_text(closed[:1])}"
        )


def _checked(
    work: Working, session: Session, ticks: list[Sequence[Observation]], whole: Whole
) -> list[Observation]:
    """All the ticks, after a look for gaps and jumps."""
    terms = work.case.terms
    every = [tick for each in ticks for tick in each]
    candles = Whole(every) if work.case.first_method else against_candles(work.case, every)
    work.use(
        f"{terms.index} ticks",
        every,
        f"{len(every)} values",
        str(session.day),
        before=_previous_close(work, session),
        seconded=[*whole.seconded, *candles.seconded],
        clashes=[*whole.clashes, *candles.clashes],
    )
    if gaps := _gaps(work, session, ticks):
        longest = max(gaps, key=lambda gap: gap[1] - gap[0])
        work.mark(
            Status.PROVISIONAL,
            f"the ticks have {len(gaps)} gap(s) of over {terms.max_gap_seconds} s; "
            f"the longest is {periods_text([longest])}",
        )
    moves = [pair for each in ticks for pair in pairwise(each)]
    if not work.case.first_method and len(work.inputs[-1].evidence) > 1:
        _note_uneven_pieces(work, moves)
    if moves:
        sizes = [
            abs(after - before) for each in ticks for before, after in pairwise(tick.number for tick in each)
        ]
        work.check_jump(*moves[sizes.index(max(sizes))])
    if corrected := sum(not same_value(tick.value, each.value) for tick in every for each in tick.others[:1]):
        work.disregarded.append(f"earlier values of {corrected} tick(s): later revisions replaced them")
    work.disregarded.append(
        f"index values outside {periods_text(session.periods)}, and the one at {clock(session.periods[0][0])} itself"
    )
    return every


def _note_uneven_pieces(work: Working, moves: Sequence[tuple[Observation, Observation]]) -> None:
    """The mean is plain, so time that a sparser source has filled weighs less in it."""
    spacings: dict[int, list[int]] = defaultdict(list)
    for before, after in moves:
        item = after.evidence
        if item is before.evidence and after.stamp > before.stamp:
            spacings[item.id if item.is_file else 0].append(after.stamp - before.stamp)
    usual = sorted(map(median_low, spacings.values()))
    if usual and usual[-1] > 2 * usual[0]:
        dense, sparse = (plain(Decimal(each) / SECOND) for each in (usual[0], usual[-1]))
        work.notes.append(
            f"the ticks are pieced together from sources that give one every {dense} s and every {sparse} s, "
            "so the sparser one's time weighs less in the mean"
        )


def _previous_close(work: Working, session: Session) -> Observation | None:
    case = work.case
    if case.first_method:
        return None
    close = last_before(work, Kind.INDEX_CLOSES.of(str(case.terms.index)), day_stamp(session.day))
    return (
        close if close and case.calendar.age(close.day, session.day) <= case.terms.stale_after_days else None
    )


def _candles(work: Working, session: Session) -> list[Observation]:
    series = Kind.INDEX_CANDLES.of(str(work.case.terms.index))
    return [
        each
        for start, end in session.periods
        for each in work.case.facts.between(series, start, end - MINUTE)
    ]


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
    return max(
        earlier, key=lambda each: day_end(each.day) if each.series == closes else each.stamp, default=None
    )


def _estimate(work: Working, session: Session) -> Sequence[Observation]:
    """With no ticks: the closes of the minute candles, else the last published index value."""
    index, need = work.case.terms.index, work.needs[0]
    absent = (
        f"no {index} ticks for {session.day} were in by {readable(need.cutoff)}: {why_absent(work, need)}"
    )
    if candles := _candles(work, session):
        shown, close = f"{len(candles)} closes", _previous_close(work, session)
        work.use(f"{index} minute candles", candles, shown, str(session.day), before=close)
        work.mark(
            Status.PROVISIONAL, f"{absent}; the price is an estimate from {len(candles)} minute candles"
        )
        return candles
    last = _last_value(work, session)
    if last is None:
        work.mark(Status.MISSING, f"{absent}, and there is no earlier index value to estimate from")
        return []
    work.use(f"last published {index} value", [last])
    work.mark(
        Status.PROVISIONAL, f"{absent}; the last published value, {last.value} of {when(last)}, stands in"
    )
    return [last]


def _mean(work: Working, values: Sequence[Observation], clause: str) -> Fixing:
    terms = work.case.terms
    assert terms.round_to
    total = sum((each.number for each in values), Decimal(0))
    exact = total / len(values)
    mean, factor = round_to(exact, terms.round_to), prod(terms.factors, start=Decimal(1))
    shown = round_to(exact, _SHOWN)
    work.step(
        "2.10", f"{plain(total)} / {len(values)} = {plain(shown)}, rounded to {terms.round_to}: {plain(mean)}"
    )
    # Written to the places that the rounding leaves: 244808, not 244808.00. It is not rounded to the tick.
    price = round_to(mean * factor, Decimal(plain((terms.round_to * factor).normalize())))
    work.step(clause, f"{plain(mean)} x {factor} = {plain(price)}")
    work.detail["mean"] = plain(mean)
    return work.conclude(price, shown * factor)


def _window(terms: Terms) -> Window:
    return Window(str(terms.index), terms.status_board, terms.window_start, terms.window_end)


RULE = Rule(settle, ("index", "round_to"), window=_window)
