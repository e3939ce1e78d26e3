"""What a second source, a correction and a decision each reach, and what they do not. The data is synthetic."""

from datetime import date, timedelta
from io import BytesIO

import pytest

from fixings.observations import Batch, Evidence
from fixings.times import day_stamp
from ingest.demo.market import Halt
from ingest.intake.collect import LISTINGS, Collector, Request
from store import evidence as evidence_store
from tests import world
from tests.ingest.daemon.test_daemon_days import feed, open_alerts, start
from tests.ingest.pricing.commands import SIGNED, WEIGHTS, daily, held_by, outcome, statuses, sugar, ticks
from tests.support import msk
from tests.world import add_ticks

DAY, SECOND, TICKS = date(2025, 3, 20), timedelta(seconds=1), "time,value\n"


@pytest.fixture
def db_url(tmp_path):
    return f"sqlite:///{tmp_path / 'fixings.db'}"


def candles(*stretches):
    rows = (f"2024-12-19T15:{minute:02}:00,{level}\n" for minutes, level in stretches for minute in minutes)
    return "index-candles", "begin,close\n" + "".join(rows), "--series", "IMOEX"


@pytest.mark.parametrize("leap", [10, 40])
def test_candles_excuse_a_jump_only_where_they_show_both_sides_of_it(cli, load, leap):
    load("index-weights", WEIGHTS)
    load("trading-status", statuses())
    load(
        "index-ticks",
        TICKS + ticks("15:00", f"15:{leap}", "2400.00") + ticks(f"15:{leap}", "16:00", "3000.00"),
    )
    load(*candles((range(leap - 1), "2400.00")))
    assert held_by(cli, "MIX-12.24") == {"jump"}
    load(*candles((range(leap), "2400.00"), (range(leap, 60), "3000.00")))
    assert outcome(cli, "MIX-12.24") == ("final", str(4000 * leap + 5000 * (60 - leap)))


def test_a_wild_tick_is_held_though_candles_bear_out_the_rest_of_the_hour(exchange, direct, clock):
    add_ticks(exchange.market, DAY)
    wild = msk(f"{DAY} 15:59:30")
    exchange.market.ticks[DAY] = [
        (at, "9200.00" if at == wild else v) for at, v in exchange.market.ticks[DAY]
    ]
    exchange.token = "t"
    app = direct(assets=["MIX"], iss_token="t", rehearse=False)
    with start(app, clock, f"{DAY} 14:59") as driver:
        driver.run_until(msk(f"{DAY} 16:01"), 60 * SECOND)
    assert [event[2] for event in feed(app)] == ["provisional"]


def test_four_eyes_hold_the_part_of_an_hour_that_one_person_supplied(exchange, direct, clock, cli, tmp_path):
    add_ticks(exchange.market, DAY, end="15:32")
    app = direct(assets=["MIX"], four_eyes=True)
    clock.moment = msk(f"{DAY} 16:30")
    cli("backfill", "--from", DAY, "--to", DAY, on=app)
    served = exchange.market.ticks[DAY]
    same = "".join(f"{at:%Y-%m-%dT%H:%M:%S},{value}\n" for at, value in served)
    (path := tmp_path / "ticks.csv").write_text(
        TICKS + same + ticks("15:32", "16:00", served[-1][1], day=str(DAY))
    )
    cli("import", "index-ticks", path, on=app)
    assert held_by(cli, "MIX-3.25", on=app) == {"second-operator"}


def test_pieces_of_unlike_density_are_named(cli, load):
    load("index-weights", WEIGHTS)
    load("trading-status", statuses())
    load("index-ticks", TICKS + ticks("15:00", "15:30", "2409.00", 5))
    load("index-ticks", TICKS + ticks("15:30", "16:00", "2429.00", 15))
    price = cli("price", "MIX-12.24", "--json").json
    assert price["price"] == "241400"  # 360 values of the one and 120 of the other
    assert any("every 5 s and every 15 s" in note for note in price["notes"])


def test_the_watched_folder_is_a_source_of_its_own(direct, clock, cli, load, tmp_path):
    (folder := tmp_path / "ice").mkdir()
    (folder / "a.csv").write_text(sugar("SBH25,2025-02-28,19.51"))
    app = direct(assets=["SUGR"], ice_dir=folder, ice_site=False, rehearse=False)
    with start(app, clock, "2025-03-01 09:00") as driver:
        driver.run_until(msk("2025-03-01 09:01"), 5 * SECOND)
    clock.moment = msk("2025-03-03 10:00")
    load("ice-settlements", sugar("SBH25,2025-02-28,19.15"))
    assert held_by(cli, "SUGR-3.25") == {"disagreement"}
    load("ice-settlements", sugar("SBH25,2025-02-28,19.15"), "--correct", *SIGNED)
    assert outcome(cli, "SUGR-3.25")[0] == "final"


def test_the_advice_to_withdraw_warns_of_the_fallback(direct, clock, load):
    app = direct(assets=["SUGR"], ice_site=False, rehearse=False)
    with start(app, clock, "2025-03-03 12:58") as driver:
        load("ice-settlements", sugar("SBH25,2025-02-27,20.21", "SBH25,2025-02-28,195.1"))
        driver.run_until(msk("2025-03-03 13:02"), 60 * SECOND)
    assert "import it first" in open_alerts(app)["provisional"].message


@pytest.mark.parametrize(("typed", "status"), [("114", "final"), ("114.0000001", "provisional")])
def test_the_noise_of_a_binary_float_is_no_disagreement(direct, exchange, cli, load, typed, status):
    day = date(2024, 11, 29)
    exchange.market.daily["index-closes:RGBI"][day] = "113.99999999999999"
    Collector(direct()).fetch(Request("index-closes:RGBI", day, day))
    load("index-closes", daily("close", f"{day},{typed}"), "--series", "RGBI")
    assert outcome(cli, "RGBI-12.24") == (status, "11400")


def test_a_rate_that_follows_a_holiday_displaces_no_real_one(cli, load):
    load("ice-settlements", sugar("SBK25,2025-04-30,17.46"))
    load("cbr-rates", daily("rate", "2025-05-01,81.4933", "2025-05-02,84.1933"))
    assert outcome(cli, "SUGR-5.25") == ("final", "31.37")  # 17.46 x 2.2046 x 81.4933 / 100


def test_a_correction_of_other_minutes_excuses_no_clash_of_statuses(exchange, direct, clock, cli, load):
    add_ticks(exchange.market, DAY)
    exchange.market.halts = [Halt("AAAA", msk(f"{DAY} 15:20"), msk(f"{DAY} 15:30"))]
    collector, before = Collector(direct(assets=["MIX"]), live=True), DAY - timedelta(1)
    for seconds in range(0, 601, 20):
        clock.moment = msk(f"{DAY} 15:35") + seconds * SECOND
        collector.fetch(Request("status-snapshots:TQBR", DAY, DAY))
    clock.moment = msk(f"{DAY} 16:30")
    collector.fetch(Request("index-ticks:IMOEX", DAY, DAY))
    collector.fetch(Request("index-weights:IMOEX", before, before))
    load("trading-status", statuses(day=str(DAY), shares=tuple(world.WEIGHTS)))
    one_minute = f"ticker,start,end,status\nAAAA,{DAY}T15:55:00,{DAY}T15:56:00,T\n"
    load("trading-status", one_minute, "--correct", *SIGNED)
    assert held_by(cli, "MIX-3.25") == {"disagreement"}


def a_halt_and_the_next_day(clock, load):
    """The first hour from 12:00 gives 240000, and the usual window 244000."""
    clock.moment, day = msk("2024-12-20 17:00"), "2024-12-20"
    load("index-weights", WEIGHTS)
    load("trading-status", statuses(["AAAA"]))
    load("trading-status", statuses(day=day))
    load(
        "index-ticks",
        TICKS + ticks("12:00", "15:00", "2400.00", day=day) + ticks("15:00", "16:00", "2440.00", day=day),
    )


def list_as(exchange, app, clock, when, day):
    clock.moment = msk(when)
    exchange.market.listings["MIX-12.24"] = {"SECID": "MXZ4", "LASTTRADEDATE": day}
    assert not Collector(app, live=True).fetch(Request(LISTINGS, app.today(), app.today())).error


def test_a_day_that_iss_has_named_before_is_a_postponement_too(exchange, direct, clock, cli, load):
    app = direct(assets=["MIX"])
    list_as(exchange, app, clock, "2024-10-01 10:00", "2024-12-20")
    list_as(exchange, app, clock, "2024-10-02 10:00", "2024-12-19")
    list_as(exchange, app, clock, "2024-12-19 17:00", "2024-12-20")
    a_halt_and_the_next_day(clock, load)
    assert outcome(cli, "MIX-12.24") == ("final", "240000")


@pytest.mark.parametrize(
    ("mover", "price"), [("iss", "240000"), ("date", "240000"), ("date and window", "244000")]
)
def test_a_window_decided_earlier_does_not_outlive_a_postponement(
    exchange, direct, clock, cli, load, mover, price
):
    window = ("--window", "15:00-16:00")
    clock.moment = msk("2024-12-18 10:00")
    assert cli("decide", "MIX-12.24", *window, *SIGNED).code == 0
    if mover == "iss":
        list_as(exchange, direct(assets=["MIX"]), clock, "2024-12-19 17:00", "2024-12-20")
    else:
        clock.moment = msk("2024-12-19 17:00")
        cli(
            "decide",
            "MIX-12.24",
            "--last-trade-date",
            "2024-12-20",
            *(window if "window" in mover else ()),
            *SIGNED,
        )
    a_halt_and_the_next_day(clock, load)
    assert outcome(cli, "MIX-12.24") == ("final", price)


def test_the_first_releases_files_of_weights_count_as_one(app, cli, load):
    """It stored only the rows that changed."""
    context = {"kind": "index-weights", "options": {}}
    item = Evidence("index-weights:*", "file", "file", context, "file:w.csv", app.clock.now())
    for rows in ({"AAAA": "60", "BBBB": "25", "CCCC": "15"}, {"BBBB": "24", "CCCC": "16"}):
        batch = Batch("index-weights:IMOEX", [(day_stamp(date(2024, 12, 18)), *row) for row in rows.items()])
        with app.db.write() as tx:
            evidence_store.add(tx, item, BytesIO(repr(rows).encode()), [batch])
    load("trading-status", statuses(["BBBB"]))
    load("index-ticks", TICKS + ticks("15:00", "16:00", "2418.00"))
    price = cli("price", "MIX-12.24", "--json").json
    assert (price["status"], price["price"]) == ("final", "241800")
    assert "at least 76%" in cli("explain", "MIX-12.24").out
