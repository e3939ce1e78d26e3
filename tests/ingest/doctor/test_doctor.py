import json
from datetime import date, timedelta

import pytest

from ingest.demo.clock import ManualClock
from ingest.demo.routes import Answer
from tests.support import CLOSED_URL, msk
from tests.world import add_ticks


@pytest.fixture
def market(exchange, clock):
    clock.moment = msk("2025-04-15 15:30")
    add_ticks(exchange.market, date(2025, 4, 14), date(2025, 4, 15))
    exchange.market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": "2025-06-02"}
    exchange.market.daily["futures-settlements:RGBI-6.25"][date(2025, 4, 14)] = "11000"
    return exchange.market


def by_name(ran):
    return {check["name"]: check for check in ran.json}


def test_a_healthy_set_up_passes_and_shows_each_newest_value_and_its_delay(market, online, cli):
    ran = cli("doctor", "--json", on=online())
    checks = by_name(ran)
    assert (ran.code, len(checks)) == (0, 30)
    close = market.daily["index-closes:RGBI"][date(2025, 4, 14)]
    assert f"the newest is {close} of 2025-04-14" in checks["ISS RGBI closes"]["found"]
    assert checks["ISS share statuses"]["found"].endswith("2025-04-15 15:15:00, 15 min old")
    assert cli("verify", "--json").json["evidence"] == 0


def test_each_failure_comes_with_its_remedy_and_saved_replies_hold_no_secret(
    market, exchange, online, cli, clock, tmp_path
):
    answers = {
        "/data/historical": Answer(b"<html>no robots</html>", 403),
        "/expiry/csv": Answer(b"<html>no robots</html>", 403),
        "RGBI.json": Answer(b'{"history": {"columns": ["TRADEDATE"], "data": []}}'),
        "/analytics": Answer(b"Bearer hunter2 is not entitled", 403),
    }
    exchange.interfere = lambda asked: next(
        (answer for part, answer in answers.items() if part in asked.path), None
    )
    exchange.clock = ManualClock(clock.now() - timedelta(seconds=90))
    market.daily["indicative-rates:USD/RUB"].clear()
    (tmp_path / "ca.pem").write_text("not a certificate")
    app = online(
        cbr_url=CLOSED_URL,
        iss_token="hunter2",
        ca_bundle=tmp_path / "ca.pem",
        alert_urls=["nonsense://hunter2"],
    )
    ran = cli("doctor", "--json", "--save", "saved", on=app)
    failed = {name: check for name, check in by_name(ran).items() if check["result"] == "FAIL"}
    assert ran.code == 1
    assert {name: check["outcome"] for name, check in failed.items()} == {
        "ISS RGBI closes": "malformed",
        "ISS IMOEX weights": "blocked",
        "ISS indicative USD rates": "empty",
        "Bank of Russia USD rates": "unreachable",
        "ICE SB settlements": "blocked",
        "ISS minute candles on TQBR": "blocked",
        "ISS login": None,  # The statuses are measured as late.
        "CA bundle": None,
        "Clock": None,
        "Alerts": None,
    }
    assert all(check["remedy"] for check in failed.values())
    assert failed["Clock"]["found"] == "90 s ahead of the source's"
    saved = [path.read_bytes() for path in (tmp_path / "saved").iterdir()]
    assert answers["RGBI.json"].body in saved
    assert not any(b"hunter2" in data for data in [*saved, ran.out.encode()])
    assert len(json.loads((tmp_path / "saved/report.json").read_text())) == len(ran.json)


def test_a_login_that_fails_and_a_store_that_cannot_be_opened_are_reported(market, online, cli):
    checks = by_name(
        cli("doctor", "--json", on=online(iss_user="ann", iss_password="pw", db="sqlite:///absent/x.db"))
    )
    assert (checks["ISS login"]["result"], checks["Database"]["result"]) == ("FAIL", "FAIL")
