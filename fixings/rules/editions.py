"""Which edition of its rule a contract settles by, and so whether it has a window."""

from dataclasses import dataclass
from datetime import time

from fixings.case import Case
from fixings.inputs.descriptions import description, names_the_mean
from fixings.terms import Terms


@dataclass(frozen=True)
class Window:
    """The time of day through which an index's ticks, and the statuses of its members, must be captured."""

    index: str
    board: str
    start: time
    end: time


def edition_of(case: Case) -> Terms:
    """The contract's terms, as the edition that applies to it reads them."""
    terms = case.terms
    text = description(case.facts, case.contract) if terms.edition == "described" else None
    is_described_as_mean = text and names_the_mean(text.value, terms.window_start.hour, terms.window_end.hour)
    if terms.edition == "window-mean" or is_described_as_mean:
        as_a_mean = {"rule": "index-mean", "round_to": terms.mean_round_to, "clearing": "evening"}
        return terms.model_copy(update=as_a_mean)
    return terms


def window_of(case: Case) -> Window | None:
    """A contract with a window can be postponed, and an operator can move its window."""
    terms = edition_of(case)
    if terms.rule != "index-mean":
        return None
    return Window(str(terms.index), terms.status_board, terms.window_start, terms.window_end)
