"""Operators' actions on a contract: override, approve, restate and decide."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from fixings.actions import Action
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.exact import plain
from fixings.gate import operator_guards
from fixings.inputs.descriptions import Change, fingerprint, unacknowledged_change
from fixings.times import stamp
from ingest.app import App
from ingest.intake.operator_identity import Operator
from ingest.pricing import reconcile, settle
from ingest.pricing.actions import keep_action, new_action
from store import alerts, leadership, prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record


@dataclass(frozen=True)
class ActionRequest:
    kind: str
    contract: Contract
    operator: Operator
    price: Decimal | None = None  # to set; for `approve` and `restate`, the one that is expected
    fields: Mapping[str, str] | None = None  # of a decision
    publish: bool = True
    early: bool = False
    insist: bool = False


@dataclass(frozen=True)
class ActionResult:
    action: Action
    record: Record | None  # the new revision; none after a proposal, or a decision that recalls nothing
    their_price: Decimal | None = None  # the exchange's, if it is stored


def take_actions(app: App, *requests: ActionRequest) -> list[ActionResult]:
    """Take each action and keep it as evidence: all of them, or none."""
    if lost := leadership.lost_event(app.db):
        raise InputError(lost)
    with app.db.write() as tx:
        return [_take(app, tx, request) for request in requests]


def _take(app: App, tx: Tx, request: ActionRequest) -> ActionResult:
    contract = request.contract
    latest, facts = prices.find_latest(tx, contract.code), StoredFacts(tx)
    replaces = latest.revision if latest else 0
    action = new_action(app, tx, request.kind, contract.code, request.operator, replaces)
    their_price = None
    if request.kind == "decide":
        fields = operator_guards.checked_decision(app.case(contract, facts), request.fields or {})
        action = action.model_copy(update={"fields": fields})
    else:
        computed = settle.compute(app, facts, contract, accept_late=True)
        action = action.model_copy(update={"price": plain(_price_of(request, action, computed, latest))})
        their_price = (listed := reconcile.exchange_price(facts, computed.fixing)) and listed.number
        if their_price and latest and _keeps_against(tx, action, latest, their_price):
            action = action.model_copy(update={"their_price": plain(their_price)})
    action, kept = keep_action(app, tx, action)
    record = None if action.proposal else _record(app, tx, request, action, kept.learnt_at)
    return ActionResult(action, record, their_price)


def _record(app: App, tx: Tx, request: ActionRequest, action: Action, now: datetime) -> Record | None:
    """The revision that an action makes. A decision makes one only if it recalls a released price."""
    latest, is_recall = prices.find_latest(tx, action.contract), action.kind == "decide"
    computed = settle.compute(app, StoredFacts(tx), request.contract, now, accept_late=True)
    names_a_date = action.fields.keys() & {"last_trade_date", "execution_date"}
    moves_a_release = names_a_date and latest and latest.usable and settle.has_moved(latest, computed.fixing)
    if is_recall and not moves_a_release:
        return None
    basis = computed.basis().model_copy(update={"action": action.batches(stamp(now))[0].rows[0][:2]})
    fixing = action.applied_to(computed.fixing, computed.case.terms.clause("decision"))
    record = prices.add(tx, fixing, basis, now)
    goes_to_the_feed = (latest and latest.seq) or (request.publish and not is_recall)
    return prices.publish(tx, record, now) if goes_to_the_feed else record


def acknowledge(app: App, contract: Contract, operator: Operator, seen: str | None) -> tuple[Action, Change]:
    """Accept a changed description. `seen` is the fingerprint of the one that the operator has read."""
    with app.db.write() as tx:
        change = unacknowledged_change(app.case(contract, StoredFacts(tx)))
        if change is None:
            cause = f"the description of {contract} has no change that is not accepted"
            raise InputError(f"nothing to acknowledge: {cause}")
        current = fingerprint(change.current)
        if seen not in (None, current):
            advice = f"`fixings explain {contract}` shows the present one"
            raise InputError(f"the description has changed again; {advice}")
        action = new_action(app, tx, "acknowledge", contract.code, operator)
        return keep_action(app, tx, action.model_copy(update={"fields": {"description": current}}))[0], change


def _keeps_against(tx: Tx, action: Action, latest: Record, theirs: Decimal) -> bool:
    """Whether the operator keeps the released price, having been shown it beside the exchange's in an alert."""
    if action.kind != "override" or not latest.usable or Decimal(str(action.price)) != latest.price:
        return False
    before = latest.action.their_price if latest.action else None
    key = reconcile.break_key(latest.contract, latest.price, theirs)
    return before == theirs or any(alert.key == key for alert in alerts.open_alerts(tx))


def _price_of(
    request: ActionRequest, action: Action, computed: settle.Computed, latest: Record | None
) -> Decimal:
    """The price that the operator sets, or signs off."""
    code, price = action.contract, request.price
    if action.kind == "override":
        assert price is not None
        if not request.early:
            operator_guards.check_due(computed.case)
        if not request.insist:
            operator_guards.check_distance(computed.case, computed.fixing, price)
        return price
    released = latest if latest and latest.status.usable else None
    if action.kind == "restate" and released is None:
        advice = f"`fixings price {code}` shows where it stands"
        raise InputError(f"{code} has no released price to restate; {advice}")
    result = action.applied_to(computed.fixing)
    if released and settle.same_outcome(released, result):
        cause = f"{code} is released at {result.price} ({result.status}) already"
        raise InputError(f"nothing to {action.kind}: {cause}")
    assert result.price is not None
    if price is not None and price != result.price:
        cause = f"the evidence makes {code} {result.price}, not {price}"
        raise InputError(f"{cause}; see `fixings explain {code}`")
    return result.price
