"""Holding a recorded working against its replay by their figures, as the wording may improve between releases."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from fixings.prices import Worksheet

_FIGURE = re.compile(r"[0-9]+(?:[.:-][0-9]+)*")  # a number, a date or a time
_ARITHMETIC = re.compile(r"[0-9] = [0-9]")


def working_differences(recorded: Worksheet, again: Worksheet) -> Iterator[str]:
    """The recorded one may state no figure that the replay lacks, and must have all its arithmetic, in order."""
    unspent = Counter(figures_in(_texts(again)))
    known = set(unspent)
    for text in _texts(recorded):
        stated = Counter(figures_in([text]))
        if strange := stated - unspent:
            yield f'its working says "{text[:200]}", but the evidence does not give {", ".join(strange)}'
        unspent -= stated
    for step in recorded.steps:
        is_in_order = any(_follow_in(step.text, [other.text]) for other in again.steps)
        if set(figures_in([step.text])) <= known and not is_in_order:
            yield f'its working says "{step.text[:200]}", but no step of the replay has these figures in this order'
    written = [step.text for step in recorded.steps]
    for step in again.steps:
        if is_arithmetic(step.text) and not _follow_in(step.text, written):
            yield f'its working lacks the step "{step.text}"'
    if sorted(recorded.evidence.values()) != sorted(again.evidence.values()):
        yield "its working cites other evidence than the price rests on"
    drawn, replayed = recorded.detail.document(), again.detail.model_dump(mode="json")
    required = again.detail.document().keys() & {"sessions", "mean"}
    if not (_is_within(drawn, replayed) and drawn.keys() >= required):
        yield "the figures of its charts are not those that the evidence gives"


def _follow_in(text: str, others: Iterable[str]) -> bool:
    """Whether all the figures of a text come in the others, in the same order."""
    rest = figures_in(others)
    return all(figure in rest for figure in figures_in([text]))


def is_arithmetic(text: str) -> bool:
    return bool(_ARITHMETIC.search(text))


def _texts(working: Worksheet) -> list[str]:
    return [*(step.text for step in working.steps), *working.disregarded]


def figures_in(texts: Iterable[str]) -> Iterator[str]:
    return (figure for text in texts for figure in _FIGURE.findall(text))


def _is_within(was: Any, now: Any) -> bool:
    """Whether two JSON values are equal, but for fields that `now` has gained."""
    if isinstance(was, dict) and isinstance(now, dict):
        return all(key in now and _is_within(value, now[key]) for key, value in was.items())
    if isinstance(was, list) and isinstance(now, list):
        return len(was) == len(now) and all(map(_is_within, was, now))
    return bool(was == now)
