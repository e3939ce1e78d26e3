"""The arguments that several commands take."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from fixings.errors import FixingsError, InputError, quoted

if TYPE_CHECKING:
    from decimal import Decimal

    from ingest.app import App
    from ingest.intake.operator_identity import Operator


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help)


def option(metavar: str, help: str, *names: str, **bounds: Any) -> Any:
    """An option that takes a value. With no `names`, it is named after its parameter."""
    return typer.Option(*names, metavar=metavar, help=help, **bounds)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


Code = Annotated[str, argument("CODE", "A contract, such as SUGR-3.24 or SAH4.")]
AsJson = Annotated[bool, flag("--json", "Print JSON.")]
From = Annotated[str | None, option("DATE", "The first date, included.", "--from")]
To = Annotated[str | None, option("DATE", "The last date, included.", "--to")]
Assets = Annotated[list[str] | None, option("ASSET", "Only this asset; may be repeated.", "--asset")]
Revision = Annotated[int | None, option("N", "A recorded revision, if not the latest.")]
DateOrder = Annotated[str | None, option("dmy|mdy|ymd", "How to read a date like 01/02/2024.")]
DecimalMark = Annotated[str | None, option("point|comma", "How to read a number like 1,234.")]
Encoding = Annotated[str | None, option("NAME", "The encoding, if it cannot be told.")]
Sheet = Annotated[str | None, option("NAME", "The sheet, block or table, by name or number.")]
Fetch = Annotated[bool, flag("--fetch", "Ask ISS for what is neither given nor stored.")]

MAX_QUANTITY = 10**12


def open_app(context: typer.Context) -> "App":
    """The application that the caller of `run` passed in, or else the one that the settings describe."""
    from ingest import app

    opened = context.obj
    if not isinstance(opened, app.App):
        opened = app.open_app()
        context.call_on_close(opened.close)
    return context.with_resource(_truthful_exit_code(opened))


@contextmanager
def _truthful_exit_code(app: "App") -> Iterator["App"]:
    """Exit code 2 says that nothing is stored, so an error that comes after a write must not have it."""
    before = app.commits
    try:
        yield app
    except (InputError, UnicodeEncodeError) as error:
        if app.commits == before:
            raise
        raise FixingsError(f"{error}; what was stored before this stays") from None


def operator(reason: str | None, name: str | None) -> "Operator":
    from ingest.intake.operator_identity import Operator

    return Operator(reason, name, os.environ.get("FIXINGS_TOKEN") or None)


def day(option: str, text: str) -> date:
    from fixings.times import YEARS

    dotted = re.fullmatch(r"([0-9]{2})\.([0-9]{2})\.([0-9]{4})", text.strip())
    try:
        parsed = date.fromisoformat("-".join(reversed(dotted.groups())) if dotted else text.strip())
    except ValueError:
        raise InputError(f"{option} {quoted(text)} is not a date; write it like 2024-03-01") from None
    if parsed.year not in YEARS:
        raise InputError(f"{option} {parsed} is outside the years {YEARS[0]} to {YEARS[-1]}")
    return parsed


def day_range(first: str | None, last: str | None) -> tuple[date | None, date | None]:
    start = None if first is None else day("--from", first)
    end = None if last is None else day("--to", last)
    if start and end and start > end:
        raise InputError(f"--from {start} is after --to {end}")
    return start, end


def moment(option: str, text: str) -> datetime:
    """Moscow time, unless it has an offset."""
    from fixings.times import MOSCOW, YEARS

    try:
        parsed = datetime.fromisoformat(text.strip())
    except ValueError:
        parsed = datetime.min.replace(tzinfo=UTC)
    if parsed.year not in YEARS:
        advice = "write it like 2024-03-01T13:00, in Moscow time"
        raise InputError(f"{option} {quoted(text)} is not a time; {advice}")
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=MOSCOW)


def input_file(file: str) -> tuple[BinaryIO, str]:
    """A file that a command is to read, and its name. `-` is stdin."""
    try:
        return (sys.stdin.buffer, "stdin") if file == "-" else (Path(file).open("rb"), file)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def new_file(path: Path) -> Path:
    """A file that a command is to make. Nothing is ever overwritten: it could be the store."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists; name a file that does not")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot create {path}: its folder is missing or cannot be written to")
    return path


def folder(path: Path) -> Path:
    """A folder that a command is to write in, made if need be."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from None
    return path


def positive(option: str, text: str) -> "Decimal":
    from fixings.exact import find_number

    number = find_number(text.strip())
    if number is None or number <= 0:
        raise InputError(f"{option} {quoted(text)} is not a positive number; write it like 45.45")
    return number
