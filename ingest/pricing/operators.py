"""Operators' actions on a contract: override, approve, restate and decide."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from fixings.actions import Action
from fixings.case import Case
from fixings.catalogue import validated
from fixings.contracts import Contract
from fixings.dates import contract_dates, require_sound_decision
from fixings.descriptions import Change, fingerprint, unacknowledged_change
from fixings.errors import InputError
from fixings.exact import plain
from fixings.observations import Kind
from fixings.prices import Fixing
from fixings.rules.rule import window_of
from fixings.terms import Decision
from fixings.times import day_end, stamp
from ingest.app import App
from ingest.intake.operator_identity import Operator
from ingest.pricing import reconcile, settle
from ingest.pricing.actions import keep_action, new_action
from store import alerts, prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record

_SLIP_PERCENT = 20


@dataclass(frozen=True)
class ActionResult:
    action: Action
    record: Record | None  # the new revision; none after a proposal, or a decision that recalls nothing
    their_price: Decimal | None = None  # the exchange's, if it is stored


def act(
    app: App,
    kind: str,
    contract: Contract,
    operator: Operator,
    price: Decimal | None = None,
    fields: Mapping[str, str] | None = None,
    publish: bool = True,
    early: bool = False,
    insist: bool = False,
) -> ActionResult:
    """Take an action, and keep it as evidence. For `approve` and `restate`, `price` is the one that is expected."""
    with app.db.write() as tx:
        return _act(app, tx, kind, contract, operator, price, fields, publish, early, insist)


def approve_all(
    app: App, expected: Sequence[tuple[Contract, Decimal | None]], operator: Operator, publish: bool
) -> list[ActionResult]:
    """Sign off several prices: all of them, or none."""
    with app.db.write() as tx:
        return [
            _act(app, tx, "approve", contract, operator, price, None, publish) for contract, price in expected
        ]


def _act(
    app: App,
    tx: Tx,
    kind: str,
    contract: Contract,
    operator: Operator,
    price: Decimal | None = None,
    fields: Mapping[str, str] | None = None,
    publish: bool = True,
    early: bool = False,
    insist: bool = False,
) -> ActionResult:
    latest, facts = prices.find_latest(tx, contract.code), StoredFacts(tx)
    action = new_action(app, tx, kind, contract.code, operator, latest.revision if latest else 0)
    their_price = None
    if kind == "decide":
        action = action.model_copy(update={"fields": _decision(app.case(contract, facts), fields or {})})
    else:
        computed = settle.compute(app, facts, contract, accept_late=True)
        if kind == "override" and not early:
            _check_due(app, computed.case)
        if price is not None and kind == "override" and not insist:
            _check_distance(computed, price)
        action = _priced(action, computed, latest, price)
        their_price = (found := reconcile.exchange_price(facts, computed.fixing)) and found.number
        if their_price and latest and _keeps_against(tx, action, latest, their_price):
            action = action.model_copy(update={"their_price": plain(their_price)})
    action, kept = keep_action(app, tx, action)
    if action.proposal:
        return ActionResult(action, None, their_price)

    computed = settle.compute(app, StoredFacts(tx), contract, kept.learnt_at, accept_late=True)
    is_recall = kind == "decide"
    if is_recall and not (latest and latest.usable and _moves(action, latest, computed.fixing)):
        return ActionResult(action, None)
    basis = computed.basis().model_copy(
        update={"action": action.batches(stamp(kept.learnt_at))[0].rows[0][:2]}
    )
    record = prices.add(tx, action.applied_to(computed.fixing), basis, kept.learnt_at)
    if (publish and not is_recall) or (latest and latest.seq):
        record = prices.publish(tx, record, kept.learnt_at)
    return ActionResult(action, record, their_price)


def acknowledge(app: App, contract: Contract, operator: Operator, seen: str | None) -> tuple[Action, Change]:
    """Accept a changed description. `seen` is the fingerprint of the one that the operator has read."""
    with app.db.write() as tx:
        change = unacknowledged_change(app.case(contract, StoredFacts(tx)))
        if change is None:
            raise InputError(
                f"nothing to acknowledge: the description of {contract} has no change that is not accepted"
            )
        current = fingerprint(change.current)
        if seen not in (None, current):
            raise InputError(
                f"the description has changed again; `fixings explain {contract}` shows the present one"
            )
        action = new_action(app, tx, "acknowledge", contract.code, operator)
        return keep_action(app, tx, action.model_copy(update={"fields": {"description": current}}))[0], change


def _moves(action: Action, released: Record, fixing: Fixing) -> bool:
    return bool(action.fields.keys() & {"last_trade_date", "execution_date"}) and settle.has_moved(
        released, fixing
    )


def _keeps_against(tx: Tx, action: Action, latest: Record, theirs: Decimal) -> bool:
    """Whether the operator keeps the released price, having been shown it beside the exchange's in an alert."""
    if action.kind != "override" or not latest.usable or Decimal(str(action.price)) != latest.price:
        return False
    before = latest.action.their_price if latest.action else None
    key = reconcile.break_key(latest.contract, latest.price, theirs)
    return before == theirs or any(each.key == key for each in alerts.open_alerts(tx))


def _check_distance(computed: settle.Computed, price: Decimal) -> None:
    """A slip of the decimal point, or a figure in other units, must not be released."""
    fixing = computed.fixing
    series = Kind.FUTURES_SETTLEMENTS.of(fixing.contract.code)
    theirs = computed.case.facts.latest(series, day_end(fixing.execution_date))
    known = [
        ("the rule's", fixing.price),
        *((f"the exchange's of {each.day}", each.number) for each in theirs),
    ]
    for whose, figure in known:
        if figure and is_far(price, figure):
            raise InputError(
                f"--price {plain(price)} is {_SLIP_PERCENT}% or more from {whose}, {plain(figure)} {fixing.unit}; "
                "if you mean it, add --insist"
            )


def is_far(price: Decimal, other: Decimal) -> bool:
    """Whether an override at `price` needs --insist, for this other figure."""
    return abs(price - other) * 100 >= _SLIP_PERCENT * other


def _check_due(app: App, case: Case) -> None:
    """A released price cannot be taken back, so a slip in a contract's year must not release one."""
    if (last_trade := contract_dates(case).last_trade) > app.today():
        raise InputError(
            f"{case.contract} trades until {last_trade}; to release its price all the same, add --early"
        )


def _priced(
    action: Action, computed: settle.Computed, latest: Record | None, price: Decimal | None
) -> Action:
    fixing, code = computed.fixing, action.contract
    if action.kind == "override":
        assert price is not None
        return action.model_copy(update={"price": plain(price)})
    released = latest if latest and latest.status.usable else None
    if action.kind == "restate" and released is None:
        raise InputError(
            f"{code} has no released price to restate; `fixings price {code}` shows where it stands"
        )
    result = action.applied_to(fixing)
    if released and settle.same_outcome(released, result):
        raise InputError(
            f"nothing to {action.kind}: {code} is released at {result.price} ({result.status}) already"
        )
    assert result.price is not None
    if price is not None and price != result.price:
        raise InputError(
            f"the evidence makes {code} {result.price}, not {price}; see `fixings explain {code}`"
        )
    return action.model_copy(update={"price": plain(result.price)})


def _decision(case: Case, fields: Mapping[str, str]) -> dict[str, str]:
    """The fields as they will be stored, once they make a sound decision together with those in force."""
    if not fields:
        raise InputError("decide what? Give a date, a window or a limit; see `fixings decide --help`")
    merged = case.decision_fields | {key: value or None for key, value in fields.items()}
    decision = validated(Decision, merged, "decision")
    require_sound_decision(case.with_decision(decision))
    for key in fields.keys() & {"last_trade_date", "execution_date"}:
        day = getattr(decision, key)
        abroad = key == "last_trade_date" and case.terms.settlement.ends_abroad
        if day and not abroad and case.calendar.knows(day) and not case.calendar.is_trading_day(day):
            raise InputError(f"{key} {day} is not a trading day; the next one is {case.calendar.next(day)}")
    if decision.window_start is not None and not window_of(case):
        raise InputError(f"{case.contract} is not a mean over a window, so it has no window to move")
    if (decision.rate_min or decision.rate_max) and not case.terms.rate and case.terms.tick_currency == "RUB":
        raise InputError(f"{case.contract} uses no exchange rate, so it has no rate to limit")
    stored = decision.model_dump(mode="json")
    return {key: stored[key] or "" for key in fields}
