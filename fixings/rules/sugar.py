"""SUGR, raw sugar: ICE's settlement on its last trading day x 2.2046 x the USD rate / 100."""

from fixings.case import Case
from fixings.dates import ice_last_day
from fixings.inputs.published import ice_settlement
from fixings.prices import Fixing
from fixings.rules.rates import exchange_rate
from fixings.working import Working


def settle(case: Case) -> Fixing:
    """Clause 2.2.2, with the fallback of clause 2.2.4."""
    work, clause = Working(case), case.terms.clause
    # ICE's own last day names the price, even where the exchange has moved its own.
    cents_per_pound = ice_settlement(work, ice_last_day(case), clause("fallback"))
    usd_rate = exchange_rate(work, clause("rate-limit"))
    work.await_execution_day()
    if cents_per_pound is None or usd_rate is None:
        return work.conclude()
    return work.product(clause("price"), cents_per_pound, usd_rate)
