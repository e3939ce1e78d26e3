"""Every real download has its right outcome."""

import csv
import json
from datetime import datetime
from decimal import Decimal

import openpyxl
import pytest

from tests.ingest.intake.commands import exported, history, labels, refused, served, stored, taken
from tests.shared import shared

VENDOR = "a vendor's close"

# The file, its kind and options; the series and its number of rows, one row, each warning, and the label.
READ = [
    ("cbr-daily-json.js", "cbr-rates", "JPY", 1, "2021-12-31,0.645097", ["no contract reads"], None),
    ("cbr-rc-en.xlsx", "cbr-rates", "USD", 741, "2017-01-10,59.8961", [], None),
    ("cbr-rc-ru.xlsx", "cbr-rates", "USD", 7234, "2023-12-05,90.6728", ["plausible range"], None),
    ("cbr-rc-try.csv", "cbr-rates", "TRY", 5148, "2002-01-01,0.0000209723", ["no contract reads"], None),
    ("finam-mdy.csv", "index-closes", "IMOEX", 5002, "2001-12-03,212.4100000", ["range", VENDOR], VENDOR),
    ("finam-ri-imoex.csv", "index-closes", "IMOEX", 2072, "2019-12-13,2996.6300000", [VENDOR], VENDOR),
    ("fixme-cny.csv", "fx-fixings", "USDFIXME", 3520, "2024-12-24,13.6487", ["plausible range"], None),
    ("moex-archive-imoex.csv", "index-closes", "IMOEX", 1292, "2020-03-19,2275.7", [], None),
    ("rgbi-iss-export.cp1251.csv", "index-closes", "RGBI", 2585, "2015-01-05,104.98", [], None),
    (
        *("weights-iss-page1.json", "index-weights", "RTSI", 20, "2023-05-18,AFKS,0.43"),
        *(["sum to 51.11", "the nearest that one does is"], None),
    ),
    ("weights-index-base.xlsx", "index-weights", "IMOEX", 148, "2024-10-14,LKOH,16.02308000374667", [], None),
]
# The file, its kind and options; what it seems to be, and how many rows --as-is takes.
MISTAKEN = [
    ("sugar-investing.csv", "ice-settlements --series SBN22", "continuous", 1706),
    ("sugar-quandl.csv", "ice-settlements --series SBH20 --skip-blank", "continuous", 2699),
    ("sugar-tradingview.csv", "ice-settlements --series SBH26", "continuous", 3022),
    ("yahoo-weekly.csv", "index-closes --series IMOEX", "weekly bars", 56),
    ("finam-weekly.xlsx", "index-closes", "weekly bars", 1048),
    ("finam-30min-sber.csv", "index-candles", "30-minute bars", 299),
    ("investing-usdrub.csv", "cbr-rates", "a market's quotes", 115),
    ("investing-usdrub.csv", "fx-fixings", "a market's quotes", 115),
    ("cbr-rc-en.xlsx", "fx-fixings", "the Bank of Russia's rates", 741),
]


def export(name):
    return shared(f"exports/{name}")


def test_no_file_is_left_out():
    named = {row[0] for row in READ + MISTAKEN} | {"mfd-sp500.txt", "ice-subscription-gas.dat"}
    assert {path.name for path in shared("exports").iterdir()} == named


@pytest.mark.parametrize("case", READ, ids=lambda case: case[0])
def test_a_file_is_read_with_no_option(cli, app, case):
    name, kind, series, count, row, warnings, label = case
    done = taken(cli, kind, export(name))
    assert done["series"][f"{kind}:{series}"] == count
    assert row in exported(cli, kind, "--series", series)
    assert len(done["warnings"]) == len(warnings), done["warnings"]
    assert all(words in " ".join(done["warnings"]) for words in warnings)
    assert labels(app) == [label]
    assert cli("verify").code == 0


@pytest.mark.parametrize(("name", "command", "seems", "count"), MISTAKEN)
def test_a_file_that_is_something_else_is_refused_unless_forced(cli, name, command, seems, count):
    kind, *options = command.split()
    message = refused(cli, kind, export(name), *options)
    assert seems in message and "--as-is" in message
    done = taken(cli, kind, export(name), *options, "--as-is")
    assert done["rows"] == count
    assert any(seems in each for each in done["warnings"])
    assert cli("verify").code == 0


def test_another_vendors_name_needs_ours(cli):
    assert "--as NAME" in refused(cli, "index-closes", export("mfd-sp500.txt"))
    assert "names SP500, not IMOEX" in refused(cli, "index-closes", export("mfd-sp500.txt"), "--as", "IMOEX")
    done = taken(cli, "index-closes", export("mfd-sp500.txt"), "--as", "SPX")
    assert done["series"] == {"index-closes:SPX": 999}
    assert stored(cli, "index-closes", "SPX")["2013-06-25"] == Decimal("1588.9")


def test_a_subscription_file_of_another_product(cli):
    path = export("ice-subscription-gas.dat")
    assert "--series" in refused(cli, "ice-settlements", path)
    assert "-1.95750 is negative" in refused(cli, "ice-settlements", path, "--series", "AEC")


def test_bars_within_a_day_are_no_daily_closes_whichever_is_kept(cli):
    for options in ([], ["--duplicates", "last"]):
        message = refused(cli, "index-closes", export("finam-30min-sber.csv"), "--series", "IMOEX", *options)
        assert "shorter than a day" in message


def test_a_vendors_closes_are_compared_with_the_exchanges(cli, app):
    official = history("imoex-closes")
    served(app, "index-closes:IMOEX", official)
    with export("finam-mdy.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    vendors = {str(datetime.strptime(f"{row[2]}Z", "%m/%d/%y%z").date()): Decimal(row[4]) for row in rows}
    day = max(official.keys() & vendors.keys(), key=lambda day: abs(vendors[day] / official[day] - 1))

    done = taken(cli, "index-closes", export("finam-mdy.csv"), "--dry-run")
    [found] = done["compared"]
    assert (found["source"], found["differing"], found["shared"]) == ("MOEX ISS", 529, 2744)
    [warning] = [each for each in done["warnings"] if "529 of 2,744" in each]
    assert day in warning and str(official[day]) in warning
    assert stored(cli, "index-closes", "IMOEX") == official


@pytest.mark.parametrize("name", ["cbr-rc-en.xlsx", "cbr-daily-json.js"])
def test_the_banks_files_agree_with_its_history(cli, name):
    taken(cli, "cbr-rates", export(name))
    assert stored(cli, "cbr-rates", "USD").items() <= history("cbr-usd").items()


def test_each_rate_of_the_mirror_is_for_one_unit(cli):
    rates = json.loads(export("cbr-daily-json.js").read_bytes(), parse_float=Decimal)["Valute"]
    taken(cli, "cbr-rates", export("cbr-daily-json.js"))
    for code, rate in rates.items():
        assert stored(cli, "cbr-rates", code) == {"2021-12-31": rate["Value"] / rate["Nominal"]}


def test_a_sheet_of_the_index_base_gives_its_members_and_not_those_that_left(cli):
    path = export("weights-index-base.xlsx")
    rows = openpyxl.load_workbook(path, data_only=True)["20.09.2024"]["A5:H54"]
    taken(cli, "index-weights", path, "--sheet", "20.09.2024")
    assert stored(cli, "index-weights", "IMOEX") == {
        row[1].value: Decimal(repr(row[7].value)) * 100 for row in rows
    }
    assert {row[:10] for row in exported(cli, "index-weights")} == {"2024-09-20"}


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("ice-sb-settlements", "ice-settlements"),
        ("ice-cc-settlements", "ice-settlements"),
        ("rgbi-closes", "index-closes --series RGBI"),
        ("imoex-closes", "index-closes --series IMOEX"),
        ("usdfixme-2021-2025", "fx-fixings"),
        ("cbr-usd", "cbr-rates"),
        ("indicative-usd", "indicative-rates"),
        ("imoex-weights-2026-07-27", "index-weights"),
    ],
)
def test_official_history_draws_no_remark(cli, app, name, command):
    kind, *options = command.split()
    assert taken(cli, kind, shared(f"series/{name}.csv"), *options)["warnings"] == []
    assert labels(app) == [None]
