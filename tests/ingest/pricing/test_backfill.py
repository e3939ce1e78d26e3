import zlib
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.demo.routes import Answer
from store import prices
from tests.support import CLOSED_URL, msk
from tests.world import WEIGHTS, add_ticks, days, market_of_2025, mix_price, rgbi_price, sugar_price

FRIDAY = date(2025, 2, 28)
MARCH = ("--from", "2025-03-01", "--to", "2025-03-10", "--asset", "SUGR", "--asset", "RGBI")


@pytest.fixture
def after_march(exchange, clock):
    """It is 2025-03-11, and ICE still lists its March contract."""
    clock.moment = msk("2025-03-11 12:00")
    exchange.interfere = _with_march
    return exchange.market


def _with_march(asked):
    if asked.path.endswith("contract-data"):
        ids = (zlib.crc32(symbol) for symbol in (b"SBH25", b"SBK25"))
        return Answer(
            b'[{"marketId": %d, "marketStrip": "Mar25"}, {"marketId": %d, "marketStrip": "May25"}]'
            % tuple(ids)
        )
    return None


def listed(cli, app):
    return [
        (price["contract"], price["status"], price["price"]) for price in cli("list", "--json", on=app).json
    ]


def test_a_backfill_looks_back_records_and_is_safe_to_repeat(after_march, online, cli):
    app = online()
    first = cli("backfill", *MARCH, "--json", on=app)
    assert (first.code, first.json["gaps"], first.json["missing"]) == (0, [], [])
    expected = [
        ("RGBI-3.25", "final", rgbi_price(after_march, FRIDAY)),
        ("SUGR-3.25", "final", sugar_price(after_march, "SBH25", FRIDAY, FRIDAY)),
    ]
    assert listed(cli, app) == expected
    with app.db.read() as tx:
        assert prices.last_seq(tx) == 0
    for _ in range(2):
        again = cli("backfill", *MARCH, "--publish", "--json", on=app).json
        assert (again["added"], again["revised"], [price["revision"] for price in again["prices"]]) == (
            0,
            0,
            [1, 1],
        )
    with app.db.read() as tx:
        assert prices.last_seq(tx) == 2
    assert cli("verify", on=app).code == 0


def test_a_dead_source_stops_no_other_and_releases_no_fallback(after_march, online, cli, load):
    load("ice-settlements", "contract,date,settle\nSBH25,2025-02-27,18.00\n")
    ran = cli("backfill", *MARCH, on=online(ice_url=CLOSED_URL))
    assert ran.code == 1
    assert "unreachable" in ran.err
    assert "SUGR-3.25 is not recorded, because a source failed" in ran.out
    assert [price[0] for price in listed(cli, online())] == ["RGBI-3.25"]
    assert cli("backfill", *MARCH, on=online()).code == 0
    assert listed(cli, online())[1][:2] == ("SUGR-3.25", "final")


def test_old_history_needs_no_calendar_or_listing_but_recent_history_does(exchange, online, cli, clock):
    exchange.interfere = lambda asked: None if "/history/" in asked.path else Answer(b"", 503)
    for now, code in (("2025-09-01", 0), ("2025-03-11", 1)):
        clock.moment = msk(now)
        ran = cli("backfill", *MARCH[:4], "--asset", "RGBI", on=online())
        assert (ran.code, ran.err.count("HTTP status 503"), "final" in ran.out) == (code, 4, True)


def test_a_contract_that_ice_no_longer_lists_is_reported_with_the_way_to_supply_it(
    exchange, online, cli, clock, load
):
    clock.moment = msk("2025-03-11 12:00")
    ran = cli("backfill", *MARCH, on=online())
    assert ran.code == 3
    for part in (
        "SUGR-3.25 lacks the ICE settlement of SBH25 for 2025-02-28",
        "can come only from a file",
        "fixings import ice-settlements FILE",
    ):
        assert part in ran.out
    load(
        "ice-settlements",
        f"contract,date,settle\nSBH25,{FRIDAY},{exchange.market.daily['ice-settlements:SBH25'][FRIDAY]}\n",
    )
    assert cli("backfill", *MARCH, on=online()).code == 0


def test_a_stored_market_id_serves_after_the_contract_has_left_the_list(exchange, online, cli, clock):
    for day in ("2025-02-20", "2025-03-03"):
        clock.moment = msk(f"{day} 12:00")
        assert cli("backfill", "--from", day, "--to", day, "--asset", "SUGR", on=online()).code == 0
    assert listed(cli, online()) == [
        ("SUGR-3.25", "final", sugar_price(exchange.market, "SBH25", FRIDAY, FRIDAY))
    ]


def test_history_that_begins_months_late_is_reported_as_a_gap(exchange, online, cli, clock):
    clock.moment = msk("2025-03-11 12:00")
    ran = cli(
        "backfill", "--from", "2024-10-01", "--to", "2025-03-10", "--asset", "RGBI", "--json", on=online()
    )
    assert ran.json["gaps"] == [
        "index-closes:RGBI has no value from 2024-10-01 to 2024-12-30 (66 trading day(s))"
    ]
    assert (ran.code, [price["status"] for price in ran.json["prices"]]) == (3, ["missing", "final"])


def test_a_bank_reply_with_no_rates_is_not_a_success(after_march, online, cli):
    after_march.daily["cbr-rates:USD"].clear()
    ran = cli("backfill", *MARCH, "--json", on=online())
    assert ran.json["gaps"] == ["cbr-rates:USD has no value from 2025-03-03 to 2025-03-07 (5 trading day(s))"]


def test_a_correction_leaves_a_released_price_as_it_is_and_says_so(after_march, online, cli):
    cli("backfill", *MARCH, on=online())
    released = rgbi_price(after_march, FRIDAY)
    after_march.daily["index-closes:RGBI"][FRIDAY] = "111.11"
    assert (
        f"RGBI-3.25 stays at {released}, though the evidence now gives 11111"
        in cli("backfill", *MARCH, on=online()).out
    )
    assert listed(cli, online())[0] == ("RGBI-3.25", "final", released)
    assert "fixings restate RGBI-3.25" in cli("price", "RGBI-3.25", on=online()).out


def test_mix_takes_yesterdays_ticks_and_later_only_candles(exchange, online, cli, clock, load):
    day, arguments = (
        date(2025, 3, 20),
        ("backfill", "--from", "2025-03-20", "--to", "2025-03-20", "--asset", "MIX"),
    )
    add_ticks(exchange.market, day, step=1)
    clock.moment = msk("2025-03-26 10:00")
    ran = cli(*arguments, on=online())
    assert (ran.code, "ISS keeps no archive" in ran.out) == (3, True)
    assert "estimate from 60 minute candles" in cli("explain", "MIX-3.25", on=online()).out

    clock.moment = msk("2025-03-21 10:00")
    load(
        "trading-status",
        "ticker,start,end,status\n" + "".join(f"{t},{day}T15:00,{day}T16:00,T\n" for t in WEIGHTS),
    )
    assert cli(*arguments, on=online()).code == 0
    assert listed(cli, online()) == [("MIX-3.25", "final", mix_price(exchange.market, day))]


def test_a_backfill_over_http_gives_the_same_prices_as_importing_the_same_figures(
    exchange, online, make_app, cli, clock, tmp_path, request
):
    clock.moment = msk("2025-03-21 10:00")
    exchange.interfere = _with_march
    stores = iter(range(1000))

    def fresh(make):
        if "postgres" in request.node.name:
            return make(db=request.getfixturevalue("new_postgres")())
        return make(db=f"sqlite:///{tmp_path}/{next(stores)}.db")

    def load(app, kind, header, rows, *options):
        (tmp_path / "in.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        assert cli("import", kind, tmp_path / "in.csv", *options, on=app).code == 0

    @settings(max_examples=6)
    @given(
        st.integers(0, 10**6),
        st.lists(st.sampled_from([0, 0, 1, 3, 9]), min_size=4, max_size=4),
        st.sampled_from([1, 15, 16]),
    )
    def check(seed, lost, step):
        market = exchange.market = market_of_2025(seed)
        add_ticks(market, date(2025, 3, 20), step=step)
        fetched, imported = fresh(online), fresh(make_app)
        kinds = ("ice-settlements:SBH25", "fx-fixings:USDFIXME", "cbr-rates:USD", "index-closes:RGBI")
        for series, count in zip(kinds, lost, strict=True):
            kind, subject = series.split(":")
            # With no Bank rate for a day, only a reply can show that none was set; a file cannot.
            gone = days(FRIDAY - timedelta(count - 1), FRIDAY) if kind != "cbr-rates" else []
            market.daily[series] = {
                day: value for day, value in market.daily[series].items() if day not in gone
            }
            load(
                imported,
                kind,
                "date,price" if kind != "cbr-rates" else "date,rate",
                market.known(series, clock.now()),
                "--series",
                subject,
            )
        load(
            imported,
            "index-ticks",
            "time,value",
            [(at.isoformat(), value) for at, value in market.ticks[date(2025, 3, 20)]],
        )
        load(
            imported,
            "index-weights",
            "date,ticker,weight",
            [("2025-03-19", *weight) for weight in WEIGHTS.items()],
        )
        for app in (fetched, imported):
            load(
                app,
                "trading-status",
                "ticker,start,end,status",
                [(t, "2025-03-20T15:00", "2025-03-20T16:00", "T") for t in WEIGHTS],
            )
        cli("backfill", "--from", "2025-03-01", "--to", "2025-03-21", on=fetched)
        by_file = [
            cli("price", code, "--json", on=imported).json
            for code in ("RGBI-3.25", "SUGR-3.25", "MIX-3.25", "MXI-3.25")
        ]
        assert all(price["price"] for price in by_file)
        assert listed(cli, fetched) == [
            (price["contract"], price["status"], price["price"]) for price in by_file
        ]

    check()
