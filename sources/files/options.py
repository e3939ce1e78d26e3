"""What the user may say about a file."""

from dataclasses import dataclass

from fixings.errors import InputError, quoted

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "duplicates": ("first", "last", "all"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the twin of a command-line option. With the bytes and the kind they fix the result."""

    series: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    duplicates: str | None = None
    skip_blank: bool = False  # pass over rows whose value is empty or zero
    only_series: bool = False  # pass over rows of other series than the one named
    sheet: str | None = None  # the name or number of a sheet, a JSON or XML block, or an HTML table
    value_column: str | None = None  # the heading of the column that holds the values

    def __post_init__(self) -> None:
        for field, choices in _CHOICES.items():
            value = getattr(self, field)
            if value is not None and value not in choices:
                option = field.replace("_", "-")
                raise InputError(f"--{option} is one of {', '.join(choices)}, not {quoted(value)}")
