"""Whether today's prices are safe, in one line. The console and `status` both open with it."""

from collections.abc import Sequence
from typing import Literal

from fixings.values import Value
from ingest.watch.problems import of_faults
from ingest.watch.problems.wording import counted
from ingest.watch.watchlist import ContractState
from store.alerts import Problem


class Headline(Value):
    tone: Literal["ok", "waiting", "warning", "critical"]
    headline: str


def headline(problems: Sequence[Problem], current: Sequence[ContractState]) -> Headline:
    if critical := sum(problem.severity == "critical" for problem in problems):
        return Headline(tone="critical", headline=f"Not safe: {counted(critical, 'problem')} to act on")
    awaited = sum(not state.released for state in current)
    text = "Today's prices are released" if current else "No price is due today"
    if at_fault := sum(problem.kind == of_faults.KIND for problem in problems):
        text = f"{counted(at_fault, 'contract')} cannot be worked out"
    if problems:
        text = f"{counted(awaited, 'price')} not released" if awaited else text
        return Headline(tone="warning", headline=f"{text}; {counted(len(problems), 'warning')} to check")
    if awaited:
        return Headline(tone="waiting", headline=f"On track: {counted(awaited, 'price')} still to come today")
    return Headline(tone="ok", headline=text)
