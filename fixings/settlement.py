"""A contract's price through the three stages, and the other readings of its assumptions."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from fixings.case import Case
from fixings.exact import exactly
from fixings.gate.checks import checked
from fixings.prices import Fixing, Status
from fixings.rules import deliverable, formula, index_close, index_mean, sugar

RULE_OF: dict[str, Callable[[Case], Fixing]] = {
    "sugar": sugar.settle,
    "index-close": index_close.settle,
    "index-mean": index_mean.settle,
    "formula": formula.settle,
    "deliverable": deliverable.settle,
}

_OTHER_READINGS: dict[str, dict[object, tuple[object, ...]]] = {
    "rate": {"previous-fixing": ("same-day",), "same-day": ("previous-fixing",), "indicative": ("fixing",)},
    "edition": {
        "described": ("previous-close", "window-mean"),
        "previous-close": ("window-mean",),
        "window-mean": ("previous-close",),
    },
    "source_day": {"previous": ("same",), "same": ("previous",)},
    "condition": {"each-moment": ("whole-window",), "whole-window": ("each-moment",)},
    "minutes": {"any": ("adjacent",), "adjacent": ("any",)},
    "if_closed": {"next": ("previous",), "previous": ("next",)},
}


def settle(case: Case) -> Fixing:
    """A contract's final settlement price, or the reason that it has none."""
    with exactly():
        return checked(case, before_the_gate(case))


def before_the_gate(case: Case) -> Fixing:
    """What the rule alone gives. It must never be released."""
    with exactly():
        return RULE_OF[case.terms.rule](case)


def other_readings(case: Case) -> Iterator[tuple[str, Fixing]]:
    """Each other reading of an assumed setting that has all its inputs, and the price that it gives."""
    editions = ("edition",) if case.terms.traits.has_editions else ()
    for key in dict.fromkeys((*case.terms.assumed, *editions)):
        for value in _OTHER_READINGS.get(key, {}).get(getattr(case.terms, key), ()):
            terms = case.terms.model_copy(update={key: value, "confirmed": True})
            fixing = before_the_gate(replace(case, terms=terms))
            if fixing.status is Status.FINAL:
                yield f'{key} = "{value}"', fixing
            elif key == "edition" and fixing.price is not None:  # Its inputs are seldom all captured.
                yield f'{key} = "{value}" ({fixing.status})', fixing
