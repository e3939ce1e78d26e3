"""Operators' actions: override, approve, restate and decide."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from io import BytesIO
from typing import Any

from fixings.actions import Action
from fixings.case import Case
from fixings.catalogue import validated
from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.errors import InputError
from fixings.exact import plain
from fixings.observations import Evidence, Kind
from fixings.terms import Decision
from fixings.times import END_OF_TIME, stamp
from ingest.app import App
from ingest.pricing import settle
from store import evidence as evidence_store
from store import prices, tokens
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record

PROPOSAL_LASTS = timedelta(hours=24)
_FURTHEST_MOVE = timedelta(days=150)


@dataclass(frozen=True)
class Operator:
    reason: str
    name: str | None = None
    token: str | None = None


@dataclass(frozen=True)
class Done:
    action: Action
    record: Record | None  # the new revision; none after a decision or a proposal


def act(
    app: App,
    kind: str,
    contract: Contract,
    operator: Operator,
    price: Decimal | None = None,
    fields: Mapping[str, str] | None = None,
    publish: bool = True,
    early: bool = False,
) -> Done:
    """Take an action, and keep it as evidence. For `approve` and `restate`, `price` is the one that is expected."""
    with app.db.write() as tx:
        latest, facts = prices.find_latest(tx, contract.code), StoredFacts(tx)
        values = {
            "kind": kind,
            "contract": contract.code,
            "by": _name(app, tx, operator),
            "reason": operator.reason,
        }
        action = validated(Action, values | {"replaces": latest.revision if latest else 0}, kind)
        if kind == "decide":
            action = action.model_copy(update={"fields": _decision(app.case(contract, facts), fields or {})})
        else:
            if kind == "override" and not early:
                _check_due(app, app.case(contract, facts))
            action = _priced(action, settle.compute(app, facts, contract, accept_late=True), latest, price)
        if app.settings.four_eyes:
            action = _seconded(app, tx, facts, action)

        now, series = app.clock.now(), Kind.ACTIONS.of(contract.code)
        # Two actions never share a stamp, or one would count as a correction of the other.
        now = max(
            [now, *(each.moment + timedelta(microseconds=1) for each in facts.latest(series, END_OF_TIME))]
        )
        batches = action.batches(stamp(now))
        item = Evidence(series, "operator", "operator", {}, f"operator:{action.by}", now)
        evidence_store.add(tx, item, BytesIO(action.model_dump_json().encode()), batches)
        if action.proposal or kind == "decide":
            return Done(action, None)

        computed = settle.compute(app, StoredFacts(tx), contract, now, accept_late=True)
        basis = computed.basis().model_copy(update={"action": batches[0].rows[0][:2]})
        record = prices.add(tx, action.applied_to(computed.fixing), basis, now)
        return Done(action, prices.publish(tx, record, now) if publish or (latest and latest.seq) else record)


def _name(app: App, tx: Tx, operator: Operator) -> str:
    if operator.token is None:
        if app.settings.four_eyes:
            raise InputError(
                "four_eyes is on, so put an operator's token in FIXINGS_TOKEN; see `fixings token create`"
            )
        if operator.name is None:
            raise InputError("say who acts, with --by NAME or an operator's token in FIXINGS_TOKEN")
        return operator.name
    token = tokens.find(tx, operator.token)
    if token is None or not token.operator:
        raise InputError("the token is unknown, revoked, or may only read; see `fixings token list`")
    if operator.name not in (None, token.name):
        raise InputError(f"the token is {token.name}'s, so --by cannot name someone else")
    return token.name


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
    merged: dict[str, Any] = case.decision.model_dump() | {
        key: value or None for key, value in fields.items()
    }
    decision = validated(Decision, merged, "decision")
    for key in fields.keys() & {"last_trade_date", "execution_date"}:
        day = getattr(decision, key)
        if day and abs(day - case.contract.month_start) > _FURTHEST_MOVE:
            raise InputError(
                f"{key} {day} is over {_FURTHEST_MOVE.days} days from the month of {case.contract}"
            )
        abroad = key == "last_trade_date" and case.terms.settlement.ends_abroad
        if day and not abroad and case.calendar.knows(day) and not case.calendar.is_trading_day(day):
            raise InputError(f"{key} {day} is not a trading day; the next one is {case.calendar.next(day)}")
    if decision.window_start is not None and not case.terms.settlement.window(case.terms):
        raise InputError(f"{case.contract} is not a mean over a window, so it has no window to move")
    if (decision.rate_min or decision.rate_max) and not case.terms.rate and case.terms.tick_currency == "RUB":
        raise InputError(f"{case.contract} uses no exchange rate, so it has no rate to limit")
    if decision.execution_date and not decision.last_trade_date:
        last_trade = contract_dates(case).last_trade
        if decision.execution_date < last_trade:
            raise InputError(
                f"execution_date {decision.execution_date} is before the last trading day, {last_trade}"
            )
    stored = decision.model_dump(mode="json")
    return {key: stored[key] or "" for key in fields}


def _seconded(app: App, tx: Tx, facts: StoredFacts, action: Action) -> Action:
    """The action as seconding another operator's proposal of the same, or else as a proposal itself."""
    others = {each.name for each in tokens.listing(tx) if not each.revoked_at} - {action.by}
    since = stamp(app.clock.now() - PROPOSAL_LASTS)
    for found in reversed(facts.between(Kind.ACTIONS.of(action.contract), since, END_OF_TIME)):
        earlier = Action.model_validate_json(found.value)
        if not earlier.proposal:
            break  # Whatever was proposed before it is spent.
        if earlier.asks_the_same_as(action) and earlier.by in others:
            return action.model_copy(update={"proposed_by": earlier.by, "proposed_reason": earlier.reason})
    return action.model_copy(update={"proposal": True})
