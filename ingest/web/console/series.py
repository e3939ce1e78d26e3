"""The pages of the stored series: the list, and each one's chart, revisions and evidence."""

from datetime import date
from decimal import Decimal

from fixings.exact import find_number
from ingest.app import App
from ingest.audit import reference
from ingest.audit.evidence_list import list_evidence
from ingest.web.console.scales import ValueScale, percent

_TIMES, _ROWS, _EVIDENCE = 250, 300, 20


def index_view(app: App) -> dict[str, object]:
    with app.db.read() as tx:
        return {"all_series": reference.all_series(tx)}


def view(app: App, name: str, last: date | None) -> dict[str, object]:
    with app.db.snapshot() as tx:
        values = reference.page(tx, name, last=last, limit=_TIMES, newest=True).values
        evidence = list_evidence(tx, name, _EVIDENCE)
    # A series with keys, as weights have, is many lines and not one.
    numbers = [] if any(point.key for point in values) else [find_number(point.value) for point in values]
    return {
        "name": name,
        "last": last,
        "values": values[::-1][:_ROWS],
        "chart": _chart(list(filter(None, numbers))) if len(numbers) > 1 and all(numbers) else None,
        "span": (values[0], values[-1]) if values else None,
        "evidence": evidence,
    }


def _chart(numbers: list[Decimal]) -> dict[str, object]:
    scale = ValueScale.around(numbers)
    points = (f"{percent(n, len(numbers) - 1)},{scale.at(number)}" for n, number in enumerate(numbers))
    return {"marks": scale.marks, "path": "M" + " ".join(points), "count": len(numbers)}
