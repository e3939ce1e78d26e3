"""Which replies may tell the time: the real clients and clock, against the stand-in on loopback."""

from datetime import date, timedelta
from email.utils import formatdate

import pytest

from ingest.app import App
from ingest.demo.clock import ManualClock
from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.demo.routes import Answer, Routes
from ingest.intake.services import Services
from ingest.settings import Settings
from sources.errors import SourceError
from tests.sources.test_clock import NOON, SECOND, Host
from tests.world import market_of_2025

DAY, HOUR = date(2025, 3, 3), timedelta(hours=1)


def dated(moment):
    return {"Date": formatdate(moment.timestamp(), usegmt=True)}


class Outside:
    """The three services on one port. It is noon, and the host's clock is right until a test says otherwise."""

    def __init__(self, exchange, app):
        self.exchange, self.app, self.clock, self._services = exchange, app, app.clock, Services(app)

    def wait(self, seconds):
        self.clock.passed += seconds
        self.exchange.clock.moment += seconds * SECOND

    def add_headers(self, headers, to="/"):
        def interfere(asked):
            answer = Routes(self.exchange.market, self.exchange.clock.now(), asked.query).answer(asked.path)
            return answer._replace(headers=headers) if asked.path.startswith(to) else answer

        self.exchange.interfere = interfere

    def ask(self, *names):
        fetch = {
            "iss": lambda: self._services.iss.calendar("futures", DAY, DAY),
            "cbr": lambda: self._services.cbr.rates("USD", DAY, DAY),
            "ice": lambda: self._services.ice.markets("SB", self.app.catalogue.ice["SB"]),
        }
        for name in names:
            list(fetch[name]())

    def error(self):
        """How far the service's clock is from the true time, in whole seconds."""
        return int((self.clock.now() - self.exchange.clock.now()) / SECOND)


@pytest.fixture
def outside(tmp_path):
    exchange, clock = StandIn(market_of_2025(), ManualClock(NOON)), Host()
    clock.sleep = lambda seconds: None
    with serving(exchange) as root:
        app = App(Settings(db=f"sqlite:///{tmp_path}/store.db", **base_urls(root)), clock)
        yield Outside(exchange, app)
        app.close()


@pytest.mark.parametrize("headers", [{}, {"Age": "0", "X-Cache": "MISS"}, {"CF-Cache-Status": "DYNAMIC"}])
def test_a_fresh_reply_of_iss_corrects_the_clock(outside, headers):
    outside.clock.error = 600
    outside.add_headers(headers)
    outside.ask("iss")
    assert outside.error() == 0


@pytest.mark.parametrize("source", ["iss", "cbr", "ice"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Age": "18000"},
        dated(NOON - HOUR) | {"Age": "soon"},
        dated(NOON - HOUR) | {"CF-Cache-Status": "HIT"},
        dated(NOON - HOUR) | {"X-Cache-Status": "STALE"},
        dated(NOON - HOUR) | {"X-Cache": "MISS, TCP_MEM_HIT from proxy"},
        dated(NOON - HOUR) | {"X-Cache-Hits": "0, 3"},
        dated(NOON - HOUR) | {"Cache-Status": "proxy; hit"},
        dated(NOON - HOUR) | {"Warning": '110 - "Response is Stale"'},
    ],
    ids=lambda headers: list(headers)[-1],
)
def test_a_cached_reply_tells_no_time(outside, source, headers):
    outside.add_headers(headers)
    outside.ask(source, source)
    assert (outside.error(), outside.clock.skew()) == (0, None)


@pytest.mark.parametrize("host_error", [0, 600])
@pytest.mark.parametrize("every", [5, 60])
def test_a_cache_that_does_not_mark_its_copies_cannot_stop_the_clock(outside, host_error, every):
    outside.clock.error = host_error
    for _ in range(2):
        outside.wait(60)
        outside.ask("iss")
    outside.add_headers(dated(outside.exchange.clock.now()))
    for _ in range(20):
        outside.wait(every)
        outside.ask("iss", "iss")
        assert outside.error() == 0


def test_an_old_copy_that_came_first_is_found_out_when_it_comes_again(outside):
    outside.add_headers(dated(NOON - HOUR))
    outside.ask("iss")
    for _ in range(3):
        outside.wait(60)
        outside.ask("iss")
        assert (outside.error(), outside.clock.skew()) == (0, None)
    outside.clock.error = 600
    outside.add_headers({})
    outside.ask("iss", "iss")
    assert outside.error() == 0


@pytest.mark.parametrize(
    ("status", "body"), [(502, b"Bad gateway"), (403, b"Denied"), (404, b""), (200, b"<html>Log in</html>")]
)
def test_a_proxys_page_tells_no_time(outside, status, body):
    outside.exchange.interfere = lambda asked: Answer(body, status, dated(NOON + HOUR))
    with pytest.raises(SourceError):
        outside.ask("iss")
    assert (outside.error(), outside.clock.skew()) == (0, None)


def test_a_server_that_a_redirect_leads_to_tells_no_time(outside):
    with serving(StandIn(market_of_2025(), ManualClock(NOON + HOUR))) as other:
        outside.exchange.interfere = lambda asked: Answer(b"", 302, {"Location": other + asked.path})
        outside.ask("iss", "iss")
    assert (outside.error(), outside.clock.skew()) == (0, None)


@pytest.mark.parametrize("source", ["ice", "cbr"])
def test_ice_or_the_bank_alone_shows_a_difference_and_moves_nothing(outside, source):
    outside.add_headers(dated(NOON + HOUR), to=f"/{source}")
    outside.ask(source, source)
    assert (outside.error(), round(outside.clock.skew() / HOUR)) == (0, -1)
    outside.ask("iss")
    assert (outside.error(), outside.clock.skew()) == (0, None)


def test_ice_does_not_outvote_iss(outside):
    outside.clock.error = 600
    outside.add_headers(dated(NOON + 900 * SECOND), to="/ice")
    outside.ask("iss", "ice", "ice")
    assert outside.error() == 0


def test_services_on_one_port_speak_each_for_itself(outside):
    outside.add_headers(dated(NOON + HOUR), to="/cbr")
    outside.ask("iss", "cbr", "cbr")
    assert (outside.error(), outside.clock.skew()) == (0, None)


@pytest.mark.parametrize(("cached", "result"), [("/iss", "FAIL"), ("/", "note")])
def test_doctor_takes_no_time_from_a_cached_reply(outside, cli, cached, result):
    outside.clock.error = 600
    outside.add_headers(dated(NOON + 600 * SECOND) | {"X-Cache": "HIT"}, to=cached)
    checks = {each["name"]: each for each in cli("doctor", "--json", on=outside.app).json}
    assert checks["Clock"]["result"] == result


def test_doctor_does_not_pass_the_clock_on_the_word_of_ice(outside, cli):
    outside.exchange.interfere = lambda asked: None if asked.path.startswith("/ice") else Answer(b"", 403)
    checks = {each["name"]: each for each in cli("doctor", "--json", on=outside.app).json}
    assert checks["Clock"]["result"] == "note"


@pytest.mark.parametrize("days", [2, 8, 400])
def test_a_reply_is_read_as_of_the_sources_time_while_the_hosts_is_in_doubt(outside, days):
    """Else the Bank's reply would vouch for days to come, and ICE's running bar would pass for a settlement."""
    host_time = outside.clock.host_time
    outside.clock.host_time = lambda: host_time() + timedelta(days=days)
    outside.ask("iss")
    (reading,) = Services(outside.app).cbr.rates("USD", DAY, DAY)
    assert abs(reading.evidence.made_at - NOON) <= 2 * SECOND
