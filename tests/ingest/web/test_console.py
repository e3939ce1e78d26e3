"""The console's pages, as the server sends them."""

import csv
import hashlib
import io
import socket
from contextlib import ExitStack
from datetime import date, timedelta
from decimal import Decimal
from threading import Thread

import pytest
import requests
import uvicorn
from bs4 import BeautifulSoup

from fixings.times import iso
from ingest.demo.driver import Driver
from ingest.demo.market import Halt
from ingest.pricing.backfill import Backfill
from ingest.watch.leader import LEADER
from ingest.web.api import create_api
from ingest.web.console.scales import ValueScale
from store import state
from store.database import StoreError
from tests.receivers import SECRET
from tests.support import eventually, msk
from tests.world import add_ticks, mix_price, refusing

SIGNED = ("--by", "ann", "--reason", "checked")
CLOSES = "date,close\n2025-05-28,110.00\n2025-05-29,110.55\n2025-05-30,111.11\n"
MINUTE = timedelta(minutes=1)


class Console:
    """The API and the console of an application, on a loopback port."""

    def __init__(self, app):
        self.app, self.port = app, 0
        self.start()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self.port = listener.getsockname()[1]
        self._server = uvicorn.Server(
            uvicorn.Config(create_api(self.app), log_config=None, lifespan="off", ws="none")
        )
        self._thread = Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        eventually(lambda: self._server.started)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._server.should_exit = True
        self._thread.join()

    def get(self, path):
        return requests.get(self.url + path, timeout=60)

    def page(self, path, status=200):
        reply = self.get(path)
        assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
        return BeautifulSoup(reply.text, "html.parser")

    def verdict(self):
        page = self.page("/")
        return page.select_one(".verdict")["class"][1], text(page, ".verdict h1")


def texts(page, selector):
    return [" ".join(element.get_text(" ").split()) for element in page.select(selector)]


def text(page, selector):
    (found,) = texts(page, selector)
    return found


def pretend_to_lead(app):
    """A sign of life from a daemon that does nothing else."""
    with app.db.write() as tx:
        state.put(tx, LEADER, {"host": "desk", "seen_at": iso(app.clock.now())})


def break_store(app, monkeypatch):
    def fail():
        raise StoreError("the store at secret-place failed")

    monkeypatch.setattr(app.db, "read", fail)


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda app: stack.enter_context(Console(app))


@pytest.fixture
def bonds(make_app, clock, serve):
    """The console on the morning of RGBI-6.25's execution, with an empty store."""
    clock.moment = msk("2025-06-02 10:00")
    return serve(make_app(assets=["RGBI"], banner="Rehearsal"))


def test_the_verdict_follows_a_day_from_calm_through_late_to_fallback(exchange, direct, clock, serve):
    exchange.market.published["ice-settlements:SBH25", date(2025, 2, 28)] = msk("2025-03-03 15:00")
    clock.moment = msk("2025-02-28 12:00")
    console = serve(direct(assets=["SUGR"]))
    with Driver(console.app, clock) as driver:
        driver.step()
        assert console.verdict() == ("ok", "No price is due today")

        clock.moment = msk("2025-03-03 06:30")  # late, but too early for an alert
        driver.step()
        assert console.verdict() == ("warning", "1 price not released; 1 warning to check")
        page = console.page("/")
        assert texts(page, "#current .needs li") == [
            "ICE settlement of SBH25 for 2025-02-28: late; cut-off in 6 h 30 min",
            "USDFIXME fixing for 2025-02-28: in",
        ]
        assert text(page, "#current .outcome") == "cut-off in 6 h 30 min 2025-03-03 13:00 MSK"

        clock.moment = msk("2025-03-03 12:45")
        driver.step()
        assert console.verdict() == ("critical", "Not safe: 1 problem to act on")
        assert "alert since 2025-03-03 12:45 MSK" in text(console.page("/"), "#attention li")

        driver.run_until(msk("2025-03-03 13:00"), 15 * MINUTE)
        assert console.verdict() == ("warning", "Today's prices are released; 1 warning to check")
    assert console.verdict()[0] == "critical"  # The daemon has stopped.

    ice = console.page("/contracts/SUGR-3.25").select(".recent")[0]
    assert texts(ice, "tbody tr")[0] == "2025-02-28 needed; not in"
    used = exchange.market.daily["ice-settlements:SBH25"][date(2025, 2, 27)]
    assert texts(ice, ".chosen td")[:2] == ["2025-02-27", used]


def test_with_no_leader_nothing_is_safe(bonds, clock):
    clock.moment = msk("2025-05-20 10:00")
    assert bonds.verdict()[0] == "critical"
    pretend_to_lead(bonds.app)
    assert bonds.verdict() == ("ok", "No price is due today")
    clock.moment += MINUTE
    assert bonds.verdict()[0] == "critical"
    assert "No daemon has led since 2025-05-20 10:00 MSK" in text(bonds.page("/"), "#attention")


def test_a_computed_price_looks_released_only_once_it_is(bonds, load, clock):
    load("index-closes", CLOSES, "--series", "RGBI")
    pretend_to_lead(bonds.app)
    assert bonds.verdict()[0] == "critical"
    assert "RGBI-6.25: the price is due and is not released" in text(bonds.page("/"), "#attention")
    assert text(bonds.page("/"), "#current .outcome").startswith("11111 not released")
    page = bonds.page("/contracts/RGBI-6.25")
    assert text(page, ".amount") == "11111 not released"
    assert text(page, "#price.warning .badge") == "pending"
    assert "final" not in page.get_text()

    with Driver(bonds.app, clock) as driver:
        driver.step()
        assert "RGBI-6.25 is released at 11111." in text(bonds.page("/"), ".verdict")
    page = bonds.page("/contracts/RBM5")
    assert (text(page, ".amount"), text(page, "#price.ok .badge")) == ("11111 points", "final")
    assert texts(page, ".recent tbody tr") == [
        "2025-05-30 111.11 +0.51% ◀ used",
        "2025-05-29 110.55 +0.50%",
        "2025-05-28 110.00",
    ]
    assert bonds.get(page.select_one("#inputs .hash")["href"]).text == CLOSES


def test_a_held_price_shows_both_figures_and_the_ways_out(bonds, load):
    load("index-closes", CLOSES.replace("111.11", "1111.1"), "--series", "RGBI", "--by", "<b>eve")
    page = bonds.page("/contracts/RGBI-6.25")
    assert texts(page, "#held td b") == [
        "1111.1 of 2025-05-30",
        "50 to 250",
        "1111.1 of 2025-05-30",
        "110.55 of 2025-05-29",
    ]
    assert "of <b>eve" in text(page, "#held")
    assert [command.split()[1] for command in texts(page, "#held code")] == ["withdraw", "approve"]


def test_a_missing_price_is_critical_before_any_alert_says_so(bonds, clock):
    clock.moment = msk("2025-06-02 13:00")
    pretend_to_lead(bonds.app)
    assert bonds.verdict()[0] == "critical"
    assert text(bonds.page("/"), "#attention summary") == "critical RGBI-6.25: the price is missing"


def test_a_price_that_has_not_reached_clearing_is_no_calm_day(direct, clock, serve, receiver):
    receiver.respond = lambda body: 500
    clock.moment = msk("2025-06-02 10:00")
    console = serve(direct(assets=["RGBI"], webhook_url=receiver.url, webhook_secret=SECRET))
    with Driver(console.app, clock) as driver:
        driver.step()
        assert console.verdict()[0] == "warning"
        assert "Webhook 1 waiting" in text(console.page("/"), "#deliveries")
        receiver.respond = lambda body: 204
        driver.run_until(msk("2025-06-02 10:01"))
        assert console.verdict() == ("ok", "Today's prices are released")


def test_a_postponed_price_has_charts_of_both_days_and_all_its_evidence(exchange, direct, clock, serve):
    market, friday = exchange.market, date(2025, 3, 21)
    add_ticks(market, date(2025, 3, 19), friday, start="11:59")
    market.halts = [
        Halt("AAAA", msk("2025-03-20 15:25"), msk("2025-03-20 15:45")),
        Halt("AAAA", msk("2025-03-21 12:20"), msk("2025-03-21 12:30")),
    ]
    market.candle_lag = timedelta(0)  # They fill the window so far.
    clock.moment = msk("2025-03-20 15:38")
    console = serve(direct(assets=["MIX"]))
    with Driver(console.app, clock) as driver:
        driver.step()
        assert console.verdict() == ("waiting", "On track: 1 price still to come today")
        driver.run_until(msk("2025-03-20 15:42"))
        assert console.verdict()[0] == "warning"
        assert "MIX-3.25 is postponed, not released." in text(console.page("/"), ".verdict")

        clock.moment = msk("2025-03-21 12:14")
        driver.run_until(msk("2025-03-21 12:40"))
        page = console.page("/contracts/MIX-3.25")
        assert texts(page, "figcaption .badge") == ["in progress", "75% condition failed"]
        # Time that has not come yet is not drawn as unknown.
        assert texts(page, "#day-2025-03-21 td.lead")[-1].endswith("to 12:40:00")
        driver.run_until(msk("2025-03-21 13:26"))

    page = console.page("/contracts/MIX-3.25")
    price = mix_price(market, friday, [("12:00", "12:20"), ("12:30", "13:10")])
    later, failed = page.select(".session")
    assert text(page, ".amount") == f"{price} points"
    assert f"mean {price[:-2]}.{price[-2:]}" in texts(later, ".legend li")
    assert [len(chart.select(".ticks .window")) for chart in (later, failed)] == [2, 1]
    assert [len(chart.select(".ticks .mean")) for chart in (later, failed)] == [1, 0]
    assert texts(later, "tbody tr") == ["12:20:00 to 12:30:00 70% under 75% 0% AAAA"]
    halt, line = later.select_one(".weights .halted"), later.select_one(".weights .minimum")
    assert (halt["y"], halt["height"], line["y1"]) == ("0%", "30.00%", "25.00%")
    first_window, second_window = later.select(".ticks .window")
    edge = Decimal(first_window["x"][:-1]) + Decimal(first_window["width"][:-1])
    assert Decimal(halt["x"][:-1]) == edge < Decimal(second_window["x"][:-1])

    assert len(page.select("a")) < 20
    reachable = {
        link["href"].rpartition("/")[2]
        for listing in page.select('a[href*="/evidence?"]')
        for link in console.page(listing["href"]).select(".hash")
    }
    assert len(reachable) > 100
    assert reachable == console.get("/v1/fixings/MIX-3.25/working").json()["evidence"].keys()
    assert hashlib.sha256(console.get(f"/v1/evidence/{min(reachable)}").content).hexdigest() == min(reachable)
    assert texts(console.page("/contracts/MIX-3.25?revision=1"), "figcaption .badge") == [
        "75% condition failed"
    ]


def test_an_outage_shows_as_an_unknown_stretch_and_a_gap_as_a_broken_line(exchange, direct, clock, serve):
    market, day = exchange.market, date(2025, 3, 20)
    add_ticks(market, date(2025, 3, 19), day)
    market.ticks[day] = [tick for tick in market.ticks[day] if tick[0].minute != 30]
    market.idle = [Halt(ticker, msk(f"{day} 14:00"), msk(f"{day} 17:00")) for ticker in market.weights]
    exchange.interfere = refusing(clock, "/iss", msk("2025-03-20 14:50"), msk("2025-03-20 17:00"))
    clock.moment = msk("2025-03-20 14:00")
    console = serve(direct(assets=["MIX"]))
    with Driver(console.app, clock) as driver:
        driver.run_until(msk("2025-03-20 17:10"), 95 * MINUTE)
        assert console.verdict()[0] == "critical"
    page = console.page("/contracts/MIX-3.25")
    assert text(page, ".amount") == f"{mix_price(market, day)} not released"
    assert text(page, "#price.critical .badge") == "provisional"
    assert page.select_one(".ticks .curve")["d"].count("M") == 2
    assert text(page, ".stretches tbody tr") == "15:00:00 to 16:00:00 0% 100%"
    assert page.select_one(".weights .unknown")["height"] == "100.00%"
    assert "unknown" in texts(page, ".weights .label")


def test_with_no_weights_the_day_is_unknown_and_not_failed(bonds, load):
    load("index-ticks", "time,value\n2025-03-20T15:30:00,2900.00\n")
    page = bonds.page("/contracts/MIX-3.25")
    assert text(page, "figcaption .badge") == "75% condition unknown"
    assert text(page, ".stretches tbody tr") == "15:00:00 to 16:00:00 0% 100%"


def test_many_halts_are_folded_away_and_their_labels_do_not_collide(bonds, load):
    load("index-weights", "date,ticker,weight\n2025-03-19,AAAA,80\n2025-03-19,BBBB,20\n")
    at = "2025-03-20T15:{:02}:00".format
    rows = [f"BBBB,{at(n)},{at(n + 1)},{'TN'[n % 2]}" for n in range(16)]
    rows += [f"AAAA,{at(0)},2025-03-20T16:00:00,T", f"BBBB,{at(16)},2025-03-20T16:00:00,T"]
    load("trading-status", "\n".join(["ticker,start,end,status", *rows]))
    page = bonds.page("/contracts/MIX-3.25")
    assert text(page, ".session summary") == "8 stretches with a halt or an unknown status"
    assert len(page.select(".weights .halted")) == 8
    assert texts(page, ".weights .label").count("halt") == 2


def test_with_no_ticks_the_chart_draws_the_candles_and_says_so(exchange, direct, clock, serve):
    add_ticks(exchange.market, date(2025, 3, 20))
    clock.moment = msk("2025-03-24 10:00")  # ISS no longer has that day's ticks.
    console = serve(direct(assets=["MIX"]))
    Backfill(console.app, date(2025, 3, 20), date(2025, 3, 20), ["MIX"]).run(publish=False)
    page = console.page("/contracts/MIX-3.25")
    assert "IMOEX minute candles (no ticks are stored)" in texts(page, ".legend li")
    assert page.select_one(".ticks .curve")["d"].count("M") == 1


def test_each_revision_opens_and_a_replaced_one_is_not_for_clearing(bonds, cli):
    for price in (11000, 11200):
        assert cli("override", "RGBI-6.25", "--price", price, *SIGNED).code == 0
    second, first = (bonds.page(a["href"]) for a in bonds.page("/contracts/RGBI-6.25").select("#revisions a"))
    assert (text(second, ".amount"), text(first, ".amount")) == ("11200 points", "11000 superseded")
    assert "Clearing may use it" in text(second, "#price")
    assert "Clearing may use it" not in text(first, "#price")
    assert "override by ann: checked" in text(first, "#revisions .chosen")


def test_contracts_with_no_record_have_a_page(bonds):
    for code in ("SUGR-10.25", "MIX-9.25", "RGBI-9.25", "COFFEE-11.25"):
        page = bonds.page(f"/contracts/{code}")
        assert (text(page, ".amount"), text(page, "#price .badge")) == ("no price", "pending")
        assert "Nothing is recorded yet" in text(page, "#revisions")
        assert ("not set to settle it" in text(page, "#price")) == (code != "RGBI-9.25")
    wheat = text(bonds.page("/contracts?code=+wh4-3.21"), ".summary")
    assert "settled by delivery" in wheat
    assert "Delivery 2021-03-11" in wheat


def test_the_history_is_filtered_and_the_export_follows_it(bonds, cli):
    for code, price in (("RGBI-3.25", 10700), ("RGBI-6.25", 11000), ("RGBI-6.25", 11200), ("SUGR-3.25", 38)):
        assert cli("override", code, "--price", price, "--by", "=1+1", "--reason", "@sum, again").code == 0

    def listed(query):
        page = bonds.page(f"/history?{query}")
        rows = list(csv.DictReader(io.StringIO(bonds.get(page.select_one("a[download]")["href"]).text)))
        assert [row["price"] for row in rows] == texts(page, ".figure")
        assert {(row["by"], row["reason"]) for row in rows} <= {("'=1+1", "'@sum, again")}
        return [row["price"] + "*" * (row["superseded"] == "true") for row in rows]

    assert listed("asset=&status=&from=&to=") == ["11200", "38", "10700"]
    assert listed("asset=rgbi&all=1") == ["11200", "11000*", "10700"]
    assert listed("from=2025-03-04") == ["11200"]
    assert listed("to=2025-03-03&asset=RGBI") == ["10700"]
    assert listed("status=final") == []
    assert len(bonds.get("/history.csv?asset=&status=&from=&to=&all=").text.splitlines()) == 4


def test_a_bad_request_gives_a_page_with_its_cause_the_banner_and_a_way_back(bonds):
    for path, status, cause in [
        ("/contracts/nonsense", 404, "not a contract code"),
        ("/contracts/a/b", 404, "not a contract code"),
        ("/contracts?code=SUGR-4.25", 404, "has no month 4"),
        ("/contracts/RGBI-6.25?revision=3", 400, "has no revision 3"),
        ("/contracts/RGBI-6.25?revision=x", 400, "is not a number"),
        ("/contracts/RGBI-6.25/evidence?input=x", 400, "no input named 'x'"),
        ("/history?from=soon", 400, "is not a date"),
        ("/history?from=2025-02-01&to=2025-01-01", 400, "is after the last"),
        ("/history?asset=GOLD", 400, "unknown asset"),
        ("/history.csv?status=good", 400, "unknown status"),
    ]:
        page = bonds.page(path, status)
        assert cause in text(page, ".verdict")
        assert text(page, 'main a[href="/"]') == "Back to today"
        assert text(page, "body > .banner") == "Rehearsal"


def test_a_failing_store_is_not_safe_and_its_address_is_not_shown(bonds, monkeypatch):
    break_store(bonds.app, monkeypatch)
    for path in ("/", "/history", "/contracts/RGBI-6.25"):
        page = bonds.page(path, 503)
        assert text(page, ".verdict.critical h1") == "Not safe: the store is failing"
        assert "secret-place" not in str(page)


def test_the_console_is_not_part_of_the_api_document(bonds):
    paths = bonds.get("/openapi.json").json()["paths"]
    assert {path for path in paths if not path.startswith("/v1/")} == {"/healthz", "/readyz", "/metrics"}


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["22.79", "23.42"], ["22.6", "22.8", "23.0", "23.2", "23.4", "23.6"]),
        (["100"], ["99.5", "100.0", "100.5"]),
        (["0.1", "0.3"], ["0.05", "0.10", "0.15", "0.20", "0.25", "0.30", "0.35"]),
        (["2810", "2990"], ["2800", "2850", "2900", "2950", "3000"]),
    ],
)
def test_an_axis_has_round_exact_labels_around_its_values(values, labels):
    assert [mark.label for mark in ValueScale.around(list(map(Decimal, values))).marks] == labels
