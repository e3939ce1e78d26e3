"""Contract codes: the exchange's `SUGR-3.24` and `SAH4`, and ICE's `SBH24`."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Self

MONTH_LETTERS = "FGHJKMNQUVXZ"
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_CODE = re.compile(r"([A-Z][A-Z0-9]{0,11})-(0?[1-9]|1[0-2])\.(?:20)?([0-9]{2})")


@dataclass(frozen=True, order=True, slots=True)
class Contract:
    year: int
    month: int
    asset: str

    @classmethod
    def find(cls, text: str) -> Self | None:
        """The contract that a full code spells, whether or not the catalogue lists it."""
        match = _CODE.fullmatch(text.strip().upper())
        return cls(2000 + int(match[3]), int(match[2]), match[1]) if match else None

    @property
    def code(self) -> str:
        return f"{self.asset}-{self.month}.{self.year % 100:02}"

    @property
    def month_start(self) -> date:
        return date(self.year, self.month, 1)

    def short_code(self, prefix: str) -> str:
        return f"{prefix}{MONTH_LETTERS[self.month - 1]}{self.year % 10}"

    def __str__(self) -> str:
        return self.code


def ice_symbol(product: str, year: int, month: int) -> str:
    return f"{product}{MONTH_LETTERS[month - 1]}{year % 100:02}"


def add_months(month_start: date, count: int) -> date:
    year, month = divmod(month_start.year * 12 + month_start.month - 1 + count, 12)
    return date(year, month + 1, 1)
