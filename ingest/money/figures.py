"""The figures that a margin needs. Each is looked up only when it is needed: in the options, then in the store."""

from datetime import date, time
from decimal import Decimal
from functools import cached_property

from fixings.errors import InputError
from fixings.exact import exactly, plain, round_to
from fixings.margin import KOPECK
from fixings.observations import Kind, Observation
from fixings.rules.rates import indicative_rate
from fixings.terms import Clearing
from fixings.times import moscow, stamp
from fixings.values import Exact, Value
from fixings.working import when
from ingest.app import App
from ingest.intake.collect import Request
from ingest.money.clearings import Clearings
from ingest.money.price_options import PriceOptions
from ingest.money.stored import NotStored, daily_price, listing_request

# When the initial margin of MIX 2.12 is set: in the intraday clearing, or with none, before the expiry.
_INTRADAY_CLEARING = (time(14), time(16))
_BEFORE_EXPIRY = (time(0), time(18, 45))


class Figure(Value):
    name: str
    value: Exact
    source: str


class Figures:
    def __init__(self, app: App, clearings: Clearings, options: PriceOptions) -> None:
        self._app, self._clearings, self._options = app, clearings, options
        self._case, self._code, self._note = clearings.case, clearings.code, clearings.notes.append
        self.used: list[Figure] = []

    @cached_property
    def previous(self) -> Decimal:
        name, option = "previous price", "--previous"
        if value := self._option(name, option):
            return value
        self._need_day(option)
        return self._daily_price(name, self._clearings.previous_day, option)

    @cached_property
    def cap(self) -> Decimal | None:
        if not self._clearings.is_capped:
            return None
        name, option = "initial margin", "--initial-margin"
        if value := self._option(name, option):
            if value != round_to(value, KOPECK):
                raise InputError(f"{option} {plain(value)} is not a whole number of kopecks")
            return value
        day = self._need_day(option)
        hours = _INTRADAY_CLEARING if self._clearings.has_two_clearings else _BEFORE_EXPIRY
        first, last = (stamp(moscow(day, clock)) for clock in hours)
        margins = self._case.facts.between(Kind.INITIAL_MARGINS.of(self._code), first, last)
        if not margins:
            what = f"the initial margin that caps {self._code} on {day}"
            raise NotStored(what, self._usage(option), listing_request(self._app))
        if self._clearings.has_two_clearings:
            return self._stored(name, margins[0])
        self._note("with no intraday clearing, the cap is assumed to be the day's last initial margin")
        return self._stored(name, margins[-1])

    @cached_property
    def tick(self) -> Decimal:
        return self._parameter("tick", self._clearings.terms.tick) or self._listed("tick", "MINSTEP")

    @cached_property
    def tick_value(self) -> Decimal:
        """In the contract's own currency."""
        terms, name = self._clearings.terms, "tick value"
        if value := self._parameter(name, terms.tick_value, terms.tick_currency):
            return value
        if terms.tick_currency == "RUB":
            return self._listed(name, "STEPPRICE")
        # ISS lists a foreign tick value in roubles, at the rate of whichever clearing came last.
        if not terms.lot or not terms.unit.startswith(f"{terms.tick_currency} per "):
            usage = self._usage("--tick-value")
            raise InputError(f"the catalogue has no {name} of {self._code}; give {usage}")
        with exactly():
            return self.use(f"{name}, {terms.tick_currency}", self.tick * terms.lot, "tick x lot")

    def settlement_price(self) -> Decimal:
        name, option = "settlement price", "--price"
        final = self._clearings.final if self._clearings.is_last else None
        if value := self._option(name, option):
            if final and final.usable != value:
                ours = f"{plain(final.usable)}, {final.source}" if final.usable else final.status
                self._note(f"the price given is not our final settlement price, which is {ours}")
            return value
        if final is None:
            return self._daily_price(name, self._need_day(option), option)
        if final.usable is None:
            raise final.refusal(self._code)
        self._clearings.notes += final.notes
        return self.use(name, final.usable, final.source)

    def intraday_price(self, option: str) -> Decimal:
        if value := self._option("intraday price", option):
            return value
        raise InputError(
            f"the intraday clearing's price of {self._code} is needed, and the store holds only evening ones; "
            f"give {self._usage('--intraday-price')}"
        )

    def rate(self, clearing: Clearing, option: str) -> Decimal:
        currency = self._clearings.terms.tick_currency
        name = f"{clearing} {currency} rate"
        if value := self._options.find(option, currency):
            return self.use(name, value, option)
        day = self._need_day(option)
        stored = indicative_rate(self._case.facts, currency, day, clearing)
        if stored is None:
            request = Request(Kind.INDICATIVE_RATES.of(f"{currency}/RUB"), day, day)
            raise NotStored(f"the {name} of {day}", f"{option} {currency}=VALUE", request)
        return self._stored(name, stored)

    @cached_property
    def rate_limits(self) -> tuple[Decimal | None, Decimal | None]:
        currency, decision = self._clearings.terms.tick_currency, self._case.decision
        low = self._options.find("--rate-min", currency) or decision.rate_min
        high = self._options.find("--rate-max", currency) or decision.rate_max
        if low and high and low > high:
            lower = f"the {currency} rate's lower limit, {plain(low)}"
            raise InputError(f"{lower}, is above its upper, {plain(high)}")
        return low, high

    def _parameter(self, name: str, own: Decimal | None, unit: str = "") -> Decimal | None:
        """An option may fill a gap in the catalogue, but not contradict it."""
        option, label = f"--{name.replace(' ', '-')}", f"{name}, {unit}" if unit else name
        if own is None:
            return self._option(label, option)
        if self._options.find(option, self._code) not in (None, own):
            entry = f"the {name} of {self._code} is {plain(own)}"
            raise InputError(f"{option} contradicts the catalogue, where {entry}")
        return self.use(label, own, "catalogue")

    def _listed(self, name: str, column: str) -> Decimal:
        listed = self._case.listed(column)
        if listed is None:
            usage = self._usage(f"--{name.replace(' ', '-')}")
            raise NotStored(f"the {name} of {self._code}", usage, listing_request(self._app))
        return self.use(name, listed.number, f"ISS's {column}")

    def _need_day(self, option: str) -> date:
        if self._clearings.day is None:
            raise InputError(f"{self._code} needs {option}, or --date to take it from the store")
        return self._clearings.day

    def _usage(self, option: str) -> str:
        return f"{option} {self._code}=VALUE"

    def _option(self, name: str, option: str) -> Decimal | None:
        value = self._options.find(option, self._code)
        return value and self.use(name, value, option)

    def _daily_price(self, name: str, day: date, option: str) -> Decimal:
        return self._stored(name, daily_price(self._app, self._case, day, self._usage(option)))

    def _stored(self, name: str, stored: Observation) -> Decimal:
        return self.use(name, stored.number, f"stored, of {when(stored)}")

    def use(self, name: str, value: Decimal, source: str) -> Decimal:
        self.used.append(Figure(name=name, value=value, source=source))
        return value
