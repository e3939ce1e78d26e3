"""Commands that run and watch the service."""

from operator import attrgetter
from pathlib import Path
from typing import Annotated

import typer

from fixings.errors import InputError
from ingest.cli.arguments import AsJson, flag, folder, open_app, option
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

    service = overview(open_app(context))
    if as_json:
        show_json(service)
        return
    expiries = []
    for expiry in service.expiries:
        left = f"; cut-off in {expiry.time_left}" if expiry.time_left else ""
        price = f"released at {expiry.price}" if expiry.released else "not released"
        dates = f"executes {expiry.execution_date}{left}"
        expiries.append(f"{expiry.contract}  {expiry.status}, {price}; {dates}")
        for need in expiry.needs:
            expiries.append(f"  [{'x' if need.met else ' '}] {need.input} for {need.date}: {need.state}")
    sources = map(attrgetter("series", "state", "newest", "asked_ago", "detail"), service.sources)
    deliveries = (
        f"{target.name}: {target.waiting} waiting" + (f" ({target.error})" if target.error else "")
        for target in service.deliveries
    )
    windows = []
    for window in service.windows:
        at = window.trading_at
        trading = f"{window.trading}% trading at {at:%H:%M:%S}" if at else "no statuses yet"
        mean = window.mean or "unknown"
        windows.append(f"{window.index}: mean {mean} of {window.ticks} tick(s) so far; {trading}")
    problems = (f"{problem.severity}: {problem.title}" for problem in service.attention)
    rehearsed = (
        f"{asset.asset}: {asset.last_status} on {asset.last_day}; {asset.clean_days} clean in a row"
        for asset in service.rehearsals
        if asset.last_day
    )
    say(
        service.verdict.headline,
        service.daemon.text,
        *section("Needs attention", problems),
        *section("Expiries", expiries),
        *section("Windows under way", windows),
        *section("Rehearsals", rehearsed),
        *section("Sources", table(("SERIES", "STATE", "NEWEST", "LAST ASKED", ""), sources)),
        *section("Deliveries", deliveries),
    )


@commands.command()
def doctor(
    context: typer.Context,
    save: Annotated[Path | None, option("FOLDER", "Save the replies here, without secrets.")] = None,
    test_alerts: Annotated[bool, flag("--test-alerts", "Send a test alert to every channel.")] = False,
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
    failed = sum(check.result == "FAIL" for check in checks)
    if as_json:
        show_json(checks)
    else:
        say(*table(("RESULT", "CHECK", "FOUND"), map(attrgetter("result", "name", "found"), checks)))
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
    every: Annotated[bool, flag("--all", "The latest 200, resolved ones too.")] = False,
    test: Annotated[bool, flag("--test", "Send a test alert to every channel.")] = False,
    as_json: AsJson = False,
) -> int:
    """List the open alerts, or send a test alert."""
    from store import alerts as alert_store

    app = open_app(context)
    if test:
        from ingest.outbound.channels import channels

        if not (configured := channels(app.settings)):
            raise InputError("no alert channel is set; put Apprise URLs in alert_urls (FIXINGS_ALERT_URLS)")
        sent = {channel.label: channel.send_test() for channel in configured}
        if as_json:
            show_json(sent)
        for label, arrived in sent.items():
            if not arrived:
                advice = "check the URL, and that this host can reach it"
                complain(f"{label}: the test alert was not accepted; {advice}")
            elif not as_json:
                say(f"{label}: sent")
        return 0 if all(sent.values()) else 1
    with app.db.read() as tx:
        listed = alert_store.recent(tx, 200) if every else alert_store.open_alerts(tx)
    if as_json:
        show_json(listed)
        return 0
    for alert in listed:
        state = f"resolved {alert.resolved_at:%Y-%m-%dT%H:%M:%S}" if alert.resolved_at else "open"
        say(f"{alert.raised_at:%Y-%m-%dT%H:%M:%S}  {alert.severity}  {alert.kind}  {state}")
        say(f"  {alert.title}", f"  {alert.message}")
    say(*[] if listed else ["No alerts." if every else "No open alerts."])
    return 0
