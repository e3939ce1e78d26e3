"""Deliverable agricultural futures: delivered on NAMEX's next trading day. `fixings.delivery` prices the sale."""

from datetime import date

from fixings.case import Case
from fixings.dates import NamexCalendar
from fixings.errors import InputError
from fixings.observations import Kind
from fixings.prices import Fixing, Status
from fixings.rules.rule import Execution, Rule
from fixings.rules.working import Working
from fixings.times import day_end, day_stamp


def _settle(case: Case) -> Fixing:
    """Its price is the exchange's own of the last day. It is ours to record only when an operator changes it (5.1)."""
    code = case.contract.code
    if not case.accept_late:
        raise InputError(f"{code} is delivered, not settled in cash; see `fixings delivery --help`")
    work = Working(case, date_clause="1.4, 1.5")
    day = work.last_trade
    if found := case.facts.between(Kind.FUTURES_SETTLEMENTS.of(code), day_stamp(day), day_end(day)):
        work.use("settlement price of the last day", found[-1:])
        return work.conclude(found[-1].number)
    work.mark(Status.MISSING, f"the exchange's settlement price of {day} is not stored")
    return work.conclude()


def _delivery_day(case: Case, last_trade: date) -> Execution:
    day, usual = NamexCalendar(case).next(last_trade), case.calendar.next(last_trade)
    moved = f"the catalogue's NAMEX calendar moves delivery from {usual} to {day}"
    return Execution(day, (moved,) if day != usual else ())


RULE = Rule(_settle, execution=_delivery_day, delivered=True)
