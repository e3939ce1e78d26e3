"""Commands for setting the service up and looking after its store."""

import os
from pathlib import Path
from typing import Annotated

import typer

from ingest.cli.arguments import new_file, open_app
from ingest.cli.output import group, say

commands = group()


@commands.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="Where to write it.")] = Path("fixings.toml"),
    to_stdout: Annotated[bool, typer.Option("--print", help="Print it, and write nothing.")] = False,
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
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A file that does not exist yet.")],
) -> None:
    """Copy the store to one file, while the daemon runs."""
    from store import transfer

    counts = transfer.back_up(open_app(context).db, new_file(path))
    say(f"Wrote {_copied(counts)} to {path}.")


@commands.command()
def restore(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or a SQLite store.")],
) -> None:
    """Copy a backup into the store, which must be empty.

    With FIXINGS_DB set to PostgreSQL, this also moves a SQLite store there.
    """
    from store import transfer

    app = open_app(context)
    counts = transfer.restore(path, app.db)
    say(f"Restored {_copied(counts)} to {app.db.name}. Check it with `fixings verify`.")
