"""The errors that a user sees as one line, without a traceback."""

from typing import ClassVar


class FixingsError(Exception):
    """A source or the store failed."""

    exit_code: ClassVar[int] = 1


class InputError(FixingsError):
    """An argument, a setting or a file is wrong. The message names the cause and the place."""

    exit_code = 2


def is_expected(error: Exception) -> bool:
    """Whether it comes from outside, and is not a fault in this program."""
    return isinstance(error, FixingsError | OSError)


def cause_of(error: Exception) -> str:
    """The message of an unexpected error may hold anything, a secret too, so only its type is named."""
    return str(error) if is_expected(error) else f"{type(error).__name__}, which is a fault in this program"


def quoted(value: object, limit: int = 60) -> str:
    """Someone else's text, cut short and with control characters escaped, for use in a message."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")
