"""A contract's parameters: the shape of a catalogue entry. docs/catalogue.md describes each key."""

from datetime import date, time
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fixings.calendars import Market
from fixings.exact import MAX_DIGITS
from fixings.observations import BOND_BOARD, INDEX_BOARD, SHARE_BOARD
from fixings.times import YEARS


def _time_of_day(value: Any) -> Any:
    if not isinstance(value, str | time):
        raise ValueError("write a time of day such as 13:00:00")
    return value


def _without_offset(value: time) -> time:
    if value.tzinfo:
        raise ValueError("write Moscow time, with no offset")
    return value


def _in_known_years(value: date) -> date:
    if value.year not in YEARS:
        raise ValueError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    return value


def _percent(value: Decimal) -> Decimal:
    if value != 0 and not 1 <= value < 100:
        raise ValueError("write a percentage, such as 10 for a tenth")
    return value


def _rising(value: tuple[Decimal, Decimal]) -> tuple[Decimal, Decimal]:
    if value[0] >= value[1]:
        raise ValueError("write the lowest plausible value and then the highest")
    return value


Positive = Annotated[Decimal, Field(gt=0, max_digits=MAX_DIGITS)]
Range = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Month = Annotated[int, Field(ge=1, le=12)]
Clock = Annotated[time, BeforeValidator(_time_of_day), AfterValidator(_without_offset)]
Day = Annotated[date, AfterValidator(_in_known_years)]
Name = Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9]{0,15}$")]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
Adjustment = Annotated[Decimal, Field(max_digits=MAX_DIGITS)]
Percent = Annotated[Decimal, Field(max_digits=MAX_DIGITS), AfterValidator(_percent)]
Label = Annotated[str, Field(pattern=r"^\w([\w ./-]{0,62}\w)?$")]
Clearing = Literal["intraday", "evening"]
_OfDates = Literal["last_day", "if_closed"]
_OfAPrice = Literal["edition", "source_day", "rate", "factors", "round_to", "mean_round_to"]
_OfAWindow = Literal["condition", "min_weight", "minutes", "max_gap_seconds", "bridge_seconds", "candle_fill"]
Assumption = Literal[_OfDates, _OfAPrice, _OfAWindow]
LastDay = Literal["first-trading-day", "day-of-month", "third-thursday", "ice-last-day", "ice-first-notice"]
# What a step of the working can be about.
Topic = Literal[
    LastDay, "decision", "price", "fallback", "rate-limit", "price-limit", "window", "postponement", "mean"
]


class RuleTraits(NamedTuple):
    """Code outside the rules asks these, and never a rule's name."""

    requires: tuple[str, ...] = ()  # catalogue keys; "a b" is exactly one of the two
    has_editions: bool = False
    delivered: bool = False  # It ends in a delivery, so it has no final price to fix.
    ends_abroad: bool = False  # Its last trading day is another exchange's, and may be a holiday here.


RULE_TRAITS = {
    "sugar": RuleTraits(("ice", "round_to", "months", "rate"), ends_abroad=True),
    "index-close": RuleTraits(("index", "round_to"), has_editions=True),
    "index-mean": RuleTraits(("index", "round_to")),
    "formula": RuleTraits(("ice index",)),
    "deliverable": RuleTraits(delivered=True),
}


class Entry(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class IceProduct(Entry):
    spec_id: int
    product_id: int
    hub_id: int
    page: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")]
    months: Annotated[tuple[Month, ...], Field(min_length=1)]
    # Business days from the first notice day to the first business day of the contract's month.
    notice_days: Annotated[int, Field(ge=0, le=30)] = 0


class Decision(Entry):
    """What the exchange has decided for one contract (clauses 5.1 and 5.2), or a limit that it has set."""

    last_trade_date: Day | None = None
    execution_date: Day | None = None
    window_start: Clock | None = None
    window_end: Clock | None = None
    rate_min: Positive | None = None
    rate_max: Positive | None = None
    price_min: Positive | None = None
    price_max: Positive | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (self.window_start is None) != (self.window_end is None):
            raise ValueError("window_start and window_end go together")
        if self.window_start is not None and self.window_start == self.window_end:
            raise ValueError("the window is empty")
        dates, hours = ("last_trade_date", "execution_date"), ("window_start", "window_end")
        for low, high in (dates, hours, ("rate_min", "rate_max"), ("price_min", "price_max")):
            first, second = getattr(self, low), getattr(self, high)
            if first is not None and second is not None and first > second:
                raise ValueError(f"{low} {first} is past {high} {second}")
        return self


class DeliveryBasis(Entry):
    """A place of delivery. It takes the grades for which it has a minimum delivery unit."""

    adjustment: Adjustment
    min_tonnes: Annotated[dict[Label, Positive], Field(min_length=1)]


class Identity(Entry):
    """What the contract is, and which rule settles it."""

    name: str
    rule: Literal["sugar", "index-close", "index-mean", "formula", "deliverable"]
    unit: str
    confirmed: bool = True
    assumed: tuple[Assumption, ...] = ()
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9]{2}$")] | None = None
    months: tuple[Month, ...] = ()  # none: the months that the exchange lists
    clauses: dict[Topic, Annotated[str, Field(pattern=r"^[\w., ]{0,32}$")]] = {}

    def clause(self, topic: Topic | None) -> str:
        """The number of the clause of this contract's specification, or nothing if none says it."""
        return self.clauses.get(topic, "") if topic else ""


class MarginTerms(Entry):
    """What turns a price into money."""

    lot: Positive | None = None
    tick: Positive | None = None
    tick_value: Positive | None = None
    tick_currency: Currency = "RUB"
    margin: Literal["rounded-legs", "difference"] = "rounded-legs"
    margin_cap: bool = False


class DateTerms(Entry):
    """What gives the last trading day."""

    market: Market = "futures"
    last_day: LastDay
    day: Annotated[int, Field(ge=1, le=28)] = 15
    if_closed: Literal["next", "previous"] = "next"
    announced: Day | None = None
    decision: Decision = Field(default_factory=Decision)


class PriceTerms(Entry):
    """The series that the price is made from, and its arithmetic."""

    ice: Name | None = None
    ice_product: IceProduct | None = None
    index: Name | None = None
    board: Name = INDEX_BOARD
    edition: Literal["previous-close", "window-mean", "described"] = "previous-close"
    mean_round_to: Positive = Decimal("0.01")  # for the edition `window-mean`, as `round_to` is the other's
    source_day: Literal["previous", "same"] = "previous"
    factors: Annotated[tuple[Positive, ...], Field(max_length=8)] = ()
    round_to: Positive | None = None
    stale_after_days: Annotated[int, Field(ge=0, le=30)] = 5

    @model_validator(mode="after")
    def _product_is_known(self) -> Self:
        if self.ice and self.ice_product is None:
            raise ValueError(f"the key 'ice' names {self.ice}, but there is no [ice.{self.ice}] table")
        return self


class ClearingTerms(Entry):
    """The clearing that the price is for: its exchange rate, and how long it waits for each input."""

    rate: Literal["indicative", "fixing", "previous-fixing", "same-day", "bank"] | None = None
    currency: Currency = "USD"
    clearing: Clearing = "intraday"
    cutoff: Clock = time(13)
    rate_cutoff: Clock = time(13, 45)
    evening_cutoff: Clock = time(17, 45)
    evening_rate_cutoff: Clock = time(18, 45)

    @model_validator(mode="after")
    def _bank_sets_the_rate(self) -> Self:
        if self.rate in ("previous-fixing", "bank") and self.currency not in ("USD", "EUR", "CNY"):
            raise ValueError(f"with rate '{self.rate}', the key 'currency' must be USD, EUR or CNY")
        return self

    @property
    def evening(self) -> bool:
        """Whether the contract settles in the evening clearing. A rate set that day is not out before it."""
        return self.clearing == "evening" or self.rate in ("same-day", "bank")


class WindowTerms(Entry):
    """A mean over a window, its condition and its postponement."""

    window_start: Clock = time(15)
    window_end: Clock = time(16)
    postponed_start: Clock = time(12)
    postponed_end: Clock = time(16)
    postponed_minutes: Annotated[int, Field(ge=1, le=600)] = 60
    min_weight: Annotated[Decimal, Field(gt=0, le=100)] = Decimal(75)
    max_gap_seconds: Annotated[int, Field(ge=1, le=3600)] = 15
    status_wait_minutes: Annotated[int, Field(ge=0, le=120)] = 17
    condition: Literal["each-moment", "whole-window"] = "each-moment"
    minutes: Literal["any", "adjacent"] = "any"
    bridge_seconds: Annotated[int, Field(ge=0, le=290)] = 180
    candle_fill: bool = True

    @model_validator(mode="after")
    def _windows_in_order(self) -> Self:
        if self.window_start >= self.window_end or self.postponed_start >= self.postponed_end:
            raise ValueError(
                "window_start must be before window_end, and postponed_start before postponed_end"
            )
        return self


class CheckTerms(Entry):
    """What raises an alert, and what holds a price back."""

    jump_percent: Positive = Decimal(10)
    hold_percent: Positive = Decimal(20)
    tick_hold_percent: Positive = Decimal(10)
    mean_hold_percent: Positive = Decimal(20)
    ranges: dict[Name, Range] = {}  # The catalogue fills it from its own table.


class DeliveryTerms(Entry):
    """The sale by which a deliverable contract is performed."""

    grades: dict[Label, Adjustment] = {}  # roubles a tonne; a discount is negative
    bases: dict[Label, DeliveryBasis] = {}
    vat_percent: dict[Day, Percent] = {}  # by the first day of each rate
    namex_closed: tuple[Day, ...] = ()
    namex_open: tuple[Day, ...] = ()

    def _check_delivery(self) -> None:
        if self.grades and not self.bases:
            raise ValueError("the key 'grades' needs the key 'bases', which holds the minimum delivery units")
        for name, basis in self.bases.items():
            if unknown := basis.min_tonnes.keys() - self.grades.keys():
                raise ValueError(f"the key 'bases.{name}.min_tonnes.{min(unknown)}' names none of 'grades'")
        if both := set(self.namex_closed) & set(self.namex_open):
            raise ValueError(f"the keys 'namex_closed' and 'namex_open' both list {min(both)}")


class Terms(
    DeliveryTerms, CheckTerms, WindowTerms, ClearingTerms, PriceTerms, DateTerms, MarginTerms, Identity
):
    """The parameters in force for one contract. A catalogue entry and a stored basis hold them as one flat table."""

    @property
    def traits(self) -> RuleTraits:
        return RULE_TRAITS[self.rule]

    @property
    def status_board(self) -> str:
        """Where the index's members trade."""
        return BOND_BOARD if self.market == "bonds" else SHARE_BOARD

    @model_validator(mode="after")
    def _fits_its_rule(self) -> Self:
        traits = self.traits
        for keys in traits.requires:
            if sum(bool(getattr(self, key)) for key in keys.split()) != 1:
                names = " and ".join(f"'{key}'" for key in keys.split())
                which = "one of the keys" if " " in keys else "the key"
                raise ValueError(f"the rule '{self.rule}' needs {which} {names}")
        if self.last_day.startswith("ice-") and self.ice is None:
            raise ValueError(f"last_day '{self.last_day}' needs the key 'ice'")
        for key in DeliveryTerms.model_fields:
            if getattr(self, key) and not traits.delivered:
                raise ValueError(f"the key '{key}' is only for the rule 'deliverable'")
        if self.edition != "previous-close" and not traits.has_editions:
            raise ValueError("the key 'edition' is only for the rule 'index-close'")
        self._check_delivery()
        return self
