"""The daemon and the exchange's descriptions of its contracts. Ticks and weights are synthetic."""

from datetime import date, timedelta

import pytest

from ingest.demo.market import synthetic_ticks
from ingest.demo.routes import Answer
from sources.iss.parse import PARSERS
from tests.ingest.daemon.test_daemon_days import every_alert, feed, open_alerts, start
from tests.ingest.pricing.commands import follow
from tests.shared import ROOT, shared
from tests.support import msk
from tests.world import BY_THE_CLOSE, BY_THE_MEAN, WEIGHTS, add_bonds, mean_times_100, rgbi_price

DAY, FRIDAY, HOUR = date(2025, 6, 2), date(2025, 5, 30), timedelta(hours=1)


def test_rgbi_settles_on_the_mean_if_its_description_says_so(exchange, direct, clock, cli):
    market = exchange.market
    add_bonds(market, FRIDAY, DAY)
    market.descriptions["RGBI"] = BY_THE_MEAN
    market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": DAY}
    market.daily["futures-settlements:RGBI-6.25"][DAY] = rgbi_price(market, FRIDAY)
    app = direct(assets=["RGBI"])
    with start(app, clock, f"{DAY} 00:00") as driver:
        driver.run_until(msk(f"{DAY} 15:14"), 5 * HOUR)
        driver.run_until(msk(f"{DAY} 16:14"), HOUR / 30)
        assert feed(app) == []
        driver.run_until(msk(f"{DAY} 16:16"))
    assert feed(app) == [
        ("fixing.released", "RGBI-6.25", "final", mean_times_100(market.other_ticks["RGBI"][DAY]))
    ]
    assert every_alert(app) == []
    assert "The edition is window-mean: ISS's description names the mean" in cli("explain", "RGBI-6.25").out
    clock.moment, app = msk("2025-06-03 10:00"), direct(assets=["RGBI"])
    assert cli("reconcile", "RGBI-6.25", "--json", on=app).json["prices"][0]["would_match"] == [
        'edition = "previous-close"'
    ]
    assert (cli("verify").code, cli("bundle", "RGBI-6.25").code, cli("verify", "RGBI-6.25.zip").code) == (
        0,
        0,
        0,
    )


def test_a_description_that_changed_overnight_is_seen_before_the_release_and_holds_it(
    exchange, direct, clock, cli
):
    market, app = exchange.market, direct(assets=["RGBI"], rehearse=False)
    market.descriptions["RGBI-6.25"] = market.descriptions["RGBI-9.25"] = BY_THE_CLOSE
    with start(app, clock, "2025-06-01 22:00") as driver:
        driver.step()
        market.descriptions["RGBI-6.25"] = market.descriptions["RGBI-9.25"] = (
            f"<p>{BY_THE_CLOSE}</p> Без округления."
        )
        driver.run_until(msk(f"{DAY} 00:00"), 2 * HOUR)
        message = open_alerts(app)["description"].message
        assert f'"{BY_THE_CLOSE}"' in message and f'"{BY_THE_CLOSE} Без округления."' in message
        assert (
            "has changed again" in cli("acknowledge", "RBM5", "--seen", "0", "--by", "a", "--reason", "b").err
        )
        follow(cli, message, "acknowledge")
        driver.run_until(msk(f"{DAY} 00:01"))
    price = rgbi_price(market, FRIDAY)
    assert [price[2:] for price in feed(app)] == [("provisional", price), ("final", price)]
    assert (open_alerts(app), cli("verify").code) == ({}, 0)


@pytest.mark.parametrize(
    "answer", [Answer(b"gone", 404), Answer(b"busy", 503), Answer(b"<html>pay</html>"), None]
)
def test_a_description_that_cannot_be_had_warns_and_holds_nothing(exchange, direct, clock, cli, answer):
    exchange.market.descriptions["RGBI"] = None
    exchange.interfere = lambda asked: answer if asked.path.startswith("/iss/securities/") else None
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-05-30 10:00") as driver:
        driver.run_until(msk("2025-05-30 11:00"), HOUR / 2)
        assert [(kind, alert.contract) for kind, alert in open_alerts(app).items()] == [
            ("undescribed", "RGBI-6.25")
        ]
        driver.run_until(msk(f"{DAY} 00:00"), 61 * HOUR)
    assert feed(app) == [("fixing.released", "RGBI-6.25", "final", rgbi_price(exchange.market, FRIDAY))]
    clock.moment = msk("2025-12-10")
    for command in (
        ("backfill", "--from", "2025-01-10", "--to", "2025-12-09"),
        ("rehearse", "--date", "2025-12-09"),
    ):
        assert cli(*command, on=direct(assets=["RGBI"])).code == 0


def test_real_descriptions_are_read_without_their_markup(clock):
    def read(name, code):
        body = shared(f"replies/iss/{name}.json").read_bytes()
        return [
            row[2]
            for batch in PARSERS["iss.description"](body, {"series": f"descriptions:{code}"}, clock.now())
            for row in batch.rows
        ]

    (text,) = read("description-expired-future", "Si-3.24")
    assert "значение фиксинга USDFIXME, рассчитываемого" in text and "href" not in text
    assert read("description-expired-future", "Si-3.34") == read("description-future-2017", "Si-3.24") == []


def test_the_manuals_rts_futures_settle_on_their_own_board(exchange, direct, clock, cli, tmp_path):
    market, day = exchange.market, date(2025, 3, 20)
    entry = (ROOT / "docs/catalogue.md").read_text(encoding="utf-8").partition("```toml\n[assets.RTS]")[2]
    (tmp_path / "own.toml").write_text("[assets.RTS]" + entry.partition("```")[0])
    market.other_ticks["RTSI"][day] = synthetic_ticks(msk(f"{day} 14:59"), msk(f"{day} 16:01"), "1210.00", 5)
    market.other_weights["RTSI"], market.daily["index-closes:RTSI"] = WEIGHTS, {date(2025, 3, 19): "1205.50"}
    app = direct(catalogue=tmp_path / "own.toml", assets=["RTS"])
    with start(app, clock, f"{day} 16:20") as driver:
        driver.step()
    assert feed(app) == [
        ("fixing.released", "RTS-3.25", "final", mean_times_100(market.other_ticks["RTSI"][day]))
    ]
    assert "2025-03-19,1205.50" in cli("export", "index-closes", "--series", "RTSI").out
    assert cli("verify").code == 0


def test_rows_of_another_board_are_an_error_that_names_the_key(exchange, direct, clock, cli):
    body = b'{"history": {"columns": ["BOARDID", "TRADEDATE", "CLOSE"], "data": [["RTSI", "2025-05-30", 1]]}}'
    exchange.interfere = lambda asked: Answer(body) if asked.path.endswith("/RGBI.json") else None
    ran = cli("backfill", "--from", DAY, "--to", DAY, "--asset", "RGBI", on=direct())
    assert (ran.code, "set `board`" in ran.err) == (1, True)


def test_cocoa_takes_the_banks_rate_that_is_set_on_its_last_day(exchange, direct, clock, tmp_path):
    market, day = exchange.market, date(2027, 2, 22)
    market.ice_last_days["CCH27"] = date(2027, 3, 16)
    market.daily["ice-settlements:CCH27"] = {date(2027, 2, 19): "4000"}
    market.daily["cbr-rates:USD"] |= {date(2027, 2, 20): "80.0000", date(2027, 2, 23): "81.2345"}
    (tmp_path / "own.toml").write_text("[assets.COCOA]\nconfirmed = true")
    app = direct(catalogue=tmp_path / "own.toml", assets=["COCOA"])
    with start(app, clock, f"{day} 12:00") as driver:
        driver.run_until(msk(f"{day} 16:00"), HOUR)
        assert feed(app) == []
        driver.run_until(msk(f"{day} 17:30"), HOUR / 2)
    assert feed(app) == [("fixing.released", "COCOA-2.27", "final", "324.9")]  # 4 x 81.2345 = 324.938
