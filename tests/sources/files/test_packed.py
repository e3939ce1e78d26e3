"""Archives, xls, and what stands beside a sheet's table."""

import gzip
import io
import zipfile
from datetime import date, time

import pytest
import xlwt

from sources.files import archives
from tests.sources.files.reading import at, read, refusal, values, workbook
from tests.sources.files.test_formats import CLEAN, EXPECTED, RUSSIAN


def zipped(method=zipfile.ZIP_DEFLATED, **members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return stream.getvalue()


def xls(rows, formats):
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("S")
    for line, row in enumerate(rows):
        for place, (value, number_format) in enumerate(zip(row, formats, strict=True)):
            if value == "#DIV/0!":
                sheet.row(line).set_cell_error(place, value)
            else:
                sheet.write(line, place, value, xlwt.easyxf(num_format_str=number_format))
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CLEAN.encode()),
        zipped(rates=RUSSIAN.encode("cp1251")),
        zipped(zipfile.ZIP_STORED, **{"a/": "", "a/rates.csv": CLEAN, "__MACOSX/a/._rates.csv": "x"}),
        zipped(book=workbook(S=[["date", "rate"], ["2024-03-14", "91.50"], ["2024-03-15", 91.8]])),
    ],
    ids=["gzip", "zip", "a folder zipped on a Mac", "a zipped workbook"],
)
def test_an_archive_of_one_file(data):
    assert read("fx-fixings", data) == EXPECTED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files, 'a, b'; unpack it"),
        (zipped(zipfile.ZIP_BZIP2, a=CLEAN), "unusual compression; unpack it"),
        (zipped(a=zipped(a=CLEAN)), "an archive within an archive"),
        (gzip.compress(gzip.compress(CLEAN.encode())), "an archive within an archive"),
        (gzip.compress(CLEAN.encode())[:-9], "download it again"),
        (zipped(zipfile.ZIP_STORED, a=CLEAN).replace(b"91.8", b"91.9"), "Bad CRC"),
    ],
    ids=["two files", "bzip2", "zip in zip", "gzip in gzip", "cut short", "damaged"],
)
def test_other_archives(data, words):
    assert words in refusal("fx-fixings", data)


def test_an_archive_is_unpacked_no_further_than_the_limit(monkeypatch):
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 2**20)
    for data in (gzip.compress(b" " * 2**22), zipped(a=b" " * 2**22)):
        assert "the unpacked size is past the limit" in refusal("fx-fixings", data)


def test_xls_gives_values_and_not_their_display():
    rows = [["Дата", "Время", "Курс"], [date(2024, 3, 14), time(18, 30), 91.5125]]
    data = xls(rows, ["dd.mm.yyyy", "hh:mm", "0.0"])
    assert read("indicative-rates", data) == [("USD/RUB", at("2024-03-14 18:30"), "", "91.5125")]
    rows = [["date", "ticker", "weight"], [date(2024, 3, 14), "AFKS", 0.0031]]
    assert values("index-weights", xls(rows, ["m/d/yy", "General", "0.00%"])) == ["0.31"]


@pytest.mark.parametrize("cell", ["#DIV/0!", True])
def test_an_xls_error_or_truth_value_is_no_number(cell):
    data = xls([["date", "rate"], ["2024-03-14", cell]], ["General"] * 2)
    assert f"row 2: '{cell}' is not a number" in refusal("fx-fixings", data)


def test_a_calculation_beside_the_table_is_passed_over():
    rows = [
        ["date", "rate"],
        ["2024-03-14", 91.5, 1.01],
        ["2024-03-15", 92, None, "mean"],
        [None, None, 91.75],
    ]
    assert values("fx-fixings", workbook(S=rows)) == ["91.5", "92"]


def test_a_number_split_at_its_comma_is_no_side_calculation():
    data = workbook(S=[["date", "rate"], ["2024-03-14", 91, 5125]])
    assert "row 2: 91 and the 5125 beside the table" in refusal("fx-fixings", data)
