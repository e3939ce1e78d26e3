"""Everything that a rule may look at."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time
from functools import cached_property
from typing import Self

from fixings.calendars import Exceptions, MoexCalendar
from fixings.catalogue import validated
from fixings.contracts import Contract, ice_symbol
from fixings.errors import InputError
from fixings.observations import Facts, Kind, Observation, undated
from fixings.terms import Decision, Terms
from fixings.times import moscow

# How evidence is turned into a price. A change that gives the same evidence another result is a new method.
METHOD = 2

BY_A_RESTORE = "fixings restore"  # in place of an operator's name


@dataclass(frozen=True)
class Case:
    """A price is a pure function of these."""

    contract: Contract
    terms: Terms
    exceptions: Exceptions
    facts: Facts
    now: datetime
    accept_late: bool = False  # use a value that came after its cut-off, as a restatement does
    four_eyes: bool = False  # no one person's file may release a price
    method: int = METHOD  # that of the recorded price that is replayed; no rule reads it
    rehearsal: date | None = None  # settle as if this were the contract's last day

    @cached_property
    def calendar(self) -> MoexCalendar:
        around = self.rehearsal or self.contract.month_start
        return MoexCalendar(self.terms.market, self.facts, around, self.exceptions)

    @cached_property
    def decided(self) -> dict[str, Observation]:
        """Operators' decisions by field. An empty value withdraws the field."""
        decided = {} if self.rehearsal else undated(self.facts, Kind.DECISIONS.of(self.contract.code))
        return {key: field for key, field in decided.items() if not self._gives_way(field)}

    def _gives_way(self, field: Observation) -> bool:
        """A day that a restore has kept is our own working. The catalogue, or a later day in ISS, outranks it."""
        if field.statements[-1].evidence.url != f"operator:{BY_A_RESTORE}":
            return False
        listed = self.listed("LASTTRADEDATE")
        return bool(self.terms.decision.last_trade_date or (listed and listed.value > field.value))

    @cached_property
    def decision(self) -> Decision:
        """The catalogue's decision for this contract, with the operators' laid over it."""
        if self.rehearsal:
            return Decision()
        if not self.decided:
            return self.terms.decision
        clash = "the catalogue's decision and an operator's clash"
        advice = f"correct the catalogue, or run `fixings decide {self.contract}` with a new value or `none`"
        try:
            return validated(Decision, self.decision_fields, clash)
        except InputError as error:
            raise InputError(f"{error}; {advice}") from None

    @property
    def decision_fields(self) -> dict[str, object]:
        """The same, unchecked. The catalogue may have changed since an operator decided."""
        own = {key: decided.value or None for key, decided in self.decided.items()}
        return self.terms.decision.model_dump() | own

    @property
    def window(self) -> tuple[time, time]:
        """The hours of a mean: those that the exchange has decided, or else the usual ones."""
        decision, terms = self.decision, self.terms
        return decision.window_start or terms.window_start, decision.window_end or terms.window_end

    def window_clause(self, is_postponed: bool) -> str:
        """No clause gives the hours of a window that the exchange has decided."""
        usual = "" if self.decision.window_start else self.terms.clause("window")
        return self.terms.clause("postponement") if is_postponed else usual

    def with_decision(self, decision: Decision) -> Self:
        """The case as it would be under another decision."""
        other = replace(self)
        vars(other)["decision"] = decision
        return other

    @cached_property
    def ice_month(self) -> date:
        """The month of the matching ICE contract: the first that ICE lists from this contract's on."""
        assert self.terms.ice_product
        months = sorted(self.terms.ice_product.months)
        later = [month for month in months if month >= self.contract.month]
        return date(self.contract.year, later[0], 1) if later else date(self.contract.year + 1, months[0], 1)

    @property
    def ice_symbol(self) -> str:
        return ice_symbol(str(self.terms.ice), self.ice_month.year, self.ice_month.month)

    def listed(self, column: str) -> Observation | None:
        """A column of ISS's listing of this contract, such as MINSTEP."""
        return undated(self.facts, Kind.LISTINGS.of(self.contract.asset)).get(f"{self.contract} {column}")

    def cutoff(self, day: date) -> datetime:
        return moscow(day, self.terms.evening_cutoff if self.terms.evening else self.terms.cutoff)

    def rate_cutoff(self, day: date) -> datetime:
        return moscow(day, self.terms.evening_rate_cutoff if self.terms.evening else self.terms.rate_cutoff)
