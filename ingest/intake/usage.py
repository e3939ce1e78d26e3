"""Which series the catalogue's contracts read."""

from collections.abc import Iterator, Mapping
from datetime import date
from difflib import get_close_matches

from fixings import settlement
from fixings.contracts import Contract, ice_symbol
from fixings.memory import MemoryFacts
from fixings.observations import RATE_KINDS, Kind, kind_of, split_series
from fixings.times import moment_of
from ingest.app import App
from ingest.intake.contract_lifetime import ice_month
from sources.files.names import INDEX_KINDS

_SHOWN = 5


def unread(app: App, spans: Mapping[str, tuple[int, int]]) -> Iterator[str]:
    """A warning if no contract reads some of these series, which are of one kind."""
    kind = kind_of(next(iter(spans)))
    if kind is Kind.TRADING_STATUS:  # Only the boards that a rule reads can be imported.
        return
    days = {app.today(), moment_of(min(first for first, _ in spans.values())).date()}
    rates = _rates(app, kind, days)
    idle = {}
    for series in sorted(spans):
        subject = split_series(series)[1]
        if subject not in (read := rates or _read_beside(app, kind, subject)):
            idle[subject] = read
    if not idle:
        return
    first, read = next(iter(idle.items()))
    names = ", ".join(list(idle)[:_SHOWN]) + (f" and {len(idle) - _SHOWN} more" if len(idle) > _SHOWN else "")
    warning = f"no contract reads the {kind} of {names}"
    nearest = get_close_matches(first, read, 1, 0) if len(idle) == len(spans) else []
    yield f"{warning}; the nearest that one does is {nearest[0]}" if nearest else warning


def _read_beside(app: App, kind: Kind, subject: str) -> list[str]:
    """The indices that are read; or the contracts that are, in the year of this one."""
    catalogue = app.catalogue
    terms = {asset: catalogue.terms_on(asset, app.today()) for asset in catalogue.assets}
    if kind in INDEX_KINDS:
        return sorted({entry.index for entry in terms.values() if entry.index})
    if kind is Kind.ICE_SETTLEMENTS:
        months = {entry.ice: catalogue.ice[entry.ice].months for entry in terms.values() if entry.ice}
        year = ice_month(subject).year
        return [ice_symbol(product, year, month) for product in months for month in months[product]]
    if contract := Contract.find(subject):
        return [Contract(contract.year, contract.month, asset).code for asset in terms]
    return []


def _rates(app: App, kind: Kind, days: set[date]) -> list[str]:
    """The rates of a kind that a price or a margin needs in the years of these days."""
    if kind not in RATE_KINDS:
        return []
    needed = set()
    for asset in app.catalogue.assets:
        for day in days:
            terms = app.catalogue.terms_on(asset, day)
            if terms.tick_currency != "RUB":
                needed.add(Kind.INDICATIVE_RATES.of(f"{terms.tick_currency}/RUB"))
            if terms.rate and not terms.traits.delivered:
                contract = Contract(max(day.year, 2001), (*terms.months, day.month)[0], asset)
                # With no facts at all, a rule is quick to say which series it reads.
                needs = settlement.settle(app.case(contract, MemoryFacts())).needs
                needed |= {series for need in needs for series in need.series}
    return sorted(split_series(series)[1] for series in needed if kind_of(series) is kind)
