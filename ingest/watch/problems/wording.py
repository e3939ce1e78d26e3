"""What the descriptions of problems share."""

from collections.abc import Iterable

from fixings.prices import Fixing
from store.alerts import Problem


class Remark(Problem):
    """A problem that `status` and the console show, but that calls nobody: it may be gone in a moment."""


def sentences(notes: Iterable[str]) -> str:
    return "".join(f"{note[0].upper()}{note[1:]}. " for note in notes)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def ways_out(fixing: Fixing) -> str:
    """The commands that settle a held price if the figure that it uses is wrong."""
    remedies = {each.remedy: each.used.figure for each in fixing.contradictions}
    return "".join(f"If {figure} is wrong: `{command}`. " for command, figure in remedies.items())
