"""The ways in which a request fails. An answer without the value is not one of them."""

from typing import ClassVar

from fixings.errors import FixingsError
from fixings.observations import Outcome


class SourceError(FixingsError):
    outcome: ClassVar[Outcome]

    def __init__(self, cause: str, url: str = "", body: bytes | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.url = url
        self.body = body

    def __str__(self) -> str:
        return f"{self.url}: {self.cause}" if self.url else self.cause


class Unreachable(SourceError):
    """No whole answer came: no connection, a server error, or the deadline passed."""

    outcome = Outcome.UNREACHABLE


class Blocked(SourceError):
    """The service refused us, or sent a web page in place of data."""

    outcome = Outcome.BLOCKED


class Malformed(SourceError):
    """The service answered, but not in the shape that we know."""

    outcome = Outcome.MALFORMED
