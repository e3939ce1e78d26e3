"""Named access tokens. Only their hashes are stored."""

import hashlib
import re
import secrets
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import func, insert, select, update

from fixings.errors import InputError, quoted
from fixings.times import moment_of, stamp
from store.database import Tx
from store.tables import token


class Token(NamedTuple):
    name: str
    operator: bool  # it may act on prices, not only read them
    created_at: datetime
    revoked_at: datetime | None


def _hash(secret: str) -> str:
    # A token is 256 random bits, so a fast hash is enough.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _token(row: Any) -> Token:
    revoked_at = None if row.revoked_at is None else moment_of(row.revoked_at)
    return Token(row.name, row.operator, moment_of(row.created_at), revoked_at)


def create(tx: Tx, name: str, operator: bool, now: datetime) -> str:
    """Make a token and return its secret, which cannot be shown again."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._@-]{0,63}", name):
        raise InputError(f"token name {quoted(name)}: use up to 64 Latin letters, digits and . _ @ -")
    if tx.scalar(select(token.c.name).where(func.lower(token.c.name) == name.lower())):
        raise InputError(f"a token named {name} exists or has existed; a name is never used twice")
    secret = f"fx_{secrets.token_urlsafe(32)}"
    row = {"name": name, "sha256": _hash(secret), "operator": operator, "created_at": stamp(now)}
    tx.execute(insert(token), row)
    return secret


def revoke(tx: Tx, name: str, now: datetime) -> None:
    live = update(token).where(token.c.name == name, token.c.revoked_at.is_(None))
    if not tx.execute(live.values(revoked_at=stamp(now))).rowcount:
        raise InputError(f"no live token is named {quoted(name)}; see `fixings token list`")


def find(tx: Tx, secret: str) -> Token | None:
    """The live token that has this secret."""
    live = select(token).where(token.c.sha256 == _hash(secret), token.c.revoked_at.is_(None))
    row = tx.execute(live).first()
    return _token(row) if row else None


def listing(tx: Tx) -> list[Token]:
    return [_token(row) for row in tx.execute(select(token).order_by(token.c.name))]
