"""Printing. Data goes to stdout; progress and complaints go to stderr."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from operator import methodcaller
from typing import TypeVar

import typer

_Item = TypeVar("_Item")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def group(help: str | None = None, add_completion: bool = False) -> typer.Typer:
    return typer.Typer(
        help=help,
        add_completion=add_completion,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def _harmless(text: str) -> str:
    """Text from a source or an operator must not be able to steer the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(*lines: str) -> None:
    for line in lines:
        print(_harmless(line))


def complain(*messages: str) -> None:
    for message in messages:
        print(f"fixings: {_harmless(' '.join(message.splitlines()))}", file=sys.stderr)


def show_json(value: object) -> None:
    """A typed value, at any depth, is written as its `document`."""
    print(json.dumps(value, indent=2, default=methodcaller("document")))


def _cell(value: object) -> str:
    return "-" if value is None else format(value, "f" if isinstance(value, Decimal) else "")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    """Aligned columns that are never cut or wrapped, so that a figure can be copied or searched for."""
    cells = [list(header)] if header else []
    cells += [[_cell(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def section(title: str, lines: Iterable[str]) -> list[str]:
    """A titled list, or nothing if it is empty."""
    indented = [f"  {line}" for line in lines]
    return ["", title, *indented] if indented else []


def progress(items: Sequence[_Item], label: Callable[[_Item], str]) -> Iterator[_Item]:
    """The items, with a progress bar on stderr."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    description = TextColumn("{task.description}", markup=False)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), description)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=len(items))
        for item in items:
            bar.update(task, description=label(item))
            yield item
            bar.advance(task)
