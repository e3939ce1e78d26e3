"""Where a time or a value falls on a chart.

A place is a percentage of the plot, so the drawing stretches to any screen while its text keeps its size.
"""

from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, Self

from fixings.exact import plain
from fixings.times import MINUTE, moment_of

_MOST_STEPS = 4  # so that the labels fit a phone
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360)


class Mark(NamedTuple):
    at: Decimal
    label: str


def percent(part: Decimal | int, whole: Decimal | int) -> Decimal:
    return round(Decimal(part) * 100 / whole, 2)


@dataclass(frozen=True)
class TimeScale:
    """A period of stamps from left to right, with a margin on each side."""

    start: int
    end: int

    @property
    def first(self) -> int:
        return self.start - (self.end - self.start) // 20

    @property
    def last(self) -> int:
        return self.end + (self.end - self.start) // 20

    def at(self, stamp: int) -> Decimal:
        return percent(stamp - self.first, self.last - self.first)

    @property
    def marks(self) -> list[Mark]:
        step = MINUTE * next(n for n in _MINUTES if n * MINUTE * _MOST_STEPS >= self.end - self.start)
        stamps = range(self.start, self.end + 1, step)
        return [Mark(self.at(stamp), f"{moment_of(stamp):%H:%M}") for stamp in stamps]


@dataclass(frozen=True)
class ValueScale:
    """Values from `high` at the top to `low` at the bottom."""

    low: Decimal
    high: Decimal
    step: Decimal

    @classmethod
    def around(cls, values: Collection[Decimal]) -> Self:
        """A scale in round steps, with every value strictly inside it."""
        low, high = min(values), max(values)
        least = (high - low or high / 100) / _MOST_STEPS
        steps = (Decimal(digit).scaleb(least.adjusted()).normalize() for digit in (1, 2, 5, 10))
        step = next(size for size in steps if size >= least)
        return cls((low - step / 10) // step * step, ((high + step / 10) // step + 1) * step, step)

    def at(self, value: Decimal) -> Decimal:
        return percent(self.high - value, self.high - self.low)

    @property
    def marks(self) -> list[Mark]:
        values = (self.low + n * self.step for n in range(int((self.high - self.low) / self.step) + 1))
        return [Mark(self.at(value), plain(value)) for value in values]
