"""A settlement price with its working, and the inputs that it still waits for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple

from fixings.contracts import Contract
from fixings.exact import plain, trimmed
from fixings.times import iso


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


@dataclass(frozen=True)
class Input:
    name: str
    series: str
    value: str
    date: str
    source: str
    evidence: tuple[str, ...]  # SHA-256 of every reply or file that it rests on


class Step(NamedTuple):
    clause: str
    text: str


class Flag(NamedTuple):
    """A note that deserves an alert: a `jump`, a `disagreement`, a `date` or `old-weights`."""

    kind: str
    text: str


@dataclass(frozen=True)
class Fixing:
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

    def document(self) -> dict[str, Any]:
        """The price with its whole working, as JSON values."""
        return {
            "contract": self.contract.code,
            "status": self.status.value,
            "usable": self.status.usable,
            "price": None if self.price is None else plain(self.price),
            "unrounded": None if self.unrounded is None else trimmed(self.unrounded),
            "unit": self.unit,
            "last_trade_date": self.last_trade_date.isoformat(),
            "execution_date": self.execution_date.isoformat(),
            "date_source": self.date_source,
            "inputs": [
                {
                    "name": each.name,
                    "series": each.series,
                    "value": each.value,
                    "date": each.date,
                    "source": each.source,
                    "evidence": each.evidence[0],
                    "evidence_count": len(each.evidence),
                }
                for each in self.inputs
            ],
            "notes": list(self.notes),
            "assumptions": list(self.assumptions),
            "action": self.action,
            "working": {
                "steps": [step._asdict() for step in self.steps],
                "disregarded": list(self.disregarded),
                "flags": [flag._asdict() for flag in self.flags],
                "needs": [
                    {"input": need.label, "met": need.met, "due": iso(need.due), "cutoff": iso(need.cutoff)}
                    for need in self.needs
                ],
                "evidence": {each.name: list(each.evidence) for each in self.inputs},
                "detail": self.detail,
            },
        }


def price_object(document: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a document that the feed and the listings carry."""
    return {key: value for key, value in document.items() if key != "working"}
