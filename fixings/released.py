"""Released names whose shape has changed. Only `fixings.moved` leads here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from fixings.case import Case
from fixings.dates import execution_day
from fixings.inputs.statuses import Span, status_spans
from fixings.observations import SHARE_BOARD, Facts, Observation
from fixings.prices import Fixing
from fixings.rules.editions import Window, edition_of
from fixings.settlement import RULE_OF
from fixings.terms import RULE_TRAITS, Terms
from fixings.times import Period


class Execution(NamedTuple):
    day: date
    notes: tuple[str, ...] = ()


def _execution(case: Case, last_trade: date) -> Execution:
    return Execution(*execution_day(case, last_trade))


def _window(terms: Terms) -> Window:
    return Window(str(terms.index), terms.status_board, terms.window_start, terms.window_end)


@dataclass(frozen=True)
class Rule:
    settle: Callable[[Case], Fixing]
    requires: tuple[str, ...] = ()
    execution: Callable[[Case, date], Execution] = _execution
    window: Callable[[Terms], Window | None] = lambda terms: None
    edition: Callable[[Case], Terms] = edition_of
    has_editions: bool = False
    delivered: bool = False
    ends_abroad: bool = False


RULES = {name: Rule(RULE_OF[name], **traits._asdict()) for name, traits in RULE_TRAITS.items()}
RULES["index-mean"] = replace(RULES["index-mean"], window=_window)
SUGAR, INDEX_CLOSE, INDEX_MEAN, FORMULA, DELIVERABLE = RULES.values()


def rule_of(terms: Terms) -> Rule:
    return RULES[terms.rule]


def is_first_method(case: Case) -> bool:
    return case.method == 1


def status_evidence(
    facts: Facts, tickers: Iterable[str], period: Period, every_file: bool = True, board: str = SHARE_BOARD
) -> tuple[list[Span], list[Observation]]:
    """Every file is read, whatever `every_file` says."""
    return status_spans(facts, tickers, period, board)
