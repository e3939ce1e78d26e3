"""The margin of one position."""

from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.exact import exactly, plain
from fixings.margin import evening_margin, payer
from fixings.values import Exact
from ingest.app import App
from ingest.money.clearings import MarginRequest
from ingest.money.price_options import PriceOptions, Values
from ingest.money.sheet import Marked, Sheet
from store.database import Tx


class PositionMargin(Marked):
    quantity: int
    per_contract: Exact
    per_contract_by_clearing: dict[str, Exact]
    amount: Exact  # positive when the seller pays
    payer: str | None


def position_margin(
    app: App, tx: Tx, contract: Contract, quantity: int, request: MarginRequest, values: Values
) -> PositionMargin:
    code = contract.code
    currency = app.catalogue.terms(contract, request.day).tick_currency
    options = PriceOptions(values, [code], {currency} - {"RUB"})
    sheet = Sheet(app, tx, contract, request, options)
    if request.final and not sheet.is_last:
        raise InputError(f"the last clearing of {code} is on {sheet.last_day}, not {sheet.day}")
    if not sheet.marks(before_intraday=True):
        raise InputError(f"{code} ends in the intraday clearing of {sheet.day}, so it has no evening margin")

    # A price that is given may be a later trade's; a stored one is that of a carried position.
    is_marked = options.has("--intraday-price", code) or not options.has("--previous", code)
    marking, previous = sheet.marking, sheet.figures.previous
    amount = sheet.per_contract(previous, is_marked)
    sheet.check_distance(previous)

    is_split = sheet.needs_period and sheet.part != "intraday"
    intraday = sheet.intraday if is_split and is_marked else None
    parts = {}
    if intraday:
        parts["intraday"] = intraday.since(previous)
        parts["evening"] = evening_margin(marking, previous, intraday, sheet.figures.cap)
    elif is_split and (sheet.day or sheet.part == "evening"):
        sheet.notes.append("with no --intraday-price, no intraday clearing is taken to have paid any of it")
    cap = sheet.figures.cap
    if cap and (uncapped := evening_margin(marking, previous, intraday)).copy_abs() > cap:
        whole = f"the last clearing's {plain(uncapped)} a contract"
        sheet.notes.append(f"{whole} is capped at the initial margin")
    if sheet.terms.margin_cap and not sheet.day and not cap and sheet.part != "intraday":
        sheet.notes.append("not capped: for the last day's evening clearing, give --initial-margin")
    sheet.notes += options.notes()

    with exactly():
        total = amount * quantity
    return PositionMargin(
        **dict(sheet.marked()),
        quantity=quantity,
        per_contract=amount,
        per_contract_by_clearing=parts,
        amount=total,
        payer=payer(total),
    )
