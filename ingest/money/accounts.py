"""Each account's margin, from a file of positions and trades. Positive: the account receives it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import TypeVar

from fixings.contracts import Contract
from fixings.errors import InputError, quoted
from fixings.exact import exactly, plain
from fixings.margin import KOPECK, NOTHING
from ingest.app import App
from ingest.money.clearings import MarginRequest
from ingest.money.price_options import PriceOptions, Values
from ingest.money.sheet import Marked, Sheet
from sources.positions import Book, Entry
from store.database import Tx
from store.facts import StoredFacts

Columns = dict[str, list[str]]
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Statement:
    columns: Columns  # account, perhaps contract and position, amount and direction
    total: Decimal
    contracts: list[Marked]
    notes: list[str]


def statement(
    app: App, tx: Tx, book: Book, request: MarginRequest, values: Values, by_contract: bool
) -> Statement:
    contracts = _contracts(app, tx, book, request)
    held = sorted(set(contracts.values()))
    currencies = {app.catalogue.terms(contract, request.day).tick_currency for contract in contracts.values()}
    options = PriceOptions(values, {contract.code for contract in held}, currencies - {"RUB"})
    sheets = {contract: Sheet(app, tx, contract, request, options) for contract in held}
    notes = [f"these columns were not read: {', '.join(book.unread)}"] if book.unread else []
    if request.final and (others := [sheet.code for sheet in sheets.values() if not sheet.is_last]):
        if len(others) == len(sheets):
            raise InputError(f"no contract in {book.table.name} has its last clearing on {request.day}")
        notes.append(f"left out, as {request.day} is not their last day: {', '.join(others)}")
        sheets = {contract: sheet for contract, sheet in sheets.items() if sheet.is_last}

    markers = {contract: _Marker(book, sheet) for contract, sheet in sheets.items()}
    columns, total = _columns(book, contracts, markers, by_contract)
    notes += dict.fromkeys(_look_alikes(columns["account"]))
    marked = [marker.marked() for marker in markers.values()]
    return Statement(columns, total, marked, notes + options.notes())


def _contracts(app: App, tx: Tx, book: Book, request: MarginRequest) -> dict[str, Contract]:
    """The contract that each of the file's spellings names."""
    facts, contracts = StoredFacts(tx), {}
    for entry in book.entries:
        if entry.code not in contracts:
            try:
                contracts[entry.code] = app.catalogue.contract(entry.code, request.day or app.today(), facts)
            except InputError as error:
                raise book.table.refusal(entry.line, str(error)) from None
    return contracts


def _look_alikes(accounts: Sequence[str]) -> Iterator[str]:
    """Notes on names that may be one account, typed in two ways."""
    joined = "\n".join(accounts)
    folded = unicodedata.normalize("NFKC", joined).upper().replace(" ", "").replace(".", "")
    if folded == joined:
        return
    first: dict[str, str] = {}
    for account, key in zip(accounts, folded.split("\n"), strict=True):
        if first.setdefault(key, account) != account:
            yield f"{quoted(first[key])} and {quoted(account)} look alike, but are kept as two accounts"


class _Marker:
    """Marks the rows of one contract."""

    def __init__(self, book: Book, sheet: Sheet) -> None:
        assert sheet.day
        self._refusal, self._sheet, self._day = book.table.refusal, sheet, sheet.day
        self._prices: set[Decimal] = set()
        self._has_old_trades = False

    def mark(self, entry: Entry) -> Decimal:
        sheet = self._sheet
        price = self._trade_price(entry)
        before_intraday = price is None or entry.period != "after"
        if not sheet.marks(before_intraday):
            return NOTHING
        if price is None:
            # A final price that clearing may not use is the first thing to report.
            _, price = sheet.marking, sheet.figures.previous
        self._prices.add(price)
        return sheet.per_contract(price, before_intraday)

    def _trade_price(self, entry: Entry) -> Decimal | None:
        """The price from which a trade is first marked, or None for a carried position."""
        sheet, (line, _, price, period, day) = self._sheet, entry
        if day and day > self._day:
            raise self._refusal(line, f"the row is of {day}, after the day of the margin, {self._day}")
        if day and day <= sheet.previous_day:
            self._has_old_trades |= price is not None
            return None
        if price is None:
            if day or period:
                cause = "a trade of the day needs its price; a carried position has neither a period nor this date"
                raise self._refusal(line, cause)
            return None
        if self._day > sheet.last_trade:
            cause = f"{sheet.code} last traded on {sheet.last_trade}"
            raise self._refusal(line, f"{cause}; leave the price of a carried position empty")
        if price % sheet.figures.tick:
            cause = f"{plain(price)} is not a multiple of {sheet.code}'s tick, {plain(sheet.figures.tick)}"
            raise self._refusal(line, f"{cause}; give each trade its own price, and a carried position none")
        if period is None and sheet.needs_period:
            raise self._refusal(line, "the trade needs a `period`: `before` or `after` the intraday clearing")
        if period == "after" and sheet.ends_intraday:
            cause = f"{sheet.code} did not trade after the intraday clearing of its last day"
            raise self._refusal(line, cause)
        return price

    def marked(self) -> Marked:
        sheet = self._sheet
        for price in sorted({min(self._prices), max(self._prices)} if self._prices else ()):
            sheet.check_distance(price)
        if self._has_old_trades:
            sheet.notes.append("trades of earlier days are carried positions, so their prices played no part")
        if sheet.ends_intraday and sheet.part == "evening":
            sheet.notes.append("it ended in the intraday clearing, so the evening pays nothing")
        return sheet.marked()


def _columns(
    book: Book, contracts: dict[str, Contract], markers: dict[Contract, _Marker], by_contract: bool
) -> tuple[Columns, Decimal]:
    """The statement's columns, and its total. A contract that has no marker is left out."""
    by_code = {code: markers.get(contract) for code, contract in contracts.items()}
    with exactly():
        # A contract's margin is a whole number of kopecks, and integers add up quickest.
        amounts = [
            int(marker.mark(entry) / KOPECK) if (marker := by_code[entry.code]) else None
            for entry in book.entries
        ]
        columns, sums = _by_contract(book, amounts, contracts) if by_contract else _by_account(book, amounts)
        columns["amount"] = list(map(str, map(KOPECK.__mul__, sums)))
        columns["direction"] = ["receives" if net > 0 else "pays" if net else "none" for net in sums]
        return columns, sum(sums) * KOPECK


def _sums(keys: Iterable[_Key], book: Book, amounts: Sequence[int | None]) -> dict[_Key, int]:
    sums: dict[_Key, int] = {}
    for key, quantity, number in zip(keys, book.quantities, book.entry_numbers, strict=True):
        if (amount := amounts[number]) is not None:
            sums[key] = sums.get(key, 0) + amount * quantity
    return sums


def _by_account(book: Book, amounts: Sequence[int | None]) -> tuple[Columns, list[int]]:
    sums = _sums(book.accounts, book, amounts)
    accounts = sorted(sums)
    return {"account": accounts}, list(map(sums.__getitem__, accounts))


def _by_contract(
    book: Book, amounts: Sequence[int | None], contracts: dict[str, Contract]
) -> tuple[Columns, list[int]]:
    """3.2: opposite positions in one contract net out."""
    codes = [contracts[entry.code].code for entry in book.entries]
    keys = list(zip(book.accounts, map(codes.__getitem__, book.entry_numbers), strict=True))
    positions: dict[tuple[str, str], int] = defaultdict(int)
    for key, quantity in zip(keys, book.quantities, strict=True):
        positions[key] += quantity
    sums = _sums(keys, book, amounts)
    order = sorted(sums)
    columns: Columns = {
        "account": [account for account, _ in order],
        "contract": [code for _, code in order],
        "position": [str(positions[key]) for key in order],
    }
    return columns, list(map(sums.__getitem__, order))
