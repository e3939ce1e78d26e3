"""Commands that show prices, dates and contracts."""

from typing import Annotated

import typer

from ingest.cli import reports
from ingest.cli.arguments import AsJson, Assets, Code, From, To, day_range, flag, moment, open_app, option
from ingest.cli.output import complain, group, say, section, show_json, table

commands = group()


@commands.command()
def price(
    context: typer.Context,
    code: Code,
    as_of: Annotated[
        str | None, option("TIME", "Use only what was stored at this time, and that time's catalogue.")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """Compute a contract's price from what is stored.

    Nothing is fetched or recorded. Exits with 3 if the price is due and clearing may not use it.
    """
    from ingest.audit.explain import current_price

    when = None if as_of is None else moment("--as-of", as_of)
    app = open_app(context)
    contract = app.contract(code)
    with app.db.read() as tx:
        current = current_price(app, tx, contract, when)
    if as_json:
        show_json(current)
    else:
        say(*reports.summary(current))
        if current.status in ("missing", "provisional"):
            say("", f"`fixings explain {contract}` shows the working; `backfill` and `import` supply inputs.")
    return 0 if current.usable or current.status == "pending" else 3


@commands.command()
def dates(context: typer.Context, code: Code, as_json: AsJson = False) -> None:
    """Show a contract's last trading day and execution date."""
    from ingest.pricing.expiries import dates_of

    app = open_app(context)
    expiry = dates_of(app, app.contract(code))
    if as_json:
        show_json(expiry)
        return
    rows = [
        ("Last trading day", expiry.last_trade_date, expiry.why),
        ("Execution", expiry.execution_date, ""),
    ]
    say(f"{expiry.contract} ({expiry.date_source})", *table((), rows, "  "), *section("Notes", expiry.notes))


@commands.command("list")
def list_prices(
    context: typer.Context,
    assets: Assets = None,
    first: From = None,
    last: To = None,
    every: Annotated[bool, flag("--all", "Every revision, not only the latest.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the recorded prices, in order of execution."""
    from ingest.pricing.history import recorded

    start, end = day_range(first, last)
    records = recorded(open_app(context), assets or (), start, end, every_revision=every)
    if as_json:
        show_json(records)
    elif records:
        say(*reports.price_table(records))
    else:
        say("No prices are recorded; `fixings backfill` records past ones.")


@commands.command()
def contracts(
    context: typer.Context,
    months: Annotated[int, option("N", "How many months to look ahead.", min=0, max=60)] = 6,
    as_json: AsJson = False,
) -> None:
    """List the catalogue and the coming expiries."""
    from ingest.pricing.expiries import catalogue_listing

    listing = catalogue_listing(open_app(context), months)
    complain(*listing.failures)
    if as_json:
        show_json(listing)
        return
    assets = (
        (
            *(entry.asset, entry.name, entry.unit, entry.lot, entry.tick),
            entry.tick_value and f"{entry.tick_value} {entry.tick_currency}",
            ",".join(map(str, entry.months)) or "from ISS",
            "deliverable" if entry.delivered else "confirmed" if entry.confirmed else "unconfirmed",
            "yes" if entry.settled else "no",
        )
        for entry in listing.assets
    )
    expiries = (
        (row.contract, row.last_trade_date, row.execution_date, row.date_source, "; ".join(row.notes))
        for row in listing.expiries
    )
    say(*table(("ASSET", "NAME", "UNIT", "LOT", "TICK", "TICK VALUE", "MONTHS", "ENTRY", "DAEMON"), assets))
    say("", *table(("CONTRACT", "LAST TRADE", "EXECUTION", "DATES BY", "NOTES"), expiries))
