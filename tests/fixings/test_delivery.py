from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fixings.calendars import shipped_exceptions
from fixings.case import Case
from fixings.catalogue import Catalogue
from fixings.contracts import Contract
from fixings.dates import contract_dates
from fixings.delivery import Notice, sale
from fixings.errors import InputError
from fixings.memory import MemoryFacts
from fixings.terms import Terms
from tests.fixings.test_margin import rounded
from tests.shared import ROOT
from tests.support import msk

EXAMPLE = Catalogue.parse((ROOT / "examples/wheat-parameters.toml").read_text(encoding="utf-8"))
TERMS = EXAMPLE.terms(Contract.find("WH4-9.25"))
DAY = date(2025, 9, 12)


def dates(code, keys=""):
    contract = Contract.find(code)
    terms = Catalogue.parse(f"[assets.WH4]\n{keys}").terms(contract)
    found = contract_dates(
        Case(contract, terms, shipped_exceptions(), MemoryFacts(), msk("2026-12-20 12:00"))
    )
    return str(found.last_trade), str(found.execution)


@pytest.mark.parametrize(
    ("code", "keys", "last_trade", "delivery"),
    [
        ("WH4-3.21", "", "2021-03-10", "2021-03-11"),
        ("WH4-9.21", "", "2021-09-10", "2021-09-13"),
        ("WH4-9.23", "", "2023-09-11", "2023-09-12"),
        ("WH4-3.21", "namex_closed = [2021-03-11, 2021-03-12]", "2021-03-10", "2021-03-15"),
        ("WH4-3.21", "namex_closed = [2021-03-10]", "2021-03-10", "2021-03-11"),
        ("WH4-9.21", "namex_open = [2021-09-11]", "2021-09-10", "2021-09-11"),
        (
            "WH4-9.21",
            'namex_open = [2021-09-11]\ndecisions."9.21".execution_date = 2021-09-14',
            "2021-09-10",
            "2021-09-14",
        ),
    ],
)
def test_delivery_is_on_the_next_namex_day(code, keys, last_trade, delivery):
    assert dates(code, keys) == (last_trade, delivery)


def test_both_adjustments_come_before_vat():
    found = sale(TERMS, Notice(120, "Low-Protein", "steppe-elevator", True), Decimal(14100), DAY)
    figures = found.price_without_vat, found.vat, found.price, found.total_vat, found.total
    assert list(map(str, figures)) == ["13179.50", "1317.95", "14497.45", "158154.00", "1739694.00"]
    assert (found.grade, found.notes) == ("low-protein", ())


@pytest.mark.parametrize(
    ("day", "pays", "price"),
    [
        ("2029-12-31", True, 11000),
        ("2030-01-01", True, 11200),
        ("2030-01-01", False, 10000),
        ("2018-01-01", False, 10000),
    ],
)
def test_vat_goes_by_the_date_and_the_sellers_status(day, pays, price):
    notice = Notice(50, "standard", "river-elevator", pays)
    assert sale(TERMS, notice, Decimal(10000), date.fromisoformat(day)).price == price


def test_a_day_with_no_vat_rate_is_refused():
    with pytest.raises(InputError, match="no VAT rate for 2018-12-31"):
        sale(TERMS, Notice(50, "standard", "river-elevator", True), Decimal(10000), date(2018, 12, 31))


def test_the_minimum_is_that_of_the_grade_at_the_basis():
    assert sale(TERMS, Notice(75, "high-protein", "river-elevator", False), Decimal(10000), DAY).tonnes == 75
    with pytest.raises(InputError, match=r"74 t is under the minimum delivery unit .* 75 t"):
        sale(TERMS, Notice(74, "high-protein", "river-elevator", False), Decimal(10000), DAY)


@pytest.mark.parametrize(
    ("grade", "basis", "price", "cause"),
    [
        (None, "river-elevator", 10000, "--grade: standard"),
        ("standard", None, 10000, "--basis: river-elevator"),
        ("feed", "river-elevator", 10000, "unknown grade 'feed'"),
        ("high-protein", "steppe-elevator", 10000, "not delivered at steppe-elevator"),
        ("low-protein", "river-elevator", 300, "no price"),
    ],
)
def test_a_sale_that_the_parameters_do_not_allow_is_refused(grade, basis, price, cause):
    with pytest.raises(InputError, match=cause):
        sale(TERMS, Notice(500, grade, basis, False), Decimal(price), DAY)


@given(st.integers(10**5, 10**7), st.integers(100, 10**6))
def test_the_total_agrees_with_fractions_and_any_rounding_is_noted(kopecks, contracts):
    found = sale(
        TERMS, Notice(contracts, "low-protein", "steppe-elevator", True), Decimal(kopecks) / 100, DAY
    )
    exact = (Fraction(kopecks, 100) - 300 - Fraction(1241, 2)) * Fraction(11, 10)
    assert Fraction(found.total) == rounded(exact, 2) * contracts
    assert bool(found.notes) == (rounded(exact, 2) != exact)


def test_the_parameters_survive_being_recorded():
    assert Terms.model_validate(TERMS.model_dump(mode="json")) == TERMS


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ('WH4.grades.a = "much"', "WH4.grades.a"),
        ("WH4.grades.a = nan", "WH4.grades.a"),
        ("WH4.grades.a = 0", "'bases'"),
        ("WH4.bases.x = { min_tonnes = { a = 1 } }", "bases.x.adjustment"),
        ("WH4.bases.x = { adjustment = 0, min_tonnes = { a = 0 } }", "bases.x.min_tonnes.a"),
        ("WH4.bases.x = { adjustment = 0, min_tonnes = { a = 1 } }", "bases.x.min_tonnes.a"),
        ("WH4.bases.x = { adjustment = 0, minimum = 1 }", "bases.x.minimum"),
        ("WH4.vat_percent.2019-01-01 = 0.1", "vat_percent.2019-01-01"),
        ("WH4.vat_percent.soon = 10", "vat_percent.soon"),
        ('WH4.namex_closed = ["Friday"]', "namex_closed"),
        ("WH4.namex_closed = [2021-03-11]\nWH4.namex_open = [2021-03-11]", "'namex_open'"),
        ("SUGR.namex_closed = [2021-03-11]", "'namex_closed'"),
    ],
)
def test_a_bad_entry_is_refused_by_its_key(keys, named):
    with pytest.raises(InputError) as refusal:
        Catalogue.parse(f"[assets]\n{keys}")
    assert named in str(refusal.value)
