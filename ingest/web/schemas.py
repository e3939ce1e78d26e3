"""The shapes of the API's replies, for its OpenAPI document. Later releases may add fields."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from fixings.prices import Status


class Input(BaseModel):
    name: str
    series: str
    value: str
    date: str
    source: str
    evidence: str = Field(description="SHA-256 of the first reply or file behind it")
    evidence_count: int


class Price(BaseModel):
    contract: str = Field(examples=["SUGR-3.24"])
    status: Status
    usable: bool = Field(description="Whether clearing may use the price")
    price: str | None = Field(description="An exact decimal", examples=["45.45"])
    unrounded: str | None
    unit: str
    last_trade_date: date
    execution_date: date
    date_source: Literal["rule", "announced", "decision", "postponement"]
    inputs: list[Input]
    notes: list[str]
    assumptions: list[str]
    action: dict[str, Any] | None = Field(description="The operator's action behind this revision")
    revision: int
    recorded_at: datetime


class Event(BaseModel):
    seq: int = Field(description="1, 2, 3 ... with no gaps, in commit order")
    type: Literal["fixing.released", "fixing.restated", "fixing.notice"]
    data: Price


class Feed(BaseModel):
    events: list[Event]
    last_seq: int = Field(
        description="The newest `seq`. One below your cursor means that the store was restored"
    )


class Alert(BaseModel):
    id: int
    kind: str
    severity: Literal["warning", "critical"]
    contract: str | None
    title: str
    message: str
    raised_at: datetime
    resolved_at: datetime | None
