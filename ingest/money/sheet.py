"""The margin of one contract on one trading day, with the figures that it used."""

import datetime as dt
from decimal import Decimal
from functools import cached_property

from fixings.exact import exactly, hold, plain, trimmed
from fixings.margin import Marking, day_margin, evening_margin, in_roubles
from fixings.terms import Clearing
from fixings.values import Value
from ingest.money.clearings import Clearings
from ingest.money.figures import Figure, Figures


class Marked(Value):
    """How a contract was marked."""

    contract: str
    date: dt.date | None
    clearing: str
    last_day: bool
    formula: str
    inputs: tuple[Figure, ...]
    notes: tuple[str, ...]


class Sheet(Clearings):
    @cached_property
    def figures(self) -> Figures:
        return Figures(self._app, self, self._options)

    def per_contract(self, price: Decimal, before_intraday: bool) -> Decimal:
        """The amount for one long contract that was bought at, or last marked to, `price`."""
        if not self.is_capped and self.part != "evening":
            return self.marking.since(price)
        intraday = self.intraday if before_intraday and self.needs_period else None
        margin = evening_margin if self.part == "evening" else day_margin
        return margin(self.marking, price, intraday, self.figures.cap)

    @cached_property
    def marking(self) -> Marking:
        """The last of the clearings that are asked about."""
        if self.part == "intraday" and not self.ends_intraday:
            price = self.figures.intraday_price(self._either("--intraday-price", "--price", self.code))
        else:
            price = self.figures.settlement_price()
        if self.part == "intraday" or self.ends_intraday:
            option = self._either("--intraday-rate", "--rate", self.terms.tick_currency)
            return self._marking(price, "intraday", option)
        return self._marking(price, "evening", "--rate")

    @cached_property
    def intraday(self) -> Marking:
        """The intraday clearing that came before `marking`."""
        return self._marking(self.figures.intraday_price("--intraday-price"), "intraday", "--intraday-rate")

    def _marking(self, price: Decimal, clearing: Clearing, rate_option: str) -> Marking:
        tick, value, currency = self.figures.tick, self.figures.tick_value, self.terms.tick_currency
        if currency != "RUB":
            rate, (low, high) = self.figures.rate(clearing, rate_option), self.figures.rate_limits
            if (held := hold(rate, low, high)) != rate:
                given = f"the {clearing} {currency} rate {plain(rate)}"
                self.notes.append(f"{given} is held to its limit, {plain(held)}")
            value = Decimal(trimmed(in_roubles(value, rate, low, high)))
            self.figures.use(f"{clearing} tick value, RUB", value, f"at {plain(held)}")
        return Marking(self.terms.margin, price, tick, value)

    def _either(self, option: str, otherwise: str, subject: str) -> str:
        return option if self._options.has(option, subject) else otherwise

    def check_distance(self, price: Decimal) -> None:
        """Note a price that looks to be in other units than the settlement price."""
        with exactly():
            if not price / 2 <= self.marking.price <= price * 2:
                settlement = f"the settlement price, {plain(self.marking.price)}"
                self.notes.append(f"check the units: {plain(price)} is far from {settlement}")

    def marked(self) -> Marked:
        return Marked(
            contract=self.code,
            date=self.day,
            clearing=self.part,
            last_day=self.is_last,
            formula=self.terms.margin,
            inputs=tuple(self.figures.used),
            notes=tuple(self.notes),
        )
