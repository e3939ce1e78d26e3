"""The sale by which a deliverable agricultural contract is performed: its price per tonne and its total."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from fixings.errors import InputError, quoted
from fixings.exact import exactly, plain, round_to, trimmed
from fixings.margin import KOPECK
from fixings.terms import Terms


@dataclass(frozen=True)
class Notice:
    """What the seller delivers."""

    contracts: int
    grade: str | None
    basis: str | None
    seller_pays_vat: bool


@dataclass(frozen=True)
class Sale:
    """Prices are roubles a tonne."""

    grade: str | None
    basis: str | None
    tonnes: Decimal
    min_tonnes: Decimal | None
    settlement_price: Decimal
    quality_adjustment: Decimal
    basis_adjustment: Decimal
    price_without_vat: Decimal
    vat_percent: Decimal | None
    vat: Decimal
    price: Decimal
    total_without_vat: Decimal
    total_vat: Decimal
    total: Decimal
    notes: tuple[str, ...]


def sale(terms: Terms, notice: Notice, settlement_price: Decimal, day: date) -> Sale:
    """The settlement price, with both adjustments, plus VAT at the rate of the delivery `day`."""
    if terms.lot is None:
        raise InputError("the catalogue entry has no `lot`, so the tonnes are unknown")
    grade, basis = _choice("grade", notice.grade, terms.grades), _choice("basis", notice.basis, terms.bases)
    percent = vat_percent(terms, day) if notice.seller_pays_vat else None
    notes = []
    with exactly():
        tonnes = terms.lot * notice.contracts
        if grade and basis:
            minimum = minimum_unit(terms, grade, basis, tonnes)
            for_quality, for_basis = terms.grades[grade], terms.bases[basis].adjustment
        else:
            minimum, for_quality, for_basis = None, Decimal(0), Decimal(0)
            notes.append(
                "the catalogue has no grades or bases: nothing is adjusted, and no minimum is checked"
            )
        adjusted = settlement_price + for_quality + for_basis
        without_vat = round_to(adjusted, KOPECK)
        if without_vat <= 0:
            raise InputError(f"the adjustments leave a price of {plain(adjusted)}, which is no price")
        vat = round_to(without_vat * (percent or 0) / 100, KOPECK)
        price = without_vat + vat
        total, total_without_vat = round_to(price * tonnes, KOPECK), round_to(without_vat * tonnes, KOPECK)
        if total != (unrounded := adjusted * (100 + (percent or 0)) / 100 * tonnes):
            exact_total = f"unrounded, the total is {trimmed(unrounded)}"
            notes.append(f"the price per tonne is assumed to be rounded to kopecks; {exact_total}")
        return Sale(
            grade=grade,
            basis=basis,
            tonnes=tonnes,
            min_tonnes=minimum,
            settlement_price=settlement_price,
            quality_adjustment=for_quality,
            basis_adjustment=for_basis,
            price_without_vat=without_vat,
            vat_percent=percent,
            vat=vat,
            price=price,
            total_without_vat=total_without_vat,
            total_vat=total - total_without_vat,
            total=total,
            notes=tuple(notes),
        )


def vat_percent(terms: Terms, day: date) -> Decimal:
    """The rate in force on a day."""
    since = max((first for first in terms.vat_percent if first <= day), default=None)
    if since is None:
        raise InputError(f"the catalogue has no VAT rate for {day}; add it to the entry's `vat_percent`")
    return terms.vat_percent[since]


def minimum_unit(terms: Terms, grade: str, basis: str, tonnes: Decimal) -> Decimal:
    """The minimum delivery unit of a grade at a basis, which `tonnes` must reach."""
    minimums = terms.bases[basis].min_tonnes
    if grade not in minimums:
        raise InputError(f"{grade} is not delivered at {basis}, which takes {', '.join(minimums)}")
    if tonnes < minimums[grade]:
        unit = f"the minimum delivery unit of {grade} at {basis}, {plain(minimums[grade])} t"
        raise InputError(f"{plain(tonnes)} t is under {unit}")
    return minimums[grade]


def _choice(what: str, name: str | None, listed: Collection[str]) -> str | None:
    """A grade or basis as the catalogue spells it. One must be named if it lists any."""
    if name is None:
        if listed:
            raise InputError(f"name the {what} with --{what}: {', '.join(listed)}")
        return None
    alike = [spelling for spelling in listed if spelling.casefold() == name.strip().casefold()]
    if name not in listed and len(alike) != 1:
        known = ", ".join(listed) or "none; add the exchange's List of Parameters to it"
        raise InputError(f"unknown {what} {quoted(name)}; the catalogue has {known}")
    return name if name in listed else alike[0]
