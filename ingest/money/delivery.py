"""A delivery's dates, price and total."""

from dataclasses import asdict
from decimal import Decimal

from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.delivery import Notice, sale
from fixings.errors import InputError
from fixings.exact import plain
from ingest.app import App
from ingest.money.stored import daily_price
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Json


def delivery(app: App, tx: Tx, contract: Contract, notice: Notice, price: Decimal | None) -> Json:
    """Trading ends at the last day's intraday clearing, so that day's stored price is the intraday one."""
    case = app.case(contract, StoredFacts(tx))
    if case.terms.rule != "deliverable":
        raise InputError(f"{contract} is settled in cash, not delivered; see `fixings margin --help`")
    dates = contract_dates(case)
    source = "--price" if price else f"stored, of {dates.last_trade}"
    price = price or daily_price(app, case, dates.last_trade, "--price").number
    found = sale(app.catalogue.terms(contract, dates.last_trade), notice, price, dates.execution)
    return {
        "contract": contract.code,
        "last_trade_date": str(dates.last_trade),
        "delivery_date": str(dates.execution),
        "date_source": dates.source,
        "quantity": notice.contracts,
        "price_source": source,
        **{key: plain(each) if isinstance(each, Decimal) else each for key, each in asdict(found).items()},
        "notes": [*dates.notes, *dates.differences, *filter(None, [dates.doubt]), *found.notes],
    }
