"""The recorded prices, filtered as the commands, the API and the console ask for them."""

from collections.abc import Sequence
from datetime import date

from fixings.errors import InputError, quoted
from fixings.prices import Status
from ingest.app import App
from store import prices
from store.prices import Record


def recorded(
    app: App,
    assets: Sequence[str] = (),
    first: date | None = None,
    last: date | None = None,
    status: str | None = None,
    every_revision: bool = False,
) -> list[Record]:
    """Revisions in order of execution, filtered by asset, execution date and status."""
    wanted = set(map(app.catalogue.asset, assets))
    if status and status not in list(Status):
        raise InputError(f"unknown status {quoted(status)}; the statuses are {', '.join(Status)}")
    with app.db.read() as tx:
        records = prices.records(tx, every_revision)
    in_range = (row for row in records if (first or date.min) <= row.execution_date <= (last or date.max))
    of_assets = (row for row in in_range if not wanted or row.contract.partition("-")[0] in wanted)
    return [row for row in of_assets if not status or row.status == status]
