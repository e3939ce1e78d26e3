"""Commands that show how a price was made, and prove it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fixings.errors import InputError
from ingest.cli import reports
from ingest.cli.arguments import AsJson, Code, Revision, argument, folder, new_file, open_app, option
from ingest.cli.output import complain, group, progress, say, section, show_json

if TYPE_CHECKING:
    from fixings.prices import Price
    from ingest.audit.findings import Findings

commands = group()
_Since = Annotated[Path | None, option("FILE", "Check only what came after this checkpoint or event.")]


@commands.command()
def explain(
    context: typer.Context,
    code: Code,
    revision: Revision = None,
    evidence: Annotated[Path | None, option("FOLDER", "Write the raw evidence here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show a price's inputs, working and assumptions."""
    from ingest.audit import explain as explaining

    app = open_app(context)
    contract = app.contract(code)
    with app.db.read() as tx:
        price = explaining.explain(app, tx, contract, revision).price
        if evidence:
            count = explaining.write_evidence(tx, price, folder(evidence))
            complain(f"wrote {count} file(s) to {evidence}, each named by its SHA-256")
    if as_json:
        show_json(price)
    else:
        say(*reports.explanation(price))


@commands.command()
def bundle(
    context: typer.Context,
    code: Code,
    output: Annotated[Path | None, option("FILE", "By default, CODE.zip.", "--output", "-o")] = None,
    revision: Revision = None,
) -> None:
    """Write a price and its raw evidence to one file for an auditor."""
    from ingest.audit.bundle import write_bundle
    from ingest.web.console.report import report

    app = open_app(context)
    contract = app.contract(code)
    path = new_file(output or Path(f"{contract}.zip"))
    say(reports.headline(write_bundle(app, contract, revision, path, report)))
    say(
        f"Wrote {path}; `fixings verify {path}` replays it with no database, and report.html in it is for reading."
    )


@commands.command()
def checkpoint(context: typer.Context, as_json: AsJson = False) -> None:
    """Print the head of the store's hash chain, as one line of JSON.

    Keep it where the store's writers cannot reach; `fixings verify --against` then proves all that came before it.
    """
    import json

    from ingest.audit import checkpoints

    app = open_app(context)
    with app.db.read() as tx:
        head = checkpoints.checkpoint(app, tx)
    if not head.links:
        complain(f"{app.db.name} is empty; is it the store that you meant?")
    print(json.dumps(head.document(), indent=2 if as_json else None))


@commands.command()
def verify(
    context: typer.Context,
    file: Annotated[Path | None, argument("[BUNDLE]", "An audit bundle, not the store.")] = None,
    against: Annotated[
        list[Path] | None,
        option("FILE", "A checkpoint, an event or a drop folder that was kept elsewhere; may be repeated."),
    ] = None,
    since: _Since = None,
    keys: Annotated[
        list[Path] | None, option("FILE", "A public key that must have signed; may be repeated.", "--key")
    ] = None,
    as_json: AsJson = False,
) -> int:
    """Check the chain, and replay every recorded price from the stored bytes.

    Checks each hash, parses each reply and file again, and recomputes each price with its working. Exits with 1 on
    any difference.
    """
    from ingest.audit import witnesses
    from store.signing import load_public_keys

    if file and since:
        raise InputError("--since is for a store; a bundle is always checked whole")
    kept = witnesses.load(against or ())
    trusted = {key for path in keys or () for key in load_public_keys(path)}
    price = None
    if file:
        from ingest.audit.bundle import verify_bundle

        price, findings = verify_bundle(file, kept, trusted)
    else:
        from ingest.audit.verify import verify as verify_store

        start, db = witnesses.load([since] if since else ()), open_app(context).db
        findings = verify_store(db, lambda links: progress(links, lambda _: "links"), kept, start, trusted)
        if not (findings.evidence or findings.prices or findings.problems or since):
            complain(f"{db.name} is empty; is it the store that you meant?")
    if as_json:
        named = price.model_dump(mode="json", include={"contract", "status", "price"}) if price else {}
        show_json({"ok": not findings.problems, **vars(findings), **named})
    else:
        say(*_report(findings, price))
    return 1 if findings.problems else 0


def _report(findings: "Findings", price: "Price | None") -> list[str]:
    used = [(", ".join(parameters.contracts), parameters) for parameters in findings.parameters]
    differences = [f"{whose}: {diff.text}" for whose, parameters in used for diff in parameters.differences]
    outcome = "all agree" + (", on parameters that are not the shipped ones" if differences else "")
    if findings.earlier:
        outcome += f"; today's rules do not repeat {len(findings.earlier)} of an earlier method"
    return [
        *([f"{price.contract}  {price.price or 'no price'}  {price.status}"] if price else []),
        f"Checked {findings.evidence} piece(s) of evidence, {findings.observations} observation(s) and "
        f"{findings.prices} price(s): {f'{len(findings.problems)} problem(s)' if findings.problems else outcome}.",
        *section("Problems", findings.problems),
        *section("Prices of an earlier method", (earlier.text for earlier in findings.earlier)),
        *section("Notes", findings.notes),
        *section("Parameters", (f"{whose}: {parameters.text}" for whose, parameters in used)),
        *section("Not as shipped", differences),
    ]
