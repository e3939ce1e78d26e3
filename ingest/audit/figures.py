"""Holding a recorded working against its replay by their figures, as the wording may improve between releases."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

from fixings.prices import Worksheet

_FIGURE = re.compile(r"[0-9]+(?:[.:-][0-9]+)*")  # a number, a date or a time
_ARITHMETIC = re.compile(r"[0-9] = [0-9]")


def working_differences(recorded: Worksheet, again: Worksheet) -> Iterator[str]:
    yield from step_differences(recorded, [step.text for step in again.steps])
    unspent = Counter(figures_in(again.disregarded))
    for text in recorded.disregarded:
        stated = Counter(figures_of(text))
        if strange := stated - unspent:
            yield _not_given(text, strange)
        unspent -= stated
    if sorted(recorded.evidence.values()) != sorted(again.evidence.values()):
        yield "its working cites other evidence than the price rests on"
    drawn, replayed = recorded.detail.document(), again.detail.model_dump(mode="json")
    required = again.detail.document().keys() & {"sessions", "mean"}
    if not (_is_within(drawn, replayed) and drawn.keys() >= required):
        yield "the figures of its charts are not those that the evidence gives"


def step_differences(recorded: Worksheet, expected: Sequence[str]) -> Iterator[str]:
    """Step for step, it must have the figures of the expected texts, in their order."""
    for step, text in zip_longest(recorded.steps, expected):
        if step is None:
            yield f'its working lacks the step "{text}"'
        elif text is None or figures_of(step.text) != figures_of(text):
            yield _not_given(step.text, Counter(figures_of(step.text)) - Counter(figures_of(text or "")))


def _not_given(text: str, figures: Iterable[str]) -> str:
    what = ", ".join(figures) or "these figures in this order"
    return f'its working says "{text[:200]}", but the evidence does not give {what}'


def has_arithmetic(working: Worksheet) -> bool:
    return any(_ARITHMETIC.search(step.text) for step in working.steps)


def figures_of(text: str) -> list[str]:
    return _FIGURE.findall(text)


def figures_in(texts: Iterable[str]) -> Iterator[str]:
    return (figure for text in texts for figure in figures_of(text))


def _is_within(was: Any, now: Any) -> bool:
    """Whether two JSON values are equal, but for fields that `now` has gained."""
    if isinstance(was, dict) and isinstance(now, dict):
        return all(key in now and _is_within(value, now[key]) for key, value in was.items())
    if isinstance(was, list) and isinstance(now, list):
        return len(was) == len(now) and all(map(_is_within, was, now))
    return bool(was == now)
