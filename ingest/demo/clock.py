"""A clock that moves only when it is told to."""

from dataclasses import dataclass
from datetime import datetime


@dataclass
class ManualClock:
    moment: datetime

    def now(self) -> datetime:
        return self.moment

    def monotonic(self) -> float:
        return self.moment.timestamp()

    def sleep(self, seconds: float) -> None:
        """A pause between requests takes no time, so that jitter cannot make two runs differ."""
