"""Commands that show how a price was made, and prove it."""

from pathlib import Path
from typing import Annotated

import typer

from ingest.cli import reports
from ingest.cli.arguments import AsJson, Code, Revision, folder, new_file, open_app
from ingest.cli.output import complain, group, progress, say, section, show_json

commands = group()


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
    from ingest.audit import explain as explaining

    app = open_app(context)
    contract = app.contract(code)
    with app.db.read() as tx:
        found = explaining.explain(app, tx, contract, revision).price
        if evidence:
            count = explaining.write_evidence(tx, found, folder(evidence))
            complain(f"wrote {count} file(s) to {evidence}, each named by its SHA-256")
    if as_json:
        show_json(found)
    else:
        say(*reports.explanation(found))


@commands.command()
def bundle(
    context: typer.Context,
    code: Code,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default, CODE.zip.")
    ] = None,
    revision: Revision = None,
) -> None:
    """Write a price and its raw evidence to one file for an auditor."""
    from ingest.audit.bundle import write_bundle

    app = open_app(context)
    contract = app.contract(code)
    path = new_file(output or Path(f"{contract}.zip"))
    say(reports.headline(write_bundle(app, contract, revision, path)))
    say(f"Wrote {path}; `fixings verify {path}` replays it with no database.")


@commands.command()
def verify(
    context: typer.Context,
    file: Annotated[
        Path | None, typer.Argument(metavar="[BUNDLE]", help="An audit bundle, not the store.")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """Replay every recorded price from the stored bytes.

    Checks each hash, parses each reply and file again, and recomputes each price. Exits with 1 on any difference.
    """
    from dataclasses import asdict

    price = None
    if file:
        from ingest.audit.bundle import verify_bundle

        price, verdict = verify_bundle(file)
    else:
        from ingest.audit.verify import verify as verify_store

        db = open_app(context).db
        verdict = verify_store(db, lambda numbers: progress(numbers, lambda _: "evidence"))
        if not verdict.evidence and not verdict.problems:
            complain(f"{db.name} is empty; is it the store that you meant?")
    if as_json:
        named = price.model_dump(mode="json", include={"contract", "status", "price"}) if price else {}
        show_json({"ok": not verdict.problems, **asdict(verdict), **named})
    else:
        outcome = f"{len(verdict.problems)} problem(s)" if verdict.problems else "all agree"
        say(*[f"{price.contract}  {price.price or 'no price'}  {price.status}"] if price else [])
        say(
            f"Checked {verdict.evidence} piece(s) of evidence, {verdict.observations} observation(s) and "
            f"{verdict.prices} price(s): {outcome}.",
            *section("Problems", verdict.problems),
        )
    return 1 if verdict.problems else 0
