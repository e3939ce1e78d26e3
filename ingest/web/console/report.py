"""The auditor's page of a bundle: one file that needs nothing else, drawn with the console's charts."""

from collections.abc import Iterator
from datetime import datetime
from importlib.resources import files
from typing import NamedTuple

from markupsafe import Markup

from fixings import settlement
from fixings.actions import Action
from fixings.observations import Kind
from fixings.times import END_OF_TIME
from ingest.app import App
from ingest.audit.bundle import Contents
from ingest.audit.explain import Explained
from ingest.audit.parameters import parameters_of
from ingest.web.console.recent import recent_inputs
from ingest.web.console.render import page
from ingest.web.console.sessions import session_charts
from store import prices
from store.database import Tx
from store.facts import StoredFacts


class ShownAction(NamedTuple):
    at: datetime
    who: str
    what: str
    reason: str


def report(app: App, tx: Tx, contents: Contents) -> bytes:
    price, working, basis = contents.price, contents.working, contents.basis
    facts, terms = StoredFacts(tx, basis.watermark), basis.terms
    needs = settlement.settle(basis.case(price.contract, facts)).needs
    fields = price.model_dump(exclude_unset=True)
    shown = Explained(**fields, release=basis.release, working=working, other_readings=(), evidence={})
    revisions = prices.revisions(tx, price.contract)
    style = files("ingest.web.console").joinpath("static/console.css").read_text(encoding="utf-8")
    values = {
        "style": Markup(style),  # It is ours, and the only text on the page that is not escaped.
        "price": shown,
        "terms": terms,
        "revisions": revisions,
        "is_superseded": bool(price.revision and price.revision < len(revisions)),
        "charts": session_charts(facts, terms, working.detail, basis.now),
        "recent": [] if any(need.window for need in needs) else recent_inputs(facts, shown, needs),
        "origins": {evidence.sha256: evidence for evidence in reversed(contents.evidence)},
        "actions": sorted(_actions(facts, contents)),
        "parameters": parameters_of(price.contract, basis),
        "checkpoint": contents.checkpoint,
    }
    return bytes(page(app, "report.html", values).body)


def _actions(facts: StoredFacts, contents: Contents) -> Iterator[ShownAction]:
    """What people had done to the contract, and to the evidence that it read, when the price was made."""
    for evidence in contents.evidence:
        if evidence.by_hand:
            correction = " as a correction" if evidence.is_correction else ""
            what = f"imported {evidence.url.removeprefix('file:')}{correction}"
            who, reason = evidence.importer or "not recorded", evidence.context.get("reason", "")
            yield ShownAction(evidence.learnt_at, who, what, reason)
    hashes = {evidence.sha256 for evidence in contents.evidence}
    withdrawals = [row for row in facts.withdrawals if row.key in hashes]
    for stored in (*facts.statements(Kind.ACTIONS.of(contents.price.contract), 0, END_OF_TIME), *withdrawals):
        action = Action.model_validate_json(stored.value)
        details = [action.price, *(f"{key} {value or 'taken back'}" for key, value in action.fields.items())]
        what = f"{'proposed: ' if action.proposal else ''}{action.kind} {', '.join(filter(None, details))}"
        who = f"{action.by}, seconding {action.proposed_by}" if action.proposed_by else action.by
        yield ShownAction(stored.moment, who, what, action.reason)
