"""The catalogue: which contracts exist, and the terms in force for each.

An entry is a TOML table with dated versions. A user's catalogue adds entries and changes keys:

    [assets.COCOA]
    confirmed = true

    [[assets.SUGR.versions]]
    from = "7.24"
    rate = "same-day"
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from importlib.resources import files
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ValidationError

from fixings.contracts import MONTH_LETTERS, Contract
from fixings.errors import InputError, quoted
from fixings.observations import INDEX_BOARD, Facts, Kind, undated
from fixings.terms import CheckTerms, Decision, IceProduct, Range, Terms

_Model = TypeVar("_Model", bound=BaseModel)
_Table = dict[str, Any]

# If a user changes one of these, the shipped clause numbers no longer fit the steps.
_STATED_BY_CLAUSES = {
    *("rule", "months", "currency", "last_day", "day", "if_closed", "index", "ice", "factors", "min_weight"),
    *("window_start", "window_end", "postponed_start", "postponed_end", "postponed_minutes"),
}


def parse_toml(text: str, name: str) -> _Table:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InputError(f"{name}: not valid TOML: {error}") from None


def shipped_text() -> str:
    return files("fixings").joinpath("data/catalogue.toml").read_text(encoding="utf-8")


def validated(model: type[_Model], values: object, place: str) -> _Model:
    """`values` as a model, or an error that names the first bad key after `place`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = "".join(f".{part}" for part in problem["loc"])
        cause = "no such key" if problem["type"] == "extra_forbidden" else problem["msg"]
        raise InputError(f"{place}{key}: {cause.removeprefix('Value error, ')}") from None


@dataclass(frozen=True)
class _Asset:
    versions: list[tuple[date, Terms]]
    announced: dict[Contract, date | None]
    decisions: dict[Contract, Decision]


class Catalogue:
    def __init__(
        self,
        assets: Mapping[str, _Asset],
        ice: Mapping[str, IceProduct],
        ranges: Mapping[str, Range] | None = None,
    ) -> None:
        self._assets = assets
        self.ranges = ranges or {}
        self.ice = ice

    @classmethod
    def parse(cls, text: str = "", name: str = "catalogue", under: str | None = None) -> Self:
        """The shipped catalogue, or an earlier release's as `under`, with a user's TOML laid over it."""
        shipped, own = parse_toml(under or shipped_text(), name), parse_toml(text, name)
        if unknown := own.keys() - shipped.keys():
            advice = "entries go under [assets.CODE], [ice.CODE] or [ranges]"
            raise InputError(f"{name}: {min(unknown)}: no such key; {advice}")
        ice = {
            key: validated(IceProduct, base | change, place)
            for key, base, change, place in _overlaid(shipped, own, "ice", name)
        }
        given = shipped["ranges"] | _table(own.get("ranges", {}), f"{name}: ranges")
        ranges = validated(CheckTerms, {"ranges": given}, name).ranges
        assets = {
            key: _asset(key, base, change, ice, ranges, place)
            for key, base, change, place in _overlaid(shipped, own, "assets", name)
        }
        prefixes: dict[str, str] = {}
        for key, asset in assets.items():
            prefix = asset.versions[-1][1].prefix
            if prefix and prefixes.setdefault(prefix, key) != key:
                raise InputError(f"{name}: assets.{key}.prefix: {prefix} is taken by {prefixes[prefix]}")
        return cls(assets, ice, ranges)

    @property
    def assets(self) -> list[str]:
        return list(self._assets)

    def asset(self, text: str) -> str:
        """An asset's code as the catalogue spells it."""
        if (code := text.strip().upper()) not in self._assets:
            raise InputError(f"unknown asset {quoted(text)}; the catalogue has {', '.join(self._assets)}")
        return code

    def terms_on(self, asset: str, day: date) -> Terms:
        return next(terms for start, terms in reversed(self._assets[asset].versions) if start <= day)

    def board_of(self, index: str) -> str:
        """The ISS board of an index, as the last entry that reads it has it."""
        boards = {terms.index: terms.board for asset in self._assets.values() for _, terms in asset.versions}
        return boards.get(index, INDEX_BOARD)

    def is_ever_confirmed(self, asset: str, since: date) -> bool:
        """Whether the entry is confirmed on a day, or in any version that starts after it."""
        later = (terms for start, terms in self._assets[asset].versions if start > since)
        return any(terms.confirmed for terms in (self.terms_on(asset, since), *later))

    def terms(self, contract: Contract, on: date | None = None) -> Terms:
        """A contract's terms. `on` picks among versions that began during its life, as a lot size did."""
        asset = self._assets[contract.asset]
        decision = asset.decisions.get(contract, Decision())
        own = {"announced": asset.announced.get(contract), "decision": decision}
        return self.terms_on(contract.asset, on or contract.month_start).model_copy(update=own)

    def is_listed(self, contract: Contract, facts: Facts) -> bool:
        """Whether the catalogue or ISS lists the contract's month."""
        asset = self._assets[contract.asset]
        is_usual = contract.month in self.terms_on(contract.asset, contract.month_start).months
        if is_usual or contract in asset.announced or contract in asset.decisions:
            return True
        return f"{contract} LASTTRADEDATE" in undated(facts, Kind.LISTINGS.of(contract.asset))

    def contracts(self, asset: str, first: date, last: date, facts: Facts) -> Iterator[Contract]:
        """The listed contracts whose month is that of `first`, of `last`, or between."""
        for index in range(first.year * 12 + first.month - 1, last.year * 12 + last.month):
            contract = Contract(index // 12, index % 12 + 1, asset)
            if 2000 <= contract.year < 2100 and self.is_listed(contract, facts):
                yield contract

    def contract(self, text: str, today: date, facts: Facts) -> Contract:
        """The listed contract that a full or short code names."""
        contract = Contract.find(text) or self._short(text.strip(), today)
        if contract is None:
            raise InputError(f"{quoted(text)} is not a contract code; write one like SUGR-3.24 or SAH4")
        self.asset(contract.asset)
        if not self.is_listed(contract, facts):
            months = ", ".join(map(str, self.terms(contract).months))
            from_iss = "its months come from ISS; `fixings backfill` fetches them"
            cause = f"its months are {months}" if months else from_iss
            absent = f"{contract.asset} has no month {contract.month}"
            raise InputError(f"{contract} is not listed: {absent} ({cause})")
        return contract

    def _short(self, text: str, today: date) -> Contract | None:
        match = re.fullmatch(rf"(..)([{MONTH_LETTERS}])([0-9])", text, re.IGNORECASE | re.ASCII)
        if not match:
            return None
        # Case tells the exchange's prefixes apart, so another case passes only in an all-lower-case code.
        prefix = match[1].upper() if text.islower() else match[1]
        month = MONTH_LETTERS.index(match[2].upper()) + 1
        years = range(2000 + int(match[3]), 2100, 10)
        year = min(years, key=lambda candidate: abs(date(candidate, month, 15) - today))
        named = (asset for asset in self._assets if self.terms_on(asset, today).prefix == prefix)
        return next((Contract(year, month, asset) for asset in named), None)


def _table(value: object, place: str) -> _Table:
    if not isinstance(value, dict):
        raise InputError(f"{place}: must be a table")
    return value


def _overlaid(
    shipped: _Table, own: _Table, section: str, name: str
) -> Iterator[tuple[str, _Table, _Table, str]]:
    changes = _table(own.get(section, {}), f"{name}: {section}")
    for key in shipped[section] | changes:
        place = f"{name}: {section}.{key}"
        if not re.fullmatch(r"[A-Z][A-Z0-9]{1,11}", key):
            raise InputError(f"{place}: a code is 2 to 12 capital letters and digits")
        yield key, shipped[section].get(key, {}), _table(changes.get(key, {}), place), place


def _contract(asset: str, month_year: object, place: str) -> Contract:
    contract = Contract.find(f"{asset}-{month_year}") if isinstance(month_year, str) else None
    if contract is None:
        raise InputError(
            f'{place}: write a month and year in quotes, such as "7.24", not {quoted(month_year)}'
        )
    return contract


def _versions(asset: str, entry: _Table, place: str) -> dict[date, _Table]:
    """An entry's keys by the day from which they apply. Those outside any version apply from the first."""
    listed = entry.get("versions", [])
    if not isinstance(listed, list):
        raise InputError(f"{place}.versions: write each version as [[assets.{asset}.versions]]")
    versions = {}
    for version in listed:
        keys = dict(_table(version, f"{place}.versions"))
        start = keys.pop("from", None)
        if not isinstance(start, date) or isinstance(start, datetime):
            start = _contract(asset, start, f"{place}.versions.from").month_start
        if start in versions:
            raise InputError(f"{place}.versions.from: two versions start on {start}")
        versions[start] = keys
    usual = {key: value for key, value in entry.items() if key not in ("versions", "announced", "decisions")}
    return {date.min: usual} | versions


def _asset(
    asset: str,
    base: _Table,
    change: _Table,
    ice: Mapping[str, IceProduct],
    ranges: Mapping[str, Range],
    place: str,
) -> _Asset:
    def by_contract(key: str) -> dict[Contract, Any]:
        entries = base.get(key, {}) | _table(change.get(key, {}), f"{place}.{key}")
        return {_contract(asset, month, f"{place}.{key}"): value for month, value in entries.items()}

    # The user's keys are laid over the shipped ones last, so no shipped version ever undoes them.
    shipped_versions, own_versions = _versions(asset, base, place), _versions(asset, change, place)
    shipped: _Table = {}
    own: _Table = {}
    versions = []
    for start in sorted(shipped_versions.keys() | own_versions.keys()):
        shipped |= shipped_versions.get(start, {})
        own |= own_versions.get(start, {})
        if derived := own.keys() & {"announced", "decision", "ice_product", "ranges"}:
            raise InputError(f"{place}.{min(derived)}: no such key here")
        usual = {key: Terms.model_fields[key].default for key in _STATED_BY_CLAUSES} | shipped
        is_another_rule = any(own[key] != usual[key] for key in own.keys() & _STATED_BY_CLAUSES)
        keys: _Table = shipped | ({"clauses": {}} if is_another_rule else {}) | own
        where = place if start == date.min else f"{place}.versions[from {start}]"
        keys |= {"ice_product": ice.get(str(keys.get("ice"))), "ranges": ranges}
        versions.append((start, validated(Terms, keys, where)))

    announced = {}
    for contract, day in by_contract("announced").items():
        where = f"{place}.announced[{contract}]"
        announced[contract] = validated(Decision, {"last_trade_date": day}, where).last_trade_date
    decisions = {
        contract: validated(Decision, keys, f"{place}.decisions[{contract}]")
        for contract, keys in by_contract("decisions").items()
    }
    return _Asset(versions, announced, decisions)
