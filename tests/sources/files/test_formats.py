import io
import zipfile
from datetime import date, datetime, time

import pytest

from fixings.errors import InputError
from sources.files import Column, ReadOptions, decode_text, open_table
from tests.sources.files.reading import at, read, refusal, values, workbook

CLEAN = "date,rate\n2024-03-14,91.50\n2024-03-15,91.8\n"
RUSSIAN = "Дата;Курс, руб.\r\n14.03.2024;91,50\r\n15.03.2024;91,8\r\n"
EXPECTED = [("USDFIXME", at("2024-03-14"), "", "91.50"), ("USDFIXME", at("2024-03-15"), "", "91.8")]
CURSOR = "\nhistory.cursor\n\nINDEX;TOTAL;PAGESIZE\n0;2;1\n\n"
PAGE = "history\n\nSECID;TRADEDATE;CLOSE\nUSDFIXME;{}\n"

FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes and spaces": CLEAN.replace(",", " | "),
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "titles": "Fixings, 2024\nPeriod;March\n\n" + CLEAN,
    "blank rows and notes": CLEAN.replace("50\n", "50\n\n,\n# checked\n") + "Source: MOEX,\n",
    "trailing separators": CLEAN.replace("50\n", "50,\n"),
    "quotes": '"DATE" , "Rate"\n"2024-03-14" , "91,50" \n="2024-03-15",91.8\n',
    "a cell of two lines": 'note,date,rate\n"a\nb",2024-03-14,91.50\n,2024-03-15,91.8\n',
    "joined files": "\ufeffdate,rate\n2024-03-15,91.8\n\ufeff" + CLEAN,
    "broker": "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\nusdfixme,D,20240314,000000,91.50\nUSDFIXME,D,20240315,0,91.8",
    "ISS pages": PAGE.format("14.03.2024;91,50") + CURSOR + PAGE.format("15.03.2024;91,8") + CURSOR,
    "records": '[{"date": "2024-03-14", "rate": 91.50}, {"rate": "91.8", "date": "2024-03-15"}]',
    "ISS extended": '[{"charsetinfo": {"name": "utf-8"}}, {"history": ['
    '{"tradedate": "2024-03-14", "rate": 91.50}, {"tradedate": "2024-03-15", "rate": 91.8}]}]',
    "ISS XML": '<?xml version="1.0"?><document><data id="history"><rows><row tradedate="2024-03-14"'
    ' rate="91.50"/><row tradedate="2024-03-15" rate="91.8"/></rows></data></document>',
    "HTML in a layout table, without end tags": "<html><table><tr><td>Menu<td><table><tr><td colspan=2>March"
    "<tr><th>Дата<th>Курс<tr><td>14.03.2024<td><b>91</b>,50&nbsp;<tr><td>15.03.2024<td>91,8</table></table>",
    **{
        encoding: RUSSIAN.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1251")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form):
    assert read("fx-fixings", FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "f.csv: the file is empty"),
        ("date,rate\n", "no rows"),
        ("2024-03-14,91.5\n", "no header"),
        ("date,usd\n2024-03-14,91.5\n", "--value-column"),
        ("date,rate,Rate\n2024-03-14,1,2\n", "line 1: two columns"),
        (CLEAN + "2024-03-16,91,5\n", "line 4: 3 fields where the header has 2"),
        ("date,rate,\n2024-03-16,91,5\n", "line 2: 3 fields"),
        ("date,rate,note\n2024-03-16,91,5,\n", "line 2: 4 fields"),
        ("date,rate\n2024-03-16,91,2024-03-17\n92\n", "line 2: 3 fields"),
        ("date,open,rate\n2024-03-16,91.5\n", "line 2: 2 fields"),
        (CLEAN + "2024-03-16 91.5\n", "line 4: 1 field"),
        ("2024-03-13,91.1\n" + CLEAN, "line 1: a row of data is above the header"),
        ('date,rate,note\n2024-03-14,1,"a\n2024-03-15,2,b\n', "line 2: a quotation mark"),
        ('date,rate,note\n2024-03-14,1,"a\nb"\n2024-03-15,x,b\n', "line 4: 'x' is not a number"),
        (PAGE.format("14.03.2024;91,5") + "oops\nUSDFIXME;15.03.2024;91,8\n", "line 6: after a block's name"),
        (PAGE.format("14.03.2024;91,5") + "history\nCLOSE;TRADEDATE\n", "line 6: after a block's name"),
        (CLEAN + "\0\0", "line 4: a zero byte"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16-le text"),
        (RUSSIAN.encode() + b"\xff", "line 4: this is not utf-8 text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
        ('[{"date": "2024-03-14", "rate": 1, "rate": 2}]', "two values for 'rate'"),
        ('{"h": {"columns": ["date", "rate"], "data": [["2024-03-14", 91, 5]]}}', "record 1: 3 fields"),
        ('[{"date": "2024-03-14",\n', "line 2: not valid JSON"),
        ("<table><tr><td>date<td>rate<tr><td>2024-03-14<td>9", "may be cut short"),
        ("<html><body>Access denied</body></html>", "no table"),
        ("<table><tr><td>date<td>rate<tr><td>2024-03-14<td>91.5<sup>1</sup></table>", "'91.5^1' is not"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><ValCurs>&b;</ValCurs>', "declares entities"),
    ],
)
def test_broken_files(data, words):
    assert words in refusal("fx-fixings", data)


def test_options_name_the_encoding_and_the_column():
    assert read("fx-fixings", RUSSIAN.encode("cp866"), encoding="cp866") == EXPECTED
    assert read("fx-fixings", RUSSIAN.encode("utf-16-be"), encoding="utf-16") == EXPECTED
    assert read("fx-fixings", CLEAN.replace("rate", "US $"), value_column="us $") == EXPECTED
    assert "--value-column 'bid'" in refusal("fx-fixings", CLEAN.replace("rate", "value"), value_column="bid")
    assert "no value column" in refusal("fx-fixings", "date,usd,\n2024-03-14,91.5\n", value_column="$")
    assert "not a known encoding" in refusal("fx-fixings", CLEAN, encoding="hex")
    with pytest.raises(InputError, match="--decimal is one of point, comma"):
        ReadOptions(decimal="dot")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "windows-1251"])
def test_decode_text(encoding):
    assert decode_text('name = "Иванов"\r\n'.encode(encoding), "fixings.toml") == 'name = "Иванов"\n'


def test_a_long_file_keeps_its_line_numbers_through_quoted_line_ends():
    row = '2024-03-14,91.5,"' + "x\n" * 500 + '"\n'
    assert "line 300602: 'x'" in refusal("fx-fixings", "date,rate,note\n" + row * 600 + "2024-03-15,x,\n")


def test_workbook_cells_keep_their_shortest_text():
    rows = [["Курсы"], [], ["Дата", "Курс"], [date(2024, 3, 14), 12.746], [date(2024, 3, 15), 92.0]]
    rows.append(["16.03.2024", "91,80"])
    data = workbook(Notes=[["read me"]], Rates=rows)
    assert (
        values("fx-fixings", data) == values("fx-fixings", data, decimal="comma") == ["12.746", "92", "91.80"]
    )


def test_workbook_times_and_percentages():
    data = workbook(S=[["date", "time", "rate"], [date(2024, 3, 14), time(18, 30), 91.5]])
    assert read("indicative-rates", data) == [("USD/RUB", at("2024-03-14 18:30"), "", "91.5")]
    data = workbook(S=[["time", "value"], [datetime.fromisoformat("2024-03-14 15:00:01"), 3300]])
    assert read("index-ticks", data) == [("IMOEX", at("2024-03-14 15:00:01"), "", "3300")]
    rows = [["date", "ticker", "weight"], ["2024-03-14", "AFKS", 0.0031], ["2024-03-14", "AFLT", 0.45]]
    assert values("index-weights", workbook({"C2": "0.00%", "C3": '0.00"%"'}, S=rows)) == ["0.31", "0.45"]


def test_workbook_whose_dates_were_half_converted():
    data = workbook(S=[["date", "rate"], [date(2024, 12, 3), 91], ["13/03/2024", 92]])
    assert "row 3: some dates are text" in refusal("fx-fixings", data)


def test_workbook_that_understates_its_size():
    source = zipfile.ZipFile(io.BytesIO(workbook(S=[["date", "rate"], ["2024-03-14", 1], ["2024-03-15", 2]])))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'ref="A1:B3"', b'ref="A1:B2"'))
    assert values("fx-fixings", stream.getvalue()) == ["1", "2"]


def test_several_sheets_need_a_choice():
    data = workbook(USD=[["date", "rate"], ["2024-03-14", 91]], EUR=[["date", "rate"], ["2024-03-14", 99]])
    assert "1 'USD', 2 'EUR'; choose with --sheet" in refusal("cbr-rates", data)
    assert values("cbr-rates", data, sheet="eur") == values("cbr-rates", data, sheet="2") == ["99"]
    assert "none of its tables" in refusal("cbr-rates", data, sheet="CNY")


def test_a_table_gives_the_wanted_cells_in_order():
    columns = [Column("account", ("счёт",)), Column("price", required=False), Column("quantity", ("кол-во",))]
    stream = io.BytesIO("Позиции\nКол-во;X;СЧЕТ\n-5;;Total A\n\n 7 ;;Б\n".encode("windows-1251"))
    table = open_table(stream, "p.csv", columns, ReadOptions())
    assert list(table.rows()) == [(3, ("Total A", "", "-5")), (5, ("Б", "", "7"))]


@pytest.mark.parametrize(
    "data",
    [
        "Müller;5".encode("cp1252"),
        "账户名称;5".encode("gbk"),
        "계좌 이름;5".encode("cp949"),
        "Müller Möbel;5".encode() + b"\xeb",
    ],
)
def test_another_code_page_is_not_taken_for_windows_1251(data):
    with pytest.raises(InputError, match="save it as UTF-8, or give --encoding"):
        decode_text(data, "names.csv")
