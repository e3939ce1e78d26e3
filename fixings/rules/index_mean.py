"""The price of MIX and MXI: the mean of the index over the window, x 100 (clauses 2.7, 2.8.2 and 2.10).

The figures are the catalogue's: `window_start`, `window_end`, `min_weight`, `postponed_start`, `postponed_end`,
`postponed_minutes`, `round_to` and `factors`. Clause 2.8.1 is the exchange's own daily price, which we do not compute.
No clause limits the price. If an operator has recorded the exchange's decision to limit it, `conclude` applies that.
"""

from collections.abc import Sequence
from decimal import Decimal
from math import prod

from fixings.case import Case
from fixings.exact import plain, round_to
from fixings.inputs.session_needs import declare_needs, waiting_for
from fixings.inputs.session_report import write_down_days
from fixings.inputs.ticks import declare_tick_need, stored_ticks, values_to_average, warn_of_gaps
from fixings.observations import Observation
from fixings.prices import Fixing, Status
from fixings.rules.postponement import days_to_expiry
from fixings.times import Period
from fixings.working import Working

_SHOWN = Decimal("1e-12")  # A mean need not end, so the unrounded figure is shown to this many places.


def settle(case: Case) -> Fixing:
    return settle_on(Working(case))


def settle_on(work: Working) -> Fixing:
    *failed, session = days_to_expiry(work)
    clause = work.case.window_clause(is_postponed=bool(failed))
    write_down_days(work, failed, session)
    if failed:
        work.postpone_to(session.day)
    stored = stored_ticks(work.case, session)
    ticks = [within(period, stored.found) for period in session.periods]
    declare_tick_need(work, session, ticks)
    declare_needs(work, session)
    if waiting := waiting_for(work, session):
        warn_of_gaps(work, session, ticks)
        work.mark(Status.POSTPONED if failed else Status.PENDING, waiting)
        return work.conclude()
    work.await_execution_day()
    if session.verdict == "unknown":
        minimum = work.case.terms.min_weight
        work.mark(Status.PROVISIONAL, f"the {minimum}% condition is unknown on {session.day}: {session.why}")
    values = values_to_average(work, session, ticks, stored)
    if not values:
        return work.conclude()
    # With no ticks, the values are those of an estimate, for which no clause provides.
    return mean_price(work, [value.number for value in values], clause if any(ticks) else None)


def within(period: Period, ticks: Sequence[Observation]) -> list[Observation]:
    """The footnote to clause 2.7: the value at 15:00 is left out, and the value at 16:00 is included.

    Our reading: the same holds for each period of a postponed day.
    """
    start, end = period
    return [tick for tick in ticks if start < tick.stamp <= end]


def mean(values: Sequence[Decimal]) -> Decimal:
    """Clause 2.10: the plain mean of every index value."""
    return sum(values, Decimal(0)) / len(values)


def mean_price(work: Working, values: Sequence[Decimal], clause: str | None) -> Fixing:
    """Clauses 2.7 and 2.8.2: the mean x 100.

    They name no rounding. The exchange rounds the mean to 0.01, as the index is: it published 244808 for 2448.08.
    """
    terms = work.case.terms
    assert terms.round_to
    exact, factor = mean(values), prod(terms.factors, start=Decimal(1))
    rounded, shown = round_to(exact, terms.round_to), round_to(exact, _SHOWN)
    # Written to the places that the rounding leaves: 244808, not 244808.00.
    price = round_to(rounded * factor, Decimal(plain((terms.round_to * factor).normalize())))
    division = f"{plain(sum(values, Decimal(0)))} / {len(values)} = {plain(shown)}"
    rounding = f"which by practice is rounded to {terms.round_to}: {plain(rounded)}"
    work.step("" if clause is None else terms.clause("mean"), f"{division}, {rounding}")
    work.step(clause or "", f"{plain(rounded)} x {factor} = {plain(price)}")
    work.detail["mean"] = plain(rounded)
    return work.conclude(price, shown * factor)
