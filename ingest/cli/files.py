"""Commands that take a file in and write a series out."""

import gc
import sys
from typing import Annotated

import typer

from ingest.cli.arguments import (
    AsJson,
    DateOrder,
    DecimalMark,
    Encoding,
    From,
    Sheet,
    To,
    day_range,
    input_file,
    open_app,
)
from ingest.cli.output import group, say, show_json

commands = group()

KINDS = (
    "ice-settlements, index-closes, fx-fixings, cbr-rates, indicative-rates, index-ticks, index-weights, "
    "trading-status, futures-settlements or index-candles."
)
KindName = Annotated[str, typer.Argument(metavar="KIND", help=KINDS)]
Series = Annotated[str | None, typer.Option(metavar="NAME", help="The series, such as RGBI.")]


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
    source, name = input_file(file)
    with source:
        done = importing.import_file(open_app(context), chosen, source, name, options, dry_run)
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

    from ingest.audit.exporting import export_rows
    from ingest.intake.importing import import_kind

    chosen, (start, end) = import_kind(kind), day_range(first, last)
    rows = export_rows(open_app(context), chosen, series, start, end)
    if as_json:
        header = next(rows)
        show_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
