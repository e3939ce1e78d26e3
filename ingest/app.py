"""The one place where settings, clock, catalogue and store are wired together."""

from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache, cached_property
from typing import TYPE_CHECKING

from fixings.calendars import Market, MoexCalendar, shipped_exceptions
from fixings.case import METHOD, Case
from fixings.catalogue import Catalogue, shipped_text
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Facts
from fixings.times import moscow_date
from fixings.values import Value
from ingest.settings import Settings, load, read_text
from sources.clock import Clock, SystemClock
from store.database import Database, Writer
from store.facts import StoredFacts
from store.signing import Signer

if TYPE_CHECKING:
    from requests import Session


class Rulebook(Value):
    """What a process computes by. The store keeps each one that it is written with, as a `catalogue` memo."""

    shipped: str  # the TOML of the release's catalogue
    own: str  # the user's
    four_eyes: bool
    method: int


@dataclass
class App:
    settings: Settings
    clock: Clock = field(default_factory=SystemClock)
    given_session: "Session | None" = None

    @cached_property
    def _own_catalogue(self) -> str:
        return read_text(self.settings.catalogue) if self.settings.catalogue else ""

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue.parse(self._own_catalogue, str(self.settings.catalogue or "catalogue"))

    @cached_property
    def rulebook(self) -> Rulebook:
        own, four_eyes = self._own_catalogue, self.settings.four_eyes
        return Rulebook(shipped=shipped_text(), own=own, four_eyes=four_eyes, method=METHOD)

    @cached_property
    def signer(self) -> Signer | None:
        if not (path := self.settings.signing_key):
            return None
        try:
            return Signer.load(path)
        except InputError as error:
            raise InputError(f"signing_key: {error}") from None

    @cached_property
    def db(self) -> Database:
        kept = cache(lambda: self.rulebook.model_dump_json())
        return Database(self.settings.db.get_secret_value(), Writer(self.signer, kept))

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
        in_cash = (code for code in catalogue.assets if not catalogue.terms_on(code, today).traits.delivered)
        return [code for code in in_cash if catalogue.is_ever_confirmed(code, today)]

    def cash_settled(self, names: tuple[str, ...] | list[str]) -> list[str]:
        assets = list(dict.fromkeys(map(self.catalogue.asset, names)))
        for asset in assets:
            if self.catalogue.terms_on(asset, self.today()).traits.delivered:
                advice = "see `fixings delivery --help`"
                raise InputError(f"{asset} is delivered, so it has no price to fix; {advice}")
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
