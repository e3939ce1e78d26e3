"""The `fixings` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from fixings.errors import FixingsError
from ingest.cli.output import complain, group

cli = group(
    "Final settlement prices of Moscow Exchange futures, computed from stored evidence.\n\n"
    "Start with `fixings demo`. Exit codes: 0 done; 1 a source or the store failed; 2 bad usage or input; "
    "3 a price that is due is not usable or does not agree.",
    add_completion=True,
)
# In the order in which `--help` lists their commands.
_MODULES = "demo prices audit history files margin delivery service operators tokens keys upkeep"
for _name in _MODULES.split():
    cli.add_typer(import_module(f"ingest.cli.{_name}").commands)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fixings {version('moex-fixings')}")
        raise typer.Exit


@cli.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: Sequence[str] | None = None, app: object = None) -> int:
    """Run a command and return its exit code. This is the one place where an error becomes a line and a code."""
    try:
        code = cli(arguments, "fixings", standalone_mode=False, obj=app)
        sys.stdout.flush()
    except FixingsError as error:
        complain(str(error))
        return error.exit_code
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        complain(f"{error.format_message()} (see `{context.command_path if context else 'fixings'} --help`)")
        return 2
    except UnicodeEncodeError:
        complain("an argument holds bytes that are not UTF-8 text")
        return 2
    except BrokenPipeError:
        sys.stdout = io.StringIO()  # The reader has gone, so nothing more can be flushed at exit.
        return 1
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error))
        return 1
    return code or 0


def tune_collector() -> None:
    """Rows are made by the hundred thousand and hold no cycles, so looking for cycles every 700 objects is waste."""
    gc.set_threshold(100_000, 20, 20)


def main() -> None:
    tune_collector()
    # Exiting by an exception removes partial files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # It was closed before we started.
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    code = run()
    gc.freeze()  # Spares a last search of every loaded library for cycles, which takes longer than most commands.
    sys.exit(code)
