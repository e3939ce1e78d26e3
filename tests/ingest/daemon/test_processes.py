"""The daemon as real processes, with real receivers, a real mail server and the real scheduler."""

import json
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from email import message_from_bytes, policy
from urllib.parse import parse_qs, urlsplit

import psycopg
import pytest
from aiosmtpd.controller import Controller
from prometheus_client.parser import text_string_to_metric_families

from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.demo.routes import Answer
from sources.clock import SystemClock
from store import prices
from store.leadership import Deposed, leadership
from tests.ingest.outbound.test_delivery import release
from tests.receivers import FIXINGS, SECRET, environment, from_a_moment
from tests.shared import ROOT
from tests.sources.test_http import dripping
from tests.support import eventually, free_port
from tests.world import market_of_2025

on_postgres = pytest.mark.parametrize("db_url", ["postgres"], indirect=True)
on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)

QUIET_DAY = from_a_moment("2025-04-12T12:00")  # a Saturday with no expiry near


@pytest.fixture
def start(start_daemon, db_url):
    return lambda command=QUIET_DAY, **settings: start_daemon(
        command=command, **{"db": db_url, "assets": "RGBI"} | settings
    )


@pytest.fixture
def hooked(start, receiver):
    return lambda **settings: start(webhook_url=receiver.url, webhook_secret=SECRET, **settings)


def arrived(receiver):
    """The sequence numbers that came, with an immediate repeat counted once. Any other repeat stays in."""
    numbers = [body["seq"] for body in receiver.bodies]
    return [number for number, before in zip(numbers, [None, *numbers], strict=False) if number != before]


def test_the_api_with_commands_beside_it_and_a_clean_stop(start, cli, tmp_path):
    daemon = start().until("leader")
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(daemon.get, "/v1/feed?after=0&wait=60")
        time.sleep(0.3)
        release(cli, 11000)
        (event,) = waiting.result().json()["events"]
    assert (event["seq"], event["type"], event["data"]["price"]) == (1, "fixing.released", "11000")
    release(cli, 11001)
    assert [event["seq"] for event in daemon.get("/v1/feed?after=1").json()["events"]] == [2]
    assert daemon.get("/v1/feed?after=2&wait=0.1").json() == {"events": [], "last_seq": 2}
    assert (
        daemon.get("/v1/fixings").json()
        == cli("list", "--json").json
        == [daemon.get("/v1/fixings/rbh5").json()]
    )
    assert daemon.get("/v1/fixings?asset=SUGR").json() == []
    assert daemon.get("/v1/fixings/RGBI-3.25/working?revision=1").json()["price"] == "11000"

    document = daemon.get("/openapi.json").json()
    rare = {"contradictions", "recalls", "rehearsal"}
    assert set(event["data"]) | rare == set(document["components"]["schemas"]["Price"]["properties"])
    assert {
        "/v1/fixings",
        "/v1/fixings/{code}",
        "/v1/feed",
        "/v1/alerts",
        "/healthz",
        "/readyz",
        "/metrics",
    } <= set(document["paths"])
    metrics = {
        family.name: family.samples for family in text_string_to_metric_families(daemon.get("/metrics").text)
    }
    assert (metrics["fixings_leader"][0].value, metrics["fixings_feed_last_seq"][0].value) == (1, 2)
    rules = (ROOT / "deploy/prometheus-rules.yml").read_text()
    assert set(re.findall(r"fixings_\w+", rules)) <= set(metrics)

    for path, status in {
        "/healthz": 200,
        "/v1/alerts": 200,
        "/v1/status": 200,
        "/v1/fixings/RGBI-6.25": 404,
        "/v1/fixings/GOLD-6.25": 404,
        "/v1/fixings?status=good": 400,
        f"/v1/evidence/{'0' * 64}": 404,
        "/v1/feed?after=-1": 422,
        f"/v1/feed?after={2**64}": 422,
        "/v1/feed?wait=nan": 422,
        f"/v1/feed?x={'y' * 3000}": 414,
    }.items():
        assert daemon.get(path).status_code == status, path
    assert daemon.get("/v1/feed", headers={"X-Big": "y" * 20_000}).status_code in (400, 431)
    assert daemon.get("/v1/feed", data=b"body").status_code == 413
    assert daemon.get("/v1/feed", headers={"Host": "rebound.invalid"}).status_code == 401

    consumer = [sys.executable, ROOT / "examples/consumer.py", daemon.url, tmp_path / "cursor.txt", "--once"]
    assert subprocess.check_output(consumer, text=True).splitlines() == [
        "settle RGBI-3.25 at 11000 (revision 1)",
        "settle RGBI-3.25 at 11001 (revision 2)",
    ]
    release(cli, 11002)
    assert subprocess.check_output(consumer, text=True) == "settle RGBI-3.25 at 11002 (revision 3)\n"

    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(daemon.get, "/v1/feed?after=3&wait=60")
        time.sleep(0.3)
        daemon.process.terminate()
        assert waiting.result().json()["events"] == []
    assert daemon.process.wait(30) == 0
    logged = [json.loads(line)["event"] for line in daemon.log.read_text().splitlines()]
    assert (logged[0], logged[-1]) == ("started", "stopped")


def test_tokens_are_needed_off_loopback_and_can_be_revoked(start, cli, db_url):
    refused = subprocess.run(
        [*FIXINGS, "daemon"],
        env=environment(db=db_url, listen="0.0.0.0:0"),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (refused.returncode, refused.stderr.count("\n"), "fixings token create" in refused.stderr) == (
        2,
        1,
        True,
    )
    token = cli("token", "create", "clearing").out.strip()
    daemon = start(require_token=True).until("leader")
    bearer = {"Authorization": f"Bearer {token}"}
    assert [daemon.get(path).status_code for path in ("/v1/feed", "/", "/metrics", "/healthz")] == [
        401,
        401,
        401,
        200,
    ]
    assert daemon.get("/v1/feed", headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert (
        daemon.get("/v1/feed", headers=bearer).status_code
        == daemon.get("/v1/feed", auth=("any", token)).status_code
        == 200
    )
    cli("token", "revoke", "clearing")
    assert daemon.get("/v1/feed", headers=bearer).status_code == 401
    assert token not in daemon.log.read_text()


def test_a_receiver_that_is_down_gets_everything_in_order_when_it_is_back(hooked, receiver, cli):
    receiver.stop()
    daemon = hooked()
    release(cli, 1, 2, 3)
    eventually(lambda: daemon.log.read_text().count("not delivered") >= 2)
    receiver.start()
    eventually(lambda: len(receiver.bodies) == 3)
    assert receiver.bodies == daemon.get("/v1/feed").json()["events"]
    assert SECRET not in daemon.log.read_text()


def hold_second_event(receiver):
    """Keep the sender of event 2 waiting for its answer, the first time. Returns the event that lets it go."""
    go_on = threading.Event()
    receiver.respond = lambda body: 200 if len(receiver.requests) != 2 or go_on.wait(60) else 500
    return go_on


def test_kill_9_during_a_delivery_repeats_that_event_and_loses_none(hooked, receiver, cli):
    release(cli, 1, 2, 3)
    go_on, daemon = hold_second_event(receiver), hooked()
    eventually(lambda: len(receiver.requests) == 2)
    daemon.kill()
    go_on.set()
    hooked(listen=daemon.url.removeprefix("http://"))  # The port is free again, as is the lock.
    eventually(lambda: len(receiver.requests) == 4)
    assert [body["seq"] for body in receiver.bodies] == [1, 2, 2, 3]
    assert receiver.requests[1][0]["webhook-id"] == receiver.requests[2][0]["webhook-id"]


@on_sqlite
def test_a_second_daemon_on_sqlite_is_refused(start):
    start().until("leader")
    second = start(command=(*FIXINGS, "daemon"))
    assert second.process.wait(60) == 2
    assert "another daemon is running" in second.log.read_text()


def cut_connections(db_url):
    name = parse_qs(urlsplit(db_url).query)["application_name"][0]
    with psycopg.connect(db_url, autocommit=True) as connection:
        others = "FROM pg_stat_activity WHERE application_name = %s AND pid <> pg_backend_pid()"
        assert connection.execute(f"SELECT pg_terminate_backend(pid, 5000) {others}", [name]).fetchall()


@on_postgres
@pytest.mark.parametrize("fault", ["killed", "frozen", "cut off"])
def test_a_standby_takes_over_and_no_event_is_lost_doubled_or_reordered(
    hooked, receiver, cli, app, db_url, fault
):
    leader = hooked().until("leader")
    standby = hooked().until("standby")
    go_on = hold_second_event(receiver)
    release(cli, 1, 2, 3)
    eventually(lambda: len(receiver.requests) == 2)
    assert len(standby.get("/v1/feed").json()["events"]) == 3
    if fault == "cut off":
        cut_connections(db_url)
    else:
        leader.process.send_signal(signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
        standby.until("leader")
        if fault == "frozen":
            eventually(lambda: leader.get("/healthz").status_code == 503)
    go_on.set()
    release(cli, 4)
    eventually(lambda: 4 in arrived(receiver))
    if fault == "frozen":
        leader.process.send_signal(signal.SIGCONT)
        leader.until("standby")
    if fault != "killed":
        eventually(lambda: sorted(daemon.role() for daemon in (leader, standby)) == ["leader", "standby"])
    release(cli, 5)
    eventually(lambda: 5 in arrived(receiver))
    assert arrived(receiver) == [1, 2, 3, 4, 5]
    with app.db.read() as tx:
        assert [json.loads(event.body)["data"]["price"] for event in prices.events(tx, 0, 99)] == list(
            "12345"
        )


@on_postgres
def test_a_deposed_leader_that_has_not_noticed_can_write_nothing(make_app, db_url):
    old, new = make_app().db, make_app().db
    old_lead, new_lead = leadership(old), leadership(new)
    old.fence = old_lead.fence
    assert (old_lead.hold(), new_lead.hold()) == (True, False)
    cut_connections(db_url)
    eventually(new_lead.hold)
    with pytest.raises(Deposed), old.write():
        pytest.fail("the write began")
    assert not old_lead.hold()
    for lead in (old_lead, new_lead):
        lead.release()


def test_alerts_arrive_by_mail_and_by_http(start, receiver, cli, make_app):
    mails = []

    class Mailbox:
        async def handle_DATA(self, server, session, envelope):
            mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    smtp = Controller(Mailbox(), hostname="127.0.0.1", port=free_port())
    smtp.start()
    urls = [
        f"mailto://127.0.0.1:{smtp.port}?from=fixings@example.org&to=desk@example.org",
        f"json://127.0.0.1:{receiver.port}/hunter2",
    ]
    try:
        assert cli("alerts", "--test", on=make_app(alert_urls=urls)).code == 0
        daemon = start(from_a_moment("2025-06-02T13:00"), alert_urls=" ".join(urls))
        subject = "[critical] RGBI-6.25: the cut-off has passed with no price"
        mail = eventually(lambda: next((mail for mail in mails if mail["Subject"] == subject), None))
        eventually(lambda: subject in [body["title"] for body in receiver.bodies])
    finally:
        smtp.stop()
    assert mails[0]["Subject"] == "[test] moex-fixings"
    assert "fixings import index-closes FILE --series RGBI" in mail.get_body(["plain"]).get_content()
    assert "hunter2" not in daemon.log.read_text()
    assert cli("alerts", "--test", on=make_app(alert_urls=urls[:1])).code == 1


@on_sqlite
@pytest.mark.parametrize("fault", ["drips for ever", "asks us to come back in an hour"])
def test_a_hung_source_delays_no_other_source_no_cutoff_and_no_stop(start, load, fault):
    load("ice-settlements", "contract,date,settle\nSBH25,2025-02-27,18.00\n")
    busy = Answer(b"", 503, {"Retry-After": "3600"})
    exchange = StandIn(
        market_of_2025(), SystemClock(), lambda asked: busy if asked.path.startswith("/ice") else None
    )
    with serving(exchange) as root, dripping(b"HTTP/1.1 200 OK\r\n\r\n") as drip:
        urls = base_urls(root) | ({"ice_url": drip} if fault == "drips for ever" else {})
        command = from_a_moment("2025-03-03T12:59:35", skips_to="2025-03-03T12:59:58")
        daemon = start(command, **urls, assets="SUGR,RGBI", request_deadline_seconds=600).until("leader")
        eventually(lambda: daemon.get("/v1/feed").json()["events"])
        daemon.process.send_signal(signal.SIGUSR1)  # RGBI is out, and sugar only waits for its cut-off.
        events = eventually(
            lambda: len(served := daemon.get("/v1/feed").json()["events"]) == 2 and served, 90
        )
        daemon.process.terminate()
        assert daemon.process.wait(30) == 0
    first, second = (event["data"] for event in events)
    assert (first["contract"], first["status"], second["contract"], second["status"]) == (
        "RGBI-3.25",
        "final",
        "SUGR-3.25",
        "fallback",
    )
    assert second["recorded_at"].startswith("2025-03-03T13:00:")
