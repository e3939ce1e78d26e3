"""Deliverable agricultural futures: delivered on NAMEX's next trading day. `fixings.delivery` prices the sale."""

from datetime import date

from fixings.case import Case
from fixings.dates import NamexCalendar
from fixings.errors import InputError
from fixings.prices import Fixing
from fixings.rules.rule import Execution, Rule


def _settle(case: Case) -> Fixing:
    raise InputError(f"{case.contract} is delivered, not settled in cash; see `fixings delivery --help`")


def _delivery_day(case: Case, last_trade: date) -> Execution:
    day, usual = NamexCalendar(case).next(last_trade), case.calendar.next(last_trade)
    moved = f"the catalogue's NAMEX calendar moves delivery from {usual} to {day}"
    return Execution(day, (moved,) if day != usual else ())


RULE = Rule(_settle, execution=_delivery_day, delivered=True)
