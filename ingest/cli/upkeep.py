"""Commands for setting the service up and looking after its store."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fixings.errors import InputError
from ingest.cli.arguments import argument, flag, new_file, open_app, option
from ingest.cli.output import complain, group, say, table

if TYPE_CHECKING:
    from ingest.app import App
    from ingest.audit.witnesses import Event, Witness

commands = group()


@commands.command()
def init(
    path: Annotated[Path, argument("[FILE]", "Where to write it.")] = Path("fixings.toml"),
    to_stdout: Annotated[bool, flag("--print", "Print it, and write nothing.")] = False,
) -> None:
    """Write a commented settings file."""
    from ingest.atomic import replacing
    from ingest.settings import template

    if to_stdout:
        print(template(), end="")
        return
    with replacing(new_file(path)) as file:
        os.fchmod(file.fileno(), 0o600)  # It will hold secrets.
        file.write(template().encode())
    say(f"Wrote {path}. Edit it, then run `fixings doctor`.")


def _copied(counts: dict[str, int]) -> str:
    return f"{counts['evidence']} piece(s) of evidence, {counts['price']} price(s) and {counts['event']} event(s)"


@commands.command()
def backup(
    context: typer.Context,
    path: Annotated[Path, argument("FILE", "A file that does not exist yet.")],
) -> None:
    """Copy the store to one file, while the daemon runs."""
    from store import transfer

    counts = transfer.back_up(open_app(context).db, new_file(path))
    say(f"Wrote {_copied(counts)} to {path}.")


@commands.command()
def restore(
    context: typer.Context,
    path: Annotated[Path | None, argument("[FILE]", "A backup, or a SQLite store.")] = None,
    events: Annotated[
        list[Path] | None,
        option(
            "PATH",
            "Also take back what clearing received after the backup: a drop folder, or a saved reply of "
            "/v1/feed; may be repeated.",
        ),
    ] = None,
) -> None:
    """Copy a backup into the store, which must be empty.

    With FIXINGS_DB set to PostgreSQL, this also moves a SQLite store there. With --events and no FILE, it takes
    events back into a store that has just been restored. Stop the daemon first.
    """
    from ingest.audit import event_recovery, witnesses
    from store import leadership, prices

    if not path and not events:
        raise InputError("restore what? Give a backup, --events or both; see `fixings restore --help`")
    received, app = witnesses.load(events or ()), open_app(context)
    leadership.refuse_while_led(app.settings.db.get_secret_value())
    with leadership.without_a_daemon(app.db):
        taken = _restore_file(app, path, received) if path else _restore_events(app, received)
    with app.db.read() as tx:
        last = prices.last_seq(tx)
    _tell_taken_back(taken)
    if dropped := event_recovery.dropped_after(app.settings.drop_dir, last):
        say(
            f"The feed ends at event {last}, but the drop folder has events up to {dropped[-1]}. Before you start "
            f"the daemon, run `fixings restore --events {app.settings.drop_dir}`."
        )
    elif lost := leadership.lost_event(app.db):
        say(f"The feed ends at event {last}, and the daemon will not start: {lost}.")
    elif events:
        say(f"The feed ends at event {last}. Check that this is clearing's last before you start the daemon.")
    else:
        say(
            f"The feed ends at event {last}. If clearing has received a later one, run "
            "`fixings restore --events PATH` before you start the daemon."
        )


def _restore_file(app: "App", path: Path, received: Sequence["Witness"]) -> list["Event"]:
    from ingest.audit import event_recovery
    from store import sqlite_file, transfer

    taken: list[Event] = []
    counts = transfer.restore(
        path, app.db, lambda tx: taken.extend(event_recovery.recover_events(app, tx, received))
    )
    say(f"Restored {_copied(counts)} to {app.db.name}. Check it with `fixings verify`.")
    if sqlite_file.has_names_elsewhere(path):
        complain(
            f"{path} has a hard link in another folder. If a -wal file lies beside that link, the newest writes "
            "are there and were not restored: restore again from that name, into an empty store"
        )
    return taken


def _restore_events(app: "App", received: Sequence["Witness"]) -> list["Event"]:
    from ingest.audit import event_recovery
    from store import chain

    with app.db.write() as tx:
        if not chain.head(tx).n:
            advice = "name the backup too: `fixings restore FILE --events PATH`"
            raise InputError(f"{app.db.name} has no evidence or prices; {advice}")
        return event_recovery.recover_events(app, tx, received)


def _tell_taken_back(events: list["Event"]) -> None:
    if not events:
        return
    rows = [
        (event.seq, event.data.contract, event.data.revision, event.data.status, event.data.price)
        for event in events
    ]
    say(
        f"Took back {len(events)} event(s). Their prices stand, but their evidence is lost.",
        *table(("EVENT", "CONTRACT", "REVISION", "STATUS", "PRICE"), rows, "  "),
        "Repeat each import, withdrawal and decision that was made after the backup, and keep a new checkpoint.",
    )
    recalled = [event.data.contract for event in events if event.data.recalls]
    for code in recalled:
        say(f"{code} was recalled: repeat its `fixings decide`, or it will be released on its old dates.")
