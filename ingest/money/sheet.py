"""One contract on one trading day: which clearings mark it, and the figures that they need.

A figure is looked up only when an amount needs it: in the options, and then in the store.
"""

from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from functools import cached_property
from typing import Literal

from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.errors import InputError
from fixings.exact import exactly, hold, plain, round_to, trimmed
from fixings.margin import KOPECK, Marking, day_margin, evening_margin, in_roubles
from fixings.observations import Kind, Observation
from fixings.prices import Status
from fixings.rules.rates import SINGLE_CLEARING_SINCE, indicative_rate
from fixings.rules.working import when
from fixings.terms import Clearing
from fixings.times import moscow, stamp
from ingest.app import App
from ingest.intake.collect import Request
from ingest.money.given import Given
from ingest.money.stored import (
    FinalPrice,
    NotStored,
    UnusablePrice,
    daily_price,
    final_price,
    listing_request,
)
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Json

Part = Literal["day", "intraday", "evening"]

# When the initial margin of MIX 2.12 is set: in the intraday clearing, or with none, before the expiry.
_INTRADAY_CLEARING = (time(14), time(16))
_BEFORE_EXPIRY = (time(0), time(18, 45))


@dataclass(frozen=True)
class Question:
    """Which amount is wanted. `final` is that of the last clearing; with no `day`, each contract's own."""

    day: date | None = None
    part: Part = "day"
    final: bool = False


class Sheet:
    def __init__(self, app: App, tx: Tx, contract: Contract, question: Question, given: Given) -> None:
        self._app, self._given = app, given
        self._facts = facts = StoredFacts(tx)
        self._case = case = app.case(contract, facts)
        self.code = contract.code
        self.inputs: list[Json] = []
        self.notes: list[str] = []

        dates = contract_dates(case)
        delivered = case.terms.rule == "deliverable"
        self.last_trade = dates.last_trade
        self.last_day = dates.last_trade if delivered else dates.execution
        is_due = question.day >= self.last_day if question.day else question.final
        self._final = final_price(app, tx, facts, case) if is_due and not delivered else None
        if self._final and self._final.execution != self.last_day:
            self.notes.append(f"the last day has moved from {self.last_day} to {self._final.execution}")
            self.last_day = self._final.execution
            self.last_trade = self.last_day if dates.last_trade == dates.execution else dates.last_trade

        self.day = self.last_day if question.final and not question.day else question.day
        self.terms = app.catalogue.terms(contract, self.day or min(app.today(), self.last_day))
        self.is_last = self.day == self.last_day
        self.ends_intraday = self.is_last and not self.terms.evening
        self.has_two_clearings = self.day is None or self.day < SINGLE_CLEARING_SINCE
        self.part = question.part
        if question.final and self.has_two_clearings:
            self.part = "intraday" if self.ends_intraday else "evening"
        self._check_day()
        self._check_clearing()

    def _check_day(self) -> None:
        if self.day is None:
            return
        if self.day > self.last_day:
            if self._final and self._final.status == Status.POSTPONED:
                raise self._unusable(self._final)
            raise InputError(
                f"{self.code} was last marked on {self.last_day}, so it has no margin on {self.day}"
            )
        calendar = self._app.calendar(self._facts, around=self.day)
        if not self.is_last and not calendar.is_trading_day(self.day):
            raise InputError(f"{self.day} is not a trading day; the next is {calendar.next(self.day)}")
        self.notes += filter(None, (calendar.caveat(self.day), calendar.doubt(self.day)))

    def _check_clearing(self) -> None:
        if not self.has_two_clearings and (
            self.part != "day" or self._given.has("--intraday-price", self.code)
        ):
            raise InputError(
                f"since {SINGLE_CLEARING_SINCE} a day has one clearing; leave out --clearing and --intraday-price"
            )
        if self._given.has("--initial-margin", self.code):
            if not self.terms.margin_cap:
                raise InputError(f"--initial-margin does not apply: the margin of {self.code} has no cap")
            if not self.is_capped:
                raise InputError(
                    f"--initial-margin caps only the evening clearing of {self.code}'s last day, {self.last_day}"
                )

    @cached_property
    def is_capped(self) -> bool:
        is_last = self.is_last if self.day else self._given.has("--initial-margin", self.code)
        return self.terms.margin_cap and is_last and self.part != "intraday" and not self.ends_intraday

    @cached_property
    def needs_period(self) -> bool:
        """Whether the amount depends on the intraday clearing having marked a position."""
        return self.has_two_clearings and not self.ends_intraday and (self.part != "day" or self.is_capped)

    @cached_property
    def previous_day(self) -> date:
        assert self.day
        return self._app.calendar(self._facts, around=self.day).previous(self.day)

    def marks(self, before_intraday: bool) -> bool:
        """Whether any of the clearings that are asked about marks such a position."""
        if self.ends_intraday:
            return self.part != "evening"
        return before_intraday or self.part != "intraday"

    def per_contract(self, price: Decimal, before_intraday: bool) -> Decimal:
        """The amount for one long contract that was bought at, or last marked to, `price`."""
        if not self.is_capped and self.part != "evening":
            return self.marking.since(price)
        intraday = self.intraday if before_intraday and self.needs_period else None
        margin = evening_margin if self.part == "evening" else day_margin
        return margin(self.marking, price, intraday, self.cap)

    @cached_property
    def marking(self) -> Marking:
        """The last of the clearings that are asked about."""
        if self.part == "intraday" and not self.ends_intraday:
            price = self._intraday_price(self._either("--intraday-price", "--price", self.code))
        else:
            price = self._settlement_price()
        if self.part == "intraday" or self.ends_intraday:
            option = self._either("--intraday-rate", "--rate", self.terms.tick_currency)
            return self._marking(price, "intraday", option)
        return self._marking(price, "evening", "--rate")

    @cached_property
    def intraday(self) -> Marking:
        """The intraday clearing that came before `marking`."""
        return self._marking(self._intraday_price("--intraday-price"), "intraday", "--intraday-rate")

    @cached_property
    def previous(self) -> Decimal:
        name, option = "previous price", "--previous"
        if value := self._option(name, option):
            return value
        self._need_day(option)
        return self._stored(name, daily_price(self._app, self._case, self.previous_day, self._usage(option)))

    @cached_property
    def cap(self) -> Decimal | None:
        if not self.is_capped:
            return None
        name, option = "initial margin", "--initial-margin"
        if value := self._option(name, option):
            if value != round_to(value, KOPECK):
                raise InputError(f"{option} {plain(value)} is not a whole number of kopecks")
            return value
        day = self._need_day(option)
        hours = _INTRADAY_CLEARING if self.has_two_clearings else _BEFORE_EXPIRY
        first, last = (stamp(moscow(day, clock)) for clock in hours)
        found = self._facts.between(Kind.INITIAL_MARGINS.of(self.code), first, last)
        if not found:
            what = f"the initial margin that caps {self.code} on {day}"
            raise NotStored(what, self._usage(option), listing_request(self._app))
        if not self.has_two_clearings:
            self.notes.append(
                "with no intraday clearing, the cap is assumed to be the day's last initial margin"
            )
        return self._stored(name, found[0 if self.has_two_clearings else -1])

    @cached_property
    def tick(self) -> Decimal:
        return self._parameter("tick", self.terms.tick) or self._listed("tick", "MINSTEP")

    @cached_property
    def _tick_value(self) -> Decimal:
        """In the contract's own currency."""
        terms, name = self.terms, "tick value"
        if value := self._parameter(name, terms.tick_value, terms.tick_currency):
            return value
        if terms.tick_currency == "RUB":
            return self._listed(name, "STEPPRICE")
        # ISS lists a foreign tick value in roubles, at the rate of whichever clearing came last.
        if not terms.lot or not terms.unit.startswith(f"{terms.tick_currency} per "):
            raise InputError(
                f"the catalogue has no {name} of {self.code}; give {self._usage('--tick-value')}"
            )
        with exactly():
            return self._use(f"{name}, {terms.tick_currency}", self.tick * terms.lot, "tick x lot")

    def _settlement_price(self) -> Decimal:
        name, option = "settlement price", "--price"
        final = self._final if self.is_last else None
        if value := self._option(name, option):
            if final and final.usable != value:
                ours = f"{plain(final.usable)}, {final.source}" if final.usable else final.status
                self.notes.append(f"the price given is not our final settlement price, which is {ours}")
            return value
        if final is None:
            return self._stored(
                name, daily_price(self._app, self._case, self._need_day(option), self._usage(option))
            )
        if final.usable is None:
            raise self._unusable(final)
        self.notes += final.notes
        return self._use(name, final.usable, final.source)

    def _unusable(self, final: FinalPrice) -> UnusablePrice:
        return UnusablePrice(
            f"the final settlement price of {self.code} is {final.status}, so clearing may not use it; "
            f"`fixings explain {self.code}` says why"
        )

    def _intraday_price(self, option: str) -> Decimal:
        if value := self._option("intraday price", option):
            return value
        raise InputError(
            f"the intraday clearing's price of {self.code} is needed, and the store holds only evening ones; "
            f"give {self._usage('--intraday-price')}"
        )

    def _marking(self, price: Decimal, clearing: Clearing, rate_option: str) -> Marking:
        tick, value, currency = self.tick, self._tick_value, self.terms.tick_currency
        if currency != "RUB":
            rate, (low, high) = self._rate(clearing, rate_option), self._rate_limits
            if (held := hold(rate, low, high)) != rate:
                self.notes.append(
                    f"the {clearing} {currency} rate {plain(rate)} is held to its limit, {plain(held)}"
                )
            value = Decimal(trimmed(in_roubles(value, rate, low, high)))
            self._use(f"{clearing} tick value, RUB", value, f"at {plain(held)}")
        return Marking(self.terms.margin, price, tick, value)

    def _rate(self, clearing: Clearing, option: str) -> Decimal:
        currency = self.terms.tick_currency
        name = f"{clearing} {currency} rate"
        if value := self._given.find(option, currency):
            return self._use(name, value, option)
        day = self._need_day(option)
        found = indicative_rate(self._facts, currency, day, clearing)
        if found is None:
            request = Request(Kind.INDICATIVE_RATES.of(f"{currency}/RUB"), day, day)
            raise NotStored(f"the {name} of {day}", f"{option} {currency}=VALUE", request)
        return self._stored(name, found)

    @cached_property
    def _rate_limits(self) -> tuple[Decimal | None, Decimal | None]:
        currency, decision = self.terms.tick_currency, self._case.decision
        low = self._given.find("--rate-min", currency) or decision.rate_min
        high = self._given.find("--rate-max", currency) or decision.rate_max
        if low and high and low > high:
            raise InputError(
                f"the {currency} rate's lower limit, {plain(low)}, is above its upper, {plain(high)}"
            )
        return low, high

    def _parameter(self, name: str, own: Decimal | None, unit: str = "") -> Decimal | None:
        """An option may fill a gap in the catalogue, but not contradict it."""
        option, label = f"--{name.replace(' ', '-')}", f"{name}, {unit}" if unit else name
        if own is None:
            return self._option(label, option)
        if self._given.find(option, self.code) not in (None, own):
            raise InputError(
                f"{option} contradicts the catalogue, where the {name} of {self.code} is {plain(own)}"
            )
        return self._use(label, own, "catalogue")

    def _listed(self, name: str, column: str) -> Decimal:
        found = self._case.listed(column)
        if found is None:
            usage = self._usage(f"--{name.replace(' ', '-')}")
            raise NotStored(f"the {name} of {self.code}", usage, listing_request(self._app))
        return self._use(name, found.number, f"ISS's {column}")

    def _either(self, option: str, otherwise: str, subject: str) -> str:
        return option if self._given.has(option, subject) else otherwise

    def _need_day(self, option: str) -> date:
        if self.day is None:
            raise InputError(f"{self.code} needs {option}, or --date to take it from the store")
        return self.day

    def _usage(self, option: str) -> str:
        return f"{option} {self.code}=VALUE"

    def _option(self, name: str, option: str) -> Decimal | None:
        value = self._given.find(option, self.code)
        return value and self._use(name, value, option)

    def _stored(self, name: str, found: Observation) -> Decimal:
        return self._use(name, found.number, f"stored, of {when(found)}")

    def _use(self, name: str, value: Decimal, source: str) -> Decimal:
        self.inputs.append({"name": name, "value": plain(value), "source": source})
        return value

    def check_distance(self, price: Decimal) -> None:
        """Note a price that looks to be in other units than the settlement price."""
        with exactly():
            if not price / 2 <= self.marking.price <= price * 2:
                self.notes.append(
                    f"check the units: {plain(price)} is far from the settlement price, {plain(self.marking.price)}"
                )

    def document(self) -> Json:
        return {
            "contract": self.code,
            "date": self.day and str(self.day),
            "clearing": self.part,
            "last_day": self.is_last,
            "formula": self.terms.margin,
            "inputs": self.inputs,
            "notes": self.notes,
        }
