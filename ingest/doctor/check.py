"""The result of one check."""

from dataclasses import dataclass, field
from typing import Literal

from fixings.observations import Outcome
from sources.replies import Reading


@dataclass
class Check:
    name: str
    result: Literal["ok", "note", "FAIL"]
    found: str
    remedy: str = ""
    outcome: Outcome | None = None  # for a route
    readings: list[Reading] = field(default_factory=list)
    replies: list[tuple[str, bytes]] = field(default_factory=list)  # URL and body, failures too

    def document(self) -> dict[str, object]:
        return {key: getattr(self, key) for key in ("name", "result", "outcome", "found", "remedy")}
