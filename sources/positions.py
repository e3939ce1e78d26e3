"""A file of positions and trades, in any form that `sources.files` reads.

    account,contract,quantity,price,period
    ALPHA,MIX-12.24,10,,
    ALPHA,MIX-12.24,-4,245100,after

A row with no price is a position carried from the day before; a row with a price is a trade. A short
position or a sale is negative, unless a `side` column tells it. `period` says whether a trade came before or
after the intraday clearing, and `date` on which trading day it was made.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from typing import BinaryIO, Literal, NamedTuple, cast

from fixings.errors import InputError, quoted
from fixings.times import moment_of
from sources.files import Column, Dates, Moments, Numbers, ReadOptions, Table, open_table
from sources.files.grids import Chunk, heading, too_large

MAX_ROWS = 2_000_000

Period = Literal["before", "after"]
_Cells = tuple[str, ...]


def _column(names: str, required: bool = False) -> Column:
    aliases = tuple(names.split(", "))
    return Column(aliases[0], aliases, required)


_COLUMNS = (
    _column(
        "account, счёт, client, клиент, account id, account no, account number, client code, код клиента, "
        "номер счёта, торговый счёт, portfolio, портфель, раздел",
        required=True,
    ),
    _column(
        "contract, контракт, secid, symbol, ticker, instrument, contract code, код контракта, shortname, "
        "код инструмента, инструмент, тикер, code, код",
        required=True,
    ),
    _column(
        "quantity, количество, qty, кол-во, position, net position, позиция, contracts, lots, лоты, "
        "количество контрактов, количество шт, тек. чист. поз., текущая чистая позиция, текущие чистые позиции",
        required=True,
    ),
    _column("side, направление, buy/sell, b/s, direction, операция, купля/продажа, покупка/продажа, к/п"),
    _column("price, trade price, execution price, цена, цена сделки"),
    _column("period, период"),
    _column(
        "date, trading day, trade date, дата, дата сделки, дата торгов, торговый день, datetime, дата и время"
    ),
    _column("time, trade time, время, время сделки"),
)
_SIGNS = {
    **dict.fromkeys(("buy", "b", "bought", "long", "покупка", "купля", "к", "лонг", "длинная"), 1),
    **dict.fromkeys(("sell", "s", "sold", "short", "продажа", "шорт", "короткая"), -1),
}
_PERIODS: dict[str, Period] = {"before": "before", "до": "before", "after": "after", "после": "after"}
# To pass over such a column would turn trades into carried positions, or old trades into the day's.
_SUSPECT_WORDS = {"price": ("price", "цена"), "date": ("date", "дата")}
# QUIK's table of positions has an expiry date and an average cost, and neither is a trade's.
_HARMLESS = {*map(heading, ("Дата погашения", "Эффект. цена поз.", "Эффективная цена позиций"))}
_EVENING_SESSION = time(19)


class Entry(NamedTuple):
    """What a row says besides its account and quantity. Many rows share one."""

    line: int  # of the first row that says it
    code: str
    price: Decimal | None
    period: Period | None
    day: date | None


@dataclass
class Book:
    """A file's rows, by column."""

    table: Table
    unread: list[str]  # the headings of the other columns
    entries: list[Entry] = field(default_factory=list)
    accounts: list[str] = field(default_factory=list)
    quantities: list[int] = field(default_factory=list)
    entry_numbers: list[int] = field(default_factory=list)


def read_positions(stream: BinaryIO, name: str, options: ReadOptions) -> Book:
    table = open_table(stream, name, _COLUMNS, options)
    header = table.header
    unread = [cell for at, cell in enumerate(header.cells) if cell and at not in header.places.values()]
    book = Book(table, unread)
    _check_unread(book, stream)
    reader = _Reader(book)
    for chunk in table.chunks():
        reader.add(chunk)
        if len(book.accounts) > MAX_ROWS:
            raise too_large(name, "the number of rows", f"{MAX_ROWS:,}")
    if not book.accounts:
        raise InputError(f"{name}: the file has no positions; add a row for each below the header")
    return book


def _check_unread(book: Book, stream: BinaryIO) -> None:
    """Refuse a column of an unknown name that would change the amounts if it were read."""
    table = book.table
    suspects = [
        (cell, column)
        for column, words in _SUSPECT_WORDS.items()
        for cell in book.unread
        if not table.heading(column) and heading(cell) not in _HARMLESS
        if any(word in heading(cell).replace("update", "") for word in words)
    ]
    others = {heading(cell): cell for cell in book.unread if table.header.headings.count(heading(cell)) == 1}
    if others and not table.heading("side"):
        columns = [*_COLUMNS, *(Column(f"? {name}", required=False) for name in others if name)]
        for chunk in open_table(stream, table.name, columns, table.options).chunks():
            for name, cell in others.items():
                words = {word.casefold() for word in set(chunk.cells.get(f"? {name}", ()))} - {""}
                if words <= _SIGNS.keys() and any(_SIGNS[word] < 0 for word in words):
                    suspects.append((cell, "side"))
    for cell, column in suspects:
        cause = f"the column {quoted(cell)} may hold each trade's {column}; if so name it {column}, else remove it"
        raise table.refusal(table.header.line, cause)


class _Memo:
    """A long file has few distinct cells in some columns, so `parse` gets each once, with its first line."""

    def __init__(self, names: _Cells, parse: Callable[[dict[_Cells, int]], Iterable[int]]) -> None:
        self._names, self._parse = names, parse
        self._known: dict[str | _Cells, int] = {}

    def values(self, chunk: Chunk) -> list[int]:
        lines, cells = chunk
        columns = [cells[name] for name in self._names if name in cells]
        keys: Sequence[str | _Cells] = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
        with suppress(KeyError):
            return list(map(self._known.__getitem__, keys))
        parsed = list(map(self._known.get, keys))
        gaps = [at for at, value in enumerate(parsed) if value is None]
        firsts = sorted({keys[at]: at for at in reversed(gaps)}.values())
        new = {
            tuple(cells[name][at] if name in cells else "" for name in self._names): lines[at]
            for at in firsts
        }
        self._known.update(zip(map(keys.__getitem__, firsts), self._parse(new), strict=True))
        for at in gaps:
            parsed[at] = self._known[keys[at]]
        return cast(list[int], parsed)


class _Reader:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._table = table = book.table
        self._sizes, self._prices = Numbers(table, "quantity"), Numbers(table, "price")
        self._dates, self._times = Dates(table, "date"), Moments(table, "time")
        self._quantities = _Memo(("quantity", "side"), self._read_quantities)
        self._entry_numbers = _Memo(("contract", "price", "period", "date"), self._add_entries)
        self._days: dict[str, date] = {}
        self._sale_signs: set[bool] = set()

    def add(self, chunk: Chunk) -> None:
        book, (lines, cells) = self._book, chunk
        for column in ("account", "contract"):
            if "" in cells[column]:
                raise self._table.refusal(lines[cells[column].index("")], f"the {column} is empty")
        accounts = cells["account"]
        joined = "".join(accounts)
        is_tidy = joined.isprintable() and unicodedata.is_normalized("NFC", joined)
        book.accounts += accounts if is_tidy else map(self._account, accounts, lines)

        book.quantities += self._quantities.values(chunk)
        if "date" in cells:
            self._read_days(cells["date"], cells.get("time", [""] * len(lines)), lines)
        book.entry_numbers += self._entry_numbers.values(chunk)

    def _account(self, cell: str, line: int) -> str:
        """The name with its letters composed, and plain spaces for no-break ones and line ends."""
        name = re.sub(r"\s", " ", unicodedata.normalize("NFC", cell))
        if not name.isprintable():
            raise self._table.refusal(line, f"the account {quoted(cell)} has a control character")
        return name

    def _read_quantities(self, new: dict[_Cells, int]) -> Iterator[int]:
        numbers = self._sizes.parse_all([cell for cell, _ in new], list(new.values()))
        for ((_, side), line), number in zip(new.items(), numbers, strict=True):
            yield self._quantity(Decimal(number), side, line)

    def _quantity(self, number: Decimal, side: str, line: int) -> int:
        quantity = int(number)
        if quantity != number:
            raise self._table.refusal(line, f"the quantity {number} is not a whole number of contracts")
        if not self._table.heading("side") or not quantity:
            return quantity
        sign = _SIGNS.get(side.casefold())
        if sign is None:
            raise self._table.refusal(line, f"the side is buy, sell, long or short, not {quoted(side)}")
        if sign > 0 > quantity:
            raise self._table.refusal(line, f"the side is {quoted(side)}, but the quantity is negative")
        if sign < 0:
            self._sale_signs.add(quantity < 0)
            if len(self._sale_signs) > 1:
                raise self._table.refusal(line, "some sales have a minus and some do not; write all one way")
        return sign * abs(quantity)

    def _read_days(self, days: Sequence[str], clocks: Sequence[str], lines: Sequence[int]) -> None:
        for (cell, clock), line in dict(zip(zip(days, clocks, strict=True), lines, strict=True)).items():
            if not cell:
                continue
            day = self._days[cell] = self._dates.parse(cell, line)
            if not clock and self._dates.split(cell, line)[1] is None:
                continue
            if moment_of(self._times.parse(clock or cell, line, day)).time() >= _EVENING_SESSION:
                cause = "a trade from 19:00 on may belong to the next trading day"
                raise self._table.refusal(line, f"{cause}; write its trading day as the date, with no time")

    def _add_entries(self, new: dict[_Cells, int]) -> Iterator[int]:
        cells = {key[1]: line for key, line in new.items() if key[1]}
        numbers = self._prices.parse_all(list(cells), list(cells.values()))
        prices = dict(zip(cells, map(Decimal, numbers), strict=True))
        for cell, price in prices.items():
            if price <= 0:
                cause = f"{quoted(cell)} is no price; leave the price of a carried position empty"
                raise self._table.refusal(cells[cell], cause)
        entries = self._book.entries
        for key, line in new.items():
            code, cell, word, day = key
            period = _PERIODS.get(word.casefold())
            if word and period is None:
                cause = f"the period is `before` or `after` the intraday clearing, not {quoted(word)}"
                raise self._table.refusal(line, cause)
            entries.append(Entry(line, code, prices.get(cell), period, self._days.get(day)))
            yield len(entries) - 1
