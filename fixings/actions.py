"""What an operator may do to a price. Each action is stored as evidence, with who and why."""

import re
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, StringConstraints

from fixings.errors import InputError
from fixings.observations import UNDATED, WITHDRAWALS, Batch, Kind
from fixings.prices import Fixing, Status, Step


def _one_line(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
        raise ValueError("write one line, with no tab or other control character")
    return text


OneLine = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500), AfterValidator(_one_line)
]


class Action(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["override", "approve", "restate", "decide", "withdraw", "acknowledge"]
    contract: str  # `*` for a withdrawal
    by: OneLine
    reason: OneLine
    replaces: int = 0  # the revision that was the latest when the operator acted
    price: str | None = None  # the price that the operator set, or saw and accepted
    fields: dict[str, str] = {}  # `decide`'s, where an empty value takes one back; or a withdrawal's `sha256`
    proposal: bool = False  # it has no effect until a second operator does the same
    proposed_by: str | None = None
    proposed_reason: str | None = None
    their_price: str | None = None  # the exchange's, which an open alert showed beside the price that is kept

    def text(self) -> str:
        """The action as it is stored. A field that the first release lacked is written only if it is used."""
        return self.model_dump_json(exclude=None if self.their_price else {"their_price"})

    def asks_the_same_as(self, other: "Action") -> bool:
        what = {"kind", "contract", "replaces", "fields"}
        prices = {Decimal(action.price or 0) for action in (self, other)}
        return self.model_dump(include=what) == other.model_dump(include=what) and len(prices) == 1

    def batches(self, stamp: int) -> list[Batch]:
        """The observations that the action leaves."""
        batches = [Batch(Kind.ACTIONS.of(self.contract), [(stamp, f"{self.kind} {self.by}", self.text())])]
        if self.proposal:
            return batches
        if self.kind == "withdraw":
            batches.append(Batch(WITHDRAWALS, [(stamp, self.fields["sha256"], self.text())]))
        elif self.kind == "acknowledge":
            rows = [(stamp, "", self.fields["description"])]
            batches.append(Batch(Kind.ACKNOWLEDGEMENTS.of(self.contract), rows))
        elif self.fields:
            rows = [(UNDATED, key, value) for key, value in self.fields.items()]
            batches.append(Batch(Kind.DECISIONS.of(self.contract), rows))
        return batches

    def applied_to(self, fixing: Fixing, clause: str = "") -> Fixing:
        """The price that results when the action is taken on what the rule gives. For `decide`, that is a recall.

        `clause` is the one that lets the exchange set a price.
        """
        code, status, price = fixing.contract, Status.OVERRIDE, fixing.price
        if self.kind == "override":
            price = Decimal(str(self.price))
        elif self.kind == "approve" and fixing.status is not Status.PROVISIONAL:
            raise InputError(f"{code} is {fixing.status}, and only a provisional price needs approval")
        elif self.kind == "restate":
            status = Status.OVERRIDE if fixing.contradictions and price else fixing.status
            if not status.usable:
                advice = f"use `fixings override {code}` instead"
                raise InputError(f"the stored evidence makes {code} {status}; {advice}")
        who = f"{self.proposed_by} and {self.by}" if self.proposed_by else self.by
        signed = replace(fixing, action=self._signature(fixing.price))
        if self.kind == "decide":
            recall = f"revision {self.replaces} is recalled, as {who} moved its dates: {self.reason}"
            pending = replace(signed, status=Status.PENDING, price=None, unrounded=None)
            return replace(pending, notes=(recall,), recalls=self.replaces)
        done = {"override": "set", "approve": "signed off", "restate": "restated"}[self.kind]
        by_rule = f"the rule gives {fixing.price or 'no price'} ({fixing.status})"
        step = Step(clause if self.kind == "override" else "", f"{price} is {done} by {who}; {by_rule}.")
        notes, steps = (f"{done} by {who}: {self.reason}", *fixing.notes), (*fixing.steps, step)
        unrounded = None if self.kind == "override" else fixing.unrounded
        return replace(signed, status=status, price=price, unrounded=unrounded, notes=notes, steps=steps)

    def _signature(self, rule_price: Decimal | None) -> dict[str, object]:
        signature = self.model_dump(include={"kind", "by", "reason", "proposed_by", "proposed_reason"})
        signature["rule_price"] = None if rule_price is None else format(rule_price, "f")
        return signature | ({"their_price": self.their_price} if self.their_price else {})
