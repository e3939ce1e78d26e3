from datetime import date

import pytest

from tests.support import msk

THEIRS = "contract,date,settle\nSUGR-7.24,{},{}\n"


@pytest.fixture
def sugar(load):
    load("ice-settlements", "contract,date,settle\nSBN24,2024-06-28,20.31\n")
    load("fx-fixings", "date,rate\n2024-06-28,85.7480\n2024-07-01,87.2972\n")


@pytest.mark.parametrize(
    ("theirs", "code", "difference", "matches"),
    [
        ("38.390", 0, "0.000", []),
        ("38.389999999999997", 0, "0.00", []),
        ("39.09", 3, "-0.70", ['rate = "same-day"']),
        ("38.394", 3, "-0.004", ["rounding the price to 0.001"]),
        ("39.08", 3, "-0.69", ['rate = "same-day" with cutting the price to 0.01 without rounding']),
        ("41.17", 3, "-2.78", []),
    ],
)
def test_reconcile_shows_the_difference_and_the_reading_that_would_match(
    sugar, load, cli, theirs, code, difference, matches
):
    load("futures-settlements", THEIRS.format("2024-07-01", theirs))
    ran = cli("reconcile", "--no-fetch", "--json")
    (row,) = ran.json["prices"]
    assert (ran.code, row["ours"], row["theirs"], row["difference"], row["would_match"]) == (
        code,
        "38.39",
        theirs,
        difference,
        matches,
    )


def test_a_price_from_before_the_last_trading_day_is_not_the_final_one(sugar, load, cli):
    load("futures-settlements", THEIRS.format("2024-06-27", "38.39"))
    ran = cli("reconcile", "SUGR-7.24", "--no-fetch")
    assert (ran.code, "no price of theirs" in ran.out) == (3, True)
    assert cli("reconcile", "SUGR-7.24").code == 1  # ISS cannot be reached.


def test_reconcile_fetches_their_price_and_checks_the_catalogue(sugar, exchange, online, cli, load, clock):
    clock.moment = msk("2026-10-29 12:00")
    exchange.market.daily["futures-settlements:SUGR-7.24"][date(2024, 7, 1)] = "38.39"
    exchange.market.listings = {
        "SUGR-7.24": {"SECID": "SAN4_2024", "LASTTRADEDATE": "2024-06-28"},
        "RGBI-12.26": {
            "SECID": "RBZ6",
            "LASTTRADEDATE": "2026-12-01",
            "MINSTEP": 1,
            "STEPPRICE": 1,
            "LOTVOLUME": 1,
        },
        "COFFEE-11.26": {
            "SECID": "KCX6",
            "LASTTRADEDATE": "2026-11-19",
            "STEPPRICE": "0.84",
            "LOTVOLUME": 100,
        },
    }
    load("indicative-rates", "date,time,rate\n2026-10-28,19:00:00,83.76\n")
    assert cli("reconcile", "SUGR-7.24", "--json", on=online()).json["prices"][0]["result"] == "agrees"
    ran = cli("reconcile", "--json", on=online())
    assert (ran.code, ran.json["catalogue"]) == (
        3,
        ["COFFEE-11.26: the catalogue's lot is 10, but ISS lists LOTVOLUME 100"],
    )
