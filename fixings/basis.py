"""What a replay needs besides the evidence, so that it depends on neither today's catalogue nor today's clock."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from fixings import __version__
from fixings.calendars import Exceptions
from fixings.case import METHOD, Case
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Facts
from fixings.terms import Terms
from fixings.values import Moment, Value


class Basis(Value):
    terms: Terms
    calendar: Exceptions
    watermark: int  # the id of the newest evidence that the price could see
    now: Moment
    accept_late: bool
    four_eyes: bool = False
    method: Annotated[int, Field(ge=1, le=METHOD)] = 1  # The first release did not record it.
    release: str = "0.1.0"  # the package's version; the releases that had this one did not record it
    rehearsal: date | None = None
    action: tuple[int, str] | None = None  # the stamp and key of the operator's action behind the price

    @model_validator(mode="after")
    def _release_had_the_method(self) -> Self:
        if self.method == 1 and self.release != "0.1.0":
            raise ValueError(f"release {self.release} did not compute by method 1")
        return self

    @classmethod
    def of(cls, case: Case, watermark: int) -> Self:
        return cls(
            terms=case.terms,
            calendar=case.exceptions,
            watermark=watermark,
            now=case.now,
            accept_late=case.accept_late,
            four_eyes=case.four_eyes,
            method=METHOD,
            release=__version__,
            rehearsal=case.rehearsal,
        )

    def case(self, code: str, facts: Facts) -> Case:
        """The case from which the price was computed."""
        contract = Contract.find(code)
        if contract is None:
            raise InputError(f"{code!r} is not a contract code")
        case = Case(contract, self.terms, self.calendar, facts, self.now, self.accept_late, self.four_eyes)
        return replace(case, method=self.method, rehearsal=self.rehearsal)

    def document(self) -> dict[str, Any]:
        """With every key of the terms, as a later release may have other defaults. The working has the clauses."""
        unused = {key: True for key in ("action", "rehearsal") if not getattr(self, key)}
        return self.model_dump(mode="json", exclude={**unused, "terms": {"clauses"}})
