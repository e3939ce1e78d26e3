"""Deliverable agricultural futures: delivered on NAMEX's next trading day. `fixings.delivery` prices the sale."""

from fixings.case import Case
from fixings.errors import InputError
from fixings.observations import Kind
from fixings.prices import Fixing, Status
from fixings.times import day_end, day_stamp
from fixings.working import Working


def settle(case: Case) -> Fixing:
    """Its price is the exchange's own of the last day. It is ours to record only when an operator changes it (5.1)."""
    code = case.contract.code
    if not case.accept_late:
        raise InputError(f"{code} is delivered, not settled in cash; see `fixings delivery --help`")
    work = Working(case)
    day = work.last_trade
    if prices := case.facts.between(Kind.FUTURES_SETTLEMENTS.of(code), day_stamp(day), day_end(day)):
        work.use("settlement price of the last day", prices[-1:])
        return work.conclude(prices[-1].number)
    work.mark(Status.MISSING, f"the exchange's settlement price of {day} is not stored")
    return work.conclude()
