"""Commands that show prices, dates and contracts."""

from pathlib import Path
from typing import Annotated

import typer

from ingest.cli import reports
from ingest.cli.arguments import AsJson, Assets, Code, From, Revision, To, day_range, folder, moment, open_app
from ingest.cli.output import complain, group, say, section, show_json, table

commands = group()


@commands.command()
def price(
    context: typer.Context,
    code: Code,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use only what was stored at this time.")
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
        found = current_price(app, tx, contract, when)
    if as_json:
        show_json(found)
    else:
        say(*reports.summary(found))
        if found["status"] in ("missing", "provisional"):
            say("", f"`fixings explain {contract}` shows the working; `backfill` and `import` supply inputs.")
    return 0 if found["usable"] or found["status"] == "pending" else 3


@commands.command()
def dates(context: typer.Context, code: Code, as_json: AsJson = False) -> None:
    """Show a contract's last trading day and execution date."""
    from ingest.pricing.listing import dates_of

    app = open_app(context)
    found = dates_of(app, app.contract(code))
    if as_json:
        show_json(found)
        return
    rows = [
        ("Last trading day", found["last_trade_date"], found["why"]),
        ("Execution", found["execution_date"], ""),
    ]
    say(
        f"{found['contract']} ({found['date_source']})",
        *table((), rows, "  "),
        *section("Notes", found["notes"]),
    )


@commands.command("list")
def list_prices(
    context: typer.Context,
    assets: Assets = None,
    first: From = None,
    last: To = None,
    every: Annotated[bool, typer.Option("--all", help="Every revision, not only the latest.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the recorded prices, in order of execution."""
    from ingest.pricing.listing import recorded

    start, end = day_range(first, last)
    app = open_app(context)
    found = recorded(app, assets or (), start, end, every_revision=every)
    if as_json:
        show_json(found)
    else:
        say(
            *reports.price_table(found)
            if found
            else ["No prices are recorded; `fixings backfill` records past ones."]
        )


@commands.command()
def explain(
    context: typer.Context,
    code: Code,
    revision: Revision = None,
    evidence: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the raw evidence here.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a price's inputs, working and assumptions."""
    from ingest import explain as explaining

    app = open_app(context)
    contract = app.contract(code)
    with app.db.read() as tx:
        document = explaining.explain(app, tx, contract, revision).document
        if evidence:
            count = explaining.write_evidence(tx, document, folder(evidence))
            complain(f"wrote {count} file(s) to {evidence}, each named by its SHA-256")
    if as_json:
        show_json(document)
    else:
        say(*reports.explanation(document))


@commands.command()
def contracts(
    context: typer.Context,
    months: Annotated[
        int, typer.Option(min=0, max=60, metavar="N", help="How many months to look ahead.")
    ] = 6,
    as_json: AsJson = False,
) -> None:
    """List the catalogue and the coming expiries."""
    from ingest.pricing.listing import catalogue_listing

    found = catalogue_listing(open_app(context), months)
    if as_json:
        show_json(found)
        return
    assets = (
        (
            *(each[key] for key in ("asset", "name", "unit", "lot", "tick")),
            each["tick_value"] and f"{each['tick_value']} {each['tick_currency']}",
            ",".join(map(str, each["months"])) or "from ISS",
            "deliverable"
            if each["rule"] == "deliverable"
            else "confirmed"
            if each["confirmed"]
            else "unconfirmed",
            "yes" if each["settled"] else "no",
        )
        for each in found["assets"]
    )
    keys = ("contract", "last_trade_date", "execution_date", "date_source")
    expiries = ([*(each[key] for key in keys), "; ".join(each["notes"])] for each in found["expiries"])
    say(
        *table(("ASSET", "NAME", "UNIT", "LOT", "TICK", "TICK VALUE", "MONTHS", "ENTRY", "DAEMON"), assets),
        "",
    )
    say(*table(("CONTRACT", "LAST TRADE", "EXECUTION", "DATES BY", "NOTES"), expiries))


@commands.command()
def reconcile(
    context: typer.Context,
    codes: Annotated[
        list[str] | None, typer.Argument(metavar="[CODE]...", help="By default, all recorded.")
    ] = None,
    assets: Assets = None,
    first: From = None,
    last: To = None,
    fetch: Annotated[
        bool, typer.Option(help="Ask ISS for the prices that are not stored, and its listing.")
    ] = True,
    as_json: AsJson = False,
) -> int:
    """Compare our prices with the exchange's own.

    Also compares the catalogue's tick, tick value and lot with ISS. Exits with 3 on a difference, or if a
    price that is due is absent on either side.
    """
    from ingest.pricing.reconcile import reconcile as compare

    start, end = day_range(first, last)
    found = compare(open_app(context), codes or (), assets or (), start, end, fetch)
    rows = found["prices"]
    if as_json:
        show_json(found)
    else:
        keys = ("contract", "status", "ours", "theirs", "difference", "result")
        say(*table([key.upper() for key in keys], ([row[key] for key in keys] for row in rows)))
        say(
            *[]
            if rows
            else ["Nothing to compare: name a contract, or record prices with `fixings backfill`."]
        )
        matches = [
            f"{row['contract']} would match with {each}" for row in rows for each in row["would_match"]
        ]
        say(*section("Other readings", matches))
        say(*section("Notes", (f"{row['contract']}: {note}" for row in rows for note in row["notes"])))
        say(*section("Catalogue against ISS", found["catalogue"]))
    for failure in found["failures"]:
        complain(failure)
    results = {row["result"] for row in rows} - {"agrees", "not due"}
    if found["catalogue"] or results - {"no price of theirs"}:
        return 3
    return 0 if not results else 1 if found["failures"] else 3
