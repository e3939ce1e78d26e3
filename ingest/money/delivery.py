"""A delivery's dates, price and total."""

from dataclasses import dataclass
from decimal import Decimal

from fixings.contracts import Contract
from fixings.dates import Dates, contract_dates
from fixings.delivery import Notice, Sale, sale
from fixings.errors import InputError
from fixings.exact import plain
from ingest.app import App
from ingest.money.stored import changed_price, daily_price
from store.database import Tx
from store.facts import StoredFacts


@dataclass(frozen=True)
class Delivery:
    contract: Contract
    dates: Dates
    quantity: int
    price_source: str
    sale: Sale

    @property
    def notes(self) -> list[str]:
        dates = self.dates
        return [*dates.notes, *dates.differences, *filter(None, [dates.doubt]), *self.sale.notes]

    def document(self) -> dict[str, object]:
        sale = vars(self.sale)
        return {
            "contract": self.contract.code,
            "last_trade_date": str(self.dates.last_trade),
            "delivery_date": str(self.dates.execution),
            "date_source": self.dates.source,
            "quantity": self.quantity,
            "price_source": self.price_source,
            **{key: plain(value) if isinstance(value, Decimal) else value for key, value in sale.items()},
            "notes": self.notes,
        }


def delivery(app: App, tx: Tx, contract: Contract, notice: Notice, price: Decimal | None) -> Delivery:
    """Trading ends at the last day's intraday clearing, so that day's stored price is the intraday one."""
    facts = StoredFacts(tx)
    case = app.case(contract, facts)
    if not case.terms.traits.delivered:
        raise InputError(f"{contract} is settled in cash, not delivered; see `fixings margin --help`")
    dates = contract_dates(case)
    source = "--price" if price else f"stored, of {dates.last_trade}"
    if not price and (changed := changed_price(app, tx, facts, case)):
        price, source = changed.usable, changed.source
    price = price or daily_price(app, case, dates.last_trade, "--price").number
    sold = sale(app.catalogue.terms(contract, dates.last_trade), notice, price, dates.execution)
    return Delivery(contract, dates, notice.contracts, source, sold)
