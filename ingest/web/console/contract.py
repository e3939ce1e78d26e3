"""A contract's page: its price, whether clearing may use it, and the working and evidence behind it."""

from datetime import datetime
from typing import NamedTuple

from fixings.contracts import Contract
from fixings.errors import InputError, quoted
from fixings.times import iso
from ingest.app import App
from ingest.audit.explain import explain
from ingest.pricing import listing
from ingest.pricing.settle import compute
from ingest.web.console.recent import recent_inputs
from ingest.web.console.sessions import session_charts
from store import alerts, prices
from store.facts import StoredFacts
from store.prices import Json, Record


class Use(NamedTuple):
    """What clearing may do with the price that is shown."""

    released: bool
    status: str
    text: str


def view(app: App, contract: Contract, revision: int | None) -> Json:
    terms, now = app.catalogue.terms(contract), app.clock.now()
    with app.db.snapshot() as tx:
        explained, revisions = explain(app, tx, contract, revision), prices.revisions(tx, contract.code)
        document, facts = explained.document, explained.facts
        use, needs, charts, recent = _use(document, revisions), [], [], []
        detail, seen_at = document["working"]["detail"], document.get("recorded_at", iso(now))
        # An unreleased price's record may be days old, while its inputs are still coming in.
        if revision is None and not use.released:
            facts = StoredFacts(tx)
            working = compute(app, facts, contract).fixing.document()["working"]
            detail, seen_at = working["detail"], iso(now)
            needs = [
                need | {"late": not need["met"] and datetime.fromisoformat(need["due"]) <= now}
                for need in working["needs"]
            ]
        if terms.rule == "index-mean":
            charts = session_charts(facts, terms, detail, datetime.fromisoformat(seen_at))
        else:
            recent = recent_inputs(facts, document, compute(app, facts, contract).fixing.needs)
        raised = [each.document() for each in alerts.open_alerts(tx) if each.contract == contract.code]
    return {
        "price": document,
        "terms": terms,
        "use": use,
        "is_watched": contract.asset in app.assets,
        "is_overdue": use.status == "pending" and (document["usable"] or any(need["late"] for need in needs)),
        "needs": needs,
        "alerts": raised,
        "revisions": revisions[::-1],
        "charts": charts,
        "recent": recent,
        "seen_at": seen_at,
    }


def _use(document: Json, revisions: list[Record]) -> Use:
    status, revision = document["status"], document.get("revision")
    if revision and revision < len(revisions):
        return Use(False, "superseded", f"Not for clearing: this {status} revision has been replaced.")
    if not document["usable"]:
        return Use(False, status, "Not released. Clearing must not use it.")
    if not revision:
        return Use(False, "pending", "Computed, but not released. Clearing must not use it.")
    seq = revisions[-1].seq
    feed = f"It is event {seq} of the feed." if seq else "It has not been put on the feed."
    return Use(True, status, f"Released. Clearing may use it. {feed}")


def evidence_view(app: App, contract: Contract, revision: int | None, name: str) -> Json:
    with app.db.snapshot() as tx:
        document = explain(app, tx, contract, revision).document
    if name not in document["working"]["evidence"]:
        raise InputError(f"this price of {contract} has no input named {quoted(name)}")
    return {"price": document, "name": name}


def deliverable_view(app: App, contract: Contract) -> Json:
    return {"dates": listing.dates_of(app, contract), "terms": app.catalogue.terms(contract)}
