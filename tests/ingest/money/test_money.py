"""`margin` and `delivery` as a user runs them. Every expected amount is worked by hand or in fractions."""

import csv
import json
import random
import threading
from collections import Counter
from fractions import Fraction
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.fixings.test_margin import expected
from tests.shared import ROOT
from tests.support import msk

HEADER = "account,contract,quantity,price,period"


@pytest.fixture
def margin(cli):
    """Runs `margin` with JSON output, on a file of these rows if there are any."""

    def run(options, *rows, header=HEADER, **where):
        if rows:
            Path("p.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
            options += " --positions p.csv"
        return cli("margin", *options.split(), "--json", **where)

    return run


@pytest.fixture
def settlements(load):
    return lambda *rows: load("futures-settlements", "\n".join(["contract,date,settle", *rows]))


@pytest.fixture
def iss(make_app):
    """An application whose ISS answers with the tables that a test puts under the end of a path."""
    tables = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            query = parse_qs(url.query)
            columns, *rows = next(
                (table for end, table in tables.items() if url.path.endswith(end)), [NO_HISTORY]
            )
            block = {"columns": columns, "data": rows if query.get("start", ["0"]) == ["0"] else []}
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps({query["iss.only"][0].split(",")[0]: block}).encode())

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield make_app(iss_url=f"http://127.0.0.1:{server.server_port}"), tables
        server.shutdown()


NO_HISTORY = ["BOARDID", "SHORTNAME", "TRADEDATE", "SETTLEPRICE"]
LISTING = [
    "BOARDID",
    "SHORTNAME",
    "SECID",
    "LASTTRADEDATE",
    "MINSTEP",
    "STEPPRICE",
    "INITIALMARGIN",
    "IMTIME",
]


def amounts(ran):
    assert ran.code == 0, ran.err
    return {row["account"]: row["amount"] for row in ran.json["accounts"]}


def refused(ran, cause, code=2):
    assert (ran.code, ran.out, ran.err.count("\n")) == (code, "", 1), ran
    assert cause in ran.err


def test_one_position_on_an_empty_store(margin):
    coffee = "COFFEE-2.26 --price 3.125 --previous 3.2 --rate 83.76"
    for options, amount, payer in [
        ("SUGR-3.24 --price 45.45 --previous 45.10 --quantity 3", "1066.80", "seller"),
        ("RGBI-12.24 --price 9860 --previous 9875", "-15.00", "buyer"),
        ("MIX-12.12 --price 244808 --previous 244808", "0.00", None),
        ("MXI-12.24 --price 2448.08 --previous 2451.05 --quantity 2", "-59.40", "buyer"),
        ("COCOA-11.26 --price 500.5 --previous 499", "15.00", "seller"),
        ("WH4-3.21 --price 14100 --previous 14000", "2500.00", "seller"),
        ("WH4-9.22 --price 14100 --previous 14000", "100.00", "seller"),
        ("WH4-9.22 --price 14100 --previous 14000 --date 2022-04-22", "2500.00", "seller"),
        (
            "MIX-12.24 --price 244808 --previous 270000 --initial-margin 20000.5 --quantity 2",
            "-40001.00",
            "buyer",
        ),
        ("MIX-12.24 --price 244808 --previous 244000 --initial-margin 20000", "808.00", "seller"),
        ("SUGR-3.24 --price 45.45 --previous 45.10 --clearing intraday", "355.60", "seller"),
        # k = 837.6: 2617.50 - 2680.32 a contract, and only then times the quantity.
        (f"{coffee} --quantity 1000", "-62820.00", "buyer"),
        # VM1 = 850 x (3.15 - 3.2) = -42.50, at the limit of the rate.
        (f"{coffee} --intraday-price 3.15 --intraday-rate 90 --rate-max 85", "-20.32", "buyer"),
        ("ORANGE-11.26 --price 1.25 --previous 1.2 --rate 80 --tick 0.0005", "400.00", "seller"),
        (
            "ORANGE-11.26 --price 1.25 --previous 1.2 --rate 80 --tick 0.001 --tick-value 0.2",
            "800.00",
            "seller",
        ),
    ]:
        result = margin(options).json
        assert (result["amount"], result["payer"]) == (amount, payer), options


def test_the_last_day_is_not_assumed_from_the_clock(margin, clock):
    clock.moment = msk("2027-03-18 12:00")
    assert margin("MIX-3.27 --price 250000 --previous 249000").json["amount"] == "1000.00"


def test_bad_options_are_refused(margin):
    prices = "--price 100 --previous 99"
    for options, cause in [
        ("", "either a contract"),
        ("SUGR-3.24 --price 45", "needs --previous"),
        ("SUGR-3.24 --price 45,45 --previous 45", "not a positive number"),
        (f"SUGR-3.24 {prices} --price 101", "given twice"),
        (f"SUGR-3.24 {prices} --quantity -1", "--quantity"),
        (f"SUGR-3.24 {prices} --rate 80", "tick value is in roubles"),
        (f"SUGR-3.24 {prices} --tick 1", "contradicts the catalogue"),
        (f"SUGR-3.24 {prices} --date 2024-02-23", "not a trading day"),
        (f"SUGR-3.24 {prices} --date 2024-03-04", "last marked on 2024-03-01"),
        (f"SUGR-3.24 {prices} --date 2024-03-01 --clearing evening", "no evening margin"),
        (f"SUGR-3.24 {prices} --date 2024-02-29 --final", "last clearing of SUGR-3.24 is on 2024-03-01"),
        (f"WH4-3.21 {prices} --date 2021-03-11", "last marked on 2021-03-10"),
        (f"MXI-12.24 {prices} --initial-margin 5", "has no cap"),
        (f"MIX-12.24 {prices} --initial-margin 5 --date 2024-12-18", "caps only"),
        (f"MIX-12.24 {prices} --initial-margin 5 --clearing intraday", "caps only"),
        (f"MIX-12.24 {prices} --initial-margin 5.001", "kopecks"),
        (f"MIX-12.24 {prices} --date 2024-12-19", "give --initial-margin"),
        (f"MIX-6.26 {prices} --date 2026-03-23 --intraday-price 100", "one clearing"),
        (f"COFFEE-2.26 {prices}", "needs --rate"),
        (f"COFFEE-2.26 {prices} --rate 80 --intraday-price 100", "needs --intraday-rate"),
        (f"COFFEE-2.26 {prices} --rate 80 --rate-min 90 --rate-max 85", "lower limit"),
        (f"ORANGE-11.26 {prices} --rate 80", "give --tick"),
    ]:
        refused(margin(options), cause)


def test_each_clearing_takes_its_own_stored_rate(margin, load):
    rates = ["2026-01-15,13:45:00,70", "2026-01-15,18:30:00,80", "2026-10-15,14:00:00,83.9497"]
    rates += ["2026-10-15,19:00:00,83.76", "2026-11-19,14:00:00,90", "2026-11-19,19:00:00,91"]
    load("indicative-rates", "\n".join(["date,time,rate", *rates]))
    prices = "COFFEE-11.26 --price 4 --previous 3"
    split = margin(f"{prices} --date 2026-01-15 --intraday-price 3.5").json
    assert split["per_contract_by_clearing"] == {"intraday": "350.00", "evening": "450.00"}
    assert margin(f"{prices} --date 2026-10-15").json["amount"] == "837.60"
    assert margin(f"{prices} --final").json["amount"] == "910.00"
    refused(margin(f"{prices} --date 2026-10-16"), "evening USD rate of 2026-10-16 is not stored")


def test_a_decided_limit_holds_the_rate(margin, make_app):
    Path("c.toml").write_text('[assets.COFFEE.decisions."11.26"]\nrate_min = 85', encoding="utf-8")
    result = margin("COFFEE-11.26 --price 4 --previous 3 --rate 80", on=make_app(catalogue="c.toml")).json
    assert (result["amount"], result["notes"]) == (
        "850.00",
        ["the evening USD rate 80 is held to its limit, 85"],
    )


def test_offsetting_positions_net_out(margin, settlements):
    settlements("RGBI-12.24,2024-11-22,9850", "RGBI-12.24,2024-11-25,9890")
    rows = [
        "B,RGBI-12.24,5,,",
        "A,RBZ4,10,,",
        "A,rgbi-12.24,-10,9875,",
        "B,RGBI-12.24,-5,,",
        "C,RBZ4,-2,9880,",
    ]
    assert [
        list(row.values()) for row in margin("--date 2024-11-25 --by-contract", *rows).json["accounts"]
    ] == [
        ["A", "RGBI-12.24", 0, "250.00", "receives"],
        ["B", "RGBI-12.24", 0, "0.00", "none"],
        ["C", "RGBI-12.24", -2, "-20.00", "pays"],
    ]


def test_the_clearings_of_a_file_add_up_to_its_day(margin):
    rows = ["CARRIED,RBZ4,1,,", "EARLY,RBZ4,1,9860,before", "LATE,RBZ4,1,9875,after"]
    day = "--date 2024-11-25 --price 9890 --previous 9850 --intraday-price 9870 --clearing"
    assert amounts(margin(f"{day} intraday", *rows)) == {"CARRIED": "20.00", "EARLY": "10.00", "LATE": "0.00"}
    assert amounts(margin(f"{day} evening", *rows)) == {"CARRIED": "20.00", "EARLY": "20.00", "LATE": "15.00"}
    assert amounts(margin(f"{day} day", *rows)) == {"CARRIED": "40.00", "EARLY": "30.00", "LATE": "15.00"}


def test_a_seeded_file_agrees_with_fractions(margin):
    chance, rows, intraday, whole = random.Random(7), [], Counter(), Counter()

    def amount(price, previous, rate):
        return expected("rounded-legs", price, previous, "0.001", Fraction(rate) / 100)

    for _ in range(400):
        account, quantity = f"A{chance.randrange(20)}", chance.randint(-999, 999)
        period = chance.choice(["", "before", "after"])
        price = period and f"3.{chance.randrange(1000):03}"
        rows.append(f"{account},COFFEE-2.26,{quantity},{price},{period}")
        whole[account] += quantity * amount("3.125", price or "3.2", "83.7655")
        intraday[account] += quantity * amount("3.15", price or "3.2", "80.25") * (period != "after")
    evening = {account: whole[account] - intraday[account] for account in whole}
    day = "--date 2026-01-15 --price 3.125 --previous 3.2 --intraday-price 3.15 --rate 83.7655 --intraday-rate 80.25"
    for clearing, wanted in (("day", whole), ("intraday", intraday), ("evening", evening)):
        by_account = amounts(margin(f"{day} --clearing {clearing}", *rows))
        assert {account: Fraction(amount) for account, amount in by_account.items()} == dict(wanted)


def test_a_trade_of_an_earlier_day_is_carried_and_a_weekend_one_is_mondays(margin):
    rows = ["OLD,RBZ4,1,9000,2024-11-22", "WEEKEND,RBZ4,1,9860,2024-11-23", "NEW,RBZ4,1,9880,2024-11-25"]
    ran = margin(
        "--date 2024-11-25 --price 9890 --previous 9850", *rows, header="account,contract,quantity,price,date"
    )
    assert amounts(ran) == {"OLD": "40.00", "WEEKEND": "30.00", "NEW": "10.00"}


def test_an_older_price_never_stands_in(margin, settlements):
    settlements("RGBI-12.24,2024-11-21,9850", "RGBI-12.24,2024-11-25,9890")
    refused(margin("--date 2024-11-25", "A,RBZ4,1,,"), "RGBI-12.24 for 2024-11-22 is not stored")


def test_the_final_obligation_takes_our_price_and_the_released_one_first(margin, settlements, load, cli):
    settlements("RGBI-12.24,2024-11-29,9890", "RGBI-12.24,2024-12-02,9999")
    rows = ["A,RBZ4,2,,", "A,SUGR-3.25,1,,"]
    refused(margin("--date 2024-12-02 --final", *rows), "RGBI-12.24 is missing", 3)
    load("index-closes", "date,close\n2024-11-29,98.6", "--series", "RGBI")
    ran = margin("--date 2024-12-02 --final", *rows)
    assert (amounts(ran), "SUGR-3.25" in ran.json["notes"][0]) == ({"A": "-60.00"}, True)
    assert amounts(margin("--date 2024-12-02", rows[0])) == {"A": "-60.00"}
    assert amounts(margin("--date 2024-12-02 --clearing evening", rows[0])) == {"A": "0.00"}
    assert cli("override", "RGBI-12.24", "--price", 9870, "--by", "Olga", "--reason", "a notice").code == 0
    assert amounts(margin("--final", rows[0])) == {"A": "-40.00"}
    assert "9870" in margin("RBZ4 --final --price 9860").json["notes"][0]


def test_a_price_that_clearing_may_not_use_is_refused(margin, load):
    load("index-closes", "date,close\n2024-11-01,98.6", "--series", "RGBI")
    refused(margin("--final --previous 9850", "A,RGBI-12.24,1,,"), "is provisional", 3)
    refused(margin("RGBI-12.24 --date 2024-12-02 --previous 9850"), "is provisional", 3)
    refused(margin("RGBI-3.27 --final --previous 9850"), "is pending", 3)


def test_sugar_is_marked_on_its_execution_day_but_not_traded(margin, load):
    load("ice-settlements", "contract,date,settle\nSBH24,2024-02-29,22.58")
    load("fx-fixings", "date,rate\n2024-03-01,91.3059")
    assert amounts(margin("--final --previous 45.10", "A,SUGR-3.24,-3,,")) == {"A": "-1066.80"}
    refused(margin("--final", "A,SUGR-3.24,1,45.10,before"), "last traded on 2024-02-29")


def test_mix_is_capped_in_the_last_evening_only(margin):
    rows = ["CARRIED,MIX-12.24,2,,", "LATE,MIX-12.24,-1,245000,after"]
    figures = (
        "--date 2024-12-19 --price 244808 --previous 290000 --intraday-price 260000 --initial-margin 10000"
    )
    assert amounts(margin(f"{figures} --final", *rows)) == {"CARRIED": "-20000.00", "LATE": "192.00"}
    assert amounts(margin(figures, *rows)) == {"CARRIED": "-80000.00", "LATE": "192.00"}
    refused(margin(figures.replace("--intraday-price 260000", ""), *rows), "give --intraday-price")
    refused(margin(figures.replace("--initial-margin 10000", ""), *rows), "give --initial-margin")


def test_a_postponed_day_is_an_ordinary_one(margin, load, settlements, clock):
    clock.moment = msk("2027-03-19 10:00")
    load("index-weights", "date,ticker,weight\n2027-03-17,SBER,60\n2027-03-17,GAZP,40")
    load("trading-status", "ticker,start,end,status\nSBER,2027-03-18T12:00,2027-03-18T17:00,N")
    settlements("MIX-3.27,2027-03-17,290000", "MIX-3.27,2027-03-18,250000")
    assert amounts(margin("--date 2027-03-18", "A,MIX-3.27,1,,")) == {"A": "-40000.00"}
    for options in ("--final", "--date 2027-03-19", "--date 2027-03-22"):
        refused(margin(options, "A,MIX-3.27,1,,"), "is postponed", 3)


def test_rows_and_options_that_do_not_fit_are_refused(margin):
    day = "--date 2024-11-25 --price 9890 --previous 9850"
    for options, row, cause in [
        ("", "A,RBZ4,1,,", "needs the trading day"),
        (day, "A,Si-12.24,1,,", "p.csv, line 2: unknown asset"),
        (day, "A,RBZ4,1,9860.5,", "line 2: 9860.5 is not a multiple"),
        (day, "A,RBZ4,1,,after", "line 2: a trade of the day needs its price"),
        (f"{day} --clearing evening", "A,RBZ4,1,9860,", "line 2: the trade needs a `period`"),
        (f"{day} --final", "A,RBZ4,1,,", "no contract in p.csv"),
        (f"{day} --price RGBI-3.25=1", "A,RBZ4,1,,", "names RGBI-3.25"),
        (day, "A,RBZ4,1,,\nA,RBH5,1,,", "must say what it is for"),
        ("--final --price 9890", "A,RGBI-12.24,1,9860,after", "did not trade after"),
    ]:
        refused(margin(options, row), cause)
    refused(margin(day, "A,RBZ4,1,2024-11-26", header="account,contract,quantity,date"), "after the day")
    refused(margin(f"{day} --positions absent.csv"), "cannot read absent.csv")


def test_what_deserves_a_second_look_is_noted(margin):
    ran = margin(
        "--date 2024-11-25 --price 2700 --previous 5",
        "A,MXZ4,1,270000,x",
        header="account,contract,qty,price,desk",
    )
    assert ran.json["notes"] == [
        "these columns were not read: desk",
        "--previous for MIX-12.24 played no part",
    ]
    assert "check the units" in ran.json["contracts"][0]["notes"][0]


def test_one_name_typed_in_two_ways_is_joined_or_noted(margin):
    rows = [f"{name},RBZ4,1,," for name in ("Май", "Маи\u0306", "Alpha", "ALPHA.")]
    ran = margin("--date 2024-11-25 --price 9890 --previous 9850", *rows)
    assert amounts(ran) == {"ALPHA.": "40.00", "Alpha": "40.00", "Май": "80.00"}
    assert ran.json["notes"] == ["'ALPHA.' and 'Alpha' look alike, but are kept as two accounts"]


@pytest.mark.parametrize(("name", "written"), [("A-1", "A-1"), ("=1+1", "'=1+1"), ('A, "B"', 'A, "B"')])
def test_csv_holds_no_formula(cli, name, written):
    with Path("p.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["account", "contract", "quantity"], [name, "RGBI-12.24", -1]])
    ran = cli(
        "margin", "--positions", "p.csv", "--date", "2024-11-25", "--price", 9890, "--previous", 9850, "--csv"
    )
    assert list(csv.reader(ran.out.splitlines())) == [
        ["account", "amount", "direction"],
        [written, "-40.00", "pays"],
    ]


def test_fetch_brings_what_is_missing_and_a_rouble_step_price_is_not_converted_again(margin, iss):
    app, tables = iss
    tables["/OJX6.json"] = [
        NO_HISTORY,
        *(["RFUD", "ORANGE-11.26", f"2026-10-{n}", p] for n, p in [(14, 1.2), (15, 1.25)]),
    ]
    tables["/securities.json"] = [
        LISTING,
        ["RFUD", "ORANGE-11.26", "OJX6", "2026-11-02", 0.001, 7.9, None, None],
    ]
    tables["/RUB.json"] = [
        ["secid", "tradedate", "tradetime", "rate"],
        ["USD/RUB", "2026-10-15", "19:00:00", 83.76],
    ]
    refused(margin("ORANGE-11.26 --date 2026-10-15", on=app), "try --fetch")
    assert amounts(margin("--date 2026-10-15 --fetch", "A,OJX6,1,,", on=app)) == {"A": "418.80"}
    refused(margin("ORANGE-11.26 --date 2026-10-16 --fetch", on=app), "ISS did not give the settlement price")
    assert margin("ORANGE-11.26 --date 2026-10-16 --fetch").code == 1


@pytest.mark.parametrize(
    ("code", "day", "set_at", "amount"),
    [
        ("MIX-12.24", "2024-12-19", "2024-12-19 14:03:00", "-10000.00"),
        ("MIX-12.24", "2024-12-19", "2024-12-19 07:00:00", None),
        ("MIX-12.26", "2026-12-17", "2026-12-17 07:00:05", "-10000.00"),
        ("MIX-12.26", "2026-12-17", "2026-12-16 07:00:05", None),
    ],
)
def test_only_the_last_days_own_initial_margin_caps(margin, iss, code, day, set_at, amount):
    app, tables = iss
    tables["/securities.json"] = [LISTING, ["RFUD", code, "MXZ4", day, 25, 25, 10000, set_at]]
    ran = margin(f"{code} --final --price 244808 --previous 290000 --fetch", on=app)
    assert (ran.code, ran.out and ran.json["amount"]) == ((0, amount) if amount else (2, ""))


def test_the_real_delivery_of_march_2021(cli, settlements):
    asked = ("delivery", "WH4-3.21", "--quantity", 2, "--no-vat", "--json")
    settlements("WH4-3.21,2021-03-09,14000")
    refused(cli(*asked), "WH4-3.21 for 2021-03-10 is not stored")
    settlements("WH4-3.21,2021-03-10,14100")
    sale = cli(*asked).json
    assert [sale[key] for key in ("delivery_date", "price", "tonnes", "total")] == [
        "2021-03-11",
        "14100.00",
        "50",
        "705000.00",
    ]


def test_delivery_and_dates_follow_the_users_parameters(cli, make_app):
    app = make_app(catalogue=ROOT / "examples/wheat-parameters.toml")
    asked = ["delivery", "WH4-9.25", "--price", 14100, "--grade", "high-protein", "--basis", "river-elevator"]
    sale = cli(*asked, "--quantity", 80, "--vat", "--json", on=app).json
    assert (sale["delivery_date"], sale["price"], sale["total"]) == (
        "2025-09-12",
        "16005.00",
        "1280400.00",
    )
    assert cli("dates", "WH4-9.25", "--json", on=app).json["execution_date"] == "2025-09-12"
    refused(cli(*asked, "--quantity", 74, "--vat", on=app), "under the minimum")
    refused(cli(*asked, "--quantity", 80, on=app), "--vat or --no-vat")
    refused(cli(*asked, "--quantity", 80, "--vat"), "unknown grade")
    refused(cli("delivery", "SUGR-3.24", "--quantity", 1, "--vat"), "settled in cash")
