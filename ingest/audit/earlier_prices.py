"""A price of an earlier method that today's rules do not repeat: the checks that no method can change.

docs/audit.md says what they prove, and what they do not.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial

from fixings.calendars import MoexCalendar
from fixings.case import Case
from fixings.chart import ChartSession
from fixings.dates import contract_dates
from fixings.inputs.sessions import Judgement, weight_drift
from fixings.inputs.sets import is_complete
from fixings.inputs.statuses import Stretch, cut_off, profile, status_spans
from fixings.inputs.ticks import tick_gaps
from fixings.memory import MemoryFacts
from fixings.observations import RATE_KINDS, UNDATED, Kind, Observation, kind_of
from fixings.prices import Cited, Fixing, Need, Price, Status, Worksheet
from fixings.rules import condition
from fixings.rules.editions import window_of
from fixings.rules.index_mean import mean_price, within
from fixings.times import MINUTE, Period, day_end, day_stamp, moscow, stamp
from fixings.working import Working
from ingest.audit.cited_inputs import CitedRows
from ingest.audit.figures import figures_of, has_arithmetic, step_differences

_NO_PRICE = (Status.PENDING, Status.POSTPONED, Status.MISSING)


def with_its_calendar(case: Case) -> Case:
    """The first release took each month that ISS had spoken of as known. Today only a whole year is."""
    then, month = replace(case), case.contract.month_start
    vars(then)["calendar"] = MoexCalendar(
        case.terms.market, case.facts, month, case.exceptions, by_month=True
    )
    return then


def from_its_own_inputs(price: Price, working: Worksheet, case: Case, inputs: CitedRows) -> Fixing:
    """The arithmetic of the contract's terms on the inputs that the price cites, before any operator's action."""
    work, decision = Working(case), case.decision
    rows = [rows[0] for cited, rows in inputs if rows[0].stamp != UNDATED and " " not in cited.value]
    held = partial(work.limited, "", "rate", low=decision.rate_min, high=decision.rate_max)
    values = [held(row.number) if kind_of(row.series) in RATE_KINDS else row.number for row in rows]
    if price.date_source == "postponement":  # `dates_fit` checks the day.
        work.postpone_to(price.last_trade_date)
    if not case.terms.traits.delivered:
        work.await_execution_day()
    if case.terms.traits.delivered and values:
        fixing = work.conclude(values[0])
    elif not has_arithmetic(working):
        work.mark(Status.MISSING, "")
        fixing = work.conclude()
    elif window_of(case):
        fixing = mean_price(work, [row.number for row in inputs[-1][1]], "")
    else:
        fixing = work.product("", *values)
    return replace(fixing, status=Status.PROVISIONAL if price.status is Status.OVERRIDE else price.status)


def inputs_fit(working: Worksheet, case: Case, inputs: CitedRows, today: Fixing) -> bool:
    """It cites the dates and decisions that were stored, and one value of each series that its rule takes."""
    undated = [(cited.series, cited.value) for cited, rows in inputs if rows[0].stamp == UNDATED]
    if undated != [(used.series, used.value) for used in today.inputs if used.found[0].stamp == UNDATED]:
        return False
    series = [cited.series for cited, rows in inputs if rows[0].stamp != UNDATED]
    if case.terms.traits.delivered:
        return series == [used.series for used in today.inputs[len(undated) :]]
    if window_of(case):
        return any(name in today.needs[0].series for name in series[-1:]) == has_arithmetic(working)
    taken = _taken(working, inputs, today)
    if [cited.series for _, cited in taken] != series or len({need for need, _ in taken}) < len(taken):
        return False
    # Only the Bank's rate can be in force on a later day than its own.
    met = [(need, cited) for need, cited in taken if need.met and kind_of(cited.series) is not Kind.CBR_RATES]
    is_of_its_day = all(cited.date >= str(need.day) for need, cited in met)
    return is_of_its_day and (len(taken) == len(today.needs)) == has_arithmetic(working)


def _taken(working: Worksheet, inputs: CitedRows, today: Fixing) -> list[tuple[Need, Cited]]:
    """Each daily value with the need that it was taken for, which is met or not as the price records."""
    needs = (replace(need, met=then.met) for need, then in zip(today.needs, working.needs, strict=True))
    return [(need, cited) for need in needs for cited, _ in inputs if cited.series in need.series]


def status_fits(price: Price, working: Worksheet, today: Fixing) -> bool:
    """`today` is what today's rule gives, before the gate."""
    if price.status is Status.OVERRIDE or (price.price is None) != (price.status in _NO_PRICE):
        return price.status is Status.OVERRIDE
    if price.price is None:
        is_same_day = (today.last_trade_date, today.date_source) == (price.last_trade_date, price.date_source)
        is_on_other_values = not working.detail.sessions and price.inputs != today.summary().inputs
        is_the_same_wait = today.price is None and is_same_day and not is_on_other_values
        return price.status is today.status or not is_the_same_wait
    sessions, unmet = working.detail.sessions, sum(not need.met for need in working.needs)
    if not price.usable:  # Each failed day and each fallback has a note, and a doubt adds one.
        has_a_doubt = len(price.notes) > (len(sessions) - 1 if sessions else unmet)
        is_as_today = today.status.usable and set(price.notes) <= set(today.notes)
        return has_a_doubt and not is_as_today
    if (price.inputs, sessions) == (today.summary().inputs, today.worksheet().detail.sessions):
        return price.status is today.status
    if sessions:
        return (price.status, sessions[-1].condition) == (Status.FINAL, "met")
    return (price.status is Status.FALLBACK) == bool(unmet)


def dates_fit(price: Price, working: Worksheet, case: Case) -> bool:
    """They are the contract's own, unless the charts show a failed day and then each day that was tried."""
    dates, sessions = contract_dates(case), working.detail.sessions
    recorded = (price.last_trade_date, price.execution_date, price.date_source)
    if not sessions or sessions[0].condition != "failed":
        is_its_one_day = [session.date for session in sessions] in ([], [dates.last_trade])
        are_its_dates = recorded == (dates.last_trade, dates.execution, dates.source)
        return is_its_one_day and are_its_dates and price.status is not Status.POSTPONED
    days = [
        sessions[0].date,
        *(case.calendar.next(day.date) for day in sessions if day.condition == "failed"),
    ]
    if [session.date for session in sessions] != days[: len(sessions)] or days[0] > dates.last_trade:
        return False
    execution = max(dates.execution, days[-1]) if case.decision.execution_date else days[-1]
    return recorded == (days[-1], execution, "postponement")


def windows_fit(price: Price, working: Worksheet, case: Case, inputs: CitedRows) -> bool:
    """A mean is taken on the last trading day: over its usual hours, or over the minutes of a postponed day."""
    sessions = working.detail.sessions
    if not sessions or (last := sessions[-1]).date != price.last_trade_date:
        return False
    judgement = _judgement(last, working, case, inputs)
    return judgement is not None and _windows(working) == judgement.periods


def _is_postponed(session: ChartSession, working: Worksheet) -> bool:
    return session is not working.detail.sessions[0]


def _searched(session: ChartSession, working: Worksheet, case: Case) -> Period:
    later_hours = case.terms.postponed_start, case.terms.postponed_end
    start, end = later_hours if _is_postponed(session, working) else case.window
    return stamp(moscow(session.date, start)), stamp(moscow(session.date, end))


def _windows(working: Worksheet) -> list[Period]:
    return [(stamp(start), stamp(end)) for start, end in working.detail.windows]


def may_be_usable(working: Worksheet, case: Case, inputs: CitedRows) -> bool:
    """A mean may be, if it rests on ticks with no gap."""
    ticks = [row for row in inputs[-1][1] if kind_of(row.series) is Kind.INDEX_TICKS]
    windows = _windows(working)
    return bool(ticks) and not tick_gaps(case, windows, [within(window, ticks) for window in windows])


def working_problems(
    working: Worksheet, case: Case, inputs: CitedRows, own: Fixing, today: Fixing
) -> Iterator[str]:
    """Its steps are those of `own`, with those that tell of its inputs after the first."""
    of_inputs = [] if window_of(case) else list(_steps_of_values(working, case, inputs, today))
    for session in working.detail.sessions:
        judgement = _judgement(session, working, case, inputs)
        if judgement and judgement.verdict == session.condition:
            of_inputs.append(
                f"{session.date} {session.start:%H:%M:%S} {session.end:%H:%M:%S} {judgement.why}"
            )
        else:
            yield f"the figures of its charts for {session.date} are not those that its inputs give"
    if working.detail.mean != own.worksheet().detail.mean:
        yield "the mean of its charts is not the one that its inputs give"
    dates, *arithmetic = (step.text for step in own.steps)
    yield from step_differences(working, [dates, *of_inputs, *arithmetic])


def _steps_of_values(working: Worksheet, case: Case, inputs: CitedRows, today: Fixing) -> Iterator[str]:
    """The figures of the steps for a Bank rate that is in force, and for each value that stands in."""
    execution, recorded = today.execution_date, [figures_of(step.text) for step in working.steps[1:]]
    bank_rates = Kind.CBR_RATES.of(case.terms.currency)
    for need, cited in _taken(working, inputs, today):
        if bank_rates in need.series[1:] and need.met and cited.series == bank_rates:
            yield f"{cited.date} {execution}"
        elif (
            bank_rates in need.series[1:] and not need.met
        ):  # The step stays if the rate then proved to be late.
            rates = case.facts.latest(bank_rates, day_end(execution))
            texts = (
                f"{rate.day} {execution}"
                for rate in rates
                if rate.statements[-1].evidence.learnt_at > need.cutoff
            )
            yield from (text for text in texts if figures_of(text) in recorded)
        if not need.met:
            yield f"{need.label} {need.day} {cited.value} {cited.date}"


def _rows(inputs: CitedRows, name: str) -> list[Observation]:
    return [row._replace(others=()) for cited, rows in inputs if cited.name.endswith(name) for row in rows]


def _weights(session: ChartSession, inputs: CitedRows) -> dict[str, Decimal]:
    return {row.key: row.number for row in _rows(inputs, f"weights for {session.date}")}


def _drawn_stretches(
    session: ChartSession, working: Worksheet, case: Case, inputs: CitedRows
) -> list[Stretch] | None:
    """The stretches that the cited weights and statuses give, if those are the ones in the chart."""
    weights, board, day = _weights(session, inputs), case.terms.status_board, session.date
    period, now = _searched(session, working, case), stamp(case.now)
    boards = case.facts.between(Kind.STATUS_BOARDS.of(board), day_stamp(day), day_stamp(day))
    statuses = MemoryFacts([*_rows(inputs, f"statuses on {day}"), *boards])
    spans, _ = status_spans(statuses, weights, period, board)
    drawn = [
        (stamp(part.start), stamp(part.end), part.trading, part.unknown, frozenset(part.halted))
        for part in session.stretches
    ]
    # While more polls were expected, the newest one did not speak for the time after it.
    newest_polls = case.facts.latest(Kind.STATUS_SNAPSHOTS.of(board), day_end(day))
    for polled_until in (now, *(min(poll.stamp, now) for poll in newest_polls)):
        stretches = profile(weights, cut_off(spans, now, polled_until), period)
        if drawn == [stretch[:5] for stretch in stretches] and period == (
            stamp(session.start),
            stamp(session.end),
        ):
            return stretches
    return None


def _judgement(session: ChartSession, working: Worksheet, case: Case, inputs: CitedRows) -> Judgement | None:
    """What the cited weights and statuses make of a day, if they are those of its chart. `why` has only figures."""
    if not (stretches := _drawn_stretches(session, working, case, inputs)):
        return None
    (start, end), is_postponed = _searched(session, working, case), _is_postponed(session, working)
    periods = [(start, start + case.terms.postponed_minutes * MINUTE if is_postponed else end)]
    weights, rows = _weights(session, inputs), _rows(inputs, f"weights for {session.date}")
    if not is_complete(rows):
        why = f"{rows[0].day} {sum(weights.values())}" if rows else str(session.date)
        return Judgement("unknown", why, periods)
    drift = weight_drift(case, rows, session.date)
    if is_postponed:
        verdict, why, chosen = condition.later_day(stretches, drift, case.terms)
    else:
        verdict, why, chosen = condition.usual_day(stretches, weights, drift, case.terms)
    return Judgement(
        verdict, f"{rows[0].day} {why}" if drift and verdict == "unknown" else why, chosen or periods
    )
