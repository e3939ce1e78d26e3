"""The base of the typed values that are also written out or read in as JSON."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainSerializer

from fixings.exact import plain
from fixings.times import iso

Exact = Annotated[Decimal, PlainSerializer(plain, str, when_used="json")]
Moment = Annotated[datetime, PlainSerializer(iso, when_used="json")]


class Value(BaseModel):
    """Its fields are named as in the JSON. One that has a default is left out until it is given."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)
