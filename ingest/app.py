"""The one place where settings, clock, catalogue and store are wired together."""

from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import TYPE_CHECKING

from fixings.calendars import Market, MoexCalendar, shipped_exceptions
from fixings.case import Case
from fixings.catalogue import Catalogue
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Facts
from fixings.times import moscow_date
from ingest.settings import Settings, load, read_text
from sources.clock import Clock, SystemClock
from store.database import Database
from store.facts import StoredFacts

if TYPE_CHECKING:
    from requests import Session


@dataclass
class App:
    settings: Settings
    clock: Clock = field(default_factory=SystemClock)
    given_session: "Session | None" = None

    @cached_property
    def catalogue(self) -> Catalogue:
        path = self.settings.catalogue
        return Catalogue.parse(read_text(path), str(path)) if path else Catalogue.parse()

    @cached_property
    def db(self) -> Database:
        return Database(self.settings.db.get_secret_value())

    @cached_property
    def session(self) -> "Session":
        import requests

        session = self.given_session or requests.Session()
        session.max_redirects = 5
        return session

    @cached_property
    def assets(self) -> list[str]:
        """The assets that this service settles."""
        if self.settings.assets:
            return self.cash_settled(self.settings.assets)
        catalogue, today = self.catalogue, self.today()
        in_cash = (
            each for each in catalogue.assets if not catalogue.terms_on(each, today).settlement.delivered
        )
        return [each for each in in_cash if catalogue.is_ever_confirmed(each, today)]

    def cash_settled(self, names: tuple[str, ...] | list[str]) -> list[str]:
        assets = list(dict.fromkeys(map(self.catalogue.asset, names)))
        for asset in assets:
            if self.catalogue.terms_on(asset, self.today()).settlement.delivered:
                raise InputError(
                    f"{asset} is delivered, so it has no price to fix; see `fixings delivery --help`"
                )
        return assets

    def close(self) -> None:
        """Close the store if it was opened. SQLite then folds its log in, so that the one file holds everything."""
        if "db" in vars(self):
            self.db.close()

    @property
    def commits(self) -> int:
        return self.db.commits if "db" in vars(self) else 0

    def today(self) -> date:
        return moscow_date(self.clock.now())

    def contract(self, code: str) -> Contract:
        with self.db.read() as tx:
            return self.catalogue.contract(code, self.today(), StoredFacts(tx))

    def case(
        self, contract: Contract, facts: Facts, now: datetime | None = None, accept_late: bool = False
    ) -> Case:
        exceptions = shipped_exceptions().around(contract.month_start)
        terms, now = self.catalogue.terms(contract), now or self.clock.now()
        return Case(contract, terms, exceptions, facts, now, accept_late, self.settings.four_eyes)

    def calendar(self, facts: Facts, market: Market = "futures", around: date | None = None) -> MoexCalendar:
        return MoexCalendar(market, facts, around or self.today())


def open_app() -> App:
    """The application as the user's settings describe it. A bad catalogue is refused here, at the start."""
    app = App(load())
    if app.settings.catalogue or app.settings.assets:
        _ = app.assets
    return app
