"""The errors that a user sees as one line, without a traceback."""

from typing import ClassVar


class FixingsError(Exception):
    """A source or the store failed."""

    exit_code: ClassVar[int] = 1


class InputError(FixingsError):
    """An argument, a setting or a file is wrong. The message names the cause and the place."""

    exit_code = 2


def quoted(value: object, limit: int = 60) -> str:
    """Someone else's text, cut short and with control characters escaped, for use in a message."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")
