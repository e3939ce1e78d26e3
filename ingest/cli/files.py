"""Commands that take a file in and write a series out."""

import gc
import sys
from functools import partial
from typing import Annotated

import typer

from ingest.cli import arguments, reports
from ingest.cli.arguments import AsJson, From, To, argument, flag, open_app, option
from ingest.cli.output import complain, group, say, section, show_json, table

commands = group()

KINDS = (
    "ice-settlements, index-closes, fx-fixings, cbr-rates, indicative-rates, index-ticks, index-weights, "
    "trading-status, futures-settlements or index-candles."
)
KindName = Annotated[str, argument("KIND", KINDS)]
Series = Annotated[str | None, option("NAME", "The series, such as RGBI.")]
_Duplicates = Annotated[str | None, option("first|last|all", "Which of two values for one date to keep.")]
_Correct = Annotated[bool, flag("--correct", "It is a correction, and outranks what a service gives.")]


@commands.command("import")
def import_(
    context: typer.Context,
    kind: KindName,
    file: Annotated[str, argument("FILE", "CSV, xlsx, xls, JSON, XML or HTML, packed or not; - is stdin.")],
    series: Series = None,
    store_as: Annotated[str | None, option("SERIES", "Our name for the file's one series.", "--as")] = None,
    as_is: Annotated[bool, flag("--as-is", "Take a file that seems to be something else than KIND.")] = False,
    dry_run: Annotated[bool, flag("--dry-run", "Say what would be stored, and store nothing.")] = False,
    date_order: arguments.DateOrder = None,
    decimal: arguments.DecimalMark = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    value_column: Annotated[str | None, option("HEADING", "The column of the values.")] = None,
    date_column: Annotated[str | None, option("HEADING", "The column of the dates.")] = None,
    date: Annotated[str | None, option("DATE", "The date of a table that has no dates.", "--date")] = None,
    duplicates: _Duplicates = None,
    skip_blank: Annotated[bool, flag("--skip-blank", "Pass over empty and zero values.")] = False,
    only_series: Annotated[bool, flag("--only-series", "Pass over rows of other series.")] = False,
    by: Annotated[
        str | None, option("NAME", "Who imports it; by default the token's owner, or the login.")
    ] = None,
    correct: _Correct = False,
    reason: Annotated[str | None, option("TEXT", "Why; a correction needs one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Import a file: all of it, or on any error none of it."""
    # An import is short and makes no cycles, and looking for them among its rows takes a twentieth of its time.
    gc.disable()
    context.call_on_close(_resume_collecting)
    from fixings.gate.checks import SIGNED
    from ingest.intake import importing
    from ingest.pricing.effects import Effect, noting_effects
    from sources.files import ReadOptions

    file_kind = importing.import_kind(kind)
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
        date_column=date_column,
        date=None if date is None else str(arguments.day("--date", date)),
        store_as=store_as,
        as_is=as_is,
    )
    app, who = open_app(context), arguments.operator(reason, by)
    changed: list[Effect] = []
    stream, name = arguments.input_file(file)
    upload, origin = importing.Upload(file_kind, stream, name, options), importing.Origin(who, correct)
    with stream:
        imported = importing.store_file(app, upload, origin, dry_run, partial(noting_effects, app, changed))
    for warning in imported.warnings:
        complain(f"warning: {warning}")
    stored, rows = imported.evidence, sum(imported.rows.values())
    added, revised, compared = imported.added, imported.revised, imported.compared
    unchanged = rows - added - revised
    if as_json:
        counts = {"rows": rows, "added": added, "revised": revised, "unchanged": unchanged}
        more = {"by": stored.importer, "warnings": imported.warnings, "compared": compared, "prices": changed}
        show_json(counts | {"series": imported.rows, "evidence": stored.sha256, "dry_run": dry_run} | more)
        return
    names = ", ".join(imported.rows) if len(imported.rows) <= 4 else f"{len(imported.rows)} series"
    say(f"{rows} row(s) of {names}: {added} new, {revised} corrected, {unchanged} known already.")
    say(*[f"First correction: {stored.detail}."] if revised else [])
    say(*(f"Compared: {result}." for result in compared if not result.differing))
    say("This was a dry run: nothing is stored." if dry_run else f"Evidence: sha256 {stored.sha256}")
    say(*[f"To undo it: fixings withdraw {stored.sha256[:12]} {SIGNED}"] if stored.sha256 else [])
    say(*section("Prices that this changes", reports.effects(changed)))


def _resume_collecting() -> None:
    """Freezing and thawing counts all that has been made as old, so that it is not searched at once."""
    gc.freeze()
    gc.unfreeze()
    gc.enable()


@commands.command()
def evidence(
    context: typer.Context,
    series: Series = None,
    limit: Annotated[int, option("N", "How many to list.", min=1, max=10**9)] = 50,
    as_json: AsJson = False,
) -> None:
    """List the stored files and replies, newest first."""
    from ingest.audit.evidence_list import list_evidence

    with open_app(context).db.read() as tx:
        entries = list_evidence(tx, series, limit)
    if as_json:
        show_json(entries)
        return
    rows = []
    for entry in entries:
        what = entry.url.removeprefix("file:") if entry.source == "file" else entry.series
        state = f"correction: {entry.reason}" if entry.correction else entry.outcome
        if entry.withdrawn:
            state = f"withdrawn by {entry.withdrawn.by}: {entry.withdrawn.reason}"
        received = f"{entry.learnt_at:%Y-%m-%d %H:%M:%S}"
        rows.append((entry.sha256[:12], received, entry.source, entry.values, entry.by, what, state))
    say(*table(("SHA256", "RECEIVED (MSK)", "SOURCE", "VALUES", "BY", "WHAT", "STATE"), rows))
    if len(entries) == limit:
        complain(f"these are the newest {limit}; --limit lists more")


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

    chosen, (start, end) = import_kind(kind), arguments.day_range(first, last)
    rows = export_rows(open_app(context), chosen, series, start, end, complain)
    if as_json:
        header = next(rows)
        show_json([dict(zip(header, row, strict=True)) for row in rows])
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
