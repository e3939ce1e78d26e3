"""A checkpoint: the chain's head, to be kept where the store's writers cannot reach."""

import logging
from typing import Annotated

from pydantic import Field

from fixings.times import moscow_date
from fixings.values import Moment, Value
from ingest.app import App
from store import chain, tables
from store.database import Tx

log = logging.getLogger(__name__)

Hash = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Count = Annotated[int, Field(ge=0, lt=2**62)]


class Checkpoint(Value):
    links: Count
    chain: Hash
    evidence: Count
    prices: Count
    events: Count
    at: Moment
    key: str | None = None
    signature: str | None = None


def row_counts(tx: Tx, links: int) -> list[int]:
    """How many pieces of evidence, prices and events the first links of the chain cover."""
    return [chain.linked_by(tx, table, links) for table in (tables.evidence, tables.price, tables.event)]


def checkpoint(app: App, tx: Tx) -> Checkpoint:
    """Signed if a key is set. It writes nothing."""
    head = chain.head(tx)
    evidence, prices, events = row_counts(tx, head.n)
    chain_hash, now = head.hash.hex(), app.clock.now()
    unsigned = Checkpoint(
        links=head.n, chain=chain_hash, evidence=evidence, prices=prices, events=events, at=now
    )
    return Checkpoint(**app.signer.signed("checkpoint", unsigned.document())) if app.signer else unsigned


class DailyCheckpoint:
    """One checkpoint for each Moscow day, which is logged when it is taken."""

    def __init__(self, app: App) -> None:
        self._app = app
        self.latest: Checkpoint | None = None
        self.sent: Checkpoint | None = None  # the last that the watchdog has had

    def take(self) -> Checkpoint:
        if self.latest is None or moscow_date(self.latest.at) != self._app.today():
            with self._app.db.read() as tx:
                self.latest = checkpoint(self._app, tx)
            log.info("checkpoint", extra={"checkpoint": self.latest.document()})
        return self.latest
