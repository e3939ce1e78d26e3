"""Files past a limit are refused by a process that has little memory and processor time."""

import gzip
import io
import subprocess
import sys
import zipfile
from datetime import date, timedelta

import pytest
import xlwt

from sources.files import limits
from tests.shared import ROOT
from tests.sources.files.reading import workbook

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux sets them")

PROGRAM = """
import resource, sys
kind, path, mebibytes = sys.argv[1:]
resource.setrlimit(resource.RLIMIT_DATA, (int(mebibytes) * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
sys.modules["numpy"] = None  # openpyxl would import it, and it reserves memory for each core
from fixings.errors import InputError
from fixings.observations import Kind
from sources.files import ReadOptions, read_observations
try:
    batches = read_observations(open(path, "rb"), Kind(kind), "f", ReadOptions())
    print(sum(len(batch.rows) for batch in batches), {"bs4", "defusedxml", "openpyxl", "xlrd"} & set(sys.modules))
except InputError as error:
    print(error)
"""


def capped(path, kind="fx-fixings", mebibytes=300):
    command = [sys.executable, "-c", PROGRAM, kind, str(path), str(mebibytes)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True, timeout=300).stdout


def sheet(rows):
    stream = io.BytesIO()
    source = zipfile.ZipFile(io.BytesIO(workbook(S=[["date", "rate"]])))
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    return stream.getvalue()


def far_cells():
    book, stream = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("S")
    for row in range(65_536):
        page.write(row, 255, 1)
    book.save(stream)
    return stream.getvalue()


ENTITIES = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 10))
CASES = {
    "line": (lambda: b"date,rate\n" + b"1" * 20_000_000, "line 2: the line is past the limit of 65,536"),
    "open quote": (lambda: b'date,rate\n"' + b"a\n" * 5_000_000, "line 2: a quotation mark"),
    "digits": (lambda: b"date,rate\n2024-03-01," + b"1" * 60_000, "at most 30 digits"),
    "exponent": (lambda: b'[{"date": "2024-03-01", "rate": 1e999999999}]', "not a number"),
    "loaded size": (lambda: b"[[" + b" " * limits.MAX_LOADED_BYTES, "limit of 32 MiB for json"),
    "JSON cells": (lambda: b"[[" + b"1," * 10_000_000, "cells is past the limit"),
    "JSON nesting": (lambda: b"[" * 1_000_000, "nesting is past the limit of 200"),
    "XML nesting": (lambda: b"<ValCurs>" * 400_000, "nesting is past the limit of 200"),
    "HTML nesting": (lambda: b"<div>" * 400_000, "nesting is past the limit of 200"),
    "tags": (lambda: b"<table>" + b"<td>" * 5_000_000, "tags is past the limit"),
    "unclosed tags": (lambda: b"<table>" + b"<a " * 300_000, "no end tag"),
    "unclosed comments": (lambda: b"<html>" + b"<!-- >" * 300_000, "no table"),
    "attributes": (lambda: b"<html><a " + b"b " * 10_000_000 + b">", "words is past the limit"),
    "entities": (lambda: f'<!DOCTYPE a [<!ENTITY e0 "a">{ENTITIES}]><a>&e9;</a>'.encode(), "entities"),
    "unpacked size": (lambda: sheet(b" " * limits.MAX_UNPACKED_BYTES), "unpacked size is past the limit"),
    "xlsx nesting": (lambda: sheet(b"<a>" * 15_000_000), "nesting is past the limit of 200"),
    "packed JSON": (lambda: gzip.compress(b"[[" + b" " * limits.MAX_LOADED_BYTES, 1), "32 MiB for json"),
    "zip size": (lambda: b"PK\x03\x04" + b" " * limits.MAX_LOADED_BYTES, "32 MiB for xlsx and zip"),
    "xls size": (lambda: b"\xd0\xcf\x11\xe0" + b" " * limits.MAX_LOADED_BYTES, "32 MiB for xls"),
    "xls cells": (far_cells, "cells is past the limit"),
    "far row": (lambda: sheet(b'<row r="999999999"><c><v>1</v></c></row>'), "past the limit"),
}


@pytest.mark.parametrize("case", CASES)
def test_past_a_limit(case, tmp_path):
    make, words = CASES[case]
    (tmp_path / "f").write_bytes(make())
    assert words in capped(tmp_path / "f")


def test_file_size(tmp_path):
    with (tmp_path / "f").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "limit of 1024 MiB" in capped(tmp_path / "f")


def test_stretches(tmp_path):
    rows = [f"A{n},1991-01-01 00:00,2099-01-01 00:00,T\n" for n in range(1000)]
    (tmp_path / "f").write_text("ticker,start,end,status\n" + "".join(rows))
    assert "limit of 1,000,000" in capped(tmp_path / "f", "trading-status")


def test_ticks_of_one_time(tmp_path):
    (tmp_path / "f").write_text(
        "tradeno,time,value\n" + "".join(f"{n},1711022401,1\n" for n in range(10_001))
    )
    assert "limit of 10,000" in capped(tmp_path / "f", "index-ticks")


@pytest.mark.parametrize("step", [1, -1])
def test_ticks_stream_in_little_memory_and_without_the_other_formats_libraries(step, tmp_path):
    clocks = [f"T{10 + s // 3600}:{s // 60 % 60:02}:{s % 60:02},3300.25\n" for s in range(30_000)][::step]
    days = [str(date(2024, 3, 1) + timedelta(n)) for n in range(20)][::step]
    (tmp_path / "f").write_text("time,value\n" + "".join(day + clock for day in days for clock in clocks))
    assert capped(tmp_path / "f", "index-ticks", 70) == "600000 set()\n"
