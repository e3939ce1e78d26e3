"""What a table shows of itself besides its values: whose it is, whether it holds bars, and what its titles name."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from operator import ne

from fixings.errors import InputError
from fixings.observations import Kind
from sources.files.dates import Dates
from sources.files.grids import Column, heading
from sources.files.layouts import CLOCK, END, HIGH, LAST, LAYOUTS, LOW, SETTLE
from sources.files.names import find_first_subject, find_subject, named_in
from sources.files.table import Table

# Headings that the exchanges and the Bank use, and vendors do not.
_PUBLISHERS = {"tradedate", "boardid", "capitalization", "капитализация", "nominal", "номинал"}
_VENDORS = {"per", "adjclose"}
_CLOSES = {*map(heading, LAST)}
_SETTLEMENTS = {*map(heading, SETTLE)}
_WORDS = Column("words", ("currency", "валюта", "cdx", "name", "наименование", "название"), required=False)
_BANKS_TITLE = "курса валюты"


@dataclass(frozen=True)
class Appearance:
    """The rows are judged by the first few thousand."""

    table: Table
    kind: Kind

    @cached_property
    def titles(self) -> dict[str, set[str]]:
        """Each title that names a series, with the series. The values' own heading outranks all others."""
        header = self.table.header
        own = header.cells[header.places["value"]] if "value" in header.places else ""
        if named := named_in(self.kind, own):
            return {own: named}
        # A column of names in words is as good as a title. Among weights it would be of the members.
        is_unnamed = not self.table.names_series and self.kind is not Kind.INDEX_WEIGHTS
        names = list(dict.fromkeys(self._sample.get("words", ())))[:10] if is_unnamed else []
        titles = (self.table.title, *header.titles, *names)
        series = {title: named_in(self.kind, title) for title in titles}
        # The Bank's title names some currency, whether or not we know it.
        return {title: named for title, named in series.items() if named or _BANKS_TITLE in title.lower()}

    @property
    def own_names(self) -> list[str]:
        """What the rows call their series."""
        return list(dict.fromkeys(self._sample.get("series", ())))

    @property
    def tickers(self) -> list[str]:
        return self._sample.get("ticker", [])

    @property
    def is_publishers(self) -> bool:
        return not _PUBLISHERS.isdisjoint(self.table.header.headings)

    @property
    def is_banks(self) -> bool:
        header = self.table.header
        return "cdx" in header.headings or any(_BANKS_TITLE in title.lower() for title in header.titles)

    @property
    def has_bar_columns(self) -> bool:
        return all({*column.headings} & {*self.table.header.headings} for column in (HIGH, LOW))

    @property
    def has_bars(self) -> bool:
        """Whether it has highs and lows that differ. The exchange gives a fixing as a flat bar, as a rule."""
        if not self.has_bar_columns:
            return False
        differ = list(map(ne, self._sample.get("high", ()), self._sample.get("low", ())))
        return 4 * sum(differ) > 3 * len(differ) if self.kind is Kind.FX_FIXINGS else any(differ)

    @property
    def states_its_period(self) -> bool:
        """Whether a column says how long each row lasts. The reader then holds the file to that."""
        return bool(self.table.heading("per") or self.table.heading("end"))

    @cached_property
    def part_of_day(self) -> bool:
        """Whether a daily kind's rows cover only a part of a day each."""
        with suppress(InputError):  # The reader says what is wrong with a date, if its row counts.
            cells, dates = self._sample, Dates(self.table, "date")
            columns = (cells.get(name, repeat("")) for name in ("series", "ticker", "clock"))
            moments = set(zip(*columns, cells.get("date", ()), strict=False))
            days = {(series, ticker, dates.parse(day, 0)) for series, ticker, _, day in moments}
            return 2 * len(moments) > 3 * len(days) or any(0 < hours < 5 for hours in self._hours())
        return False

    @cached_property
    def several_days(self) -> bool:
        """Whether a daily kind's rows begin and end days apart."""
        with suppress(InputError):
            return any(hours > 48 for hours in self._hours())
        return False

    @property
    def unofficial(self) -> str | None:
        """What a daily kind's values are, if they are not the publisher's own figures."""
        table, value = self.table, self.table.heading("value")
        if not LAYOUTS[self.kind].is_daily or self.kind is Kind.INDEX_WEIGHTS or value in _SETTLEMENTS:
            return None
        is_settlement = self.kind in (Kind.ICE_SETTLEMENTS, Kind.FUTURES_SETTLEMENTS)
        if table.heading("date") in ("begin", "начало") and not self.is_publishers:
            return "a candle's close"
        if is_settlement and value in _CLOSES:
            return "a candle's close" if self.is_publishers else "a vendor's close"
        return "a vendor's close" if not self.is_publishers and self._has_vendors_marks() else None

    def _has_vendors_marks(self) -> bool:
        header, kind = self.table.header, self.kind
        is_renamed = kind is Kind.INDEX_CLOSES and any(
            name.isascii() and find_subject(kind, name) not in (None, find_first_subject(kind, name))
            for name in self.own_names
        )
        return bool(
            self.has_bars
            or is_renamed
            or header.ticker
            or header.cells[header.places["value"]].startswith("<")
            or _VENDORS & {*header.headings}
        )

    def _hours(self) -> Iterator[int]:
        """How long each row lasts, rounded up, where it has a time for its start and its end."""
        dates = Dates(self.table, "date")
        for start, end in zip(self._sample.get("date", ()), self._sample.get("end", ()), strict=False):
            (first, opens), (last, closes) = dates.split(start, 0), dates.split(end, 0)
            if opens and closes:
                span = last - first + closes.since_midnight - opens.since_midnight
                yield span.days * 24 - -span.seconds // 3600

    @cached_property
    def _sample(self) -> dict[str, list[str]]:
        known = {column.name for column in self.table.columns}
        more = [column for column in (HIGH, LOW, END, CLOCK, _WORDS) if column.name not in known]
        return self.table.first_rows(more)
