"""SUGR, raw sugar: ICE's settlement on its last trading day x 2.2046 x the USD rate / 100."""

from datetime import date

from fixings.case import Case
from fixings.dates import ice_last_day
from fixings.prices import Fixing
from fixings.rules.published import ice_settlement
from fixings.rules.rates import exchange_rate
from fixings.rules.rule import Execution, Rule
from fixings.rules.working import Working


def settle(case: Case) -> Fixing:
    work = Working(case, date_clause="1.5, 1.6")
    # ICE's own last day names the price, even where the exchange has moved its own.
    cents_per_pound = ice_settlement(work, ice_last_day(case), clause="2.2.4")
    usd_rate = exchange_rate(work, clause="2.2.2")
    work.await_execution_day()
    if cents_per_pound is None or usd_rate is None:
        return work.conclude()
    return work.product("2.2.2", cents_per_pound, usd_rate)


def _execution(case: Case, last_trade: date) -> Execution:
    """Clause 1.6: the first trading day of the contract's month."""
    return Execution(case.calendar.on_or_after(max(case.contract.month_start, last_trade)))


RULE = Rule(settle, ("ice", "round_to", "months", "rate"), _execution, ends_abroad=True)
