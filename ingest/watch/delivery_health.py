"""How far each delivery target has got with the feed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from ingest.app import App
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


def deliveries_health(app: App, tx: Tx) -> Iterator[DeliveryHealth]:
    for name, is_set in (("webhook", app.settings.webhook_url), ("drop folder", app.settings.drop_dir)):
        if is_set:
            progress = state.get(tx, delivery_key(name), {})
            delivered = progress.get("seq", 0)
            since = next((event.created_at for event in prices.events(tx, delivered, 1)), None)
            waiting, error = prices.last_seq(tx) - delivered, progress.get("error", "")
            yield DeliveryHealth(name, delivered, waiting, since, error, progress.get("forked", False))
