"""RGBI, the government bond index: its close on the trading day before execution x 100."""

from fixings.case import Case
from fixings.prices import Fixing
from fixings.rules.published import index_close
from fixings.rules.rule import Rule
from fixings.rules.working import Working


def settle(case: Case) -> Fixing:
    work = Working(case, date_clause="1.4, 1.5")
    close = index_close(work, case.calendar.previous(work.execution), clause="2.2.2")
    work.await_execution_day()
    return work.conclude() if close is None else work.product("2.2.2", close)


RULE = Rule(settle, ("index", "round_to"))
