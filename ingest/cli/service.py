"""Commands that run and watch the service."""

from pathlib import Path
from typing import Annotated

import typer

from fixings.errors import InputError
from ingest.cli.arguments import AsJson, folder, open_app
from ingest.cli.output import complain, group, say, section, show_json, table

commands = group()


@commands.command()
def daemon(context: typer.Context) -> None:
    """Run the service: fetch, settle, deliver, alert and serve."""
    from ingest.daemon.process import run

    run(open_app(context))


@commands.command()
def status(context: typer.Context, as_json: AsJson = False) -> None:
    """Show what is due and how fresh each source is."""
    from ingest.watch.overview import overview

    found = overview(open_app(context))
    if as_json:
        show_json(found)
        return
    expiries = []
    for each in found.expiries:
        left = f"; cut-off in {each.time_left}" if each.time_left else ""
        price = f"released at {each.price}" if each.released else "not released"
        expiries.append(f"{each.contract}  {each.status}, {price}; executes {each.execution_date}{left}")
        expiries += [
            f"  [{'x' if need.met else ' '}] {need.input} for {need.date}: {need.state}"
            for need in each.needs
        ]
    sources = ((each.series, each.state, each.newest, each.asked_ago, each.detail) for each in found.sources)
    deliveries = (
        f"{each.name}: {each.waiting} waiting" + (f" ({each.error})" if each.error else "")
        for each in found.deliveries
    )
    windows = (
        f"{each.index}: mean {each.mean or 'unknown'} of {each.ticks} tick(s) so far; "
        + (f"{each.trading}% trading at {each.trading_at:%H:%M:%S}" if each.trading_at else "no statuses yet")
        for each in found.windows
    )
    rehearsed = (
        f"{each.asset}: {each.last_status} on {each.last_day}; {each.clean_days} clean in a row"
        for each in found.rehearsals
        if each.last_day
    )
    say(
        found.verdict.headline,
        found.daemon.text,
        *section("Needs attention", (f"{each.severity}: {each.title}" for each in found.attention)),
        *section("Expiries", expiries),
        *section("Windows under way", windows),
        *section("Rehearsals", rehearsed),
        *section("Sources", table(("SERIES", "STATE", "NEWEST", "LAST ASKED", ""), sources)),
        *section("Deliveries", deliveries),
    )


@commands.command()
def doctor(
    context: typer.Context,
    save: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save the replies here, without secrets.")
    ] = None,
    test_alerts: Annotated[
        bool, typer.Option("--test-alerts", help="Send a test alert to every channel.")
    ] = False,
    as_json: AsJson = False,
) -> int:
    """Check each source's routes and this host's set-up.

    It stores nothing. Exits with 1 if any check fails.
    """
    from ingest.doctor import examine, save_replies

    save = save and folder(save)
    checks = examine(open_app(context), test_alerts)
    if save:
        complain(f"saved {save_replies(checks, save)} repl(ies) and report.json in {save}")
    failed = sum(each.result == "FAIL" for each in checks)
    if as_json:
        show_json(checks)
    else:
        say(*table(("RESULT", "CHECK", "FOUND"), ((each.result, each.name, each.found) for each in checks)))
        remedies: dict[str, list[str]] = {}
        for check in checks:
            if check.remedy:
                remedies.setdefault(check.remedy, []).append(check.name)
        lines = (line for text, names in remedies.items() for line in (f"{', '.join(names)}:", f"  {text}"))
        say(*section("Remedies", lines), "", f"{failed} of {len(checks)} checks failed.")
    return 1 if failed else 0


@commands.command()
def alerts(
    context: typer.Context,
    every: Annotated[bool, typer.Option("--all", help="The latest 200, resolved ones too.")] = False,
    test: Annotated[bool, typer.Option("--test", help="Send a test alert to every channel.")] = False,
    as_json: AsJson = False,
) -> int:
    """List the open alerts, or send a test alert."""
    from store import alerts as alert_store

    app = open_app(context)
    if test:
        from ingest.outbound.channels import channels

        if not (found := channels(app.settings)):
            raise InputError("no alert channel is set; put Apprise URLs in alert_urls (FIXINGS_ALERT_URLS)")
        sent = {channel.label: channel.send_test() for channel in found}
        if as_json:
            show_json(sent)
        for label, arrived in sent.items():
            if not arrived:
                complain(
                    f"{label}: the test alert was not accepted; check the URL, and that this host can reach it"
                )
            elif not as_json:
                say(f"{label}: sent")
        return 0 if all(sent.values()) else 1
    with app.db.read() as tx:
        listed = alert_store.recent(tx, 200) if every else alert_store.open_alerts(tx)
    if as_json:
        show_json(listed)
        return 0
    for each in listed:
        state = f"resolved {each.resolved_at:%Y-%m-%dT%H:%M:%S}" if each.resolved_at else "open"
        say(f"{each.raised_at:%Y-%m-%dT%H:%M:%S}  {each.severity}  {each.kind}  {state}")
        say(f"  {each.title}", f"  {each.message}")
    say(*[] if listed else ["No alerts." if every else "No open alerts."])
    return 0
