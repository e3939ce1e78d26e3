from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sources.files.reading import at, read, refusal, values


def rates(*cells, separator=";"):
    rows = [f'2024-03-{day:02}{separator}"{cell}"\n' for day, cell in enumerate(cells, 1)]
    return f"date{separator}rate\n" + "".join(rows)


def days(*cells):
    return "date;rate\n" + "".join(f"{cell};1\n" for cell in cells)


@pytest.mark.parametrize(
    "cell",
    [
        *("2391.70", "2391,70", "2 391,70", "2\xa0391.70", "2\u202f391,70", "2,391.70", "2.391,70"),
        *("2'391.70", "+2391.70", "02391.70", "2.39170E+03", "2 391,70 ₽", "2391.70 руб."),
    ],
)
def test_spellings_of_a_number(cell):
    assert values("fx-fixings", rates(cell)) == ["2391.70"]


@pytest.mark.parametrize(
    "cell",
    ["abc", "inf", "1_0", "23 91", "2,39,1", "1.2.3", "91.5%", "$9", "٩١", ".", "1e99", "1" * 31, "9\n1"],
)
def test_what_is_not_a_number(cell):
    assert "is not a number" in refusal("fx-fixings", rates("5", cell))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "1,25"], {}, "1.234"),
        (["1,234", "999.5"], {}, "1234"),
        (["100,234", "1,000.5"], {}, "100234"),
        (["1.234", "1.000,5"], {}, "1234"),
        (["1.234", "9901"], {}, "1.234"),
        (["0,234"], {}, "0.234"),
        (["1,234"], {"decimal": "comma"}, "1.234"),
        (["1,234"], {"decimal": "point"}, "1234"),
        (["1.234"], {"decimal": "comma"}, "1234"),
    ],
)
def test_the_column_or_the_option_settles_a_mark(cells, options, expected):
    assert values("fx-fixings", rates(*cells), **options)[0] == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["1,234"],
        ["1.234"],
        ["1,234", "5000"],
        ["1,234", "1,5", "1.5"],
        ["12,746", "12.75"],
        ["2,746", "10.5"],
    ],
)
def test_an_unsettled_mark_is_refused(cells):
    message = refusal("fx-fixings", rates(*cells))
    assert "line 2" in message
    assert "--decimal" in message


def test_marks_that_the_format_settles():
    assert values("fx-fixings", rates("1.234", separator=",")) == ["1.234"]
    assert values("fx-fixings", "secid;tradedate;rate\nCNYFIXME;14.03.2024;12,746\n") == ["12.746"]
    assert "--decimal" in refusal("fx-fixings", rates("1,234", separator=","))
    assert "with --decimal point" in refusal("fx-fixings", rates("91,5"), decimal="point")


def test_the_witness_may_be_at_the_far_end_of_a_long_file():
    rows = read("fx-fixings", "date;rate\n" + "01/02/2024;1,234\n" * 40_000 + "13/02/2024;1,5\n")
    assert [row[1::2] for row in rows] == [(at("2024-02-01"), "1.234"), (at("2024-02-13"), "1.5")]


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-05",
            "2024/3/5",
            "2024.03.05",
            "20240305",
            "05.03.2024",
            "5.3.24",
            "5-Mar-24",
            "05MAR2024",
        ),
        *(
            "March 5, 2024",
            "Tue, 5 Mar 2024",
            "5 марта 2024 г.",
            "Tue Mar 05 00:00:00 2024",
            "05.03.2024 0:00",
        ),
        *("2024-03-05T00:00:00.000Z", "2024-03-05 18:50:00+03:00"),
    ],
)
def test_spellings_of_a_date(cell):
    assert read("fx-fixings", days(cell))[0][1] == at("2024-03-05")


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (["05/03/2024", "13/03/2024"], None),
        (["3/5/24", "3/13/24"], None),
        (["05-03-2024"], "dmy"),
        (["03/05/2024"], "mdy"),
        (["240305"], "ymd"),
        (["050324"], "dmy"),
    ],
)
def test_the_column_or_the_option_settles_the_order(cells, order):
    assert read("fx-fixings", days(*cells), date_order=order)[0][1] == at("2024-03-05")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/01/2024", "01/02/2024"], "line 3: '01/02/2024' may have its day or its month first"),
        (["13/02/2024", "02/14/2024"], "day first (line 2) and the month first (line 3)"),
        (["24-03-15"], "--date-order"),
        (["03.15.2024"], "--date-order"),
        (["2024-02-30"], "is not a date"),
        (["0000-00-00"], "is not a date"),
        (["1024-03-05"], "not in the years"),
        (["45356"], "count of days"),
        (["2024-03-04T21:00:00Z"], "is on 2024-03-05 in Moscow"),
        ([""], "the date is empty"),
    ],
)
def test_doubtful_dates(cells, words):
    assert words in refusal("fx-fixings", days(*cells))


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-21T15:00:01",
            "2024-03-21 15:00:01.000",
            "2024-03-21T12:00:01Z",
            "2024-03-21 12:00:01 UTC",
        ),
        *("2024-03-21T08:00:01-04:00", "2024-03-21T08:30:01-0330", "2024-03-21 15:00:01+03", "1711022401"),
        *("21.03.2024 15:00:01 МСК", "3/21/2024 3:00:01 PM", "20240321 150001", "20240321150001"),
    ],
)
def test_spellings_of_a_time(cell):
    assert read("index-ticks", f"time;value\n{cell};1\n")[0][1] == at("2024-03-21 15:00:01")


@pytest.mark.parametrize(
    ("cell", "clock"),
    [("09:05:01", "09:05:01"), ("90501", "09:05:01"), ("12:05 am", "00:05"), ("6:05Z", "09:05")],
)
def test_date_and_time_in_two_columns(cell, clock):
    assert read("index-ticks", f"date;time;value\n21.03.2024;{cell};1\n")[0][1] == at(f"2024-03-21 {clock}")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("time,value\n2024-03-21,1", "no time of day"),
        ("time,value\n15:00:01,1", "has no date"),
        ("time,value\n2024-03-21 24:00:01,1", "no valid time"),
        ("time,value\n2024-03-21 15:00:60,1", "no valid time"),
        ("time,value\n2024-03-21 15:00:00 EST,1", "no valid time"),
        ("time,value\n2024-03-21 15:00:00+25:00,1", "no valid time"),
        ("time,value\n2024-02-28 15:00:00,1\n2024-02-30 15:00:00,1", "line 3"),
        ("date,time,value\n2024-03-21,2024-03-22 15:00:00,1", "not on 2024-03-21"),
        ("date,time (UTC),value\n2024-03-21,12:00:00,1", "no time of day"),
    ],
)
def test_doubtful_times(data, words):
    assert words in refusal("index-ticks", data)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(st.integers(700 * 10**12, 4000 * 10**12), min_size=1, max_size=8, unique=True),
    st.sampled_from([[UTC], [timezone(timedelta(hours=-3.5))], [UTC, ZoneInfo("Europe/Moscow")]]),
    st.sampled_from(["{},{}\n", '"{}",{}\n', " {} , +{}\n\n"]),
)
def test_clean_and_untidy_files_give_the_same_stamps(stamps, zones, form):
    moments = [datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=stamp) for stamp in stamps]
    rows = [
        form.format(one.astimezone(zones[n % len(zones)]).isoformat(), "1.50")
        for n, one in enumerate(moments)
    ]
    assert read("index-ticks", "time,value\n" + "".join(rows)) == [
        ("IMOEX", s, "", "1.50") for s in sorted(stamps)
    ]


def test_a_time_without_an_offset_follows_moscow_of_its_day():
    summer = datetime(2012, 6, 1, 11, tzinfo=UTC)  # Moscow was at UTC+4 from 2011 to 2014
    assert read("index-ticks", "time,value\n2012-06-01T15:00:00,1\n")[0][1] == summer.timestamp() * 10**6


@pytest.mark.parametrize("zone", ["", "+03:00"])
@pytest.mark.parametrize("odd_step", [1, 0.5, 2, 3601])
@pytest.mark.parametrize("odd_row", [1, 60, 100])
def test_one_odd_step_among_ticks_a_second_apart_is_kept(zone, odd_step, odd_row):
    start = datetime.fromisoformat("2025-03-20 14:59")
    times = [start + timedelta(seconds=row + (odd_step - 1) * (row >= odd_row)) for row in range(120)]
    text = "time,value\n" + "".join(f"{time.isoformat()}{zone},2900.5\n" for time in times)
    assert [row[1] for row in read("index-ticks", text)] == [at(str(time)) for time in times]
