"""The figures that the user gives in options. They outrank the store."""

from collections.abc import Collection, Mapping
from decimal import Decimal

from fixings.errors import InputError

RATE_OPTIONS = ("--rate", "--intraday-rate", "--rate-min", "--rate-max")

Values = Mapping[tuple[str, str | None], Decimal]
"""By option and subject. The subject is a contract's code, a currency for a rate, or None if unnamed."""


class PriceOptions:
    def __init__(self, values: Values, codes: Collection[str], currencies: Collection[str]) -> None:
        """A value that names no subject is for the only one that there is."""
        self._values: dict[tuple[str, str], Decimal] = {}
        self._used: set[tuple[str, str]] = set()
        for (option, named), value in values.items():
            subjects = sorted(currencies if option in RATE_OPTIONS else codes)
            if not subjects:
                raise InputError(f"{option} does not apply: the tick value is in roubles")
            if named is None and len(subjects) > 1:
                raise InputError(f"{option} must say what it is for, as in {option} {subjects[0]}={value}")
            subject = named or subjects[0]
            if subject not in subjects:
                held = ", ".join(subjects)
                raise InputError(f"{option} names {subject}, but the positions have only {held}")
            if self._values.setdefault((option, subject), value) != value:
                raise InputError(f"{option} is given twice for {subject}")

    def has(self, option: str, subject: str) -> bool:
        return (option, subject) in self._values

    def find(self, option: str, subject: str) -> Decimal | None:
        self._used.add((option, subject))
        return self._values.get((option, subject))

    def notes(self) -> list[str]:
        return [f"{key[0]} for {key[1]} played no part" for key in self._values if key not in self._used]
