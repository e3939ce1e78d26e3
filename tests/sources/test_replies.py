"""Real replies of the three services, and the ways in which a reply can mislead."""

import json
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixings.times import moment_of
from ingest.audit.replay import PARSERS
from sources.errors import Blocked, Malformed, SourceError
from sources.iss.tables import read_table
from tests.shared import shared
from tests.support import msk

USD = {"series": "cbr-rates:USD", "first": "2026-03-01", "last": "2026-03-05"}


def parse(parser, body, series=None, received="2026-12-20 12:00", **context):
    """Rows by series, each as (Moscow time, key, value)."""
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    batches = PARSERS[parser](body, {"series": series} | context, msk(received))
    return {
        each.series: [
            (f"{moment_of(at):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00") if at else "", k, v)
            for at, k, v in each.rows
        ]
        for each in batches
        if each.rows
    }


def rows(parser, body, series, **context):
    return parse(parser, body, series, **context).get(series, [])


def real(name):
    return shared(f"replies/{name}").read_bytes()


def block(name, columns, *data):
    return {name: {"columns": columns.split(), "data": data}}


@pytest.mark.parametrize(
    ("name", "parser", "series", "count", "first"),
    [
        (
            "iss/index-history-2026-10-15.json",
            "iss.index-closes",
            "index-closes:RGBI",
            1,
            ("2026-10-15", "", "111.68"),
        ),
        (
            "iss/index-history-no-cursor.json",
            "iss.index-closes",
            "index-closes:IMOEX",
            2,
            ("2023-10-16", "", "3234.78"),
        ),
        (
            "iss/index-candles-rgbi.json",
            "iss.candles",
            "index-candles:RGBI",
            5,
            ("2026-10-28 07:00:00", "", "112.47"),
        ),
        (
            "iss/index-marketdata-rgbi.json",
            "iss.fixing-today",
            "fx-fixings:RGBI",
            1,
            ("2026-10-29", "", "112.36"),
        ),
        (
            "iss/fixing-eur-page1-2023.json",
            "iss.fixing-archive",
            "fx-fixings:EURFIXME",
            100,
            ("2013-11-01", "", "43.555225"),
        ),
        (
            "iss/fixing-all-2023-05-18.json",
            "iss.fixing-archive",
            "fx-fixings:EURFIXME",
            1,
            ("2023-05-18", "", "86.3762"),
        ),
        ("iss/fixing-all-2026-10-15.json", "iss.fixing-archive", "fx-fixings:USDFIXME", 0, None),
        (
            "iss/indicative-usd-page1-2023.json",
            "iss.indicative-rates",
            "indicative-rates:USD/RUB",
            100,
            ("2016-11-22 18:30:00", "", "63.9642"),
        ),
        (
            "iss/indicative-all-2026-10-15.json",
            "iss.indicative-rates",
            "indicative-rates:USD/RUB",
            2,
            ("2026-10-15 14:00:00", "", "83.9497"),
        ),
        (
            "iss/weights-rgbi-page1.json",
            "iss.weights",
            "index-weights:RGBI",
            20,
            ("2026-10-28", "SU26212RMFS9", "2.2"),
        ),
        (
            "iss/weights-rgbi-page2.json",
            "iss.weights",
            "index-weights:RGBI",
            9,
            ("2026-10-28", "SU26246RMFS7", "5.96"),
        ),
        (
            "iss/forts-history-2026-10-15.json",
            "iss.futures-settlements",
            "futures-settlements:RGBI-12.26",
            1,
            ("2026-10-15", "", "11200.0"),
        ),
        (
            "iss/forts-history-2026-10-15.json",
            "iss.futures-settlements",
            "futures-settlements:AI92-10.26-11.26",
            0,
            None,
        ),
        ("iss/calendar-futures-2026.json", "iss.calendar", "calendar:futures", 12, None),
        ("ice/contract-data-gasoil.json", "ice.markets", "ice-markets:G", 3, ("", "GV26", "6227607")),
        ("ice/expiry-sb.csv", "ice.expiry-csv", "ice-expiries:SB", 22, ("", "SBH27 LTD", "2027-02-26")),
        ("ice/expiry-cc.csv", "ice.expiry-csv", "ice-expiries:CC", 20, ("", "CCZ26 LTD", "2026-12-15")),
        ("ice/expiry-kc.csv", "ice.expiry-csv", "ice-expiries:KC", 14, ("", "KCZ26 LTD", "2026-12-18")),
    ],
)
def test_a_real_reply(name, parser, series, count, first):
    found = rows(parser, real(name), series)
    assert len(found) == count
    assert first is None or found[0] == first


def test_the_real_calendar_counts_no_weekend_or_holiday_session_as_a_trading_day():
    months = {
        month: listed.split()
        for month, _, listed in rows(
            "iss.calendar", real("iss/calendar-futures-2026.json"), "calendar:futures"
        )
    }
    assert {"1=closed", "7=closed", "17=closed"} <= set(months["2026-01-01"])
    assert "4=closed" in months["2026-11-01"]
    assert not [entry for listed in months.values() for entry in listed if entry.endswith("open")]


def test_the_real_listing():
    found = parse("iss.listings", real("iss/forts-securities-2026-10-29.json"), assets=["RGBI", "RGBIF"])
    assert {key: value for _, key, value in found.pop("listings:RGBI")} == {
        "RGBI-12.26 SECID": "RBZ6",
        "RGBI-12.26 LASTTRADEDATE": "2026-12-01",
        "RGBI-12.26 MINSTEP": "1.0",
        "RGBI-12.26 STEPPRICE": "1.0",
        "RGBI-12.26 LOTVOLUME": "1",
    }
    assert found == {
        "announcements:RGBI-12.26": [("", "2026-12-01", "listed")],
        "initial-margins:RGBI-12.26": [("2026-10-29 07:00:05", "", "1196.14")],
    }


def test_the_real_share_statuses_are_dated_by_the_newest_systime_less_the_delay():
    found = parse(
        "iss.share-statuses",
        real("iss/shares-marketdata-2024-02-15.json"),
        "status-snapshots:TQBR",
        delay=900,
    )
    assert found["status-snapshots:TQBR"][0][0] == "2024-02-15 17:54:07"
    board = found["status-boards:TQBR"][0][2].split()
    assert (len(board), sum(entry.endswith("=T") for entry in board)) == (247, 243)
    assert {"ACKO=C", "YNDX=T"} <= set(board)


def test_a_real_page_of_trades_keeps_every_value_that_shares_a_second():
    # No page of index trades is to hand. A share's has the same block, on another board and with no TRADEDATE.
    page = real("iss/share-trades-page.json")
    assert rows("iss.ticks", page, "index-ticks:GAZP") == []
    found = rows(
        "iss.ticks", page.replace(b'"TQBR"', b'"SNDX"').replace(b'"SMAL"', b'"SNDX"'), "index-ticks:GAZP"
    )
    assert len({row[:2] for row in found}) == 5000
    assert found[:2] == [("2024-02-16 09:59:56", "", "161.98"), ("2024-02-16 09:59:56", "0001", "161.98")]


def test_real_empty_and_failed_replies():
    empty = read_table(real("iss/empty-day.json"), "securities")
    assert (empty.rows, empty.cursor) == ([], (0, 0))
    assert read_table(real("iss/unknown-security.json"), "boards").rows == []
    with pytest.raises(Malformed, match="Error while acquiring data"):
        read_table(real("iss/error-row-extended.json"), "indices")
    with pytest.raises(Malformed, match="Error in parameters"):
        parse("cbr.rates", real("cbr/error-in-parameters.xml"), **USD)


@pytest.mark.parametrize(
    ("name", "parser", "context"),
    [
        ("iss/engine-stock-2023.json", "iss.calendar", {"series": "calendar:stock"}),
        ("iss/engine-futures-2017.json", "iss.calendar", {"series": "calendar:futures"}),
        ("cbr/daily-2026-04-26.xml", "cbr.rates", USD),
        ("cbr/dynamic-jpy-2026-03.xml", "cbr.rates", USD),
        (
            "ice/historical-gasoil.json",
            "ice.settlements",
            {"series": "ice-settlements:GV26", "market": "6227607"},
        ),
    ],
)
def test_a_real_reply_to_another_question_is_not_taken_for_ours(name, parser, context):
    with pytest.raises(Malformed):
        parse(parser, real(name), **context)


def test_real_bank_rates_are_per_unit():
    assert rows("cbr.rates", real("cbr/dynamic-usd-2026-03.xml"), **USD)[0] == ("2026-03-03", "", "77.1734")
    yen = USD | {"series": "cbr-rates:JPY"}
    assert rows("cbr.rates", real("cbr/dynamic-jpy-2026-03.xml"), **yen)[0] == ("2026-03-03", "", "0.493436")


def test_a_real_ice_bar_counts_only_once_new_york_has_closed():
    def last(received):
        return rows(
            "ice.settlements",
            real("ice/historical-gasoil.json"),
            "ice-settlements:GZ26",
            received=received,
            market="6227609",
        )[-1]

    assert last("2026-09-29 21:29") == ("2026-09-28", "", "1336.75")
    assert last("2026-09-29 21:30") == ("2026-09-29", "", "1297.25")


@pytest.mark.parametrize(("day", "name", "settled"), [(7, "Fri", "22:30"), (10, "Mon", "21:30")])
def test_new_yorks_close_moves_with_its_clocks(day, name, settled):
    reply = {"marketId": 1, "bars": [[f"{name} Mar {day:02} 00:00:00 2025", 18.5]]}
    before, after = (f"2025-03-{day:02} {clock}" for clock in (settled.replace("30", "29"), settled))
    assert [
        len(rows("ice.settlements", reply, "ice-settlements:SBK25", received=at, market="1"))
        for at in (before, after)
    ] == [0, 1]


def bank(records):
    return f'<?xml version="1.0" encoding="windows-1251"?><ValCurs ID="R01235">{records}</ValCurs>'.encode()


def test_bank_rates_keep_their_nominal_and_their_own_date():
    december = bank('<Record Date="29.12.2024"><Nominal>10</Nominal><Value>72,9379</Value></Record>')
    asked = {"series": "cbr-rates:USD", "first": "2025-01-05", "last": "2025-01-05"}
    assert rows("cbr.rates", december, **asked) == [("2024-12-29", "", "7.29379")]
    assert parse("cbr.rates", bank(""), **asked) == {}


def test_a_bank_reply_vouches_for_no_day_that_has_not_begun():
    reply = bank('<Record Date="03.03.2026"><Nominal>1</Nominal><Value>77,1</Value></Record>')
    assert parse("cbr.rates", reply, received="2026-03-03 12:00", **USD)["cbr-coverage:USD"] == [
        ("2026-03-03", "2026-03-01", "listed")
    ]


def test_the_right_board_and_session_give_the_close():
    reply = block(
        "history",
        "NEW BOARDID SECID TRADEDATE CLOSE TRADINGSESSION",
        [1, "RTSI", "RGBI", "2024-11-29", 55.5, "3"],
        [1, "SNDX", "RGBI", "2024-11-29", 98.5, "1"],
        [1, "SNDX", "RGBI", "2024-11-29", 98.6, "3"],
        [1, "SNDX", "RGBI", "0000-00-00", 1, "3"],
    )
    assert rows("iss.index-closes", reply, "index-closes:RGBI") == [("2024-11-29", "", "98.6")]


@pytest.mark.parametrize("cell", [0, -1, None, float("nan")])
def test_zero_negative_and_nan_are_no_price(cell):
    assert (
        parse(
            "iss.index-closes", block("history", "TRADEDATE CLOSE", ["2024-11-29", cell]), "index-closes:RGBI"
        )
        == {}
    )
    tick = block("trades", "TRADEDATE TRADETIME PRICE", ["2024-11-29", "15:00:01", cell])
    assert parse("iss.ticks", tick, "index-ticks:IMOEX") == {}


def test_numbers_never_pass_through_a_float():
    body = (
        b'{"history": {"columns": ["TRADEDATE", "CLOSE"], "data": [["2024-11-29", 98.60000000000000000001]]}}'
    )
    assert rows("iss.index-closes", body, "index-closes:RGBI")[0][2] == "98.60000000000000000001"


@pytest.mark.parametrize("trade_date", ["2024-12-20", "2024-12-21", "2024-12-23"])
def test_a_saturday_tick_is_saturdays_whichever_trading_day_it_bears(trade_date):
    reply = block(
        "trades", "TRADEDATE TRADETIME PRICE SYSTIME", [trade_date, "15:30:00", 2400.5, "2024-12-21 15:30:01"]
    )
    assert rows("iss.ticks", reply, "index-ticks:IMOEX") == [("2024-12-21 15:30:00", "", "2400.5")]


def test_todays_fixing_is_not_taken_before_it_is_made():
    def found(time, received):
        reply = block(
            "marketdata",
            "SECID TRADEDATE TIME CURRENTVALUE LASTVALUE",
            ["USDFIXME", "2024-03-01", time, 91.3059, 90.6714],
        )
        return rows("iss.fixing-today", reply, "fx-fixings:USDFIXME", received=f"2024-03-01 {received}")

    assert found("12:30:00", "12:31") == [("2024-03-01", "", "91.3059")]
    assert found("10:00:00", "12:31") == found("12:30:00", "12:29") == []


def test_the_expiry_page():
    page = b"""<html><table><tr><td>menu</td></tr></table><table>
        <thead><tr><th>Contract Symbol</th><th>FTD</th><th><abbr>LTD</abbr></th><th>FND</th></tr></thead>
        <tr><td> Mar27 </td><td>4/1/2024</td><td>2/26/2027</td><td></td></tr><tr><td>Q4 26</td></tr></table></html>"""
    assert rows("ice.expiry-page", page, "ice-expiries:SB") == [("", "SBH27 LTD", "2027-02-26")]
    with pytest.raises(Blocked):
        parse("ice.expiry-page", b"<html>Access denied</html>", "ice-expiries:SB")


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (block("history", "TRADEDATE LAST"), "no column CLOSE"),
        (block("history", "TRADEDATE CLOSE", ["2024-11-29"]), "does not have its 2 columns"),
        (block("history", "TRADEDATE CLOSE", ["2024-11-31", 1]), "not a date"),
        (block("history", "TRADEDATE CLOSE", ["2024-11-29", "soon"]), "not a number"),
        (block("history", "TRADEDATE CLOSE", ["2024-11-29", 10**40]), "up to 30 digits"),
        (block("history", "TRADEDATE CLOSE", ["2024-11-29", 1], ["2024-11-29", 2]), "both 1 and 2"),
        ({"history": {"error": "no access"}}, "no access"),
        (b"[" * 40 + b"]" * 40, "nested over 32"),
        (b"", "not JSON"),
    ],
)
def test_a_malformed_reply_names_its_cause(reply, cause):
    with pytest.raises(Malformed, match=cause):
        parse("iss.index-closes", reply, "index-closes:RGBI")


SAMPLES = {
    "folder.unfinished": {"sugar.csv": 0},
    "retractions": {"1732827600000000": "gone"},
    "iss.share-candles": {"candles": {"columns": ["begin", "volume"], "data": [["2024-12-19 15:00:00", 5]]}},
    "iss.description": {
        "description": {"columns": ["name", "value"], "data": [["DELIVERYTYPE", "<b>text</b>"]]}
    },
    "iss.index-closes": block("history", "TRADEDATE CLOSE BOARDID", ["2024-11-29", 98.6, "SNDX"])
    | block("history.cursor", "INDEX TOTAL", [0, 1]),
    "iss.fixing-history": block("history", "TRADEDATE CLOSE", ["2024-11-29", 98.6]),
    "iss.fixing-archive": block("history", "tradedate rate", ["2024-11-29", 98.6]),
    "iss.fixing-today": block("marketdata", "TRADEDATE CURRENTVALUE TIME", ["2024-11-29", 98.6, "12:30:00"]),
    "iss.indicative-rates": block("securities", "tradedate tradetime rate", ["2024-11-29", "18:30:00", 98.6]),
    "iss.ticks": block(
        "trades",
        "TRADEDATE TRADETIME PRICE SYSTIME",
        *[["2024-11-29", "15:00:01", 98.6, "2024-11-29 15:00:01"]] * 2,
    ),
    "iss.candles": block("candles", "begin close", ["2024-11-29 15:00:00", 98.6]),
    "iss.weights": block("analytics", "tradedate ticker weight", ["2024-11-29", "SBER", 14.1]),
    "iss.share-statuses": block(
        "marketdata", "SECID TRADINGSTATUS SYSTIME", ["SBER", "T", "2024-11-29 15:00:00"]
    ),
    "iss.listings": block(
        "securities",
        "SHORTNAME SECID LASTTRADEDATE MINSTEP INITIALMARGIN IMTIME",
        ["USD-3.25", "X", "2025-03-03", 1, 2, "2024-11-29 15:00:00"],
    ),
    "iss.futures-settlements": block("history", "TRADEDATE SETTLEPRICE", ["2024-11-29", 98.6]),
    "iss.calendar": block(
        "calendar", "date is_work_day reason trade_session_date", ["2024-11-30", 1, "W", "2024-12-02"]
    ),
    "ice.markets": [{"marketId": 1, "marketStrip": "Oct26"}],
    "ice.settlements": {"marketId": 1, "bars": [["Fri Sep 25 00:00:00 2026", 13.25]]},
    "ice.expiry-csv": b'"CONTRACT SYMBOL","LTD"\n"=""Mar27""","02/26/2027",\n',
    "ice.expiry-page": b"<table><tr><th>Symbol</th><th>LTD</th></tr><tr><td>Mar27</td><td>2/26/2027</td></tr></table>",
    "cbr.rates": bank('<Record Date="03.03.2026"><Nominal>10</Nominal><Value>77,1</Value></Record>'),
}
ANY_CONTEXT = USD | {"market": "1", "delay": 900, "assets": ["USD"]}
ODD = st.sampled_from(
    [
        "",
        "9999-12-31",
        "0001-01-01 00:00:00",
        "24:00:00",
        "1e999999999",
        "١٢",
        "\ud800",
        "\0",
        "1\n2",
        [],
        {},
        [[]],
        True,
        None,
        -0.0,
        10**400,
    ]
)


def leaves(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [path, *(found for key, child in children for found in leaves(child, (*path, key)))]


@pytest.mark.parametrize("parser", PARSERS)
@settings(max_examples=120)
@given(data=st.data())
def test_a_damaged_reply_raises_only_our_own_errors(parser, data):
    body = SAMPLES[parser.rstrip("-0123456789")]
    assert parse(parser, body, **ANY_CONTEXT)
    if not isinstance(body, bytes) and data.draw(st.integers(0, 3)):
        body = node = json.loads(json.dumps(body))
        *way, last = data.draw(st.sampled_from(leaves(body)[1:]))
        for key in way:
            node = node[key]
        node[last] = data.draw(ODD | st.text(max_size=12))
    else:
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        start = data.draw(st.integers(0, len(body)))
        body = body[:start] + data.draw(st.binary(max_size=6)) + body[start + data.draw(st.integers(0, 6)) :]
    try:
        found = parse(parser, body, **ANY_CONTEXT)
    except SourceError as error:
        assert str(error).isprintable()
    else:
        for when, key, value in (row for each in found.values() for row in each):
            assert (key + value).isprintable() and (not when or date.fromisoformat(when[:10]).year >= 1989)


def test_a_month_that_has_no_market_id_costs_no_other_its_own():
    body = b'[{"marketId": 7, "marketStrip": "Mar27"}, {"marketId": null, "marketStrip": "Jul27"}]'
    (listed,) = PARSERS["ice.markets"](body, {"series": "ice-markets:SB"}, msk("2026-12-24 12:00"))
    assert [row[1:] for row in listed.rows] == [("SBH27", "7")]
