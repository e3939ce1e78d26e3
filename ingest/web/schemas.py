"""The shapes of the API's replies, for its OpenAPI document. Later releases may add fields."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from fixings import prices
from store.alerts import ShownAlert


class Input(prices.Cited):
    pass


class Price(prices.Price):
    inputs: tuple[Input, ...]
    revision: int
    recorded_at: datetime


class Event(BaseModel):
    seq: int = Field(description="1, 2, 3 ... with no gaps, in commit order")
    type: Literal["fixing.released", "fixing.restated", "fixing.notice"]
    data: Price
    chain: str | None = Field(
        None,
        description="The hash of all that was stored up to this event. The first release's events have none",
    )
    key: str | None = Field(None, description="The Ed25519 public key that signed it, if one did")
    signature: str | None = None


class Feed(BaseModel):
    events: list[Event]
    last_seq: int = Field(
        description="The newest `seq`. One below your cursor means that the store was restored"
    )


class Alert(ShownAlert):
    pass
