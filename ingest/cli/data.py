"""Commands that bring data in, send it out, and check it."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from fixings.errors import InputError
from ingest.cli import reports
from ingest.cli.arguments import AsJson, Assets, Code, From, Revision, To, day, day_range, new_file, open_app
from ingest.cli.output import complain, group, progress, say, section, show_json

commands = group()

KINDS = (
    "ice-settlements, index-closes, fx-fixings, cbr-rates, indicative-rates, index-ticks, index-weights, "
    "trading-status, futures-settlements or index-candles."
)
KindName = Annotated[str, typer.Argument(metavar="KIND", help=KINDS)]
Series = Annotated[str | None, typer.Option(metavar="NAME", help="The series, such as RGBI.")]
DateOrder = Annotated[
    str | None, typer.Option(metavar="dmy|mdy|ymd", help="How to read a date like 01/02/2024.")
]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="point|comma", help="How to read a number like 1,234.")
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The encoding, if it cannot be told.")]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet, block or table, by name or number.")
]


@commands.command()
def backfill(
    context: typer.Context,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first date, included.")],
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="The last date, included.")],
    assets: Assets = None,
    publish: Annotated[bool, typer.Option("--publish", help="Put the prices on the feed too.")] = False,
    as_json: AsJson = False,
) -> int:
    """Fetch a range of dates and record the contracts executed in it.

    It is safe to interrupt and to repeat. Exits with 1 if a source failed, else with 3 if a price that is due
    is not usable.
    """
    from dataclasses import asdict

    from ingest.pricing.backfill import Backfill

    start, end = day("--from", first), day("--to", last)
    app = open_app(context)
    chosen = app.cash_settled(assets) if assets else app.assets
    report = Backfill(
        app, start, end, chosen, lambda requests: progress(requests, lambda each: each.series)
    ).run(publish)
    if as_json:
        show_json(asdict(report))
    else:
        say(f"Stored {report.added} new value(s) and {report.revised} correction(s).", "")
        say(
            *reports.price_table(report.prices)
            if report.prices
            else ["No price was recorded for this range."]
        )
        say(*section("Gaps in history", report.gaps), *section("Still missing", report.missing))
    for failure in report.passed_over:
        complain(f"not needed for this range: {failure}")
    for failure in report.failures:
        complain(failure)
    return 1 if report.failures else 3 if report.unusable else 0


@commands.command("import")
def import_(
    context: typer.Context,
    kind: KindName,
    file: Annotated[str, typer.Argument(metavar="FILE", help="CSV, xlsx, JSON, XML or HTML; - is stdin.")],
    series: Series = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be stored, and store nothing.")
    ] = False,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    value_column: Annotated[
        str | None, typer.Option(metavar="HEADING", help="The column of the values.")
    ] = None,
    duplicates: Annotated[
        str | None, typer.Option(metavar="first|last|all", help="Which of two values for one date to keep.")
    ] = None,
    skip_blank: Annotated[
        bool, typer.Option("--skip-blank", help="Pass over empty and zero values.")
    ] = False,
    only_series: Annotated[
        bool, typer.Option("--only-series", help="Pass over rows of other series.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Import a file: all of it, or on any error none of it."""
    # An import is short and makes no cycles, and looking for them among its rows takes a twentieth of its time.
    gc.disable()
    context.call_on_close(gc.enable)
    from ingest.intake import importing
    from sources.files import ReadOptions

    chosen = importing.import_kind(kind)
    options = ReadOptions(
        series=series,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        duplicates=duplicates,
        skip_blank=skip_blank,
        only_series=only_series,
        sheet=sheet,
        value_column=value_column,
    )
    try:
        source = sys.stdin.buffer if file == "-" else Path(file).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    with source:
        done = importing.import_file(
            open_app(context), chosen, source, "stdin" if file == "-" else file, options, dry_run
        )
    item, rows = done.evidence, sum(done.rows.values())
    counts = {
        "rows": rows,
        "added": item.added,
        "revised": item.revised,
        "unchanged": rows - item.added - item.revised,
    }
    if as_json:
        show_json(counts | {"series": done.rows, "evidence": item.sha256, "dry_run": dry_run})
        return
    names = ", ".join(done.rows) if len(done.rows) <= 4 else f"{len(done.rows)} series"
    say(
        f"{rows} row(s) of {names}: {item.added} new, {item.revised} corrected, {counts['unchanged']} known already."
    )
    say(*[f"First correction: {item.detail}."] if item.revised else [])
    say("This was a dry run: nothing is stored." if dry_run else f"Evidence: sha256 {item.sha256}")


@commands.command()
def export(
    context: typer.Context,
    kind: KindName,
    series: Series = None,
    first: From = None,
    last: To = None,
    as_json: AsJson = False,
) -> None:
    """Write a series as canonical CSV, in time order."""
    import csv

    from ingest.intake import importing

    chosen, (start, end) = importing.import_kind(kind), day_range(first, last)
    rows = importing.export_rows(open_app(context), chosen, series, start, end)
    if as_json:
        header = next(rows)
        show_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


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
        show_json({"ok": not verdict.problems, **asdict(verdict), **(price or {})})
    else:
        outcome = f"{len(verdict.problems)} problem(s)" if verdict.problems else "all agree"
        say(*[f"{price['contract']}  {price['price'] or 'no price'}  {price['status']}"] if price else [])
        say(
            f"Checked {verdict.evidence} piece(s) of evidence, {verdict.observations} observation(s) and "
            f"{verdict.prices} price(s): {outcome}.",
            *section("Problems", verdict.problems),
        )
    return 1 if verdict.problems else 0
