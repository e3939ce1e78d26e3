"""Webhooks, the drop folder and alert channels, on a controlled clock."""

import base64
import hashlib
import hmac
import json
from datetime import date, timedelta

import pytest

from ingest.demo.driver import Driver
from ingest.demo.routes import Answer
from store import state
from tests.ingest.daemon.test_daemon_days import open_alerts
from tests.receivers import SECRET
from tests.support import CLOSED_URL, msk
from tests.world import DIRECT_ROOT

SECOND = timedelta(seconds=1)


def release(cli, *prices):
    for price in prices:
        assert cli("override", "RGBI-3.25", "--price", price, "--by", "ann", "--reason", "test").code == 0


def test_a_webhook_is_signed_retried_with_one_id_and_holds_back_the_next(direct, cli, clock, receiver):
    start = clock.moment = msk("2025-04-15 10:00")
    release(cli, 1, 2)
    tried = []

    def respond(body):
        tried.append((json.loads(body)["seq"], (clock.now() - start).seconds))
        return [500, 302, 410, 429, 503, 200][min(len(tried), 6) - 1]

    receiver.respond = respond
    app = direct(assets=["RGBI"], webhook_url=receiver.url, webhook_secret=SECRET, retry_cap_seconds=6)
    with Driver(app, clock) as driver:
        driver.run_until(start + 25 * SECOND, SECOND)
    assert tried == [(1, 0), (1, 1), (1, 3), (1, 7), (1, 13), (1, 19), (2, 19)]
    assert len({headers["webhook-id"] for headers, _ in receiver.requests[:6]}) == 1
    assert receiver.requests[6][0]["webhook-id"] != receiver.requests[0][0]["webhook-id"]
    for (headers, body), (_, after) in zip(receiver.requests, tried, strict=True):
        assert int(headers["webhook-timestamp"]) == start.timestamp() + after
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        digest = hmac.new(base64.b64decode(SECRET[6:]), signed, hashlib.sha256).digest()
        assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


def test_a_stuck_drop_folder_alerts_and_does_not_hold_up_the_webhook(direct, cli, clock, receiver, tmp_path):
    clock.moment, out = msk("2025-04-15 10:00"), tmp_path / "out"
    app = direct(assets=["RGBI"], webhook_url=receiver.url, webhook_secret=SECRET, drop_dir=out)
    with Driver(app, clock) as driver:
        out.rmdir()
        release(cli, 1, 2)
        driver.run_until(msk("2025-04-15 10:02"))
        assert "2 event(s) have not reached clearing" in open_alerts(app)["delivery-stuck"].message
        assert [target["waiting"] for target in cli("status", "--json", on=app).json["deliveries"]] == [0, 2]
        out.mkdir()
        driver.run_until(msk("2025-04-15 10:04"))
    assert open_alerts(app) == {}
    assert {path.name: json.loads(path.read_text()) for path in out.iterdir()} == {
        "000000000001.json": receiver.bodies[0],
        "000000000002.json": receiver.bodies[1],
    }


def test_a_failed_alert_is_retried_and_a_warning_is_sent_once_across_restarts(
    exchange, direct, clock, receiver
):
    clock.moment = msk("2025-04-15 10:00")
    exchange.market.daily["index-closes:RGBI"].clear()
    receiver.respond = lambda body: 500 if len(receiver.requests) < 3 else 200
    for end in ("10:05", "11:00"):
        with Driver(
            direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"]), clock
        ) as driver:
            driver.run_until(msk(f"2025-04-15 {end}"), timedelta(minutes=2))
    assert [body["title"] for body in receiver.bodies] == ["[warning] MOEX ISS is stale"] * 3


def test_a_failed_alert_is_retried_after_the_clock_is_set_back(exchange, direct, clock, receiver):
    exchange.market.daily["index-closes:RGBI"].clear()
    receiver.respond = lambda body: 500 if len(receiver.requests) < 2 else 200
    for moment in ("13:00", "10:00"):
        clock.moment = msk(f"2025-04-15 {moment}")
        with Driver(
            direct(assets=["RGBI"], rehearse=False, alert_urls=[f"json://127.0.0.1:{receiver.port}"]), clock
        ) as driver:
            driver.step()
    assert [body["title"] for body in receiver.bodies] == ["[warning] MOEX ISS is stale"] * 2


def test_a_channel_whose_url_is_corrected_hears_of_the_open_alerts(exchange, direct, clock, receiver):
    clock.moment = msk("2025-04-15 10:00")
    exchange.market.daily["index-closes:RGBI"].clear()
    for url in (CLOSED_URL.replace("http", "json"), *[f"json://127.0.0.1:{receiver.port}"] * 2):
        with Driver(direct(assets=["RGBI"], alert_urls=[url]), clock) as driver:
            driver.step()
    assert [body["title"] for body in receiver.bodies] == ["[warning] MOEX ISS is stale"]


def test_the_heartbeat_goes_out_each_minute_and_stops_when_settling_fails(
    direct, clock, receiver, monkeypatch
):
    clock.moment = msk("2025-04-15 10:00")
    app = direct(assets=["RGBI"], heartbeat_url=receiver.url)
    with Driver(app, clock) as driver:
        driver.run_until(msk("2025-04-15 10:02"), 10 * SECOND)
        assert len(receiver.requests) == 3
        monkeypatch.setattr("ingest.daemon.timetable.tasks", lambda *_: 1 / 0)
        driver.run_until(msk("2025-04-15 10:05"), 10 * SECOND)
        assert (len(receiver.requests), driver.service.is_well) == (3, False)
    assert "'settle' keeps failing" in open_alerts(app)["job-failing"].title


def test_each_days_first_heartbeat_carries_the_checkpoint_that_is_logged(
    direct, cli, clock, receiver, caplog, tmp_path
):
    clock.moment = msk("2025-04-15 23:58")
    release(cli, 1)
    with (
        caplog.at_level("INFO"),
        Driver(direct(assets=["RGBI"], heartbeat_url=receiver.url), clock) as driver,
    ):
        driver.run_until(msk("2025-04-16 00:01"))
    posted = [json.loads(body) for _, body in receiver.requests if body]
    assert posted == [record.checkpoint for record in caplog.records if record.message == "checkpoint"]
    assert [request["at"][:10] for request in posted] == ["2025-04-15", "2025-04-16"]
    (tmp_path / "kept.json").write_text(json.dumps(posted[1]))
    assert cli("verify", "--against", "kept.json").code == 0


def test_status_shows_what_is_wrong_even_with_no_daemon(cli, clock):
    clock.moment = msk("2025-06-02 12:45")
    status = cli("status", "--json").json
    assert [problem["kind"] for problem in status["attention"]] == ["no-leader", "late-input"]
    assert "RGBI close for 2025-05-30: late; cut-off in 15 min" in cli("status").out


def test_a_notice_that_a_channel_refuses_for_good_holds_back_no_other(exchange, direct, clock, receiver):
    clock.moment = msk("2025-04-15 10:00")
    exchange.market.daily["index-closes:RGBI"].clear()
    receiver.respond = lambda body: 400 if b"[warning]" in body else 200
    app = direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"], rehearse=False)
    with Driver(app, clock) as driver:
        driver.run_until(msk("2025-04-15 10:02"))
        exchange.market.daily["index-closes:RGBI"][date(2025, 4, 14)] = "110.00"
        driver.run_until(msk("2025-04-15 15:00"), timedelta(hours=1))
        tried = len(receiver.requests)
        driver.run_until(msk("2025-04-15 15:05"))
    assert [body["title"] for body in receiver.bodies[-2:]] == [
        "[resolved] MOEX ISS is stale",
        "[warning] MOEX ISS is stale",
    ]
    assert len(receiver.requests) == tried


@pytest.mark.parametrize(("asked", "waited"), [("7", 7), ("3600", 20), ("soon", 1)])
def test_a_receivers_retry_after_is_honoured_up_to_the_cap(exchange, direct, cli, clock, asked, waited):
    start, tried = msk("2025-04-15 10:00"), []
    clock.moment = start
    release(cli, 1)

    def busy(request):
        if request.path == "/hook":
            tried.append((clock.now() - start).seconds)
            return Answer(b"", 204 if tried[1:] else 503, {"Retry-After": asked})
        return None

    exchange.interfere = busy
    app = direct(
        assets=["RGBI"], webhook_url=f"{DIRECT_ROOT}/hook", webhook_secret=SECRET, retry_cap_seconds=20
    )
    with Driver(app, clock) as driver:
        driver.run_until(start + 22 * SECOND, SECOND)
    assert tried == [0, waited]


def test_a_short_unpadded_secret_signs_and_is_warned_of(direct, cli, clock, receiver):
    release(cli, 1)
    app = direct(assets=["RGBI"], webhook_url=receiver.url, webhook_secret="whsec_c2hvcnQga2V5IQ")
    notes = {check["name"]: check["result"] for check in cli("doctor", "--json", on=app).json}
    with Driver(app, clock) as driver:
        driver.step()
    headers, body = receiver.requests[0]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert base64.b64decode(headers["webhook-signature"][3:]) == hmac.digest(b"short key!", signed, "sha256")
    assert notes["webhook_secret"] == "note"


def test_a_corrected_address_gets_the_whole_feed(direct, cli, clock, receiver, tmp_path):
    clock.moment = msk("2025-04-15 10:00")
    release(cli, 1, 2)
    for name, waiting in (("clearng", 2), ("clearing", 2), ("clearing", 0)):
        app = direct(
            assets=["RGBI"],
            webhook_url=f"{receiver.url}?{name}",
            webhook_secret=SECRET,
            drop_dir=tmp_path / name,
        )
        assert [target["waiting"] for target in cli("status", "--json", on=app).json["deliveries"]] == [
            waiting
        ] * 2
        with Driver(app, clock) as driver:
            driver.step()
    assert [body["seq"] for body in receiver.bodies] == [1, 2, 1, 2]
    assert len(list((tmp_path / "clearing").iterdir())) == 2


def test_a_place_that_an_earlier_release_kept_is_of_the_first_address(direct, cli, clock, tmp_path):
    clock.moment = msk("2025-04-15 10:00")
    release(cli, 1)
    with direct().db.write() as tx:
        state.put(tx, "delivery:drop folder", {"seq": 1, "error": "", "forked": False})
    for name, files in (("old", 0), ("new", 1)):
        with Driver(direct(assets=["RGBI"], drop_dir=tmp_path / name), clock) as driver:
            driver.step()
        assert len(list((tmp_path / name).iterdir())) == files


def test_an_event_that_is_dated_ahead_by_a_wrong_clock_is_stuck_after_a_minute(direct, cli, clock, receiver):
    clock.moment, receiver.respond = msk("2025-04-15 13:00"), lambda body: 500
    release(cli, 1)
    clock.moment = msk("2025-04-15 10:00")
    app = direct(assets=["RGBI"], webhook_url=receiver.url, webhook_secret=SECRET)
    with Driver(app, clock) as driver:
        driver.run_until(msk("2025-04-15 10:02"))
    assert "delivery-stuck" in open_alerts(app)
