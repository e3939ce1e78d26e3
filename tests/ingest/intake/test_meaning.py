"""What an import refuses, warns of and records, and where each refusal's advice leads."""

import re
from datetime import date, timedelta
from io import BytesIO

import pytest

from fixings.observations import Evidence, Kind
from ingest.intake.importing import Origin, Upload, store_file
from sources.files import ReadOptions, read_observations
from store import evidence as evidence_store
from tests.ingest.intake.commands import exported, labels, refused, saved, served, taken
from tests.ingest.pricing.commands import WEIGHTS, held_by, outcome, statuses, ticks
from tests.sources.files.reading import workbook

EURO = "Динамика курса валюты Евро\nДата;Курс\n01.03.2024;98,4099\n"
FRONT_MONTH = "Date,Price\n2016-01-04,14.97\n2022-06-30,18.50\n2022-10-05,17.95\n"
BARS = "time,high,low,close\n2024-03-01 15:00,3302,3299,3300\n2024-03-01 15:01,3303,3300,3301\n"
BOND = "ticker,start,end,status\nSU26212RMFS9,2024-03-01T15:00:00+03:00,2024-03-01T16:00:00+03:00,T\n"
TWO = "ticker,date,close\nMY INDEX A,2024-03-01,3266.66\nMY INDEX B,2024-03-01,118.5\n"


def spaced(days, header="date,close", count=6):
    return header + "\n" + "".join(f"{date(2024, 1, 1) + timedelta(days * n)},3000\n" for n in range(count))


def candles(minutes):
    clocks = (divmod(600 + n * minutes, 60) for n in range(6))
    return "time,close\n" + "".join(f"2024-03-01 {hour}:{minute:02},3000\n" for hour, minute in clocks)


# The command and the file; words of each refusal, with the options that it advises; and then the one row
# that the named series must have, or words of a last refusal.
ADVICE = {
    "a continuous series": (
        *("ice-settlements", FRONT_MONTH),
        [("if every row is of that one contract", "--series SBH24")],
        "seems to be a continuous front-month series",
    ),
    "a continuous series by its name": (
        *("ice-settlements --series SBN22", "symbol,date,last\nSB=F,2022-06-30,18.50\n"),
        [("'SB=F' is not the name", "--as SBN22")],
        "'SB=F' seems to be a continuous",
    ),
    "a continuous future": (
        *("futures-settlements --series MXZ4", "date,price\n2024-12-02,250000\n2025-02-03,290000\n"),
        [],
        "the rows of MIX-12.24 run from 2024-12-02 to 2025-02-03",
    ),
    "a title of another currency": (
        *("cbr-rates --series USD", EURO),
        [("names EUR, not USD", "--series EUR")],
        ("EUR", "2024-03-01,98.4099"),
    ),
    "a sheet of another index": (
        *("index-closes --series IMOEX", workbook(RGBI=[["date", "close"], ["2024-03-01", 118.5]])),
        [("names RGBI, not IMOEX", "--series RGBI")],
        ("RGBI", "2024-03-01,118.5"),
    ),
    "a title of two": (
        *("cbr-rates", EURO.replace("Евро", "Евро к доллару США")),
        [("names EUR and USD", "--series EUR")],
        ("EUR", "2024-03-01,98.4099"),
    ),
    "a title of an unknown currency": (
        *("cbr-rates", EURO.replace("Евро", "Эстонская крона")),
        [("no series that we know", "--series EEK")],
        ("EEK", "2024-03-01,98.4099"),
    ),
    "a column named after its currency": (
        *("cbr-rates", "date,USD,EUR\n2024-03-01,90.8423,98.4099\n"),
        [("no value column", "--value-column EUR")],
        ("EUR", "2024-03-01,98.4099"),
    ),
    "several sheets": (
        "cbr-rates",
        workbook(**{name: [["date", "rate"], ["2024-03-01", n]] for name, n in (("USD", 90), ("EUR", 98))}),
        [("several tables", "--sheet EUR")],
        ("EUR", "2024-03-01,98"),
    ),
    "an unknown heading of dates": (
        *("cbr-rates", "as of,rate\n01/03/2024,90.8423\n"),
        [("no date column", "--date-column as-of"), ("day or its month first", "--date-order dmy")],
        ("USD", "2024-03-01,90.8423"),
    ),
    "an unknown heading of times": (
        *("index-ticks", "when,value\n2024-03-01 15:00:01,3300\n"),
        [("no time column", "--date-column when")],
        ("IMOEX", "2024-03-01T15:00:01+03:00,3300"),
    ),
    "times with their dates under an unknown heading": (
        *("index-ticks", "when,time,value\n2024-03-01,15:00:01,3300\n"),
        [("has no date", "--date-column when")],
        ("IMOEX", "2024-03-01T15:00:01+03:00,3300"),
    ),
    "times with no dates": (
        *("index-ticks", "time,value\n15:00:01,3300\n"),
        [("has no date", "--date 2024-03-01")],
        ("IMOEX", "2024-03-01T15:00:01+03:00,3300"),
    ),
    "weights with no dates": (
        *("index-weights", "Code,Weight\nSBER,100\n"),
        [("no date column", "--date 01.03.2024")],
        ("IMOEX", "2024-03-01,SBER,100"),
    ),
    "a date for a dated table": ("cbr-rates --date 2024-03-04", EURO, [], "leave out --date"),
    "two unknown series": (
        *("index-closes", TWO.replace("MY INDEX ", "MY/")),
        [("is not the name", "--as IMOEX"), ("--as is for one series", "--series MY/A --only-series")],
        ("IMOEX", "2024-03-01,3266.66"),
    ),
    "another known series renamed": (
        *("cbr-rates --series USD", "charcode,date,rate\nEUR,2024-03-01,98.4099\n"),
        [("the row is of EUR", "--as USD")],
        "'EUR' names EUR, not USD",
    ),
    "the Bank's rates as fixings": ("fx-fixings", EURO, [], "import it as cbr-rates"),
    "fixings as the Bank's rates": (
        *("cbr-rates", "secid,tradedate,rate\nUSDFIXME,2024-03-01,91.3059\n"),
        [("is not the name", "--as USD")],
        "'USDFIXME' seems to be a fixing or a market's quote",
    ),
    "a column that names the currency": (
        *("fx-fixings --series USDFIXME", "date,currency,rate\n2024-03-01,EUR,98.9\n"),
        [("names EURFIXME, not USDFIXME", "--series EURFIXME")],
        ("EURFIXME", "2024-03-01,98.9"),
    ),
    "a column that names the index": (
        *("index-closes --series IMOEX", "date,name,close\n2024-03-01,Индекс РТС,1122.32\n"),
        [("names RTSI, not IMOEX", "--series RTSI")],
        ("RTSI", "2024-03-01,1122.32"),
    ),
    "bars as ticks": (
        *("index-ticks", BARS),
        [("no value column", "--value-column close")],
        "import minute bars as index-candles",
    ),
    "turnover": (
        *("index-closes", "secid,date,open,value,px\nRGBI,2024-03-01,118,5000,118.5\n"),
        [("VALUE is the turnover", "--value-column px")],
        ("RGBI", "2024-03-01,118.5"),
    ),
    "a doubtful number, a blank and a repeat": (
        *("cbr-rates", "date;rate\n2024-03-01;90,841\n2024-03-01;90,842\n2024-03-02;\n"),
        [("may be", "--decimal comma"), ("empty", "--skip-blank"), ("differs", "--duplicates last")],
        ("USD", "2024-03-01,90.842"),
    ),
    "another code page": (
        *("cbr-rates", EURO.encode("cp866")),
        [("not utf-8 text", "--encoding cp866")],
        ("EUR", "2024-03-01,98.4099"),
    ),
    "bonds as shares": (
        *("trading-status", BOND),
        [("state bonds", "--series TQOB")],
        ("TQOB", BOND.splitlines()[1]),
    ),
    "bonds as members of the share index": (
        *("index-weights", "date,ticker,weight\n2024-03-01,SU26212RMFS9,100\n"),
        [("state bonds", "--series RGBI")],
        ("RGBI", "2024-03-01,SU26212RMFS9,100"),
    ),
    "a stated period": (
        *("index-closes", "<TICKER>,<PER>,<DATE>,<CLOSE>\nIMOEX,W,20240301,3266.66\n"),
        [("the period is 'W'", "--as-is")],
        ("IMOEX", "2024-03-01,3266.66"),
    ),
    "the future": (
        *("index-closes --series RGBI", "date,close\n2027-01-11,118.5\n"),
        [("in the future", "--as-is")],
        ("RGBI", "2027-01-11,118.5"),
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_a_refusals_advice_leads_to_the_right_values_or_to_another_refusal(cli, case):
    command, data, steps, end = ADVICE[case]
    (kind, *options), path, seen = command.split(), saved(data), set()
    for words, advised in steps:
        message = refused(cli, kind, path, *options)
        assert words in message and message not in seen
        seen.add(message)
        assert set(re.findall(r"--[\w-]+", advised)) <= set(re.findall(r"--[\w-]+", message))
        options = advised.split() if "in place of --series" in message else options + advised.split()
    if isinstance(end, str):
        message = refused(cli, kind, path, *options)
        assert end in message and message not in seen
    else:
        assert list(taken(cli, kind, path, *options)["series"]) == [f"{kind}:{end[0]}"]
        assert exported(cli, kind, "--series", end[0]) == [end[1]]
        assert cli("verify").code == 0


@pytest.mark.parametrize(
    ("kind", "data", "seems"),
    [
        ("index-closes", spaced(7), "weekly bars"),
        ("index-closes", spaced(30), "monthly bars"),
        ("index-closes", "close,begin,end\n3000,2024-02-26 00:00:00,2024-03-03 00:00:00\n", "several days"),
        (
            "index-closes",
            "close,begin,end\n3000,2024-03-01 10:00:00,2024-03-01 10:59:59\n",
            "shorter than a day",
        ),
        ("index-closes", candles(60), "shorter than a day"),
        ("index-candles", candles(5), "5-minute bars"),
        ("index-candles", spaced(1, "time,close").replace(",3", " 00:00,3"), "daily or longer bars"),
    ],
)
def test_bars_of_another_length(cli, kind, data, seems):
    assert seems in refused(cli, kind, saved(data), "--series", "IMOEX")
    taken(cli, kind, saved(data), "--series", "IMOEX", "--as-is", "--duplicates", "last")


@pytest.mark.parametrize(
    "data", [spaced(1), spaced(91), spaced(7, count=3), spaced(7, "TRADEDATE,CLOSE")], ids=range(4)
)
def test_picked_days_are_no_bars(cli, data):
    assert taken(cli, "index-closes", saved(data), "--series", "IMOEX")["warnings"] == []


def test_a_title_names_the_series_and_as_is_overrules_it(cli):
    assert taken(cli, "cbr-rates", saved(EURO))["series"] == {"cbr-rates:EUR": 1}
    assert taken(cli, "cbr-rates", saved(EURO), "--series", "USD", "--as-is")["series"] == {
        "cbr-rates:USD": 1
    }
    assert cli("verify").code == 0


def test_a_front_month_series_gives_no_price(cli, load):
    load("fx-fixings", "date,rate\n2022-07-01,54.0\n")
    assert "2016-01-04 to 2022-10-05" in refused(
        cli, "ice-settlements", saved(FRONT_MONTH), "--series", "SBN22"
    )
    assert outcome(cli, "SUGR-7.22") == ("missing", None)


@pytest.mark.parametrize(
    ("command", "data", "words"),
    [
        (
            "ice-settlements",
            "contract,date,settle\nSBN22,2022-07-01,18.07\n",
            "only from 2019-07-01 to 2022-06-30",
        ),
        ("ice-settlements", "contract,date,settle\nSSN22,2022-06-01,18\n", "nearest that one does is SBN22"),
        ("index-closes --series IMOX", "date,close\n2024-03-01,3266\n", "nearest that one does is IMOEX"),
        ("fx-fixings --series USDFIX", "date,rate\n2024-03-01,91\n", "nearest that one does is USDFIXME"),
        ("futures-settlements", "contract,date,settle\nMX-3.24,2024-03-01,1\n", "one does is M"),
        ("index-weights", "date,ticker,weight\n2024-03-01,A,0.6\n2024-03-01,B,0.4\n", "may be fractions"),
        ("index-closes", "boardid,secid,date,close\nSNDX,RGBI,2024-03-01,118\nTQBR,A,2024-03-01,1\n", "TQBR"),
        (
            "futures-settlements",
            "SECID,TRADEDATE,SETTLEPRICE\nSiZ4,2024-03-01,1\nMXZ4,2024-03-01,1\n",
            "'SiZ4'",
        ),
    ],
)
def test_what_is_imported_with_a_warning(cli, command, data, words):
    kind, *options = command.split()
    [warning] = taken(cli, kind, saved(data), *options)["warnings"]
    assert words in warning


@pytest.mark.parametrize(
    ("command", "data"),
    [
        ("index-ticks --series RGBI", "time,value\n2024-03-01 15:00:01,118\n"),
        ("futures-settlements", "contract,date,settle\nWH4-3.21,2021-03-10,14100\n"),
        ("ice-settlements", "contract,date,settle\nKCH24,2024-03-15,190\n"),
        ("indicative-rates", "date,time,rate\n2024-03-01,18:30,91\n"),
    ],
)
def test_a_series_that_a_contract_reads_draws_no_warning(cli, command, data):
    kind, *options = command.split()
    assert taken(cli, kind, saved(data), *options)["warnings"] == []


@pytest.mark.parametrize(
    ("data", "label"),
    [
        ("date,close\n2024-11-29,98.6\n", None),
        ("BOARDID,TRADEDATE,HIGH,LOW,CLOSE\nSNDX,2024-11-29,99,98,98.6\n", None),
        ("Date,High,Low,Close\n2024-11-29,99,98,98.6\n", "a vendor's close"),
        ("<DATE>,<CLOSE>\n20241129,98.6\n", "a vendor's close"),
        ("ticker,date,close\nRGBI.ME,2024-11-29,98.6\n", "a vendor's close"),
        ("close,begin,end\n98.6,2024-11-29 00:00:00,2024-11-29 23:59:59\n", "a candle's close"),
    ],
)
def test_a_price_says_when_it_rests_on_an_unofficial_close(cli, data, label):
    taken(cli, "index-closes", saved(data), "--series", "RGBI")
    price = cli("price", "RGBI-12.24", "--json").json
    assert (price["status"], price["price"]) == ("final", "9860")
    said = [note for note in price["notes"] if "may not be the official figure" in note]
    assert [label in note for note in said] == [True] * bool(label)


@pytest.mark.parametrize(("heading", "label"), [("Settle", None), ("Last", "a vendor's close")])
def test_a_last_trade_is_not_ices_settlement(cli, app, heading, label):
    data = f"Time,High,Low,{heading}\n2022-06-30,19,18,18.83\n"
    taken(cli, "ice-settlements", saved(data), "--series", "SBN22")
    assert labels(app) == [label]


def test_a_value_from_the_future_is_taken_as_is_and_holds_the_price(cli, clock):
    taken(cli, "index-closes", saved("date,close\n2027-02-26,118.5\n"), "--series", "RGBI", "--as-is")
    clock.moment += timedelta(days=80)
    assert held_by(cli, "RGBI-3.27") == {"range"}


def test_agreement_with_a_service_is_said_and_a_vendor_is_compared_with_files_too(cli, app, load):
    served(app, "index-closes:RGBI", {"2024-11-28": "98.10"})
    ran = load("index-closes", "date,close\n2024-11-28,98.1\n2024-11-29,100\n", "--series", "RGBI")
    assert "agrees with MOEX ISS on all 1 value(s)" in ran.out and not ran.err
    ran = load("index-closes", "<DATE>,<CLOSE>\n20241129,101\n", "--series", "RGBI")
    assert "differs from earlier files on 1 of 1 value(s) that both have, by up to 1.000%" in ran.err


def test_candles_ranges_check_the_ticks_and_are_not_counted(cli, load):
    load("index-weights", WEIGHTS)
    load("trading-status", statuses())
    load("index-ticks", "time,value\n" + ticks("15:00", "16:00", 2450))
    data = "time,high,low,close\n2024-12-19 15:10,2449,2447,2448\n2024-12-19 15:11,2451,2449,2450\n"

    def counts(data):
        done = taken(cli, "index-candles", saved(data))
        assert done["series"] == {"index-candles:IMOEX": 2}
        return done["added"], done["revised"], done["unchanged"]

    assert counts(data) == (2, 0, 0)
    assert held_by(cli, "MIX-12.24") == {"disagreement"}
    assert counts(data.replace("10,2449", "10,2450")) == (0, 0, 2)
    assert outcome(cli, "MIX-12.24") == ("final", "245000")
    assert cli("verify").code == 0


def test_a_file_of_the_first_edition_still_verifies(cli, app):
    data = b"RGBI\nticker,date,close\n" + b"".join(
        b"RI.IMOEX,2027-03-%02d,1\n" % day for day in range(1, 31, 7)
    )
    context = {"kind": "index-closes", "options": {}}
    with app.db.write() as tx:
        item = Evidence("index-closes:*", "file", "file", context, "file:old.csv", app.clock.now())
        batches = read_observations(BytesIO(data), Kind.INDEX_CLOSES, "", ReadOptions())
        evidence_store.add(tx, item, BytesIO(data), batches)
    assert len(exported(cli, "index-closes", "--series", "RI.IMOEX")) == 5
    assert cli("verify").code == 0


def test_a_short_code_is_read_again_without_the_catalogue(cli, make_app, tmp_path):
    (tmp_path / "own.toml").write_text('[assets.MIX]\nprefix = "QQ"\n')
    data = BytesIO(b"contract,date,settle\nQQZ4,2024-12-02,250000\n")
    upload = Upload(Kind.FUTURES_SETTLEMENTS, data, "f")
    store_file(make_app(catalogue=tmp_path / "own.toml"), upload, Origin())
    assert exported(cli, "futures-settlements") == ["MIX-12.24,2024-12-02,250000"]
    assert cli("verify").code == 0


def test_export_says_when_it_has_no_such_series(cli, load):
    assert "the store has no index-closes" in cli("export", "index-closes").err
    load("index-closes", "date,close\n2024-03-01,3266.66\n", "--series", "IMOEX")
    ran = cli("export", "index-closes", "--series", "IMOX")
    assert (ran.code, ran.out) == (0, "date,close\n")
    assert "no index-closes of 'IMOX'; the nearest that it has: IMOEX" in ran.err
    load("futures-settlements", "contract,date,settle\nRBZ4,2024-11-29,9901\n")
    assert exported(cli, "futures-settlements", "--series", "RBZ4") == ["RGBI-12.24,2024-11-29,9901"]
    ran = cli("export", "index-closes", "--series", "IMOEX.ME")
    assert (ran.out, ran.err) == ("date,close\n2024-03-01,3266.66\n", "")
