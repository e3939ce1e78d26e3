"""Which series each row belongs to."""

import re
from collections.abc import Sequence

from fixings.contracts import MONTH_LETTERS, Contract, ice_symbol
from fixings.errors import InputError, quoted
from fixings.observations import SHARE_BOARD, Kind
from sources.files.dates import Dates, find_month
from sources.files.grids import Chunk
from sources.files.layouts import LAYOUTS
from sources.files.table import Table

_ICE_PRODUCTS = ("SB", "CC", "KC", "OJ")
_ICE_PRODUCT = re.compile(r"[A-Z]{1,4}")
_ICE_CONTRACT = re.compile(rf"([A-Z]{{1,4}}) ?([{MONTH_LETTERS}]) ?(?:20)?([0-9]{{2}})")
_SEVERAL_MONTHS = re.compile(r"Q[1-4] ?[0-9]{2}|Cal ?[0-9]{2}|[A-Z]{3}[0-9]{2}[-/][A-Z]{3}[0-9]{2}", re.I)
_PAIR = re.compile(r"([A-Z]{3})[-/_ ]?([A-Z]{3})")
_CURRENCY = re.compile(r"[A-Z]{3}|R[0-9]{5}[A-Z]?")
_CODE = re.compile(r"(?=.*[A-Z])[A-Z0-9](?:[A-Z0-9_.&-]{0,34}[A-Z0-9])?")
# The Bank of Russia's ids, and the names in its workbooks.
_CURRENCIES = {
    "R01035": "GBP",
    "R01235": "USD",
    "R01239": "EUR",
    "R01375": "CNY",
    "R01775": "CHF",
    "R01820": "JPY",
    "ДОЛЛАР США": "USD",
    "US DOLLAR": "USD",
    "USD/RUB": "USD",
    "ЕВРО": "EUR",
    "EURO": "EUR",
    "КИТАЙСКИЙ ЮАНЬ": "CNY",
    "ЮАНЬ": "CNY",
}
_EXAMPLES = {
    Kind.ICE_SETTLEMENTS: "SBH24",
    Kind.INDEX_CLOSES: "RGBI",
    Kind.FUTURES_SETTLEMENTS: "RGBI-12.24",
}


def find_code(text: str) -> str | None:
    """A security's code in upper case."""
    return text.upper() if text.isascii() and _CODE.fullmatch(text.upper()) else None


def _find_subject(kind: Kind, text: str) -> str | None:
    text = " ".join(text.upper().split())
    match kind:
        case Kind.ICE_SETTLEMENTS:
            return "".join(found.groups()) if (found := _ICE_CONTRACT.fullmatch(text)) else None
        case Kind.FUTURES_SETTLEMENTS:
            return contract.code if (contract := Contract.find(text)) else None
        case Kind.INDICATIVE_RATES:
            return "/".join(found.groups()) if (found := _PAIR.fullmatch(text)) else None
        case Kind.CBR_RATES:
            return text if _CURRENCY.fullmatch(text) and text not in _CURRENCIES else _CURRENCIES.get(text)
        case Kind.FX_FIXINGS:
            return None if _CURRENCY.fullmatch(text) else find_code(text)
        case Kind.TRADING_STATUS:
            return text if text == SHARE_BOARD else None
    return "IMOEX" if text == "MICEXINDEXCF" else find_code(text)


class Subjects:
    """The file's own name for a row's series counts. `--series` must agree with it, or stands in for it."""

    def __init__(self, table: Table, kind: Kind) -> None:
        self._table = table
        self._kind = kind
        default = LAYOUTS[kind].default_series
        self._example = default or _EXAMPLES[kind]
        self._strips = Dates(table, "strip", usual_order="mdy")
        self.is_subscription = all(map(table.heading, ("series", "strip", "contract type")))
        self._named: str | None = None
        self._product: str | None = None
        if (given := table.options.series) is not None:
            self._named = _find_subject(kind, given)
            if kind is Kind.ICE_SETTLEMENTS and _ICE_PRODUCT.fullmatch(given.strip().upper()):
                self._product = given.strip().upper()
            elif self._named is None:
                raise InputError(f"{table.name}: --series {self._misfit(given)}")
        elif table.options.only_series or not table.heading("series"):
            self._named = default
        if not self._named and not table.heading("series"):
            raise InputError(
                f"{table.name}: no column names the series; give it, as in --series {self._example}"
            )
        if table.options.only_series and not (self._named or self._product):
            raise InputError(f"{table.name}: --only-series needs --series")
        if table.heading("strip") and not self.is_subscription:
            cause = "a STRIP column needs CONTRACT and CONTRACT TYPE beside it, to tell futures from options"
            raise table.refusal(table.header.line, cause)

    def of(self, chunk: Chunk) -> Sequence[str | None]:
        """Each row's subject, or None for a row to pass over."""
        lines, cells = chunk
        if "series" not in cells:
            return [self._named] * len(lines)
        if self.is_subscription:
            return list(map(self._subscribed, lines, cells["series"], cells["contract type"], cells["strip"]))
        found: dict[str, str | None] = {}
        for line, cell in zip(lines, cells["series"], strict=True):
            if cell not in found:
                found[cell] = self._subject(line, cell)
        return [found[cell] for cell in cells["series"]]

    def _subject(self, line: int, cell: str) -> str | None:
        subject = _find_subject(self._kind, cell)
        if subject is None:
            # ISS lists spreads and perpetual contracts among the futures.
            if self._table.heading("series") == "shortname" and self._table.heading("value") == "settleprice":
                return None
            if cell and self._table.options.only_series:
                return None
            raise self._table.refusal(line, self._misfit(cell) if cell else "the row names no series")
        wanted = self._named or self._product
        if wanted is None or wanted == (subject[:-3] if self._product else subject):
            return subject
        if self._table.options.only_series:
            return None
        cause = f"the row is of {subject}, not {wanted}; --only-series passes over other series"
        raise self._table.refusal(line, cause)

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
