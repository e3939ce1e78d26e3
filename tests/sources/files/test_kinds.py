import io
import random
from datetime import UTC, datetime

import pytest

from fixings.observations import Kind
from sources.files import ReadOptions, read_observations
from tests.sources.files.reading import at, read, refusal, values

DAY = at("2024-03-01")
TWO_SERIES = "secid,date,close\nrgbi,2024-03-01,118.5\nMICEXINDEXCF,2024-03-01,3266.66\n"
SUBSCRIPTION = """TRADE DATE|HUB|PRODUCT|STRIP|CONTRACT|CONTRACT TYPE|STRIKE|SETTLEMENT PRICE
3/1/2024|NYCC|Sugar|5/1/2024|SB|F||21.09000
3/1/2024|NYCC|Sugar|Jul24|SB|F||20.92000
3/1/2024|NYCC|Sugar|Q4 24|SB|F||20.00000
3/1/2024|NYCC|Sugar|5/1/2024|SB|C|20.00|1.50000
3/1/2024|NYCC|Cocoa|5/1/2024|CC|F||6327.00000
3/1/2024|AB-NIT|Gas|5/1/2024|AEC|F||-1.95750
"""


def test_the_file_names_its_series_unless_the_user_does():
    assert read("index-closes", TWO_SERIES) == [("IMOEX", DAY, "", "3266.66"), ("RGBI", DAY, "", "118.5")]
    assert read("index-closes", TWO_SERIES, series="Rgbi", only_series=True) == [("RGBI", DAY, "", "118.5")]
    message = refusal("index-closes", TWO_SERIES, series="RGBI")
    assert "line 3: the row is of IMOEX, not RGBI; --only-series" in message
    assert "needs --series" in refusal("index-closes", TWO_SERIES, only_series=True)
    assert "--series RGBI" in refusal("index-closes", "date,close\n2024-03-01,118.5\n")
    assert "not the name of a series" in refusal("index-closes", TWO_SERIES, series="РГБИ")


@pytest.mark.parametrize("cell", ["", "0", "0,00", "-", "N/A"])
def test_blank_values_are_passed_over_only_on_request(cell):
    data = f"date;rate\n2024-03-01;91.5\n2024-03-02;{cell}\n"
    assert "line 3" in refusal("fx-fixings", data)
    assert "--skip-blank" in refusal("fx-fixings", data)
    assert values("fx-fixings", data, skip_blank=True) == ["91.5"]


@pytest.mark.parametrize("cell", ["-91.5", "−91.5", "(91.5)"])
def test_a_negative_price_is_always_refused(cell):
    assert "-91.5 is negative" in refusal("fx-fixings", f"date,rate\n2024-03-01,{cell}\n", skip_blank=True)


def test_iss_board_session_and_empty_close():
    header = "BOARDID;SECID;TRADEDATE;CLOSE;VALUE;TRADINGSESSION\n"
    rows = ["RTSI;RGBI;01.03.2024;1;9;3", "SNDX;RGBI;01.03.2024;2;9;1", "SNDX;RGBI;01.03.2024;3;9;3"]
    assert values("index-closes", header + "\n".join([*rows, "SNDX;RGBI;04.03.2024;;9;3"])) == ["3"]
    assert values("index-closes", header + rows[1]) == ["2"]
    assert "line 3" in refusal("index-closes", f"{header}{rows[2]}\nSNDX.;RGBI;04.03.2024;4;9;3")
    assert "turnover" in refusal("index-closes", "BOARDID;SECID;TRADEDATE;VALUE\nSNDX;RGBI;01.03.2024;9\n")


def test_futures():
    rows = ["RFUD;RBZ4;RGBI-12.24;01.03.2024;9901", "RFUD;X;AI92-10.26-11.26;01.03.2024;-3"]
    rows += ["RFUD;RBH5;RGBI-3.25;01.03.2024;0", "FIQS;RBZ4;RGBI-12.24;01.03.2024;1"]
    data = "BOARDID;SECID;SHORTNAME;TRADEDATE;SETTLEPRICE\n" + "\n".join(rows)
    assert read("futures-settlements", data) == [("RGBI-12.24", DAY, "", "9901")]
    assert "line 2: 'RBZ4'" in refusal("futures-settlements", "contract,date,settle\nRBZ4,2024-03-01,9901\n")
    assert "zero" in refusal("futures-settlements", "contract,date,settle\nRGBI-12.24,2024-03-01,0\n")


def test_rates_are_for_one_unit():
    data = "nominal;data;curs;cdx\n{};01.03.2024;72,9379;Доллар США\n"
    assert read("cbr-rates", data.format(10)) == [("USD", DAY, "", "7.29379")]
    assert "nominal '0'" in refusal("cbr-rates", data.format(0))


def test_ice_subscription():
    cocoa, may, july = [
        ("CCK24", DAY, "", "6327.00000"),
        ("SBK24", DAY, "", "21.09000"),
        ("SBN24", DAY, "", "20.92000"),
    ]
    assert read("ice-settlements", SUBSCRIPTION) == [cocoa, may, july]
    assert read("ice-settlements", SUBSCRIPTION, series="sb") == [may, july]
    assert read("ice-settlements", SUBSCRIPTION, series="SBN24") == [july]
    assert "no rows" in refusal("ice-settlements", SUBSCRIPTION, series="KC")
    assert "--date-order" in refusal("ice-settlements", SUBSCRIPTION.replace("|", ";"))
    assert "not a month" in refusal("ice-settlements", SUBSCRIPTION.replace("Jul24", "1/7/2024"))


def test_ice_contract_from_the_option():
    data = "date,price\n2024-03-01,21.09\n"
    assert read("ice-settlements", data, series="sbk2024") == [("SBK24", DAY, "", "21.09")]
    assert "--series SBH24" in refusal("ice-settlements", data, series="SB")


def test_weights():
    data = "date,ticker,weight\n2024-03-01,sber,{}\n2024-03-01,AFKS,0\n"
    expected = [("IMOEX", DAY, "AFKS", "0"), ("IMOEX", DAY, "SBER", "14.2")]
    assert read("index-weights", data.format("14.2%")) == expected
    assert "from 0 to 100" in refusal("index-weights", data.format("142"))


@pytest.mark.parametrize(
    ("kind", "data", "words"),
    [
        ("index-closes", "<TICKER>,<PER>,<DATE>,<CLOSE>\nIMOEX,W,20240301,1", "the period is 'W'"),
        ("index-candles", "begin,end,close\n2024-03-01 10:00:00,2024-03-01 10:09:59,1", "one minute"),
        ("index-candles", "time,close\n2024-03-01 10:00:59,1", "whole minute"),
        ("index-ticks", "time,close\n2024-03-01 10:00:00,1", "no value column"),
    ],
)
def test_bars_of_another_length_are_refused(kind, data, words):
    assert words in refusal(kind, data)


def test_repeats():
    data = "date,rate\n2024-03-01,91.5\n2024-03-02,92\n2024-03-01,{}\n"
    assert values("cbr-rates", data.format("91.50")) == ["91.5", "92"]
    assert refusal("cbr-rates", data.format("91.6")) == (
        "f.csv, line 4: 91.6 for USD 2024-03-01 differs from 91.5 in line 2;"
        " keep one with --duplicates first or --duplicates last"
    )
    assert values("cbr-rates", data.format("91.6"), duplicates="first") == ["91.5", "92"]
    assert values("cbr-rates", data.format("91.6"), duplicates="last") == ["91.6", "92"]
    assert "only for index-ticks" in refusal("cbr-rates", data.format("91.6"), duplicates="all")


@pytest.mark.parametrize("step", [1, -1])
def test_all_ticks_of_one_second(step):
    rows = [f"2024-03-01 15:00:0{second},{value}" for second, value in [(1, 7), (1, 5), (1, 5), (2, 6)]]
    data = "time,value\n" + "\n".join(rows[::step])
    assert "--duplicates all" in refusal("index-ticks", data)
    expected = [("", "7"), ("0001", "5"), ("0002", "5"), ("", "6")]
    assert [row[2:] for row in read("index-ticks", data, duplicates="all")] == expected


def test_ticks_are_told_apart_by_their_numbers():
    data = "TRADENO,TRADEDATE,TRADETIME,PRICE,VALUE\n" + "".join(
        f"{number},2024-03-01,15:00:01,{price},999\n" for number, price in [(10, 5), (9, 7), (11, 5), (10, 5)]
    )
    assert [row[2:] for row in read("index-ticks", data)] == [("", "7"), ("0001", "5"), ("0002", "5")]
    assert "differs from 7 in line 3" in refusal("index-ticks", data + "9,2024-03-01,15:00:01,8,999\n")


@pytest.mark.parametrize("order", ["forward", "backward", "shuffled"])
def test_long_files_in_any_order(order):
    ticks = [(1_709_280_000 + n // 2, str(n + 1)) for n in range(50_000)]
    if order == "backward":
        ticks.reverse()
    if order == "shuffled":
        random.Random(1).shuffle(ticks)
    data = "time,value\n" + "".join(f"{datetime.fromtimestamp(s, UTC).isoformat()},{v}\n" for s, v in ticks)
    options = ReadOptions(duplicates="last")
    batches = list(read_observations(io.BytesIO(data.encode()), Kind.INDEX_TICKS, "f", options))
    expected = [(second * 10**6, "", value) for second, value in sorted(dict(ticks).items())]
    assert [row for batch in batches for row in batch.rows] == expected
    assert max(len(batch.rows) for batch in batches) <= 20_000


def statuses(*rows):
    return "ticker,start,end,status\n" + "".join(
        f"{ticker},2024-03-{start},2024-03-{end},{status}\n" for ticker, start, end, status in rows
    )


def test_a_stretch_is_split_at_midnight():
    assert read("trading-status", statuses(("sber", "01 23:00", "03 01:00", "n"))) == [
        ("TQBR", at("2024-03-01 23:00"), "SBER", f"N {at('2024-03-02')}"),
        ("TQBR", at("2024-03-02"), "SBER", f"N {at('2024-03-03')}"),
        ("TQBR", at("2024-03-03"), "SBER", f"N {at('2024-03-03 01:00')}"),
    ]


def test_stretches_may_touch_and_those_of_one_status_may_overlap():
    data = statuses(
        ("SBER", "01 10:00", "01 12:00", "T"),
        ("SBER", "01 10:00", "01 11:00", "T"),
        ("SBER", "01 12:00", "01 24:00", "N"),
    )
    assert values("trading-status", data) == [f"T {at('2024-03-01 12:00')}", f"N {at('2024-03-02')}"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("SBER", "01 15:00", "01 15:10", "B"), "line 4: SBER has the status B at a time when line 2 gives"),
        (("GAZP", "01 15:00", "01 15:00", "T"), "line 4: the end is not after the start"),
        (("GAZP", "01 15:00", "01 16:00", "trading"), "not a status code"),
        (("GAZP", "01 15:00", "01 16:00", "Т"), "not a status code"),
        (("", "01 15:00", "01 16:00", "T"), "not a ticker"),
    ],
)
def test_doubtful_stretches(row, words):
    data = statuses(("SBER", "01 10:00", "01 18:00", "T"), ("SBER", "01 11:00", "01 12:00", "T"), row)
    assert words in refusal("trading-status", data)
