"""What the descriptions of problems share."""

from collections.abc import Iterable

from store.alerts import Problem

SIGNED = "--by NAME --reason TEXT"


class Remark(Problem):
    """A problem that `status` and the console show, but that calls nobody: it may be gone in a moment."""


def sentences(notes: Iterable[str]) -> str:
    return "".join(f"{note[0].upper()}{note[1:]}. " for note in notes)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
