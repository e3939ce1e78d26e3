"""`price --as-of` reads the past with the catalogue of the past."""

from pathlib import Path

import pytest

from fixings.catalogue import shipped_text
from tests.support import msk


@pytest.fixture
def changed(load, clock, make_app):
    """SUGR-7.24 was 38.39 on its day. Today's catalogue makes it 39.09."""
    clock.moment = msk("2024-07-01 19:00")
    load("ice-settlements", "contract,date,settle\nSBN24,2024-06-28,20.31\n")
    load("fx-fixings", "date,rate\n2024-06-28,85.7480\n2024-07-01,87.2972\n")
    clock.moment = msk("2024-08-01")
    Path("own.toml").write_text('[[assets.SUGR.versions]]\nfrom = "7.24"\nrate = "same-day"')
    return make_app(catalogue=Path("own.toml"))


def as_of(cli, moment, **on):
    found = cli("price", "SUGR-7.24", "--as-of", moment, "--json", **on).json
    return found["price"], " ".join(each for each in found["notes"] if "catalogue" in each)


def test_each_time_is_read_with_its_own_catalogue(changed, cli, clock):
    assert cli("price", "SUGR-7.24", "--json", on=changed).json["price"] == "39.09"
    assert as_of(cli, "2024-07-02") == ("38.39", "")
    then = "computed with the catalogue that was in force from 2024-07-01 19:00 MSK, which is not today's"
    assert as_of(cli, "2024-07-02", on=changed) == ("38.39", then)

    Path("more.csv").write_text("date,rate\n2024-07-31,86\n")
    assert cli("import", "fx-fixings", "more.csv", on=changed).code == 0
    clock.moment = msk("2024-09-01")
    assert [as_of(cli, day)[0] for day in ("2024-07-31", "2024-08-02", "2024-10-01")] == [
        "38.39",
        "39.09",
        "38.39",
    ]


def test_a_release_that_ships_another_catalogue_reads_the_past_with_the_old_one(
    changed, cli, make_app, monkeypatch
):
    later = shipped_text().replace("2.2046", "2.2")
    for module in ("fixings.catalogue", "ingest.app"):
        monkeypatch.setattr(f"{module}.shipped_text", lambda: later)
    assert [as_of(cli, day, on=make_app())[0] for day in ("2024-07-02", "2024-09-01")] == ["38.39", "38.31"]


def test_other_clause_numbers_do_not_make_another_catalogue(changed, cli, make_app):
    Path("own.toml").write_text('[assets.SUGR.clauses]\nprice = "9.9"')
    assert as_of(cli, "2024-07-02", on=make_app(catalogue=Path("own.toml"))) == ("38.39", "")


def test_an_unknown_catalogue_is_said_to_be_so(changed, cli):
    assert "is not known, so today's is used" in as_of(cli, "2024-07-01T18:00", on=changed)[1]
