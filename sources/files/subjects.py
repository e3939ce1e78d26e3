"""Which series each row belongs to."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import repeat

from fixings.contracts import ice_symbol
from fixings.errors import InputError, quoted
from fixings.observations import Kind
from sources.files.dates import Dates, find_month
from sources.files.grids import Chunk
from sources.files.layouts import LAYOUTS
from sources.files.names import find_first_subject, find_short_code, find_subject, is_short_code
from sources.files.table import Table

_ICE_PRODUCTS = ("SB", "CC", "KC", "OJ")
_ICE_PRODUCT = re.compile(r"[A-Z]{1,4}")
_SEVERAL_MONTHS = re.compile(r"Q[1-4] ?[0-9]{2}|Cal ?[0-9]{2}|[A-Z]{3}[0-9]{2}[-/][A-Z]{3}[0-9]{2}", re.I)
_EXAMPLES = {
    Kind.ICE_SETTLEMENTS: "SBH24",
    Kind.INDEX_CLOSES: "RGBI",
    Kind.FUTURES_SETTLEMENTS: "RGBI-12.24",
}


class Subjects:
    """The file's own name for a row's series counts. `--series` must agree with it, or stands in for it.

    `--as` then gives the file's one series another name.
    """

    def __init__(self, table: Table, kind: Kind) -> None:
        self._table, self._options = table, table.options
        self._kind = kind
        default = LAYOUTS[kind].default_series
        self._example = default or _EXAMPLES[kind]
        self._strips, self._dates = Dates(table, "strip", usual_order="mdy"), Dates(table, "date")
        self.is_subscription = all(map(table.heading, ("series", "strip", "contract type")))
        self.unknown: dict[str, None] = {}  # short codes that were passed over, as no asset has their prefix
        self._named: str | None = None
        self._product: str | None = None
        self._renamed: str | None = None  # the first name that `--as` has replaced
        self._own_name = None if (name := self._options.store_as) is None else self._given("--as", name)
        if (given := self._options.series) is not None:
            if kind is Kind.ICE_SETTLEMENTS and _ICE_PRODUCT.fullmatch(given.strip().upper()):
                self._product = given.strip().upper()
            elif self._own_name and table.names_series:
                self._named = self._name(given)
            else:
                self._named = self._given("--series", given)
        elif self._options.only_series or not table.names_series:
            self._named = default
        if not (self._named or self._own_name or table.names_series):
            proviso = ", if every row is of that one contract" * ("contract" in LAYOUTS[kind].canonical)
            advice = f"give it, as in --series {self._example}{proviso}"
            raise InputError(f"{table.name}: no column names the series; {advice}")
        if self._options.only_series and not (self._named or self._product):
            raise InputError(f"{table.name}: --only-series needs --series; name the series to keep")
        if table.heading("strip") and not self.is_subscription:
            cause = "a STRIP column needs CONTRACT and CONTRACT TYPE beside it, to tell futures from options"
            raise table.refusal(table.header.line, f"{cause}; import the file as ICE sent it")

    def of(self, chunk: Chunk) -> Sequence[str | None]:
        """Each row's subject, or None for a row to pass over."""
        lines, cells = chunk
        if self._kind is Kind.TRADING_STATUS and "boardid" in cells:
            return [cell.upper() or self._named for cell in cells["boardid"]]
        if "series" not in cells and not self._options.prefixes:
            return [self._own_name or self._named] * len(lines)
        if self.is_subscription:
            symbols = map(self._subscribed, lines, cells["series"], cells["contract type"], cells["strip"])
            return list(map(self._stored, lines, symbols, repeat(None)))
        names = cells.get("series") or [self._own_name or self._named or ""] * len(lines)
        needs_dates = self._has_short_code(names)
        keys = list(zip(names, cells["date"] if needs_dates else [""] * len(lines), strict=True))
        known: dict[tuple[str, str], str | None] = {}
        for line, key in zip(lines, keys, strict=True):
            if key not in known:
                day = self._dates.parse(key[1], line) if needs_dates else None
                known[key] = self._stored(line, self._subject(line, key[0], day), day)
        return [known[key] for key in keys]

    def _has_short_code(self, names: Sequence[str]) -> bool:
        """Only a short code needs its row's date, whether it is in a row or in an option."""
        asked = filter(None, (self._named, self._own_name))
        return bool(self._options.prefixes) and any(map(is_short_code, {*names, *asked}))

    def _find(self, text: str, day: date | None = None) -> str | None:
        """With no date, a short code stays one."""
        if self._options.is_first_edition:
            return find_first_subject(self._kind, text)
        prefixes = self._options.prefixes
        if prefixes and (code := find_short_code(text, prefixes, day or date.max)):
            return code if day else text.strip()
        return find_subject(self._kind, text)

    def _name(self, text: str, day: date | None = None) -> str:
        """Our name for a series if there is one, and else the file's."""
        return self._find(text, day) or " ".join(text.upper().split())

    def _given(self, option: str, text: str) -> str:
        if (subject := self._find(text)) is None:
            other_way = ", or use --as" if option == "--series" and self._table.names_series else ""
            raise InputError(f"{self._table.name}: {option} {self._misfit(text)}; give ours{other_way}")
        return subject

    def _subject(self, line: int, cell: str, day: date | None) -> str | None:
        table = self._table
        if not table.names_series:
            return self._name(cell, day)
        subject = self._name(cell, day) if self._own_name and cell else self._find(cell, day)
        if subject is None:
            self._pass_over_or_refuse(line, cell)
            return None
        wanted = self._name(self._named, day) if day and self._named else self._named or self._product
        if wanted is None or wanted == (subject[:-3] if self._product else subject):
            return subject
        if self._options.only_series:
            return None
        advice = "--only-series passes over other series, and --as NAME in place of --series renames it"
        raise table.refusal(line, f"the row is of {subject}, not {wanted}; {advice}")

    def _pass_over_or_refuse(self, line: int, cell: str) -> None:
        """For a row whose cell names no series that we know."""
        table, options = self._table, self._options
        is_iss_futures = table.heading("value") == "settleprice"
        # ISS lists spreads and perpetual contracts among the futures.
        if (is_iss_futures and table.heading("series") == "shortname") or (cell and options.only_series):
            return
        if not cell:
            raise table.refusal(line, "the row names no series")
        if is_iss_futures and options.prefixes:
            self.unknown[cell] = None
            return
        advice = "if the file has no other series, give our name for it with --as NAME"
        if options.series and self._named:
            advice = f"if it is {self._named}, say so with --as {self._named} in place of --series"
        raise table.refusal(line, f"{self._misfit(cell)}; {advice}")

    def _stored(self, line: int, subject: str | None, day: date | None) -> str | None:
        if subject is None or self._own_name is None or not self._table.names_series:
            return subject
        self._renamed = self._renamed or subject
        if subject != self._renamed:
            cause = f"--as is for one series, and the file has {quoted(self._renamed)} and {quoted(subject)}"
            raise self._table.refusal(line, f"{cause}; choose one with --series NAME --only-series")
        return self._name(self._own_name, day)

    def _subscribed(self, line: int, product: str, contract_type: str, strip: str) -> str | None:
        wanted = self._named[:-3] if self._named else self._product
        product = product.upper()
        if product not in ((wanted,) if wanted else _ICE_PRODUCTS) or contract_type.upper() != "F":
            return None
        if _SEVERAL_MONTHS.fullmatch(strip):
            return None
        month = find_month(strip)
        if month is None:
            day = self._strips.parse(strip, line)
            if day.day != 1:
                raise self._table.refusal(line, f"the strip {quoted(strip)} is not a month, such as Feb27")
            month = day.year, day.month
        subject = ice_symbol(product, *month)
        return subject if self._named in (None, subject) else None

    def _misfit(self, text: str) -> str:
        return f"{quoted(text)} is not the name of a series of {self._kind}, such as {self._example}"
