"""The command that prices a delivery."""

from typing import Annotated

import typer

from fixings.errors import InputError
from ingest.cli.arguments import MAX_QUANTITY, AsJson, Code, Fetch, flag, open_app, option, positive
from ingest.cli.output import group, say, section, show_json, table

commands = group()
_Vat = Annotated[bool | None, flag("--vat/--no-vat", "Whether the seller pays VAT. One is required.")]
_LastPrice = Annotated[str | None, option("SP", "The last day's settlement price, if not the stored one.")]


@commands.command()
def delivery(
    context: typer.Context,
    code: Code,
    quantity: Annotated[int, option("N", "Contracts, not tonnes.", min=1, max=MAX_QUANTITY)],
    vat: _Vat = None,
    grade: Annotated[str | None, option("NAME", "A grade in the catalogue.")] = None,
    basis: Annotated[str | None, option("NAME", "A delivery basis in the catalogue.")] = None,
    price: _LastPrice = None,
    fetch: Fetch = False,
    as_json: AsJson = False,
) -> None:
    """Compute the price per tonne and the total of a delivery."""
    from fixings.delivery import Notice
    from ingest.money.delivery import delivery as compute
    from ingest.money.stored import with_store

    if vat is None:
        raise InputError("say whether the seller pays VAT, with --vat or --no-vat")
    notice = Notice(quantity, grade, basis, vat)
    last_price = None if price is None else positive("--price", price)
    app = open_app(context)
    contract = app.contract(code)
    priced = with_store(app, fetch, lambda tx: compute(app, tx, contract, notice, last_price))
    if as_json:
        show_json(priced)
        return
    sale, dates = priced.sale, priced.dates
    per_tonne = [
        ("settlement price", sale.settlement_price, priced.price_source),
        ("quality adjustment", sale.quality_adjustment, sale.grade or ""),
        ("basis adjustment", sale.basis_adjustment, sale.basis or ""),
        ("without VAT", sale.price_without_vat, ""),
        ("VAT", sale.vat, f"{sale.vat_percent:f}%" if vat else "the seller pays none"),
        ("price", sale.price, ""),
    ]
    totals = [("without VAT", sale.total_without_vat), ("VAT", sale.total_vat), ("total", sale.total)]
    say(
        f"{contract}: the buyer pays {sale.total} RUB for {sale.tonnes:f} t at {sale.price} a tonne",
        f"Last trading day {dates.last_trade}, delivery {dates.execution} ({dates.source})",
        *section("Roubles a tonne", table((), per_tonne)),
        *section(f"Roubles for {quantity} contract(s)", table((), totals)),
        *section("Notes", priced.notes),
    )
