"""A saved web page: a grid for each of its tables."""

import re
import warnings
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import Any

from bs4 import BeautifulSoup, ParserRejectedMarkup, Tag
from bs4.element import NavigableString

from fixings.errors import InputError
from sources.files.grids import Grid, Line, check_cells, check_depth, too_large
from sources.files.limits import MAX_WORDS
from sources.files.text import visible

_CELLS = ("td", "th")
# The open tags that a start tag ends, since HTML lets their end tags be left out.
_ENDS = {"td": _CELLS, "th": _CELLS, "tr": ("tr",), "p": ("p",), "li": ("li",), "option": ("option",)}


class _FirstPass(HTMLParser):
    """Reads up to the first tag or comment that never ends. Past it, the parser's time is quadratic."""

    open_tables = 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.open_tables += tag == "table"

    def handle_endtag(self, tag: str) -> None:
        self.open_tables -= tag == "table"


class _Page(BeautifulSoup):
    def __init__(self, text: str, file_name: str) -> None:
        self._file_name = file_name
        super().__init__(text, "html.parser")

    def handle_starttag(self, name: str, *args: Any, **kwargs: Any) -> Tag | None:
        if name in _ENDS:
            for tag in reversed(self.tagStack):
                if tag.name in _ENDS[name]:
                    self.handle_endtag(tag.name)
                    break
                if tag.name == "table":
                    break
        check_depth(self._file_name, len(self.tagStack))
        return super().handle_starttag(name, *args, **kwargs)


def load_html(text: str, name: str) -> list[Grid]:
    # One tag can hold any number of attributes, and the parser needs memory for each.
    if re.subn(r"""[\s"'/]+""", "", text, count=MAX_WORDS + 1)[1] > MAX_WORDS:
        raise too_large(name, "the number of words", f"{MAX_WORDS:,}")
    try:
        first_pass = _FirstPass()
        first_pass.feed(text)
        if first_pass.open_tables > 0:
            raise InputError(f"{name}: a table has no end tag, so the page may be cut short; save it again")
        with warnings.catch_warnings(action="ignore"):
            page = _Page(text.removesuffix(first_pass.rawdata), name)
    except (ParserRejectedMarkup, AssertionError, ValueError):  # how html.parser gives up
        raise InputError(f"{name}: not readable HTML; save the page again") from None
    grids, count = [], 0
    for table in page.find_all("table"):
        rows: list[Line] = []
        for row in _within(table, ("tr",)):
            cells = []
            for cell in _within(row, _CELLS):
                span = str(cell.get("colspan", ""))
                cells += [_text(cell)] + [""] * (int(span) - 1 if span.isdecimal() and len(span) < 3 else 0)
            count += len(cells)
            check_cells(name, count)
            rows.append((row.sourceline or 0, cells))
        grids.append(Grid(str(table.get("id", "")), rows))
    if not grids:
        cause = "a web page with no table"
        raise InputError(f"{name}: {cause}; it may be an error or log-in page, so save it again")
    return grids


def _within(parent: Tag, names: tuple[str, ...]) -> Iterator[Tag]:
    """The tags of these names that belong to `parent` and not to a table inside it."""
    for child in parent.children:
        if isinstance(child, Tag) and child.name in names:
            yield child
        elif isinstance(child, Tag) and child.name != "table":
            yield from _within(child, names)


def _text(cell: Tag) -> str:
    return visible(" ".join("".join(_pieces(cell)).split()))


def _pieces(parent: Tag) -> Iterator[str]:
    """A cell's text. A footnote mark or a second line is set apart, lest its digits join a number."""
    for child in parent.children:
        if type(child) is NavigableString:
            yield child
        elif isinstance(child, Tag) and child.name != "table":
            yield {"sup": "^", "br": " ", "p": " ", "div": " "}.get(child.name, "")
            yield from _pieces(child)
