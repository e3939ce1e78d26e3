"""Keeping an operator's action as evidence: who took it, why, and with four eyes who seconded it."""

from datetime import timedelta
from io import BytesIO

from fixings.actions import Action
from fixings.catalogue import validated
from fixings.errors import InputError
from fixings.observations import Evidence, Kind
from fixings.times import END_OF_TIME, MICROSECOND, stamp
from ingest.app import App
from ingest.intake.operator_identity import Operator
from store import evidence as evidence_store
from store import tokens
from store.database import Tx
from store.facts import StoredFacts

PROPOSAL_LASTS = timedelta(hours=24)


def new_action(app: App, tx: Tx, kind: str, contract: str, operator: Operator, replaces: int = 0) -> Action:
    name = operator.signed_name(tx)
    if name is None and operator.token is not None:
        raise InputError("the token is unknown, revoked, or may only read; see `fixings token list`")
    if name is None and app.settings.four_eyes:
        advice = "put an operator's token in FIXINGS_TOKEN; see `fixings token create`"
        raise InputError(f"four_eyes is on, so {advice}")
    if name is None and operator.name is None:
        raise InputError("say who acts, with --by NAME or an operator's token in FIXINGS_TOKEN")
    values = {"kind": kind, "contract": contract, "by": name or operator.name, "reason": operator.reason}
    return validated(Action, values | {"replaces": replaces}, kind)


def keep_action(app: App, tx: Tx, action: Action) -> tuple[Action, Evidence]:
    """Store it, with four eyes as a proposal unless it seconds one."""
    if app.settings.four_eyes:
        action = _seconded(app, tx, action)
    return action, store_action(app, tx, action)


def store_action(app: App, tx: Tx, action: Action) -> Evidence:
    facts, series = StoredFacts(tx), Kind.ACTIONS.of(action.contract)
    # Two actions never share a stamp, or one would count as a correction of the other.
    after = (last.moment + MICROSECOND for last in facts.latest(series, END_OF_TIME))
    now = max([app.clock.now(), *after])
    evidence = Evidence(series, "operator", "operator", {}, f"operator:{action.by}", now)
    body = BytesIO(action.text().encode())
    return evidence_store.add(tx, evidence, body, action.batches(stamp(now)))


def _seconded(app: App, tx: Tx, action: Action) -> Action:
    """The action as seconding another operator's proposal of the same, or else as a proposal itself."""
    others = {token.name for token in tokens.listing(tx) if not token.revoked_at} - {action.by}
    since = stamp(app.clock.now() - PROPOSAL_LASTS)
    for row in reversed(StoredFacts(tx).between(Kind.ACTIONS.of(action.contract), since, END_OF_TIME)):
        earlier = Action.model_validate_json(row.value)
        if not earlier.proposal:
            break  # Whatever was proposed before it is spent.
        if earlier.asks_the_same_as(action) and earlier.by in others:
            return action.model_copy(update={"proposed_by": earlier.by, "proposed_reason": earlier.reason})
    return action.model_copy(update={"proposal": True})
