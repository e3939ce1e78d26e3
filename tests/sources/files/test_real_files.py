import csv
import io
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from tests.shared import shared
from tests.sources.files.reading import at, read, refusal


def real(name):
    return shared(name).read_bytes()


@pytest.mark.parametrize(
    ("kind", "name", "series"),
    [
        ("ice-settlements", "ice-sb-settlements", None),
        ("ice-settlements", "ice-cc-settlements", None),
        ("index-closes", "rgbi-closes", "RGBI"),
        ("index-closes", "imoex-closes", "IMOEX"),
        ("fx-fixings", "usdfixme", "USDFIXME"),
        ("cbr-rates", "cbr-usd", "USD"),
        ("indicative-rates", "indicative-usd", "USD/RUB"),
        ("index-weights", "imoex-weights-2026-07-27", "IMOEX"),
    ],
)
def test_history_is_read_as_the_csv_module_reads_it(kind, name, series):
    data = real(f"series/{name}.csv")
    expected = []
    for row in csv.DictReader(io.StringIO(data.decode())):
        naive = datetime.fromisoformat(f"{row.get('date') or row['tradedate']} {row.get('time', '00:00')}")
        stamp = int(naive.replace(tzinfo=ZoneInfo("Europe/Moscow")).timestamp()) * 10**6
        expected.append((row.get("contract", series), stamp, row.get("ticker", ""), [*row.values()][-1]))
    assert read(kind, data, series=series) == sorted(expected)


def test_iss_csv_download_agrees_with_the_history():
    download = read("index-closes", real("exports/rgbi-iss-export.cp1251.csv"))
    history = read("index-closes", real("series/rgbi-closes.csv"), series="RGBI")
    assert len(download) == 2585
    assert download[0] == ("RGBI", at("2015-01-05"), "", "104.98")
    assert {(row[1], Decimal(row[3])) for row in download} <= {(row[1], Decimal(row[3])) for row in history}


@pytest.mark.parametrize(
    ("kind", "name", "series", "expected"),
    [
        ("index-closes", "iss/index-history-2026-10-15.json", "RGBI", ("2026-10-15", "", "111.68")),
        ("index-closes", "iss/index-history-no-cursor.json", "IMOEX", ("2023-10-17", "", "3247.15")),
        ("fx-fixings", "iss/fixing-all-2023-05-18.json", "USDFIXME", ("2023-05-18", "", "79.9839")),
        (
            "indicative-rates",
            "iss/indicative-all-2026-10-15.json",
            "EUR/RUB",
            ("2026-10-15 19:00", "", "93.7693"),
        ),
        ("index-weights", "iss/weights-rgbi-page1.json", "RGBI", ("2026-10-28", "SU26212RMFS9", "2.2")),
        ("index-candles", "iss/index-candles-rgbi.json", "RGBI", ("2026-10-28 07:00", "", "112.47")),
        (
            "futures-settlements",
            "iss/forts-history-2026-10-15.json",
            "CNY-12.26",
            ("2026-10-15", "", "12.746"),
        ),
        ("cbr-rates", "cbr/dynamic-usd-2026-03.xml", "USD", ("2026-03-03", "", "77.1734")),
        ("cbr-rates", "cbr/dynamic-jpy-2026-03.xml", "JPY", ("2026-03-03", "", "0.493436")),
        ("cbr-rates", "cbr/daily-2026-04-26.xml", "DZD", ("2026-04-25", "", "0.570006")),
        ("ice-settlements", "ice/historical-gasoil.json", "GZ26", ("2026-09-25", "", "1346.25")),
    ],
)
def test_saved_replies(kind, name, series, expected):
    rows = read(kind, real(f"replies/{name}"), series=series, only_series=True)
    assert (series, at(expected[0]), *expected[1:]) in rows
    assert {row[0].removeprefix("candle-ranges:") for row in rows} == {series}


@pytest.mark.parametrize(
    ("kind", "name", "options", "words"),
    [
        ("cbr-rates", "replies/cbr/error-in-parameters.xml", {}, "Error in parameters"),
        ("cbr-rates", "replies/cbr/dynamic-jpy-2026-03.xml", {"series": "USD"}, "is of JPY, not USD"),
        ("fx-fixings", "replies/cbr/dynamic-usd-2026-03.xml", {}, "not the name of a series"),
        ("index-ticks", "replies/iss/share-trades-page.json", {}, "other boards than SNDX"),
        ("index-ticks", "replies/iss/index-candles-rgbi.json", {}, "no time column"),
        ("index-closes", "replies/iss/index-candles-rgbi.json", {}, "--series RGBI"),
        ("index-closes", "replies/iss/error-row-extended.json", {}, "no header names"),
        ("ice-settlements", "exports/ice-subscription-gas.dat", {}, "other series or products"),
        ("ice-settlements", "exports/ice-subscription-gas.dat", {"series": "AEC"}, "-1.95750 is negative"),
    ],
)
def test_files_that_do_not_hold_what_was_asked(kind, name, options, words):
    assert words in refusal(kind, real(name), **options)
