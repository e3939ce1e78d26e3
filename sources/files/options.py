"""What the user may say about a file."""

from collections.abc import Mapping
from dataclasses import dataclass

from fixings.errors import InputError, quoted

EDITION = 2
"""How a file is read now. A stored file is read again by its own edition, so whatever makes accepted bytes give
other rows needs a new one. The second knows vendors' names and headings, other boards, and candles' ranges."""

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "duplicates": ("first", "last", "all"),
}


@dataclass(frozen=True)
class ReadOptions:
    """The command-line options, and what the importer adds. With the bytes and the kind they fix the result."""

    series: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    duplicates: str | None = None
    skip_blank: bool = False  # pass over rows whose value is empty or zero
    only_series: bool = False  # pass over rows of other series than the one named
    sheet: str | None = None  # the name or number of a sheet, a JSON or XML block, or an HTML table
    value_column: str | None = None  # the heading of the column that holds the values
    date_column: str | None = None
    date: str | None = None  # of a table that has no dates, as 2024-03-15
    store_as: str | None = None  # our name for the file's one series
    as_is: bool = False  # take the file even if it seems to be something else than its kind
    prefixes: Mapping[str, str] | None = None  # the asset of each short code's prefix, from the catalogue
    edition: int = 1

    @property
    def is_first_edition(self) -> bool:
        return self.edition == 1

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            value = getattr(self, field)
            if value is not None and value not in choices:
                option = field.replace("_", "-")
                raise InputError(f"--{option} is one of {', '.join(choices)}, not {quoted(value)}")
        if self.date and self.date_column:
            raise InputError("--date is for a table with no dates, and --date-column for one with; give one")
        if self.edition > EDITION:
            raise InputError("the file was imported by a later release; upgrade to read it")
