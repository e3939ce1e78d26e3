"""Whatever the bytes, a reader gives sound rows or one line of refusal."""

import gzip
import io
import re
import zipfile
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixings.errors import InputError
from tests.sources.files.reading import read, workbook
from tests.sources.files.samples import CANONICAL
from tests.sources.files.test_formats import CLEAN, FORMS
from tests.sources.files.test_kinds import SUBSCRIPTION
from tests.sources.files.test_packed import zipped
from tests.sources.files.test_vendors import BANKS_FORMS, BASE, YFINANCE

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)
BANK = '<ValCurs ID="R01235"><Record Date="03.03.2026"><Nominal>10</Nominal><Value>77,17</Value></Record></ValCurs>'
SAMPLES = [
    *CANONICAL.items(),
    *(("fx-fixings", form) for form in FORMS.values()),
    ("ice-settlements", SUBSCRIPTION),
    ("cbr-rates", BANK),
    *(("cbr-rates", form) for form in BANKS_FORMS.values()),
    ("index-closes", YFINANCE),
    ("index-weights", BASE),
    ("fx-fixings", gzip.compress(CLEAN.encode(), mtime=0)),
    ("fx-fixings", zipped(rates=CLEAN)),
]
BOOK = workbook(S=[["date", "rate"], [date(2024, 3, 14), 91.5], ["15.03.2024", "91,8"]])

PIECES = [
    *"\n\r\"',;|\t.:-+/ 019eTZ%()[]{}<>&\\=²٣İ\0",
    "null",
    "\\ud800",
    "&#0;",
    "<![",
    "<td>",
    "24:00",
    "9" * 40,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 2000),
        st.integers(0, 4),
        st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=3,
)
OPTIONS = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "series": st.sampled_from(["SB", "SBH24", "USD", "IMOEX", ""]),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
        "decimal": st.sampled_from(["point", "comma"]),
        "encoding": st.sampled_from(["utf-8", "utf-16", "utf-7", "cp866", "idna", "\0"]),
        "duplicates": st.sampled_from(["first", "last", "all"]),
        "skip_blank": st.booleans(),
        "only_series": st.booleans(),
        "store_as": st.sampled_from(["SBH24", "USD", "MXZ4", "TQOB", ""]),
        "date": st.just("2024-03-01"),
        "prefixes": st.just({"MX": "MIX"}),
        "as_is": st.booleans(),
        "edition": st.just(1),
    },
)


def edited(data, edits):
    data = data.encode() if isinstance(data, str) else data
    for place, cut, piece in edits:
        place %= len(data) + 1
        data = data[:place] + piece + data[place + cut :]
    return data


def check(kind, data, options):
    options = {
        key: value for key, value in options.items() if key != "prefixes" or kind.startswith("futures")
    }
    try:
        rows = read(kind, data, **options)
    except InputError as error:
        assert re.fullmatch(r"f\.csv[,:] [^\n]+; [^\n]+", str(error)), "a place, a cause and a way forward"
    else:
        assert len({row[:3] for row in rows}) == len(rows) > 0
        assert all(re.fullmatch(r"([A-Z]{1,2} )?(0|[1-9][0-9]*)(\.[0-9]+)?", row[3]) for row in rows)


@settings(SEEDED, max_examples=1000)
@given(st.sampled_from(SAMPLES), EDITS, OPTIONS)
def test_edited_files(sample, edits, options):
    check(sample[0], edited(sample[1], edits), options)


@SEEDED
@given(st.sampled_from(list(CANONICAL)), st.binary(max_size=60), OPTIONS)
def test_any_bytes(kind, data, options):
    check(kind, data, options)


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"])
@settings(SEEDED, max_examples=40)
@given(EDITS)
def test_edited_workbooks(part, edits):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, edited(source.read(name), edits * (name == part)))
    check("fx-fixings", stream.getvalue(), {})
