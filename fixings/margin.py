"""Variation margin of one contract, in roubles. Positive: the seller pays. Negative: the buyer pays.

Clauses 2.1.3 and 2.1.4 are those of every specification but MIX's, whose own are named as such.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Literal

from fixings.exact import exactly, hold, round_to

KOPECK = Decimal("0.01")
NOTHING = Decimal("0.00")
_POINT_STEP = Decimal("0.00001")


@dataclass(frozen=True)
class Marking:
    """What one clearing marks a contract to: the settlement price SP, the tick R and its value W in roubles."""

    formula: Literal["rounded-legs", "difference"]
    price: Decimal
    tick: Decimal
    tick_value: Decimal

    @cached_property
    def point_value(self) -> Decimal:
        """k = Round(W / R, 5)."""
        with exactly():
            return round_to(self.tick_value / self.tick, _POINT_STEP)

    def since(self, previous: Decimal) -> Decimal:
        """The margin from a trade's price, or from an earlier settlement price, to this clearing."""
        with exactly():
            if self.formula == "difference":  # MIX 2.3 and 2.4
                amount = ((self.price - previous) * self.tick_value / self.tick).quantize(KOPECK)
            else:  # 2.1.3
                k = self.point_value
                amount = (self.price * k).quantize(KOPECK) - (previous * k).quantize(KOPECK)
        return amount or NOTHING


def in_roubles(tick_value: Decimal, rate: Decimal, low: Decimal | None, high: Decimal | None) -> Decimal:
    """World agricultural 1.4: a foreign tick value at a clearing's rate, which is held to its limits."""
    with exactly():
        return tick_value * hold(rate, low, high)


def evening_margin(
    evening: Marking, previous: Decimal, intraday: Marking | None = None, cap: Decimal | None = None
) -> Decimal:
    """VM2. `intraday` is the day's intraday clearing if it marked the position; `cap` is MIX's, of 2.12."""
    with exactly():
        if intraday is None:  # 2.1.3.2 a
            amount = evening.since(previous)
        elif evening.formula == "difference":  # MIX 2.3: from the last settlement price
            amount = evening.since(intraday.price)
        else:  # 2.1.3.2 b
            amount = evening.since(previous) - intraday.since(previous)
        return amount if cap is None else hold(amount, -cap, cap).quantize(KOPECK)


def day_margin(
    evening: Marking, previous: Decimal, intraday: Marking | None = None, cap: Decimal | None = None
) -> Decimal:
    """VM1 + VM2: all that a trading day pays."""
    with exactly():
        paid = intraday.since(previous) if intraday else NOTHING
        return paid + evening_margin(evening, previous, intraday, cap)


def payer(amount: Decimal) -> Literal["seller", "buyer"] | None:
    """2.1.4; MIX 2.5."""
    return "seller" if amount > 0 else "buyer" if amount < 0 else None
