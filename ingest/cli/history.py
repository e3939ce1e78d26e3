"""Commands that fetch on demand: for past days, for a rehearsal, and to compare with the exchange's prices."""

from functools import partial
from operator import attrgetter
from typing import Annotated

import typer

from ingest.cli import reports
from ingest.cli.arguments import AsJson, Assets, From, To, argument, day, day_range, flag, open_app, option
from ingest.cli.output import complain, group, progress, say, section, show_json, table

commands = group()
_with_progress = partial(progress, label=attrgetter("series"))
_AskIss = Annotated[bool, typer.Option(help="Ask ISS for the prices that are not stored, and its listing.")]


@commands.command()
def backfill(
    context: typer.Context,
    first: From,
    last: To,
    assets: Assets = None,
    publish: Annotated[bool, flag("--publish", "Put the prices on the feed too.")] = False,
    as_json: AsJson = False,
) -> int:
    """Fetch a range of dates and record the contracts executed in it.

    It is safe to interrupt and to repeat. Exits with 1 if a source failed, else with 3 if a price that is due
    is not usable.
    """
    from ingest.pricing.backfill import Backfill

    start, end = day_range(first, last)
    assert start and end
    app = open_app(context)
    chosen = app.cash_settled(assets) if assets else app.assets
    report = Backfill(app, start, end, chosen, _with_progress).run(publish)
    if as_json:
        show_json(vars(report))
    else:
        say(f"Stored {report.added} new value(s) and {report.revised} correction(s).", "")
        prices = report.prices
        say(*reports.price_table(prices) if prices else ["No price was recorded for this range."])
        say(*section("Gaps in history", report.gaps), *section("Still missing", report.missing))
    complain(*(f"not needed for this range: {failure}" for failure in report.passed_over), *report.failures)
    return 1 if report.failures else 3 if report.unusable else 0


@commands.command()
def reconcile(
    context: typer.Context,
    codes: Annotated[list[str] | None, argument("[CODE]...", "By default, all recorded.")] = None,
    assets: Assets = None,
    first: From = None,
    last: To = None,
    fetch: _AskIss = True,
    as_json: AsJson = False,
) -> int:
    """Compare our prices with the exchange's own.

    Also compares the catalogue's tick, tick value and lot with ISS. Exits with 3 on a difference, or if a
    price that is due is absent on either side.
    """
    from ingest.pricing.reconcile import reconcile as compare

    start, end = day_range(first, last)
    report = compare(open_app(context), codes or (), assets or (), start, end, fetch)
    rows = report.prices
    if as_json:
        show_json(report)
    else:
        cells = ((row.contract, row.status, row.ours, row.theirs, row.difference, row.result) for row in rows)
        say(*table(("CONTRACT", "STATUS", "OURS", "THEIRS", "DIFFERENCE", "RESULT"), cells))
        if not rows and not report.faults:
            say("Nothing to compare: name a contract, or record prices with `fixings backfill`.")
        matches = [f"{row.contract} would match with {other}" for row in rows for other in row.would_match]
        say(*section("Other readings", matches))
        say(*section("Notes", (f"{row.contract}: {note}" for row in rows for note in row.notes)))
        say(*section("Catalogue against ISS", report.catalogue))
    complain(*report.failures, *report.faults)
    results = {row.result for row in rows} - {"agrees", "not due"}
    if report.catalogue or results - {"no price of theirs"}:
        return 3
    if report.faults or (results and report.failures):
        return 1
    return 3 if results else 0


@commands.command()
def rehearse(
    context: typer.Context,
    on: Annotated[str | None, option("DATE", "By default, the latest trading day.", "--date")] = None,
    assets: Assets = None,
    as_json: AsJson = False,
) -> int:
    """Settle each asset's next contract as if a day were its last.

    It fetches what it lacks and keeps the outcome, which never reaches the feed. Exits with 1 if a source
    failed, else with 3 if a price would not have been final.
    """
    from ingest.pricing.rehearsals import rehearse as play

    chosen_day = None if on is None else day("--date", on)
    app = open_app(context)
    chosen = app.cash_settled(assets) if assets else app.assets
    rehearsed = play(app, chosen_day, chosen, _with_progress)
    outcomes = rehearsed.outcomes
    faulty = [outcome for outcome in outcomes if outcome.status != "final"]
    if as_json:
        show_json(outcomes)
    else:
        rows = map(attrgetter("contract", "rehearsed_on", "status", "price"), outcomes)
        notes = (f"{outcome.contract}: {note}" for outcome in faulty for note in outcome.notes)
        say("These are rehearsals: none is a price, and none goes to the feed.", "")
        say(*table(("CONTRACT", "AS IF IT ENDED ON", "WOULD BE", "AT"), rows))
        say(*section("Why not final", notes))
    complain(*rehearsed.failures)
    return 1 if rehearsed.failures else 3 if any(outcome.status != "pending" for outcome in faulty) else 0
