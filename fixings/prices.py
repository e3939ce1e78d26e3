"""A settlement price with its working, and the inputs that it still waits for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PlainSerializer

from fixings.chart import Chart
from fixings.contracts import Contract
from fixings.exact import trimmed
from fixings.observations import Evidence, Observation
from fixings.values import Exact, Moment, Value


class Status(StrEnum):
    PENDING = "pending"
    FINAL = "final"
    FALLBACK = "fallback"
    PROVISIONAL = "provisional"
    POSTPONED = "postponed"
    MISSING = "missing"
    OVERRIDE = "override"

    @property
    def usable(self) -> bool:
        """Whether clearing may use the price. Once recorded, such a price is released."""
        return self in (Status.FINAL, Status.FALLBACK, Status.OVERRIDE)


@dataclass(frozen=True)
class Need:
    """An input that a rule asks for. Fetch plans and missing-data alerts derive from these."""

    label: str
    series: tuple[str, ...]  # the first is what the rule asks for; the others can stand in for it
    day: date
    due: datetime  # when the source should have it
    cutoff: datetime  # when the rule stops waiting
    otherwise: str  # what happens if it does not come
    met: bool = False
    window: tuple[datetime, datetime] | None = None  # for an input that is captured as it happens
    fillers: tuple[str, ...] = ()  # series to ask now, as they may fill what is missing of it
    retries: tuple[str, ...] = ()  # more such series, whose last request failed or came too soon
    expected: datetime | None = None  # when the last of it should appear, by the delay that has been measured


class Clash(NamedTuple):
    """Two observations that should say the same and do not. `figures` are what to show, if not their values."""

    subject: str
    used: Observation
    other: Observation
    figures: tuple[str, str] | None = None


class Corroboration(NamedTuple):
    """Another source, or another series, shows the same as the value in use at this stamp."""

    stamp: int
    evidence: Evidence


@dataclass(frozen=True)
class Input:
    name: str
    series: str
    value: str
    date: str
    source: str
    evidence: tuple[str, ...]  # SHA-256 of every reply or file that it rests on
    # For the checks before a release:
    found: Sequence[Observation] = ()
    before: Observation | None = None  # the series' previous value; for a mean, the previous close
    seconded: Sequence[Corroboration] = ()
    clashes: Sequence[Clash] = ()


class Step(NamedTuple):
    clause: str
    text: str


class Flag(NamedTuple):
    """A note that deserves an alert: a `jump`, a `disagreement`, a `date`, `old-weights` or `not-final`.

    An `unfinished-file` only tells why a price is held.
    """

    kind: str
    text: str


class Cited(Value):
    """An input, as the price object lists it."""

    name: str
    series: str
    value: str
    date: str
    source: str
    evidence: str = Field(description="SHA-256 of the first reply or file behind it")
    evidence_count: int


def _cited(used: Input) -> Cited:
    hashes = {"evidence": used.evidence[0], "evidence_count": len(used.evidence)}
    return Cited.model_validate(vars(used) | hashes)


Check = Literal["range", "jump", "disagreement", "market", "second-operator", "description"]


class Side(Value):
    figure: str
    source: str
    evidence: str | None = Field(description="SHA-256 of the reply or file behind it")


class Contradiction(Value):
    """Why a price is held: the figure that it uses, and the one that speaks against it."""

    check: Check
    subject: str
    used: Side
    against: Side
    remedy: str = Field(
        description="The command to run if the figure that is used is wrong; for a description, the one that accepts it"
    )
    other_remedy: str | None = Field(
        default=None, description="The same for the other figure, if it is a file's"
    )

    @property
    def ways_out(self) -> dict[str, str]:
        """When to run each command."""
        if self.check == "description":
            return {self.remedy: "If the catalogue's entry still fits it"}
        sides = ((self.remedy, self.used), (self.other_remedy, self.against))
        return {command: f"If {side.figure} is wrong" for command, side in reversed(sides) if command}

    @property
    def text(self) -> str:
        used, against = self.used, self.against
        return f"{self.subject}: {used.figure} from {used.source}, against {against.figure} from {against.source}"


class Signature(Value):
    """The operator's action behind a revision."""

    kind: str
    by: str
    reason: str
    proposed_by: str | None
    proposed_reason: str | None
    rule_price: Exact | None
    their_price: Exact | None = Field(
        default=None, description="The exchange's price, if it was kept against that"
    )


class Price(Value):
    """The price object: what the feed, the listings and the commands carry."""

    contract: str = Field(examples=["SUGR-3.24"])
    status: Status
    usable: bool = Field(description="Whether clearing may use the price")
    price: Exact | None = Field(description="An exact decimal", examples=["45.45"])
    unrounded: Exact | None
    unit: str
    last_trade_date: date
    execution_date: date
    date_source: str = Field(description="rule, announced, decision, postponement or rehearsal")
    inputs: tuple[Cited, ...]
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    action: Signature | None
    contradictions: tuple[Contradiction, ...] = Field(default=(), description="Only on a price that has any")
    recalls: int | None = Field(default=None, description="Only on a recall: the revision that it takes back")
    rehearsal: bool = Field(default=False, description="Only on a rehearsal, which is no price")
    revision: int | None = Field(default=None, description="Absent from a price that is not recorded")
    recorded_at: Moment | None = None

    @property
    def ways_out(self) -> dict[str, str]:
        return {command: when for held in self.contradictions for command, when in held.ways_out.items()}

    def noting(self, *notes: str) -> Self:
        return self.model_copy(update={"notes": (*self.notes, *notes)})


class NeedState(Value):
    input: str
    met: bool
    due: Moment
    cutoff: Moment


class Worksheet(Value):
    """The working that is recorded beside a price object."""

    steps: tuple[Annotated[Step, PlainSerializer(Step._asdict)], ...]
    disregarded: tuple[str, ...]
    flags: tuple[Annotated[Flag, PlainSerializer(Flag._asdict)], ...]
    needs: tuple[NeedState, ...]
    evidence: dict[str, tuple[str, ...]]  # every hash, by input
    detail: Chart


@dataclass(frozen=True)
class Fixing:
    """What a rule gives."""

    contract: Contract
    status: Status
    price: Decimal | None
    unrounded: Decimal | None
    unit: str
    last_trade_date: date
    execution_date: date
    date_source: str
    inputs: tuple[Input, ...]
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    flags: tuple[Flag, ...]
    disregarded: tuple[str, ...]
    assumptions: tuple[str, ...]
    needs: tuple[Need, ...]
    detail: Mapping[str, Any] = field(default_factory=dict)  # what a chart of the working needs
    action: Mapping[str, Any] | None = None  # the operator's action behind this revision
    contradictions: tuple[Contradiction, ...] = ()
    recalls: int | None = None

    def summary(self) -> Price:
        if_any = {"contradictions": self.contradictions, "recalls": self.recalls}
        return Price(
            contract=self.contract.code,
            status=self.status,
            usable=self.status.usable,
            price=self.price,
            unrounded=None if self.unrounded is None else Decimal(trimmed(self.unrounded)),
            unit=self.unit,
            last_trade_date=self.last_trade_date,
            execution_date=self.execution_date,
            date_source=self.date_source,
            inputs=tuple(map(_cited, self.inputs)),
            notes=self.notes,
            assumptions=self.assumptions,
            action=Signature.model_validate(self.action) if self.action else None,
        ).model_copy(update={key: value for key, value in if_any.items() if value})

    def worksheet(self) -> Worksheet:
        return Worksheet(
            steps=self.steps,
            disregarded=self.disregarded,
            flags=self.flags,
            needs=tuple(NeedState(input=need.label, **vars(need)) for need in self.needs),
            evidence={used.name: used.evidence for used in self.inputs},
            detail=Chart.model_validate(self.detail),
        )

    def document(self) -> dict[str, Any]:
        """The price with its whole working, as JSON values."""
        return self.summary().document() | {"working": self.worksheet().document()}


def price_object(document: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a document that the feed and the listings carry."""
    return {key: value for key, value in document.items() if key != "working"}
