"""What a check of a store or a bundle has found."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Self

from fixings.basis import Basis
from fixings.errors import FixingsError
from fixings.prices import Fixing, Price, Status
from fixings.values import Exact, Value
from ingest.audit.parameters import Parameters

# What a row that someone has edited can raise when it is decoded or computed from.
DAMAGE = (
    *(FixingsError, ValueError, LookupError, TypeError),
    *(ArithmeticError, AttributeError, AssertionError, RecursionError),
)

_MOST_AT_A_PLACE, _MOST_IN_ALL = 5, 1000


def damage_in_words(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"it lacks the key {error}"
    return str(error) if isinstance(error, FixingsError) else f"{type(error).__name__}: {error}"


class EarlierPrice(Value):
    """A sound price of an earlier method, whose outcome or working today's rules do not repeat."""

    contract: str
    revision: int | None
    status: Status
    price: Exact | None
    status_today: Status  # Both are the rule's, before any operator's action.
    price_today: Exact | None
    release: str  # the one that replays it exactly

    @classmethod
    def of(cls, price: Price, basis: Basis, today: Fixing) -> Self:
        recorded = price.model_dump(include={"contract", "revision", "status", "price"})
        return cls(**recorded, status_today=today.status, price_today=today.price, release=basis.release)

    @property
    def text(self) -> str:
        was = f"{self.price or 'no price'} ({self.status})"
        now = f"{self.price_today or 'no price'} ({self.status_today})"
        return (
            f"{self.contract}{f' revision {self.revision}' if self.revision else ''} is {was}; today's rules give {now}"
            f"{' by another working' if was == now else ''}; release {self.release} replays it exactly"
        )


@dataclass
class Findings:
    evidence: int = 0
    observations: int = 0
    prices: int = 0
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the check rests on, and what it could not show
    parameters: list[Parameters] = field(default_factory=list)
    earlier: list[EarlierPrice] = field(default_factory=list)

    def fault(self, place: str, problem: str) -> None:
        if len(self.problems) < _MOST_IN_ALL:
            self.problems.append(f"{place}: {problem}")
        elif len(self.problems) == _MOST_IN_ALL:
            self.problems.append("and more, which are not listed")

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """What cannot be decoded is a problem of its place, and the check goes on."""
        try:
            yield
        except DAMAGE as error:
            self.fault(place, " ".join(damage_in_words(error).split())[:300])

    def check(self, place: str, problems: Iterable[str]) -> None:
        """Note the first few problems found at one place."""
        with self.reading(place):
            for count, problem in enumerate(islice(problems, _MOST_AT_A_PLACE + 1)):
                self.fault(place, problem if count < _MOST_AT_A_PLACE else "and more")

    def used(self, parameters: Parameters) -> None:
        """Prices that were replayed with the same parameters share one entry."""
        for position, known in enumerate(self.parameters):
            if (known.values, known.differences) == (parameters.values, parameters.differences):
                contracts = tuple(dict.fromkeys((*known.contracts, *parameters.contracts)))
                self.parameters[position] = known.model_copy(update={"contracts": contracts})
                return
        self.parameters.append(parameters)
