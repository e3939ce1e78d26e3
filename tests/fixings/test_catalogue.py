from datetime import date
from decimal import Decimal

import pytest

from fixings.catalogue import Catalogue
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.memory import MemoryFacts
from tests.fixings.facts import SHIPPED, value


def named(text, today=date(2026, 12, 20), facts=()):
    return SHIPPED.contract(text, today, MemoryFacts(facts)).code


@pytest.mark.parametrize("text", ["SUGR-3.24", "sugr-03.24", " SUGR-3.2024 ", "SAH4", "sah4"])
def test_the_spellings_of_a_code(text):
    assert named(text) == "SUGR-3.24"


def test_a_short_code_takes_the_nearest_year():
    assert [named(text) for text in ("RBZ6", "MXH1", "MMZ2", "OJF7")] == [
        "RGBI-12.26",
        "MIX-3.31",
        "MXI-12.22",
        "ORANGE-1.27",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("SUGR-4.24", "no month 4"),
        ("GOLD-3.24", "unknown asset"),
        ("SUGR-13.24", "not a contract code"),
        ("SuH4", "not a contract code"),
        ("", "not a contract code"),
        ("COCOA-4.27", "come from ISS"),
    ],
)
def test_a_bad_code_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        named(text)


def test_cocoa_takes_its_months_from_iss():
    assert (
        named("CCJ7", facts=[value("listings:COCOA", None, "2027-04-26", "COCOA-4.27 LASTTRADEDATE")])
        == "COCOA-4.27"
    )


def test_versions_are_dated():
    rates = [SHIPPED.terms(Contract.find(f"SUGR-{month}")).rate for month in ("5.21", "7.21", "5.24", "7.24")]
    assert rates == ["indicative", "fixing", "fixing", "previous-fixing"]
    wheat = Contract.find("WH4-9.22")
    assert [SHIPPED.terms(wheat, date(2022, 4, day)).lot for day in (24, 25)] == [25, 1]


def test_every_contracts_unit_lot_and_tick():
    """From the specifications' clauses 1.3 and 1.4, and for the others from the exchange's listings."""
    before, since = date(2022, 4, 24), date(2022, 4, 25)
    today = date(2026, 12, 20)
    # Unit, lot, tick, tick value and its currency. An index is quoted whole, so its lot is 1.
    expected = {
        ("SUGR", today): ("RUB per kg", "1016", "0.01", "10.16", "RUB"),
        ("RGBI", today): ("points", "1", "1", "1", "RUB"),
        ("MIX", today): ("points", "1", "25", "25", "RUB"),
        ("MXI", today): ("points", "1", "0.05", "0.5", "RUB"),
        ("COCOA", today): ("RUB per kg", "10", "0.1", "1", "RUB"),
        ("COFFEE", today): ("USD per lb", "10", "0.001", "0.01", "USD"),
        ("ORANGE", today): ("USD per lb", "100", None, None, "USD"),  # Its tick is taken from ISS.
        ("WH4", before): ("RUB per tonne", "25", "10", "250", "RUB"),
        ("WH4", since): ("RUB per tonne", "1", "10", "10", "RUB"),
    }
    assert {asset for asset, _ in expected} == set(SHIPPED.assets)
    for (asset, day), (unit, *numbers, currency) in expected.items():
        terms = SHIPPED.terms_on(asset, day)
        found = (terms.unit, terms.lot, terms.tick, terms.tick_value, terms.tick_currency)
        assert found == (unit, *(each and Decimal(each) for each in numbers), currency), (asset, day)


def test_a_users_key_is_never_undone_by_a_shipped_version_and_numbers_stay_exact():
    own = Catalogue.parse('[assets.SUGR]\nrate = "same-day"\nround_to = 0.0001')
    terms = own.terms(Contract.find("SUGR-10.24"))
    assert (terms.rate, terms.round_to, terms.factors) == (
        "same-day",
        Decimal("0.0001"),
        (Decimal("2.2046"), Decimal("0.01")),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[assets.SUGR]\ntik = 1", "assets.SUGR.tik: no such key"),
        ("[assets.SUGR]\ntick = -1", "assets.SUGR.tick: Input should be greater than 0"),
        ("[assets.SUGR]\ntick = nan", "assets.SUGR.tick"),
        ("[assets.SUGR]\nfactors = ['__import__(1)']", "assets.SUGR.factors.0"),
        ("[assets.SUGR]\nmonths = [13]", "assets.SUGR.months.0"),
        ("[assets.SUGR]\ncutoff = 13", "assets.SUGR.cutoff"),
        ("[assets.SUGR]\nice = 'ZZ'", r"no \[ice.ZZ\] table"),
        ("[assets.SUGR]\ncurrency = 'GBP'", "the key 'currency' must be"),
        ("[assets.NEW]\nname = 'x'", "assets.NEW.rule: Field required"),
        ("[assets.new]\nname = 'x'", "assets.new: a code is"),
        ("[assets.MIX]\nprefix = 'SA'", "assets.MIX.prefix: SA is taken by SUGR"),
        ("[[assets.MIX.versions]]\nfrom = 3.25", "assets.MIX.versions.from"),
        ("[[assets.MIX.versions]]\nfrom = '3.25'\nminutes = 5", r"versions\[from 2025-03-01\].minutes"),
        ("[assets.MIX.decisions.'3.25']\nwindow_start = 12:00:00", "go together"),
        ("[assets.MIX]\nannounced = {'3.25' = 'soon'}", r"announced\[MIX-3.25\]"),
        ("[SUGR]\ntick = 1", "SUGR: no such key"),
        ("assets = 3", "assets: must be a table"),
        ("[assets", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_a_bad_entry_is_refused_with_its_key(text, message):
    with pytest.raises(InputError, match=f"^own.toml: .*{message}"):
        Catalogue.parse(text, "own.toml")
