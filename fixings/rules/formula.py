"""World agricultural futures: one published value x the catalogue's factors x, if it says so, a rate."""

from fixings.calendars import ICE
from fixings.case import Case
from fixings.inputs.published import ice_settlement, index_close
from fixings.prices import Fixing
from fixings.rules.rates import exchange_rate
from fixings.working import Working


def settle(case: Case) -> Fixing:
    work = Working(case)
    terms = case.terms
    calendar, read = (ICE, ice_settlement) if terms.ice else (case.calendar, index_close)
    source_day = calendar.previous if terms.source_day == "previous" else calendar.on_or_before
    work.assume("source_day")
    values = [read(work, source_day(work.last_trade), terms.clause("fallback"))]
    if terms.rate:
        values.append(exchange_rate(work, terms.clause("rate-limit")))
    work.await_execution_day()
    known = [value for value in values if value is not None]
    return work.product(terms.clause("price"), *known) if known == values else work.conclude()
