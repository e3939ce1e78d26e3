"""How far each delivery target has got with the feed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ingest.app import App
from ingest.settings.model import address_id, reveal
from store import prices, state
from store.database import Tx


@dataclass(frozen=True)
class DeliveryHealth:
    name: str
    delivered: int  # the last event that has arrived
    waiting: int
    since: datetime | None  # when the first waiting event was written
    error: str
    forked: bool = False  # clearing has another event under the next number


def delivery_key(name: str) -> str:
    return f"delivery:{name}"


def target_ids(app: App) -> dict[str, str]:
    """By the name of each target that is set, the id of its address."""
    url, folder = reveal(app.settings.webhook_url), app.settings.drop_dir
    addresses = {"webhook": url, "drop folder": folder and folder.absolute()}
    return {name: address_id(str(address)) for name, address in addresses.items() if address}


def progress_of(app: App, tx: Tx, name: str) -> dict[str, Any]:
    """What went to another address has not reached this one. Earlier releases did not record the address."""
    progress: dict[str, Any] = state.get(tx, delivery_key(name), {})
    return progress if progress.get("address") in (None, target_ids(app).get(name)) else {}


def deliveries_health(app: App, tx: Tx) -> Iterator[DeliveryHealth]:
    for name in target_ids(app):
        progress = progress_of(app, tx, name)
        delivered = progress.get("seq", 0)
        since = next((event.created_at for event in prices.events(tx, delivered, 1)), None)
        waiting, error = prices.last_seq(tx) - delivered, progress.get("error", "")
        yield DeliveryHealth(name, delivered, waiting, since, error, progress.get("forked", False))
