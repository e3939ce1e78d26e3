"""The recorded prices, filtered, as a page and as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self
from urllib.parse import urlencode

from fixings.errors import InputError, quoted
from ingest.app import App
from ingest.pricing.history import recorded
from sources.files import safe_cell
from store.prices import Record

_COLUMNS = (
    *("contract", "status", "usable", "price", "unit", "last_trade_date", "execution_date"),
    *("revision", "superseded", "recorded_at", "by", "reason", "notes"),
)


@dataclass(frozen=True)
class Filters:
    asset: str
    status: str
    first: date | None
    last: date | None
    every_revision: bool

    @classmethod
    def parse(cls, query: Mapping[str, str]) -> Self:
        """A form sends its empty fields too. They filter nothing."""
        keys = ("asset", "status", "from", "to", "all")
        asset, status, first, last, every = (query.get(key, "").strip() for key in keys)
        filters = cls(asset.upper(), status, _day(first), _day(last), every not in ("", "0", "false"))
        if filters.first and filters.last and filters.first > filters.last:
            raise InputError(f"the first date, {filters.first}, is after the last, {filters.last}")
        return filters

    @property
    def query(self) -> str:
        fields = {"asset": self.asset, "status": self.status, "from": self.first, "to": self.last}
        fields |= {"all": "1" if self.every_revision else ""}
        return urlencode({key: value for key, value in fields.items() if value})


def _day(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date; write one like 2024-03-01") from None


class Row(NamedTuple):
    price: Record
    superseded: bool  # by a later revision


def rows(app: App, filters: Filters) -> list[Row]:
    """Newest first."""
    assets = [filters.asset] if filters.asset else []
    records = recorded(app, assets, filters.first, filters.last, filters.status, filters.every_revision)
    latest = {record.contract: record.revision for record in recorded(app, assets)}
    return [Row(record, record.revision < latest[record.contract]) for record in reversed(records)]


def as_csv(listed: Iterable[Row]) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(_COLUMNS)
    for price, superseded in listed:
        cells = price.document() | {
            "usable": str(price.usable).lower(),
            "superseded": str(superseded).lower(),
            "by": price.action and price.action.by,
            "reason": price.action and price.action.reason,
            "notes": "; ".join(price.notes),
        }
        writer.writerow(safe_cell(str(cells[key] or "")) for key in _COLUMNS)
    return out.getvalue()
