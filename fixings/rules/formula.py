"""World agricultural futures: one published value x the catalogue's factors x, if it says so, a rate."""

from fixings.calendars import ICE
from fixings.case import Case
from fixings.prices import Fixing
from fixings.rules.published import ice_settlement, index_close
from fixings.rules.rates import exchange_rate
from fixings.rules.rule import Rule
from fixings.rules.working import Working


def settle(case: Case) -> Fixing:
    work = Working(case, date_clause="1.5")
    terms = case.terms
    calendar, read = (ICE, ice_settlement) if terms.ice else (case.calendar, index_close)
    day = (
        calendar.previous(work.last_trade)
        if terms.source_day == "previous"
        else calendar.on_or_before(work.last_trade)
    )
    work.assume("source_day")
    values = [read(work, day, "2.2.2")]
    if terms.rate:
        values.append(exchange_rate(work, "2.2.2"))
    work.await_execution_day()
    known = [value for value in values if value is not None]
    return work.product("2.2.2", *known) if known == values else work.conclude()


RULE = Rule(settle, ("ice index",))
