"""A contract's page: its price, whether clearing may use it, and the working and evidence behind it."""

from typing import NamedTuple

from fixings.contracts import Contract
from fixings.errors import InputError, quoted
from fixings.prices import Price
from ingest.app import App
from ingest.audit.explain import explain
from ingest.pricing.expiries import dates_of
from ingest.pricing.settle import compute
from ingest.watch.overview import need_shown
from ingest.web.console.recent import recent_inputs
from ingest.web.console.sessions import session_charts
from store import alerts, prices
from store.facts import StoredFacts
from store.prices import Record


class Use(NamedTuple):
    """What clearing may do with the price that is shown."""

    released: bool
    status: str
    text: str


def view(app: App, contract: Contract, revision: int | None) -> dict[str, object]:
    terms, now = app.catalogue.terms(contract), app.clock.now()
    with app.db.snapshot() as tx:
        explained, revisions = explain(app, tx, contract, revision), prices.revisions(tx, contract.code)
        price, facts = explained.price, explained.facts
        use, chart, seen_at = _use(price, revisions), price.working.detail, price.recorded_at or now
        # An unreleased price's record may be days old, while its inputs are still coming in.
        is_open = revision is None and not use.released
        facts = StoredFacts(tx) if is_open else facts
        fixing = compute(app, facts, contract).fixing
        needs = [need_shown(need, now) for need in fixing.needs if is_open]
        if is_open:
            chart, seen_at = fixing.worksheet().detail, now
        has_window = any(need.window for need in fixing.needs)
        return {
            "price": price,
            "terms": terms,
            "use": use,
            "is_watched": contract.asset in app.assets,
            "is_overdue": use.status == "pending" and (price.usable or any(need.late for need in needs)),
            "needs": needs,
            "alerts": [alert for alert in alerts.open_alerts(tx) if alert.contract == contract.code],
            "revisions": revisions[::-1],
            "charts": session_charts(facts, terms, chart, seen_at),
            "recent": [] if has_window else recent_inputs(facts, price, fixing.needs),
            "seen_at": seen_at,
        }


def _use(price: Price, revisions: list[Record]) -> Use:
    if price.revision and price.revision < len(revisions):
        return Use(False, "superseded", f"Not for clearing: this {price.status} revision has been replaced.")
    if not price.usable:
        return Use(False, price.status, "Not released. Clearing must not use it.")
    if not price.revision:
        return Use(False, "pending", "Computed, but not released. Clearing must not use it.")
    seq = revisions[-1].seq
    feed = f"It is event {seq} of the feed." if seq else "It has not been put on the feed."
    return Use(True, price.status, f"Released. Clearing may use it. {feed}")


def evidence_view(app: App, contract: Contract, revision: int | None, name: str) -> dict[str, object]:
    with app.db.snapshot() as tx:
        price = explain(app, tx, contract, revision).price
    if name not in price.working.evidence:
        raise InputError(f"this price of {contract} has no input named {quoted(name)}")
    return {"price": price, "name": name}


def deliverable_view(app: App, contract: Contract) -> dict[str, object]:
    with app.db.read() as tx:
        latest = prices.find_latest(tx, contract.code)
    changed = latest if latest and latest.usable else None
    return {"dates": dates_of(app, contract), "terms": app.catalogue.terms(contract), "changed": changed}
