"""The command that plays the demo's tour and tells of it."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from ingest.cli import reports
from ingest.cli.arguments import AsJson, flag, new_file, option
from ingest.cli.output import group, say, show_json

commands = group()


@commands.command()
def demo(
    serve: Annotated[bool, flag("--serve", "Then serve the console on the demo's data.")] = False,
    listen: Annotated[str, option("HOST:PORT", "Where --serve listens.")] = "127.0.0.1:8080",
    keep: Annotated[Path | None, option("FILE", "Keep the demo's store in this new file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Run the whole job offline, against a stand-in exchange."""
    from ingest.demo.tour import BANNER, Tour

    tell = (lambda *lines: None) if as_json else say
    with ExitStack() as stack:
        tour = Tour(stack, keep and new_file(keep), listen if serve else None)
        tell(BANNER, "Each price is computed by this program; none is one that the exchange published.")
        for number, (title, price, alerts) in enumerate(tour.scenes(), 1):
            tell("", f"{number}. {title}", *(f"  {line}" for line in reports.summary(price) if line))
            tell(*["  Alerts"] if alerts else [])
            tell(*(f"    {alert.raised_at:%Y-%m-%d %H:%M}  {alert.title}" for alert in alerts))
        findings, recorded = tour.ending()
        tell("", *reports.price_table(recorded), "")
        tell(f"All {findings.prices} recorded revisions replay from {findings.evidence} stored replies.")
        if as_json:
            show_json(recorded)
        elif keep:
            say(f"Next: FIXINGS_DB=sqlite:///{keep} fixings explain SUGR-3.24")
        elif not serve:
            say(
                "Next: `fixings demo --serve` opens the console; `--keep demo.db` keeps the store to explore."
            )
        if tour.listener:
            host, port = tour.listener.getsockname()[:2]
            address = f"http://{host}:{port}/"
            print(f"The console is at {address}, with the clock stopped. Ctrl-C ends it.", flush=True)
            tour.serve(tour.listener)
