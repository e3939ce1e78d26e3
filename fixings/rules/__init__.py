"""The settlement rules, one module each, and the other readings of their assumptions."""

from collections.abc import Iterator
from dataclasses import replace

from fixings.case import Case
from fixings.checks import checked
from fixings.exact import exactly
from fixings.prices import Fixing, Status
from fixings.rules import deliverable, formula, index_close, index_mean, sugar
from fixings.rules.rule import Rule

RULES: dict[str, Rule] = {
    "sugar": sugar.RULE,
    "index-close": index_close.RULE,
    "index-mean": index_mean.RULE,
    "formula": formula.RULE,
    "deliverable": deliverable.RULE,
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
        fixing = case.terms.settlement.settle(case)
        return fixing if case.first_method else checked(case, fixing)


def other_readings(case: Case) -> Iterator[tuple[str, Fixing]]:
    """Each other reading of an assumed setting that has all its inputs, and the price that it gives."""
    editions = ("edition",) if case.terms.settlement.has_editions else ()
    for key in dict.fromkeys((*case.terms.assumed, *editions)):
        for value in _OTHER_READINGS.get(key, {}).get(getattr(case.terms, key), ()):
            terms = case.terms.model_copy(update={key: value, "confirmed": True})
            with exactly():  # It is never released, so no check holds it back.
                fixing = terms.settlement.settle(replace(case, terms=terms))
            if fixing.status is Status.FINAL:
                yield f'{key} = "{value}"', fixing
            elif key == "edition" and fixing.price is not None:  # Its inputs are seldom all captured.
                yield f'{key} = "{value}" ({fixing.status})', fixing
