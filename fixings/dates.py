"""A contract's last trading day and execution date.

A decision (clauses 5.1 and 5.2) outranks a date that the exchange has announced, which outranks the rule.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

from fixings.calendars import ICE, Calendar, nth_weekday
from fixings.case import Case
from fixings.errors import InputError
from fixings.observations import NO_FAULT, Kind, Observation, undated
from fixings.terms import Assumption

_THURSDAY = 3
_FURTHEST_MOVE = timedelta(days=150)


@dataclass(frozen=True)
class Dates:
    last_trade: date
    execution: date
    source: Literal["decision", "announced", "rule", "rehearsal"]
    by_rule: date  # the last trading day that the rule alone gives
    why: str
    notes: tuple[str, ...]
    differences: tuple[str, ...]  # published dates that are not the rule's
    doubt: str | None
    assumed: tuple[Assumption, ...]
    evidence: tuple[Observation, ...]


@dataclass(frozen=True)
class NamexCalendar(Calendar):
    """The NAMEX spot market's days: the exchange's, but for those that the catalogue closes or opens."""

    case: Case

    def is_trading_day(self, day: date) -> bool:
        terms = self.case.terms
        if day in terms.namex_closed:
            return False
        return day in terms.namex_open or self.case.calendar.is_trading_day(day)


def ice_last_day(case: Case) -> date:
    """ICE's published last trading day of the matching contract, else the last business day before its month."""
    published = _ice_date(case, "LTD")
    day = date.fromisoformat(published.value) if published else ICE.previous(case.ice_month)
    return min(day, ICE.previous(case.rehearsal)) if case.rehearsal else day


def _ice_date(case: Case, column: str) -> Observation | None:
    return undated(case.facts, Kind.ICE_EXPIRIES.of(str(case.terms.ice))).get(f"{case.ice_symbol} {column}")


def _by_rule(case: Case) -> tuple[date, str, tuple[Assumption, ...]]:
    terms, calendar, month = case.terms, case.calendar, case.contract.month_start
    match terms.last_day:
        case "first-trading-day":
            return calendar.on_or_after(month), "the first trading day of the month", ("last_day",)
        case "ice-last-day":
            return ICE.previous(case.ice_month), f"ICE's last trading day of {case.ice_symbol}", ("last_day",)
        case "ice-first-notice":
            assert terms.ice_product
            day = ICE.previous(ICE.on_or_after(case.ice_month), terms.ice_product.notice_days)
            why = f"ICE's first notice day of {case.ice_symbol}"
        case "day-of-month":
            day, why = month.replace(day=terms.day), f"day {terms.day} of the month"
        case "third-thursday":
            day, why = nth_weekday(month, _THURSDAY, 3), "the third Thursday of the month"
    if calendar.is_trading_day(day):
        return day, why, ("last_day",)
    moved = _open_day(case, day)
    return moved, f"the {terms.if_closed} trading day, as {why}, {day}, is closed", ("last_day", "if_closed")


def _open_day(case: Case, day: date) -> date:
    calendar = case.calendar
    return calendar.on_or_after(day) if case.terms.if_closed == "next" else calendar.on_or_before(day)


def require_sound_decision(case: Case) -> None:
    """Refuse decided dates that cannot be right, whether the catalogue or an operator gave them.

    It is no part of a rule, so a price that was recorded on such a decision still replays.
    """
    decision, contract = case.decision, case.contract
    advice = f"give the right date with `fixings decide {contract}`, or in the catalogue"
    for key in ("last_trade_date", "execution_date"):
        if (day := getattr(decision, key)) and abs(day - contract.month_start) > _FURTHEST_MOVE:
            cause = f"{key} {day} is over {_FURTHEST_MOVE.days} days from the month of {contract}"
            raise InputError(f"{cause}; {advice}")
    if decision.execution_date and decision.execution_date < (last_trade := contract_dates(case).last_trade):
        cause = f"execution_date {decision.execution_date} is before the last trading day, {last_trade}"
        raise InputError(f"{cause}; {advice}")


def contract_dates(case: Case) -> Dates:
    if day := case.rehearsal:
        last = ice_last_day(case) if case.terms.traits.ends_abroad else day
        return Dates(last, day, "rehearsal", last, "taken as such for a rehearsal", (), (), None, (), ())
    dates = _announced(case, _of_the_rule(case))
    if decided := case.decision.last_trade_date:
        why = f"set by a decision of the exchange; the rule gives {dates.by_rule}"
        dates = replace(dates, last_trade=decided, source="decision", why=why, assumed=())
    execution, notes = execution_day(case, dates.last_trade)
    if decided := case.decision.execution_date:
        execution, notes, dates = decided, (), replace(dates, source="decision")
    if caveat := case.calendar.caveat(execution):
        notes = (*notes, caveat)
    if dates.source != "decision" and (doubt := case.calendar.doubt(execution)):
        dates = replace(dates, doubt=f"the execution date is uncertain: {doubt}")
    return replace(dates, execution=execution, notes=notes)


def _of_the_rule(case: Case) -> Dates:
    """Where the rule goes by one of ICE's dates, the date that ICE publishes outranks our calendar."""
    day, why, assumed = _by_rule(case)
    dates = Dates(day, day, "rule", day, why, (), (), None, assumed, ())
    column = {"ice-last-day": "LTD", "ice-first-notice": "FND"}.get(case.terms.last_day)
    if not column or not (published := _ice_date(case, column)):
        return dates
    last = date.fromisoformat(published.value)
    last = last if column == "LTD" else _open_day(case, last)
    differences = (f"ICE publishes {published.value} as {why}; the rule gives {day}",) if last != day else ()
    return replace(dates, last_trade=last, by_rule=last, differences=differences, evidence=(published,))


def _announced(case: Case, dates: Dates) -> Dates:
    listed, fault, differences = case.listed("LASTTRADEDATE"), case.listed("FAULT"), []
    if day := date.fromisoformat(listed.value) if listed else case.terms.announced:
        evidence = (*dates.evidence, listed) if listed else dates.evidence
        why = "announced by the exchange"
        dates = replace(dates, last_trade=day, source="announced", why=why, assumed=(), evidence=evidence)
        if day != dates.by_rule:
            by_rule = f"the rule gives {dates.by_rule}"
            differences.append(f"the exchange announces {day} as the last trading day; {by_rule}")
    if fault and fault.value != NO_FAULT:
        unread = "ISS's row of this contract cannot be read"
        differences.append(f"{unread}, so its date there is not used: {fault.value}")
    if case.decision.last_trade_date:
        return dates
    return replace(dates, differences=(*dates.differences, *differences))


def execution_day(case: Case, last_trade: date) -> tuple[date, tuple[str, ...]]:
    """With any note on it."""
    if case.terms.traits.ends_abroad:  # SUGR's clause 1.6: the first trading day of the contract's month
        return case.calendar.on_or_after(max(case.contract.month_start, last_trade)), ()
    if not case.terms.traits.delivered:
        return last_trade, ()
    day, usual = NamexCalendar(case).next(last_trade), case.calendar.next(last_trade)
    note = f"the catalogue's NAMEX calendar moves delivery from {usual} to {day}"
    return day, (note,) if day != usual else ()
