"""The parameters with which a price replays. They come with the price, so a replay cannot vouch for them."""

import json
from collections.abc import Iterator
from functools import cache
from typing import Any

from fixings.basis import Basis
from fixings.calendars import shipped_exceptions
from fixings.catalogue import Catalogue
from fixings.contracts import Contract
from fixings.terms import CheckTerms, MarginTerms, Terms
from fixings.values import Value

# These shape no settlement price.
_NOT_OF_THE_PRICE = {"name", "prefix", "months", "clauses", *MarginTerms.model_fields}


class Difference(Value):
    key: str
    used: Any
    shipped: Any

    @property
    def text(self) -> str:
        return f"{self.key} = {as_text(self.used)}, where the shipped catalogue has {as_text(self.shipped)}"


class Parameters(Value):
    contracts: tuple[str, ...]
    values: dict[str, Any]  # the catalogue's keys that are not at their defaults, and the method
    differences: tuple[Difference, ...]  # from the catalogue and the calendar of this release

    @property
    def text(self) -> str:
        return ", ".join(f"{key} = {as_text(value)}" for key, value in self.values.items())


def as_text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        pairs = (f"{key} = {as_text(inner)}" for key, inner in value.items() if inner is not None)
        return f"{{{', '.join(pairs)}}}"
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def parameters_of(code: str, basis: Basis) -> Parameters:
    unshown = {*_NOT_OF_THE_PRICE, "assumed", "ranges", "ice_product"}
    values = basis.terms.model_dump(mode="json", exclude_defaults=True, exclude=unshown)
    values |= {"method": basis.method, "release": basis.release}
    if basis.four_eyes:
        values["four_eyes"] = True
    return Parameters(contracts=(code,), values=values, differences=tuple(_differences(code, basis)))


@cache
def _shipped() -> Catalogue:
    return Catalogue.parse()


def _differences(code: str, basis: Basis) -> Iterator[Difference]:
    if (contract := Contract.find(code)) is None:
        return
    if contract.asset not in _shipped().assets:
        yield Difference(key="asset", used=contract.asset, shipped=None)
    else:
        shipped = _shipped().terms(contract)
        used, theirs = basis.terms.model_dump(mode="json"), shipped.model_dump(mode="json")
        # The first release had no checks, and did not record their keys.
        unread = CheckTerms.model_fields.keys() - basis.terms.model_fields_set
        ignored = _NOT_OF_THE_PRICE | unread
        for key in Terms.model_fields:
            if key not in ignored and getattr(basis.terms, key) != getattr(shipped, key):
                yield Difference(key=key, used=used[key], shipped=theirs[key])
    calendar = shipped_exceptions().around(contract.month_start)
    used, theirs = basis.calendar.model_dump(mode="json"), calendar.model_dump(mode="json")
    for key in used:
        if used[key] != theirs[key]:
            yield Difference(key=f"calendar.{key}", used=used[key], shipped=theirs[key])
