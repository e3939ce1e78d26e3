"""What the descriptions of problems share."""

from collections.abc import Iterable
from datetime import timedelta

from fixings.prices import Fixing
from store.alerts import Problem, Severity

# Before this much of a cut-off is left, nobody need get up for an input.
WARN_AT_MOST_BEFORE = timedelta(hours=6)


class Remark(Problem):
    """A problem that `status` and the console show, but that calls nobody: it may be gone in a moment."""


def service_problem(kind: str, severity: Severity, title: str, message: str, subject: str = "") -> Problem:
    """A problem of no one contract. Each subject has an alert of its own."""
    return Problem(f"{kind}:{subject}" if subject else kind, kind, severity, None, title, message)


def sentences(notes: Iterable[str]) -> str:
    return "".join(f"{note[0].upper()}{note[1:]}. " for note in notes)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def ways_out(fixing: Fixing) -> str:
    """The commands that settle a held price, short of signing it off."""
    commands = fixing.summary().ways_out
    text = "".join(f"{when}: `{command}`. " for command, when in commands.items())
    if any(" withdraw " in command for command in commands) and any(not need.window for need in fixing.needs):
        text += "If you have the right value, import it first: past the cut-off, a withdrawal releases the fallback. "
    return text
