"""The HTTP client and the paging, against local servers that misbehave."""

import gzip
import json
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from decimal import Decimal
from itertools import count

import pytest
import requests

from ingest.demo.exchange import StandIn, serving
from ingest.demo.market import Market
from ingest.demo.routes import Answer, iss_reply
from sources.clock import SystemClock
from sources.errors import Blocked, Malformed, Unreachable
from sources.http import HttpClient
from sources.ice.client import Ice
from sources.iss import client as iss_client
from sources.iss.client import Iss, TickCursor
from sources.iss.login import Credentials, Login
from tests.fixings.facts import SHIPPED
from tests.shared import ROOT
from tests.support import CLOSED_URL, msk

TODAY = date(2025, 3, 20)


class RecordingClock:
    def __init__(self):
        self.sleeps = []

    def now(self):
        return msk("2025-03-20 17:00")

    def sleep(self, seconds):
        self.sleeps.append(seconds)


class Wire:
    """A client, and a server whose answers the test sets."""

    def __init__(self, root, exchange):
        self.root, self.exchange, self.asked = root, exchange, []
        self.clock = exchange.clock
        self.http = HttpClient(requests.Session(), self.clock, 1e9)

    def answers(self, respond):
        def interfere(asked):
            self.asked.append(asked)
            return respond(asked)

        self.exchange.interfere = interfere

    def iss(self, **credentials):
        return Iss(
            Login(self.http, Credentials(passport_url=f"{self.root}/passport", **credentials)),
            f"{self.root}/iss",
        )


@pytest.fixture
def wire():
    exchange = StandIn(Market(weights={"SBER": "100"}), RecordingClock())
    with serving(exchange) as root:
        yield Wire(root, exchange)


def values(readings):
    return [row[2] for reading in readings for batch in reading.batches for row in batch.rows]


@pytest.mark.parametrize(
    ("answer", "error", "attempts"),
    [
        (Answer(b"", 503), Unreachable, 4),
        (Answer(b"", 429), Blocked, 4),
        (Answer(b"<html>no</html>", 403), Blocked, 1),
        (Answer(b"\n<!DOCTYPE html><html>Subscribe</html>"), Blocked, 1),
        (Answer(b'<?xml version="1.0"?><html xmlns="x">Subscribe</html>'), Blocked, 1),
        (Answer(b"", 404), Malformed, 1),
        (Answer(b"not gzip", headers={"Content-Encoding": "gzip"}), Malformed, 1),
        (Answer(b"short", headers={"Content-Length": "99", "Connection": "close"}), Unreachable, 4),
        (Answer(b"", 302, {"Location": "/"}), Malformed, 31),
    ],
)
def test_each_way_of_failing_is_its_own_error(wire, answer, error, attempts):
    wire.answers(lambda asked: answer)
    with pytest.raises(error):
        wire.http.get(wire.root)
    assert len(wire.asked) == attempts
    assert wire.asked[0].headers["User-Agent"].startswith("moex-fixings/")


def test_a_refused_connection_is_unreachable(wire):
    with pytest.raises(Unreachable, match="connection refused"):
        wire.http.get(CLOSED_URL)
    assert len(set(wire.clock.sleeps)) == 3  # with jitter


@pytest.mark.parametrize(("header", "wait"), [("3600", 10), ("7", 7), ("Thu, 20 Mar 2025 14:00:06 GMT", 6)])
def test_retry_after_is_honoured_up_to_a_cap(wire, header, wait):
    wire.answers(
        lambda asked: Answer(b"", 503, {"Retry-After": header}) if len(wire.asked) == 1 else Answer(b"{}")
    )
    assert wire.http.get(wire.root).body == b"{}"
    assert wire.clock.sleeps == [wait]


def test_the_rate_limit_spaces_requests_to_one_host(wire):
    wire.answers(lambda asked: Answer(b"{}"))
    slow = HttpClient(requests.Session(), wire.clock, 0.001)
    for url in (wire.root, wire.root.replace("127.0.0.1", "localhost"), wire.root, wire.root):
        slow.get(url)
    assert [round(each, -2) for each in wire.clock.sleeps] == [1000, 2000]


def test_the_wait_for_our_own_rate_limit_is_no_part_of_the_deadline(wire):
    wire.answers(lambda asked: Answer(b"{}"))
    slow = HttpClient(requests.Session(), SystemClock(), 0.5, deadline_seconds=1.5)
    assert [slow.get(wire.root).body for _ in range(2)] == [b"{}", b"{}"]


@contextmanager
def dripping(head):
    """A server that sends `head`, and then a byte at a time until the test ends."""
    stop = threading.Event()

    def drip(listener):
        with suppress(OSError), listener.accept()[0] as connection:
            connection.sendall(head)
            while not stop.wait(0.02):
                connection.sendall(b" ")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, args=(listener,), daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        stop.set()


@pytest.mark.parametrize("head", [b"HTTP/1.1 200 OK\r\n\r\n", b"HTTP/1.1 200 OK\r\nX-Slow:"])
def test_a_reply_that_drips_for_ever_meets_the_deadline(head):
    with dripping(head) as url, pytest.raises(Unreachable, match="in time"):
        HttpClient(requests.Session(), RecordingClock(), deadline_seconds=0.5).get(url)


@pytest.mark.parametrize("answered", [1, 2], ids=["a slow source", "a dead connection"])
def test_a_try_that_is_silent_gets_a_second_beside_it_and_either_may_answer(wire, answered):
    has_second_come, is_over = threading.Event(), threading.Event()

    def respond(asked):
        number = len(wire.asked)
        if number == 2:
            has_second_come.set()
        (has_second_come if number == answered else is_over).wait(10)
        return Answer(b"%d" % number)

    wire.answers(respond)
    try:
        reply = HttpClient(requests.Session(), wire.clock, 1e9, deadline_seconds=2).get(wire.root)
    finally:
        is_over.set()
    assert reply.body == b"%d" % answered


UNDER_A_CAP = """
import resource, sys, requests
from sources.clock import SystemClock
from sources.errors import Malformed
from sources.http import HttpClient
from ingest.audit.replay import PARSERS
resource.setrlimit(resource.RLIMIT_DATA, (400 << 20, 400 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
try:
    body = HttpClient(requests.Session(), SystemClock()).get(sys.argv[1], web_page=True).body
    PARSERS[sys.argv[2]](body, {"series": "cbr-rates:USD"}, None)
except Malformed as error:
    print(error.cause)
"""
LAUGHS = b'<!DOCTYPE x [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;">]><ValCurs>&b;</ValCurs>'


@pytest.mark.parametrize(
    ("parser", "make", "cause"),
    [
        (
            "iss.ticks",
            lambda: Answer(gzip.compress(bytes(1 << 24), 1) * 64, headers={"Content-Encoding": "gzip"}),
            "16 MiB",
        ),
        ("iss.ticks", lambda: Answer(b" " * (17 << 20)), "16 MiB"),
        ("iss.ticks", lambda: Answer(b"[" * (7 << 20) + b"]" * (7 << 20)), "nested over 32"),
        ("iss.ticks", lambda: Answer(b"[" + b"[]," * (5 << 20) + b"[]]"), "over 1,000,000 values"),
        ("iss.ticks", lambda: Answer(b'"' * (15 << 20)), "over 1,000,000 values"),
        ("cbr.rates", lambda: Answer(b"<a>" * (5 << 20)), "over 200,000 tags"),
        ("cbr.rates", lambda: Answer(LAUGHS), "not XML"),
        ("ice.expiry-page", lambda: Answer(b"<b>" * (5 << 20)), "over 50,000 tags"),
        ("ice.expiry-csv", lambda: Answer(b"a\n" * (7 << 20)), "1 MiB"),
    ],
)
def test_a_reply_past_a_limit_is_refused_under_a_cap_on_memory_and_time(wire, parser, make, cause):
    wire.answers(lambda asked: make())
    ran = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, wire.root, parser], capture_output=True, text=True, cwd=ROOT
    )
    assert cause in ran.stdout, ran.stderr[-500:]


CLOSES = [(date(2020, 1, 1) + timedelta(n), Decimal(1000 + n)) for n in range(1008)]
EVERY_CLOSE = [str(close) for _, close in CLOSES]


def page_of_closes(start, cursor=False, size=500):
    blocks = {"history": ("TRADEDATE CLOSE", CLOSES[start : start + size])}
    return iss_reply(
        blocks | ({"history.cursor": ("INDEX TOTAL PAGESIZE", [(start, 1008, size)])} if cursor else {})
    )


@pytest.mark.parametrize(("cursor", "requests_made"), [(False, 4), (True, 3)])
def test_1008_rows_in_pages_of_500_all_arrive(wire, cursor, requests_made):
    wire.answers(lambda asked: page_of_closes(int(asked.query["start"]), cursor))
    assert values(wire.iss().index_closes("RGBI", TODAY, TODAY)) == EVERY_CLOSE
    assert len(wire.asked) == requests_made


def test_a_reset_on_page_3_loses_no_row(wire):
    def respond(asked):
        if len(wire.asked) in (3, 4):
            raise ConnectionResetError
        return page_of_closes(int(asked.query["start"]))

    wire.answers(respond)
    assert values(wire.iss().index_closes("RGBI", TODAY, TODAY)) == EVERY_CLOSE


@pytest.mark.parametrize("cursor", [False, True])
def test_a_server_that_ignores_start_is_an_error_and_not_a_loop(wire, cursor):
    wire.answers(lambda asked: page_of_closes(0, cursor))
    with pytest.raises(Malformed, match="ignores `start`"):
        values(wire.iss().index_closes("RGBI", TODAY, TODAY))
    assert len(wire.asked) == 2


def test_pages_that_end_before_the_total_or_never_end_are_errors(wire, monkeypatch):
    wire.answers(
        lambda asked: page_of_closes(int(asked.query["start"]), True, 500 if len(wire.asked) == 1 else 0)
    )
    with pytest.raises(Malformed, match="end at 500 of 1008"):
        values(wire.iss().index_closes("RGBI", TODAY, TODAY))
    monkeypatch.setattr(iss_client, "MAX_PAGES", 5)
    starts = count()
    wire.answers(lambda asked: page_of_closes(next(starts), size=1))
    with pytest.raises(Malformed, match=r"over .* pages"):
        values(wire.iss().index_closes("RGBI", TODAY, TODAY))


TRADES = [(n + 1, TODAY, f"15:00:0{n // 3}", Decimal(2000 + n)) for n in range(8)]  # three to a second


@pytest.mark.parametrize("numbered", [True, False])
def test_ticks_that_share_a_second_survive_a_page_break(wire, numbered):
    def respond(asked):
        start = int(asked.query.get("tradeno", asked.query.get("start", 0)))
        first = 0 if numbered else 1
        columns = " ".join(["TRADENO", "TRADEDATE", "TRADETIME", "PRICE"][first:])
        return iss_reply({"trades": (columns, [row[first:] for row in TRADES[start : start + 2]])})

    wire.answers(respond)
    cursor = TickCursor()
    rows = [
        row
        for page in wire.iss().ticks("IMOEX", False, cursor)
        for batch in page.batches
        for row in batch.rows
    ]
    assert [(key, value) for _, key, value in rows] == [
        (["", "0001", "0002"][n % 3], str(2000 + n)) for n in range(8)
    ]
    assert values(wire.iss().ticks("IMOEX", False, cursor)) == []


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("added", [1, 3])
def test_ticks_that_are_added_behind_those_read_are_found_and_none_counts_twice(wire, numbered, added):
    """This server pages by `start` alone, so each added row pushes one that was read into the next page."""
    every = [(n + 1, TODAY, f"15:00:{n:02}", Decimal(2000 + n)) for n in range(12)]
    shown = every[:2] + every[2 + added : 9]

    def respond(asked):
        start, first = int(asked.query.get("start", 0)), 0 if numbered else 1
        columns = " ".join(["TRADENO", "TRADEDATE", "TRADETIME", "PRICE"][first:])
        return iss_reply({"trades": (columns, [row[first:] for row in shown[start : start + 4]])})

    wire.answers(respond)
    cursor = TickCursor()
    pages = list(wire.iss().ticks("IMOEX", False, cursor))
    shown[:] = every
    pages += wire.iss().ticks("IMOEX", False, cursor)
    ticks = {(at, key): value for page in pages for batch in page.batches for at, key, value in batch.rows}
    assert sorted(ticks.values()) == [str(2000 + n) for n in range(12)]


def test_a_server_that_ignores_both_tradeno_and_start_is_an_error(wire):
    wire.answers(lambda asked: iss_reply({"trades": ("TRADENO TRADEDATE TRADETIME PRICE", TRADES)}))
    with pytest.raises(Malformed, match="ignores `start`"):
        values(wire.iss().ticks("IMOEX", False, TickCursor()))


def test_a_request_asks_caches_for_a_fresh_reply(wire):
    wire.answers(lambda asked: page_of_closes(1008))
    values(wire.iss().index_closes("RGBI", TODAY, TODAY))
    assert wire.asked[0].headers["Cache-Control"] == "no-cache"


def test_old_fixings_come_from_the_archive(wire):
    wire.exchange.market.daily["fx-fixings:USDFIXME"] = {date(2019, 7, 31): "63.4", date(2019, 8, 1): "63.8"}
    assert sorted(values(wire.iss().fixings("USDFIXME", date(2019, 7, 1), date(2019, 8, 31)))) == [
        "63.4",
        "63.8",
    ]


def test_ice_expiries_come_from_the_page_when_the_csv_is_refused(wire):
    wire.exchange.market.ice_last_days = {"SBK25": date(2025, 4, 30)}
    wire.answers(lambda asked: Answer(b"<html>no</html>", 403) if asked.path.endswith("csv") else None)
    assert values(Ice(wire.http, f"{wire.root}/ice").expiries("SB", SHIPPED.ice["SB"])) == ["2025-04-30"]


def marked(marker):
    body = {
        "marketdata": {
            "columns": ["SECID", "TRADINGSTATUS", "SYSTIME"],
            "data": [["SBER", "T", "2025-03-20 17:00:00"]],
        }
    }
    return Answer(json.dumps(body).encode(), headers={"X-MicexPassport-Marker": marker} if marker else {})


@pytest.mark.parametrize(
    ("credentials", "marker", "delay"),
    [({}, None, 900), ({"token": "t"}, None, 0), ({"token": "t"}, "denied", 900)],
)
def test_a_token_is_sent_and_a_denied_marker_means_delayed_data(wire, credentials, marker, delay):
    wire.answers(lambda asked: marked(marker))
    assert next(wire.iss(**credentials).share_statuses()).evidence.context["delay"] == delay
    assert wire.asked[0].headers.get("Authorization") == ("Bearer t" if credentials else None)


def test_a_passport_login_is_made_once_and_again_when_its_cookie_lapses(wire):
    logins, valid = count(1), set()

    def respond(asked):
        if asked.path == "/passport":
            assert asked.headers["Authorization"] == "Basic YW5uOnB3"
            valid.add(cookie := f"MicexPassportCert=c{next(logins)}")
            return Answer(b"ok", headers={"Set-Cookie": cookie})
        return marked("granted" if asked.headers["Cookie"] in valid else "denied")

    wire.answers(respond)
    iss = wire.iss(user="ann", password="pw")
    delays = [next(iss.share_statuses()).evidence.context["delay"] for _ in range(2)]
    valid.clear()
    delays.append(next(iss.share_statuses()).evidence.context["delay"])
    assert (delays, next(logins)) == ([0, 0, 0], 3)


def test_a_failure_carries_no_secret(wire):
    wire.answers(lambda asked: Answer(repr(asked.headers).encode(), 401))
    for credentials in ({"token": "hunter2"}, {"user": "ann", "password": "hunter2"}):
        with pytest.raises(Blocked) as caught:
            next(wire.iss(**credentials).share_statuses())
        assert "hunter2" not in str(caught.value)
        assert caught.value.body is None
