"""The sheet on which a rule writes down what it does, and the steps that all rules share."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from math import prod
from typing import Any

from fixings.case import Case
from fixings.dates import contract_dates
from fixings.exact import hold, plain, round_to, trimmed
from fixings.observations import Observation
from fixings.prices import Clash, Corroboration, Fixing, Flag, Input, Need, Status, Step
from fixings.terms import Assumption, Topic
from fixings.times import day_stamp, iso, moscow

# Where inputs are in different states, the price takes the first of these that applies.
_PRECEDENCE = (Status.MISSING, Status.POSTPONED, Status.PENDING, Status.PROVISIONAL, Status.FALLBACK)

_READINGS: dict[Assumption, str] = {
    "rate": "the specification's text does not settle which exchange rate applies to this contract",
    "round_to": "no exchange document says how the price is rounded",
    "last_day": "no exchange document that we hold says from which contract this date rule applies",
    "if_closed": "no exchange document that we hold says which way a closed day moves",
    "condition": "the specification does not say whether shares halted at different times add up",
    "minutes": "the specification does not say whether the minutes of a postponed day must be adjacent",
    "factors": "the exchange's List of Parameters, which holds the formula, is not public to us",
    "source_day": "the exchange's List of Parameters, which names the day of the price, is not public to us",
    "edition": "the exchange is reported to have changed the rule, and nothing stored says so of this contract",
    "min_weight": "only one report gives this condition, and none the postponement that follows its failure",
    "mean_round_to": "no exchange document that we hold says how the mean is rounded",
    "max_gap_seconds": "no exchange document that we hold says how often the index is published",
    "bridge_seconds": "a share that was trading before and after so short a gap is taken to have traded through it",
    "candle_fill": "a share is taken to trade throughout a minute if that minute and both beside it show a trade",
}


def when(found: Observation) -> str:
    """An observation's date, with the time if it has one."""
    moment = found.moment
    return moment.date().isoformat() if (moment.hour, moment.minute) == (0, 0) else iso(moment)


class Working:
    def __init__(self, case: Case, date_clause: str = "") -> None:
        self.case = case
        self.dates = dates = contract_dates(case)
        self.last_trade, self.execution = dates.last_trade, dates.execution
        self.date_source: str = dates.source
        self.inputs: list[Input] = []
        self.steps: list[Step] = []
        self.notes = list(dates.notes)
        self.flags: list[Flag] = []
        self.disregarded: list[str] = []
        self.assumptions: list[str] = []
        self.needs: list[Need] = []
        self.detail: dict[str, Any] = {}
        self._states: set[Status] = set()

        topic: Topic | None = case.terms.last_day if dates.source == "rule" else None
        self.step(
            date_clause or case.terms.clause("decision" if case.decision.last_trade_date else topic),
            f"Last trading day {dates.last_trade}: {dates.why}. Execution on {dates.execution}.",
        )
        for row in dates.evidence:
            self.use(f"published date {row.key}", [row], row.value, row.value)
        for key, row in case.decided.items():
            self.use(f"decision {key}", [row], row.value or "withdrawn", iso(row.evidence.learnt_at))
        for text in dates.differences:
            self.flag("date", text)
        for key in dates.assumed:
            self.assume(key)
        if dates.doubt:
            self.mark(Status.PROVISIONAL, dates.doubt)
        if not case.terms.confirmed:
            cause = f"the catalogue entry {case.contract.asset} is unconfirmed"
            advice = "check it against the exchange's List of Parameters, then set `confirmed = true`"
            self.mark(Status.PROVISIONAL, f"{cause}; {advice}")

    def mark(self, status: Status, note: str) -> None:
        """Record a reason why the price is not `final`."""
        self._states.add(status)
        self.notes.append(note)

    def await_execution_day(self) -> None:
        if self.case.now < moscow(self.execution):
            self.mark(Status.PENDING, f"not due until {self.execution}")

    def postpone_to(self, day: date) -> None:
        """Execution moves with the last trading day, unless the exchange has decided on a later one."""
        self.last_trade, self.date_source = day, "postponement"
        self.execution = max(self.execution, day) if self.case.decision.execution_date else day

    def flag(self, kind: str, text: str) -> None:
        self.flags.append(Flag(kind, text))
        self.notes.append(text)

    def withdraw(self, kind: str) -> None:
        """Take back the flags of a kind, which the rule has since explained."""
        for flag in [flag for flag in self.flags if flag.kind == kind]:
            self.flags.remove(flag)
            self.notes.remove(flag.text)

    def step(self, clause: str, text: str) -> None:
        """`clause` is empty unless the contract's specification says what the step says."""
        self.steps.append(Step(clause, text))

    def assume(self, key: Assumption, reading: str = "") -> None:
        """Name a catalogue setting that shapes this price, if the entry lists it as assumed."""
        if key in self.case.terms.assumed:
            value = reading or getattr(self.case.terms, key)
            shown = " x ".join(map(str, value)) if isinstance(value, tuple) else value
            if (text := f"{key} = {shown}: {_READINGS[key]}") not in self.assumptions:
                self.assumptions.append(text)

    def use(
        self,
        name: str,
        found: Sequence[Observation],
        value: str = "",
        date: str = "",
        *,
        before: Observation | None = None,
        seconded: Sequence[Corroboration] = (),
        clashes: Sequence[Clash] = (),
    ) -> None:
        """List observations as one input. The keywords are what the checks before a release hold it against."""
        evidence = {row.evidence.id: row.evidence for row in found}.values()
        sources = ", ".join(sorted({piece.source for piece in evidence}))
        hashes = tuple(dict.fromkeys(str(piece.sha256) for piece in evidence))
        first = found[0]
        cited = (name, first.series, value or first.value, date or when(first), sources, hashes)
        self.inputs.append(Input(*cited, found, before, seconded, clashes))

    def latest(self, series: str, last: int, publishes_on: Callable[[date], bool]) -> Sequence[Observation]:
        """A series' latest values up to a stamp, passing over the days on which its source publishes nothing."""
        rows = self.case.facts.latest(series, last)
        while rows and not publishes_on(day := rows[0].day):
            text = f"{series} of {day}: its source publishes nothing on that day"
            if text not in self.disregarded:
                self.disregarded.append(text)
            rows = self.case.facts.latest(series, day_stamp(day) - 1)
        return rows

    def check_jump(self, before: Observation, after: Observation) -> None:
        change = (after.number / before.number - 1) * 100
        if abs(change) > self.case.terms.jump_percent:
            values = f"from {before.value} ({when(before)}) to {after.value} ({when(after)})"
            self.flag("jump", f"{after.series} moved {round_to(change, Decimal('0.01')):+}%, {values}")

    def limited(
        self, clause: str, name: str, value: Decimal, low: Decimal | None, high: Decimal | None
    ) -> Decimal:
        """`value` held to the exchange's limits, if it has set any."""
        held = hold(value, low, high)
        if low or high:
            outcome = f"is held to {plain(held)}" if held != value else "is within it"
            limits = f"{low or 'none'} to {high or 'none'}"
            self.step(clause, f"The limit on the {name} is {limits}: {plain(value)} {outcome}.")
        if held != value:
            self.notes.append(f"the {name} {plain(value)} is held to its limit, {plain(held)}")
        return held

    def product(self, clause: str, *values: Decimal) -> Fixing:
        """Conclude with the product of `values` and the catalogue's factors, rounded as it says."""
        terms = self.case.terms
        parts = (*values, *terms.factors)
        price = unrounded = prod(parts, start=Decimal(1))
        self.step(clause, f"{' x '.join(map(plain, parts))} = {trimmed(unrounded)}")
        self.assume("factors")
        if terms.round_to:
            price = round_to(unrounded, terms.round_to)
            if price != unrounded:
                self.step("", f"Rounded to {terms.round_to}: {plain(price)}")
                self.assume("round_to")
        return self.conclude(price, unrounded)

    def conclude(self, price: Decimal | None = None, unrounded: Decimal | None = None) -> Fixing:
        case = self.case
        status = next((status for status in _PRECEDENCE if status in self._states), Status.FINAL)
        if price is not None:
            low, high = case.decision.price_min, case.decision.price_max
            price = self.limited(case.terms.clause("price-limit"), "price", price, low, high)
        if status in (Status.MISSING, Status.POSTPONED, Status.PENDING):
            price = unrounded = None
        else:
            assert price is not None
        return Fixing(
            contract=case.contract,
            status=status,
            price=price,
            unrounded=unrounded,
            unit=case.terms.unit,
            last_trade_date=self.last_trade,
            execution_date=self.execution,
            date_source=self.date_source,
            inputs=tuple(self.inputs),
            steps=tuple(self.steps),
            notes=tuple(self.notes),
            flags=tuple(self.flags),
            disregarded=tuple(self.disregarded),
            assumptions=tuple(self.assumptions),
            needs=tuple(self.needs),
            detail=self.detail,
        )
