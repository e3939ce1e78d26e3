"""What a rule says of itself. Code outside this package asks a rule these things, and never its name."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, time
from typing import NamedTuple

from fixings.case import Case
from fixings.prices import Fixing
from fixings.terms import Terms


@dataclass(frozen=True)
class Window:
    """The time of day through which an index's ticks, and the statuses of its members, must be captured."""

    index: str
    board: str
    start: time
    end: time


def window_of(case: Case) -> Window | None:
    return case.edition.settlement.window(case.edition)


class Execution(NamedTuple):
    day: date
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Rule:
    settle: Callable[[Case], Fixing]  # The fixing lists each input that it needs, met or not.
    requires: tuple[str, ...] = ()  # catalogue keys; "a b" is exactly one of the two
    execution: Callable[[Case, date], Execution] = lambda case, last_trade: Execution(last_trade)
    # A rule with a window can be postponed, and an operator can move its window.
    window: Callable[[Terms], Window | None] = lambda terms: None
    # The terms that a contract settles by, where the exchange has more than one edition of the rule.
    edition: Callable[[Case], Terms] = lambda case: case.terms
    has_editions: bool = False
    delivered: bool = False  # It ends in a delivery, so it has no final price to fix.
    ends_abroad: bool = False  # Its last trading day is another exchange's, and may be a holiday here.
