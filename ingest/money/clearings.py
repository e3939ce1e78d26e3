"""One contract on one trading day: which clearings mark it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal

from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.errors import InputError
from fixings.prices import Status
from fixings.rules.editions import edition_of
from fixings.rules.rates import SINGLE_CLEARING_SINCE
from ingest.app import App
from ingest.money.price_options import PriceOptions
from ingest.money.stored import changed_price, final_price
from store.database import Tx
from store.facts import StoredFacts

Part = Literal["day", "intraday", "evening"]


@dataclass(frozen=True)
class MarginRequest:
    """Which amount is wanted. `final` is that of the last clearing; with no `day`, each contract's own."""

    day: date | None = None
    part: Part = "day"
    final: bool = False


class Clearings:
    def __init__(
        self, app: App, tx: Tx, contract: Contract, request: MarginRequest, options: PriceOptions
    ) -> None:
        self._app, self._options = app, options
        facts = StoredFacts(tx)
        self.case = case = app.case(contract, facts)
        self.code = contract.code
        self.notes: list[str] = []

        dates = contract_dates(case)
        delivered = case.terms.traits.delivered
        self.last_trade = dates.last_trade
        self.last_day = dates.last_trade if delivered else dates.execution
        is_due = request.day >= self.last_day if request.day else request.final
        self.final = (changed_price if delivered else final_price)(app, tx, facts, case) if is_due else None
        if self.final and not delivered and self.final.execution != self.last_day:
            self.notes.append(f"the last day has moved from {self.last_day} to {self.final.execution}")
            self.last_day = self.final.execution
            self.last_trade = self.last_day if dates.last_trade == dates.execution else dates.last_trade

        self.day = self.last_day if request.final and not request.day else request.day
        self.terms = app.catalogue.terms(contract, self.day or min(app.today(), self.last_day))
        self.is_last = self.day == self.last_day
        self.ends_intraday = self.is_last and not edition_of(case).evening
        self.has_two_clearings = self.day is None or self.day < SINGLE_CLEARING_SINCE
        self.part = request.part
        if request.final and self.has_two_clearings:
            self.part = "intraday" if self.ends_intraday else "evening"
        self._check_day()
        self._check_clearing()

    def _check_day(self) -> None:
        if self.day is None:
            return
        if self.day > self.last_day:
            if self.final and self.final.status == Status.POSTPONED:
                raise self.final.refusal(self.code)
            cause = f"{self.code} was last marked on {self.last_day}"
            raise InputError(f"{cause}, so it has no margin on {self.day}")
        calendar = self._app.calendar(self.case.facts, around=self.day)
        if not self.is_last and not calendar.is_trading_day(self.day):
            raise InputError(f"{self.day} is not a trading day; the next is {calendar.next(self.day)}")
        self.notes += filter(None, (calendar.caveat(self.day), calendar.doubt(self.day)))

    def _check_clearing(self) -> None:
        names_a_clearing = self.part != "day" or self._options.has("--intraday-price", self.code)
        if names_a_clearing and not self.has_two_clearings:
            advice = "leave out --clearing and --intraday-price"
            raise InputError(f"since {SINGLE_CLEARING_SINCE} a day has one clearing; {advice}")
        if self._options.has("--initial-margin", self.code):
            if not self.terms.margin_cap:
                raise InputError(f"--initial-margin does not apply: the margin of {self.code} has no cap")
            if not self.is_capped:
                last_day = f"{self.code}'s last day, {self.last_day}"
                raise InputError(f"--initial-margin caps only the evening clearing of {last_day}")

    @cached_property
    def is_capped(self) -> bool:
        is_last = self.is_last if self.day else self._options.has("--initial-margin", self.code)
        return self.terms.margin_cap and is_last and self.part != "intraday" and not self.ends_intraday

    @cached_property
    def needs_period(self) -> bool:
        """Whether the amount depends on the intraday clearing having marked a position."""
        return self.has_two_clearings and not self.ends_intraday and (self.part != "day" or self.is_capped)

    @cached_property
    def previous_day(self) -> date:
        assert self.day
        return self._app.calendar(self.case.facts, around=self.day).previous(self.day)

    def marks(self, before_intraday: bool) -> bool:
        """Whether any of the clearings that are asked about marks such a position."""
        if self.ends_intraday:
            return self.part != "evening"
        return before_intraday or self.part != "intraday"
