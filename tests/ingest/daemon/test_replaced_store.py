"""The real daemon, when its SQLite file is taken from under it."""

import json
import subprocess

import pytest

from tests.ingest.daemon.test_processes import QUIET_DAY, arrived
from tests.receivers import FIXINGS, SECRET, Receiver, environment
from tests.support import eventually

STORE = "sqlite:///fixings.db"


def fixings(*arguments, db=STORE):
    return subprocess.run([*FIXINGS, *arguments], env=environment(db=db), capture_output=True, text=True)


def release(price):
    assert fixings("override", "RGBI-3.25", "--price", price, "--by", "ann", "--reason", "x").returncode == 0


@pytest.fixture
def desk():
    made = Receiver().start()
    made.respond = lambda body: 200
    yield made
    made.stop()


@pytest.mark.parametrize("mishap", ["mv fixings.db old.db", "cp night.db fixings.db"])
def test_the_daemon_stops_and_tells_and_the_feed_goes_on_after_a_restore(
    start_daemon, receiver, desk, mishap, tmp_path
):
    def start():
        ways = {"webhook_url": receiver.url, "webhook_secret": SECRET, "drop_dir": "out"}
        alerts = f"json://127.0.0.1:{desk.port}"
        return start_daemon(command=QUIET_DAY, db=STORE, assets="RGBI", alert_urls=alerts, **ways)

    def told():
        return [body for body in desk.bodies if "store" in body["title"]]

    daemon = start().until("leader")
    release("1")
    assert fixings("backup", "night.db").returncode == 0
    release("2")
    eventually(lambda: arrived(receiver) == [1, 2] and (tmp_path / "out/000000000002.json").exists())

    subprocess.run(mishap.split(), check=True)
    refused = fixings("restore", "night.db")
    assert (refused.returncode, "a daemon is running" in refused.stderr) == (2, True)
    (alert,) = eventually(told)
    assert alert["title"].startswith("[critical]") and "fixings restore --events" in alert["message"]
    assert [daemon.get(path).status_code for path in ("/healthz", "/readyz", "/v1/feed")] == [503] * 3
    daemon.process.terminate()
    assert daemon.process.wait(30) == 0
    logged = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    # A job that reads during the copy may fail first. After the loss is logged, no job logs it again.
    about_the_store = [line["event"] for line in logged if "fixings.db" in line.get("cause", "")]
    assert (about_the_store.count("store lost"), about_the_store[-1]) == (1, "store lost")

    if mishap.startswith("mv"):
        assert '"revision": 2' in fixings("list", "--json", db="sqlite:///old.db").stdout
        assert fixings("restore", "night.db").returncode == 0
    assert "Took back 1 event(s)" in fixings("restore", "--events", "out").stdout
    daemon = start().until("leader")
    release("3")
    eventually(lambda: 3 in arrived(receiver))
    assert {body["seq"]: body["data"]["price"] for body in receiver.bodies} == {1: "1", 2: "2", 3: "3"}
    assert daemon.get("/healthz").status_code == 200
    assert fixings("verify").returncode == 0
