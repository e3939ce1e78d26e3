"""A price of an earlier method that today's rules do not repeat: the checks that no method can change.

docs/audit.md says what they prove, and what they do not.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from fixings.case import Case
from fixings.chart import ChartSession
from fixings.dates import contract_dates
from fixings.inputs.sessions import OLD_WEIGHTS_DRIFT
from fixings.inputs.statuses import Stretch, weight_of
from fixings.observations import UNDATED, Kind, kind_of
from fixings.prices import Fixing, Price, Status, Worksheet
from fixings.rules import condition
from fixings.rules.editions import window_of
from fixings.rules.index_mean import mean_price
from fixings.times import stamp
from fixings.working import Working
from ingest.audit.cited_inputs import CitedRows
from ingest.audit.figures import figures_in, is_arithmetic

_NO_PRICE = (Status.PENDING, Status.POSTPONED, Status.MISSING)
_RATES = (Kind.FX_FIXINGS, Kind.CBR_RATES, Kind.INDICATIVE_RATES)


def from_its_own_inputs(price: Price, working: Worksheet, case: Case, inputs: CitedRows) -> Fixing:
    """The arithmetic of the contract's terms on the inputs that the price cites, before any operator's action."""
    work, decision = Working(case), case.decision
    rows = [rows[0] for cited, rows in inputs if rows[0].stamp != UNDATED and " " not in cited.value]
    values = [
        work.limited("", "rate", row.number, decision.rate_min, decision.rate_max)
        if kind_of(row.series) in _RATES
        else row.number
        for row in rows
    ]
    if case.terms.traits.delivered and values:
        fixing = work.conclude(values[0])
    elif not any(is_arithmetic(step.text) for step in working.steps):
        work.mark(Status.MISSING, "")
        fixing = work.conclude()
    elif window_of(case):
        fixing = mean_price(work, [row.number for row in inputs[-1][1]], "")
    else:
        fixing = work.product("", *values)
    fixing = replace(fixing, status=Status.PROVISIONAL if price.status is Status.OVERRIDE else price.status)
    is_withheld = price.action.rule_price is None if price.action else price.status in _NO_PRICE
    return replace(fixing, price=None, unrounded=None) if is_withheld else fixing


def status_fits(price: Price, working: Worksheet, today: Fixing) -> bool:
    """`today` is what today's rule gives, before the gate."""
    if price.status is Status.OVERRIDE or (price.price is None) != (price.status in _NO_PRICE):
        return price.status is Status.OVERRIDE
    if price.price is None:
        is_the_same_wait = today.price is None and all(
            getattr(today, key) == getattr(price, key) for key in ("last_trade_date", "date_source")
        )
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
    if price.date_source != "postponement":
        dates = contract_dates(case)
        recorded = (price.last_trade_date, price.execution_date, price.date_source)
        return recorded == (dates.last_trade, dates.execution, dates.source)
    last = working.detail.sessions[-1]
    day = case.calendar.next(last.date) if last.condition == "failed" else last.date
    return price.last_trade_date == day and price.execution_date in (day, case.decision.execution_date)


def chart_problems(working: Worksheet, inputs: CitedRows) -> Iterator[str]:
    """The stretches of a day follow each other, and each accounts for all the weight."""
    for session in working.detail.sessions:
        weights, stretches = _weights(session, inputs), session.stretches
        edges = [session.start, *(stretch.end for stretch in stretches)]
        totals = {
            stretch.trading + stretch.unknown + weight_of(weights, stretch.halted) for stretch in stretches
        }
        follow_on = edges == [*(stretch.start for stretch in stretches), session.end]
        if not follow_on or totals != {sum(weights.values())}:
            yield f"the figures of its charts for {session.date} do not add up"


def step_problems(
    working: Worksheet, case: Case, inputs: CitedRows, own: Fixing, today: Fixing
) -> Iterator[str]:
    """It must have each step of `own`. Any other step must say, figure for figure, what its inputs or its chart do."""
    required = {_figures(step.text): step.text for step in own.steps}
    recorded = {_figures(step.text): step.text for step in working.steps}
    choices = (
        f"{need.label} {need.day} {cited.value} {cited.date}" for need in today.needs for cited, _ in inputs
    )
    in_force = (
        f"{cited.date} {own.execution_date}" for cited, _ in inputs if kind_of(cited.series) is Kind.CBR_RATES
    )
    verdicts = (
        text for session in working.detail.sessions for text in _verdicts(session, working, case, inputs)
    )
    allowed = {*required, *map(_figures, (*choices, *in_force, *verdicts))}
    for figures, text in recorded.items():
        if figures not in allowed:
            strange = [figure for figure in figures if not any(figure in known for known in allowed)]
            yield f'its working says "{text[:200]}", but the evidence does not give {", ".join(strange) or "that"}'
    for figures, text in required.items():
        if figures not in recorded:
            yield f'its working lacks the step "{text}"'


def _figures(text: str) -> tuple[str, ...]:
    return tuple(figures_in([text]))


def _verdicts(session: ChartSession, working: Worksheet, case: Case, inputs: CitedRows) -> Iterator[str]:
    """The figures of each step that a day's verdict can have, given the day's own chart."""
    start = f"{session.date} {session.start:%H:%M:%S} {session.end:%H:%M:%S}"
    weights = _weights(session, inputs)
    stretches = [
        Stretch(
            stamp(drawn.start),
            stamp(drawn.end),
            drawn.trading,
            drawn.unknown,
            frozenset(drawn.halted),
            frozenset(),
            False,
        )
        for drawn in session.stretches
    ]
    dated = next(
        (cited.date for cited, _ in inputs if cited.name.endswith(f"weights for {session.date}")), None
    )
    yield f"{start} {dated} {sum(weights.values())}" if dated else f"{start} {session.date}"
    for drift in (Decimal(0), OLD_WEIGHTS_DRIFT):
        for verdict, why, _ in (
            condition.usual_day(stretches, weights, drift, case.terms),
            condition.later_day(stretches, drift, case.terms),
        ):
            if verdict == session.condition:
                yield f"{start} {dated if drift and verdict == 'unknown' else ''} {why}"
    if case.terms.condition == "whole-window" and any(stretch.unknown for stretch in stretches):
        # Its figures need the shares of unknown status, which a chart does not name.
        yield from (step.text for step in working.steps if step.text.startswith(f"On {session.date}"))


def _weights(session: ChartSession, inputs: CitedRows) -> dict[str, Decimal]:
    named = f"weights for {session.date}"
    return {row.key: row.number for cited, rows in inputs if cited.name.endswith(named) for row in rows}
