"""The days on which a contract can have a settlement price."""

from datetime import date

from fixings.catalogue import Catalogue
from fixings.contracts import MONTH_LETTERS, Contract, add_months
from fixings.observations import Kind, split_series
from fixings.times import DAY, moment_of

# How many months before its own a contract is listed, at most.
_LISTED = {"SB": 36, "CC": 24}
_LISTED_OTHERWISE = 61


def ice_month(symbol: str) -> date:
    """The first day of the month of an ICE contract, such as SBH24. Its year runs from 1990."""
    return date(1990 + (int(symbol[-2:]) - 90) % 100, MONTH_LETTERS.index(symbol[-3]) + 1, 1)


def outside_life(catalogue: Catalogue, series: str, span: tuple[int, int]) -> str | None:
    """In words, how the first and last stamp of a contract's rows lie outside its life."""
    kind, subject = split_series(series)
    if kind is Kind.ICE_SETTLEMENTS:
        month, product = ice_month(subject), subject[:-3]
        terms = (catalogue.terms_on(asset, month) for asset in catalogue.assets)
        ends_before = any(entry.ice == product and entry.last_day == "ice-last-day" for entry in terms)
    elif kind is Kind.FUTURES_SETTLEMENTS and (contract := Contract.find(subject)):
        month, product, ends_before = contract.month_start, "", False
    else:
        return None
    born = add_months(month, -_LISTED.get(product, _LISTED_OTHERWISE))
    ended = add_months(month, 0 if ends_before else 1) - DAY
    first, last = (moment_of(stamp).date() for stamp in span)
    if born <= first and last <= ended:
        return None
    return f"the rows of {subject} run from {first} to {last}, and it can trade only from {born} to {ended}"
