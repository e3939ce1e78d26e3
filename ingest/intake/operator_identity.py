"""Who is acting: an operator's token, or a name that is typed."""

import getpass
from dataclasses import dataclass

from fixings.errors import InputError
from store import tokens
from store.database import Tx


@dataclass(frozen=True)
class Operator:
    reason: str | None
    name: str | None = None
    token: str | None = None

    def __post_init__(self) -> None:
        for option, text, placeholder in (("--by", self.name, "NAME"), ("--reason", self.reason, "TEXT")):
            if text and text.strip(" <>'\"").upper() == placeholder:
                raise InputError(f"{option} {placeholder} is a placeholder; write your own in its place")

    def signed_name(self, tx: Tx) -> str | None:
        """The owner of the token, if it is a live operator's."""
        token = tokens.find(tx, self.token) if self.token else None
        if token is None or not token.operator:
            return None
        if self.name not in (None, token.name):
            raise InputError(f"the token is {token.name}'s, so --by cannot name someone else")
        return token.name


def login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number that has no name.
        return "unknown"
