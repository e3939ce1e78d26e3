"""The checks on what an operator types, so that a slip is not released."""

from collections.abc import Mapping
from decimal import Decimal

from fixings.case import Case
from fixings.catalogue import validated
from fixings.dates import contract_dates, require_sound_decision
from fixings.errors import InputError
from fixings.exact import plain
from fixings.observations import Kind
from fixings.prices import Fixing
from fixings.rules.editions import window_of
from fixings.terms import Decision
from fixings.times import day_end, moscow_date

_SLIP_PERCENT = 20


def is_far(price: Decimal, other: Decimal) -> bool:
    """Whether an override at `price` needs --insist, for this other figure."""
    return abs(price - other) * 100 >= _SLIP_PERCENT * other


def check_distance(case: Case, fixing: Fixing, price: Decimal) -> None:
    """A slip of the decimal point, or a figure in other units, must not be released."""
    series = Kind.FUTURES_SETTLEMENTS.of(case.contract.code)
    listed = case.facts.latest(series, day_end(fixing.execution_date))
    known = [("the rule's", fixing.price), *((f"the exchange's of {row.day}", row.number) for row in listed)]
    for whose, figure in known:
        if figure and is_far(price, figure):
            raise InputError(
                f"--price {plain(price)} is {_SLIP_PERCENT}% or more from {whose}, {plain(figure)} {fixing.unit}; "
                "if you mean it, add --insist"
            )


def check_due(case: Case) -> None:
    """A released price cannot be taken back, so a slip in a contract's year must not release one."""
    if (last_trade := contract_dates(case).last_trade) > moscow_date(case.now):
        advice = "to release its price all the same, add --early"
        raise InputError(f"{case.contract} trades until {last_trade}; {advice}")


def checked_decision(case: Case, fields: Mapping[str, str]) -> dict[str, str]:
    """The fields as they will be stored, once they make a sound decision together with those in force."""
    if not fields:
        raise InputError("decide what? Give a date, a window or a limit; see `fixings decide --help`")
    merged = case.decision_fields | {key: value or None for key, value in fields.items()}
    decision = validated(Decision, merged, "decision")
    require_sound_decision(case.with_decision(decision))
    for key in fields.keys() & {"last_trade_date", "execution_date"}:
        _check_trading_day(case, key, decision)
    if decision.window_start is not None and not window_of(case):
        raise InputError(f"{case.contract} is not a mean over a window, so it has no window to move")
    if (decision.rate_min or decision.rate_max) and not case.terms.rate and case.terms.tick_currency == "RUB":
        raise InputError(f"{case.contract} uses no exchange rate, so it has no rate to limit")
    stored = decision.model_dump(mode="json")
    return {key: stored[key] or "" for key in fields}


def _check_trading_day(case: Case, key: str, decision: Decision) -> None:
    day, is_abroad = getattr(decision, key), key == "last_trade_date" and case.terms.traits.ends_abroad
    if day and not is_abroad and case.calendar.knows(day) and not case.calendar.is_trading_day(day):
        raise InputError(f"{key} {day} is not a trading day; the next one is {case.calendar.next(day)}")
