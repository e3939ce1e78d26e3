"""Vendors' names and layouts, and the first edition's reading of the same bytes."""

from datetime import date

import pytest

from fixings.observations import Kind
from sources.files.names import named_in
from tests.sources.files.reading import at, read, refusal, values, workbook

DAY = at("2024-03-01")
PREFIXES = {"MX": "MIX", "SA": "SUGR"}
YFINANCE = (
    "Price,Close,High,Low\nTicker,IMOEX.ME,IMOEX.ME,IMOEX.ME\nDate,,,\n2024-03-01,3266.66,3270.1,3250.2\n"
)
BASE = (
    ";First date;Last date\n;01.03.2024;\n\nCode;Name;Weight (29.02.2024)\nLKOH;a;0,6\nSBER;b;0,4\n\n"
    "Исключены / Excluded:;;\nGLTR;c;\n"
)
SOAP = (
    '<s:Envelope xmlns:s="urn:s"><s:Body><Reply xmlns="http://web.cbr.ru/">{}</Reply></s:Body></s:Envelope>'
)
YEN = "<Vnom>100</Vnom><Vcurs>60.7124</Vcurs>"
ON_DATE = (
    f"<ValuteCursOnDate><Vname>Иена  </Vname>{YEN}<Vcode>392</Vcode><VchCode>JPY</VchCode></ValuteCursOnDate>"
)
BANKS_FORMS = {
    "one day": SOAP.format(f'<ValuteData OnDate="20240301" xmlns="">{ON_DATE}</ValuteData>'),
    "one day, dated in its schema": '<?xml version="1.0"?>'
    + SOAP.format(f'<element xmlns:p="urn:p" p:OnDate="20240301"/><ValuteData>{ON_DATE}</ValuteData>'),
    "a range": SOAP.format(
        '<ValuteData xmlns=""><ValuteCursDynamic><CursDate>2024-03-01T00:00:00+04:00</CursDate>'
        f"<Vcode>R01820    </Vcode>{YEN}</ValuteCursDynamic></ValuteData>"
    ),
    "the mirror": '{"Date": "2024-03-01T11:30:00+03:00", "PreviousDate": "2024-02-29T11:30:00+03:00",'
    ' "Valute": {"JPY": {"CharCode": "JPY", "Nominal": 100, "Value": 60.7124, "Previous": 61}}}',
}


@pytest.mark.parametrize(
    ("kind", "ours", "names"),
    [
        ("index-closes", "IMOEX", "RI.IMOEX|IMOEX.ME|IMOEX [INDX]|MOEX:IMOEX|.IMOEX|MICEX|Индекс МосБиржи"),
        ("index-closes", "RGBI", "RI.RGBI|RGBI Index|Индекс Мосбиржи гос обл RGBI"),
        ("index-closes", "IMOEX2", "IMOEX2|RI.IMOEX2"),
        ("cbr-rates", "USD", "USA Dollar|US Dollar|Доллар США|R01235|usd|USD/RUB"),
        ("cbr-rates", "TRY", "Турецкая лира|Турецких лир|Turkish Lira|R01700J"),
        ("cbr-rates", "CNY", "Китайских юаней|Юань|China Yuan|Yuan Renminbi"),
        ("cbr-rates", "AUD", "Австралийский доллар|Australian Dollar"),
        ("cbr-rates", "BYN", "Белорусский рубль|Belarussian Ruble"),
        ("ice-settlements", "SBH24", "SBH24.NYB|ICEUS:SBH2024"),
        ("futures-settlements", "MIX-12.24", "SPFB.MIX-12.24"),
    ],
)
def test_other_names_for_our_series(kind, ours, names):
    for name in names.split("|"):
        assert read(kind, f"ticker,date,price\n{name},2024-03-01,5\n") == [(ours, DAY, "", "5")], name
        assert read(kind, "date,price\n2024-03-01,5\n", series=name) == [(ours, DAY, "", "5")], name


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("cbr-rates", "USDFIXME"),
        ("cbr-rates", "USDRUB"),
        ("cbr-rates", "Тайваньский доллар"),
        ("index-closes", "Индекс МосБиржи нефти и газа"),
        ("ice-settlements", "SB=F"),
    ],
)
def test_a_name_that_is_only_like_ours_is_refused(kind, name):
    assert "--as NAME" in refusal(kind, f"ticker,date,price\n{name},2024-03-01,5\n")


@pytest.mark.parametrize(
    ("kind", "title", "named"),
    [
        ("cbr-rates", "Динамика курса валюты Евро", "EUR"),
        ("cbr-rates", "Курс канадского доллара, ЦБ РФ", "CAD"),
        ("cbr-rates", "Так в Европе: try a cup, вон", ""),
        ("fx-fixings", "eur", "EURFIXME"),
        ("fx-fixings", "CNYFIXME, 2024", "CNYFIXME"),
        ("indicative-rates", "EUR_RUB", "EUR/RUB"),
        ("cbr-rates", "Доллар США и евро", "EUR USD"),
        ("index-closes", "RI.IMOEX_790101_230425", "IMOEX"),
        ("index-closes", "Значения Индекса МосБиржи за 2024 год", "IMOEX"),
        ("index-closes", "Индекс МосБиржи государственных облигаций", "RGBI"),
        ("index-closes", "Индекс МосБиржи государственных облигаций совокупного дохода", ""),
        ("index-closes", "Индекс МосБиржи полной доходности", "MCFTR"),
        ("index-closes", "Индекс МосБиржи 10", ""),
        ("index-ticks", "Индекс РТС, USD", "RTSI"),
        ("index-closes", "Source: MOEX", ""),
    ],
)
def test_what_a_title_names(kind, title, named):
    assert sorted(named_in(Kind(kind), title)) == named.split()


@pytest.mark.parametrize(
    "data",
    [
        "time,open,high,low,close\n2024-03-01,1,9,1,3266.66\n",
        "time,close\n2024-03-01T10:00:00+03:00,3266.66\n",
        "time,close\n1709276400,3266.66\n",
        'Time,Open,Latest\n2024-03-01,1,3266.66\n"Downloaded from Barchart.com as of 03-04-2024 09:10am CST"\n',
        "close,begin,end\n3266.66,2024-03-01 00:00:00,2024-03-01 23:59:59\n",
        YFINANCE,
        "Ticker,IMOEX.ME\nPrice,Close\nDate,\n2024-03-01,3266.66\n",
    ],
)
def test_daily_bars(data):
    assert read("index-closes", data, series="IMOEX") == [("IMOEX", DAY, "", "3266.66")]


def test_yfinances_header_names_the_series():
    assert read("index-closes", YFINANCE)[0][0] == "IMOEX"
    assert "the row is of IMOEX, not RGBI" in refusal("index-closes", YFINANCE, series="RGBI")
    assert "one at a time" in refusal("index-closes", YFINANCE.replace("ME\n", "X\n"))


@pytest.mark.parametrize("form", BANKS_FORMS)
def test_the_banks_other_forms(form):
    assert read("cbr-rates", BANKS_FORMS[form]) == [("JPY", DAY, "", "0.607124")]


def test_a_soap_fault_is_quoted():
    assert "only 'Server was unable'" in refusal("cbr-rates", SOAP.format("<Fault>Server was unable</Fault>"))


def test_an_index_base_in_fractions():
    expected = [("IMOEX", DAY, "LKOH", "60"), ("IMOEX", DAY, "SBER", "40")]
    rows = [[None, "First date"], [None, date(2024, 3, 1)], ["№", "Code", "Weight"], [1, "LKOH", 0.6]]
    assert read("index-weights", workbook(S=[*rows, [2, "SBER", 0.4]])) == expected
    assert read("index-weights", BASE) == expected
    assert "the value is empty" in refusal("index-weights", BASE.replace("0,6", ""))


def test_a_short_code_takes_its_year_from_its_rows_date():
    data = "contract,date,settle\nMXZ4,2014-12-01,1\nMXZ4,2024-03-01,2\nsah0,2019-12-02,3\n"
    found = read("futures-settlements", data, prefixes=PREFIXES)
    assert [(row[0], row[3]) for row in found] == [("MIX-12.14", "1"), ("MIX-12.24", "2"), ("SUGR-3.20", "3")]
    for text in ("date,settle\n2024-03-01,2\n", "secid,date,settle\nMIX-12.24,2024-03-01,2\n"):
        assert read("futures-settlements", text, series="MXZ4", prefixes=PREFIXES)[0][0] == "MIX-12.24"
    assert "'SaH0' is not" in refusal("futures-settlements", data.replace("sah", "SaH"), prefixes=PREFIXES)


def test_an_index_counts_on_its_own_board():
    rows = [
        "RTSI;RTSI;01.03.2024;1",
        "RTSI;RTSI;04.03.2024;2",
        "SNDX;RTSI;04.03.2024;3",
        "TQBR;SBER;04.03.2024;4",
    ]
    data = "BOARDID;SECID;TRADEDATE;CLOSE\n" + "\n".join(rows)
    assert values("index-closes", data) == ["1", "3"]
    assert values("index-closes", data, edition=1) == ["3"]


def test_statuses_go_to_their_board():
    row = "2024-03-01 15:00,2024-03-01 16:00,T\n"
    data = f"boardid,ticker,start,end,status\nTQBR,A,{row}TQOB,B,{row}SMAL,C,{row}"

    def boards(data, **options):
        return [(each[0], each[2]) for each in read("trading-status", data, **options)]

    assert boards(data) == [("TQBR", "A"), ("TQOB", "B")]
    assert boards(data, series="tqob") == boards(data.replace("TQOB", ""), series="TQOB") == [("TQOB", "B")]
    assert boards(data, edition=1) == boards(data, series="TQBR") == [("TQBR", "A")]


def test_candles_give_their_ranges():
    data = "time,high,low,close\n2024-03-01 00:00,3301.5,3299,3300\n2024-03-01 00:01,,,3302\n"
    closes = [("IMOEX", DAY, "", "3300"), ("IMOEX", at("2024-03-01 00:01"), "", "3302")]
    assert read("index-candles", data) == [*closes, ("candle-ranges:IMOEX", DAY, "", "3299 3301.5")]
    assert read("index-candles", data, edition=1) == closes
    assert "line 2: the close 3300 is not from" in refusal(
        "index-candles", data.replace("high,low", "low,high")
    )


@pytest.mark.parametrize(
    ("kind", "name", "subject"),
    [
        ("index-closes", "RI.IMOEX", "RI.IMOEX"),
        ("index-closes", "MICEX", "MICEX"),
        ("cbr-rates", "R01700J", "R01700J"),
        ("cbr-rates", "Yen", "YEN"),
        ("cbr-rates", "Юань", "CNY"),
    ],
)
def test_the_first_edition_keeps_its_names(kind, name, subject):
    assert read(kind, f"ticker,date,price\n{name},2024-03-01,5\n", edition=1) == [(subject, DAY, "", "5")]
