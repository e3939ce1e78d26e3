"""What a deployment meets: private CAs, a connection pooler, a network file system, and a lead that nobody has."""

import os
import ssl
import subprocess
import tempfile
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from threading import Thread
from urllib.parse import urlsplit

import psycopg
import pytest

from ingest.demo.driver import Driver
from ingest.doctor import host
from ingest.intake.services import Services
from sources.errors import Unreachable
from store.database import Database, StoreError
from store.leadership import is_pooled_by_transaction, leadership
from tests.ingest.outbound.test_delivery import release
from tests.receivers import SECRET, Receiver
from tests.shared import program
from tests.support import eventually, free_port, msk

on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
on_postgres = pytest.mark.parametrize("db_url", ["postgres"], indirect=True)


@pytest.fixture
def private(tmp_path):
    """Starts a receiver whose certificate is from no usual CA, and gives it with that certificate."""
    started = []

    def start():
        name = tmp_path / f"ca{len(started)}"
        options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        options += " -addext subjectAltName=IP:127.0.0.1"
        files = ("-subj", f"/CN={name.name}", "-keyout", f"{name}.key", "-out", f"{name}.pem")
        subprocess.run([program("openssl"), *options.split(), *files], check=True, capture_output=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(f"{name}.pem", f"{name}.key")
        started.append(Receiver().start(context))
        started[-1].respond = lambda body: 200
        return started[-1], Path(f"{name}.pem")

    yield start
    for server in started:
        server.stop()


@on_sqlite
@pytest.mark.parametrize("setting", ["extra_ca", "ca_bundle", None])
def test_a_ca_reaches_the_webhook_and_the_heartbeat(private, make_app, cli, clock, setting):
    receiver, ca = private()
    clock.moment = msk("2025-04-15 10:00")
    release(cli, 1)
    urls = {"webhook_url": receiver.url, "webhook_secret": SECRET, "heartbeat_url": receiver.url}
    with Driver(make_app(assets=["RGBI"], **urls, **({setting: ca} if setting else {})), clock) as driver:
        driver.step()
    assert len(receiver.requests) == (2 if setting else 0)  # the event and the heartbeat


@on_sqlite
@pytest.mark.parametrize("usual_from", ["requests", "the environment"])
def test_extra_cas_are_added_to_the_usual_ones(private, make_app, monkeypatch, usual_from):
    (usual, usual_ca), (extra, extra_ca), (neither, _) = private(), private(), private()
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    if usual_from == "requests":
        monkeypatch.setattr("requests.adapters.DEFAULT_CA_BUNDLE_PATH", str(usual_ca))
    else:
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(usual_ca))
    http = Services(make_app(extra_ca=extra_ca)).http
    assert [http.get(ca.url).status for ca in (usual, extra)] == [200, 200]
    with pytest.raises(Unreachable, match="set `extra_ca`"):
        http.get(neither.url)


@pytest.fixture
def pooled(db_url):
    """Starts a PgBouncer on loopback before the test's own schema, and gives the URL through it."""
    server, port, started = urlsplit(db_url), free_port(), []
    with psycopg.connect(db_url) as connection:
        user, schema = connection.execute("SELECT current_user, current_schema()").fetchone()
    url = f"postgresql://{user}@127.0.0.1:{port}/pooled"

    def answers():
        try:
            return psycopg.connect(url).close() is None
        except psycopg.OperationalError:
            return False

    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)

        def start(mode):
            Path(folder, "pool.ini").write_text(
                f"[databases]\npooled = host={server.hostname} port={server.port or 5432} dbname={server.path[1:]} "
                f"user={user} connect_query='SET search_path TO {schema}'\n"
                f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
                f"auth_type = any\npool_mode = {mode}\nserver_reset_query =\n"
            )
            as_nobody = ["-u", "nobody"] if os.geteuid() == 0 else []
            started.append(subprocess.Popen([program("pgbouncer"), "-q", *as_nobody, f"{folder}/pool.ini"]))
            eventually(answers)
            return url

        yield start
        for each in started:
            each.kill()
            each.wait()


@on_postgres
def test_a_pooler_in_transaction_mode_is_refused_at_the_start_and_by_doctor(pooled, make_app, cli):
    app = make_app(db=pooled("transaction"))
    ran = cli("daemon", on=app)
    assert (ran.code, "pooler in transaction mode" in ran.err) == (2, True)
    checks = {check["name"]: check for check in cli("doctor", "--json", on=app).json}["Database"]
    assert (checks["result"], "transaction mode" in checks["found"]) == ("FAIL", True)


@on_postgres
def test_a_pooler_in_session_mode_serves(pooled):
    with closing(Database(pooled("session"))) as db:
        assert not is_pooled_by_transaction(db)


@on_postgres
def test_a_standby_alerts_once_nobody_has_led_for_30_s(direct, make_app, clock, receiver):
    clock.moment, second = msk("2025-04-15 10:00"), timedelta(seconds=1)
    holder = leadership(make_app().db)  # It has the lock, and does nothing with it.
    assert holder.hold()
    with Driver(direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"]), clock) as driver:
        driver.run_until(clock.now() + 25 * second, 5 * second)
        assert (receiver.bodies, driver.service.is_well) == ([], True)
        driver.run_until(clock.now() + 15 * second, 5 * second)
        assert ([body["title"] for body in receiver.bodies], driver.service.is_well) == (
            ["[critical] No daemon leads"],
            False,
        )
        holder.release()
        eventually(lambda: driver.run_until(clock.now() + 5 * second) or len(receiver.bodies) > 1)
    assert receiver.bodies[1]["title"] == "[resolved] No daemon leads"


@on_sqlite
@pytest.mark.parametrize(("system", "result"), [("nfs4", "note"), ("ext4", "ok")])
def test_doctor_warns_of_sqlite_on_a_network_file_system(cli, tmp_path, monkeypatch, system, result):
    (tmp_path / "mounts").write_text(
        f"a / nfs rw 0 0\nb {tmp_path.resolve()} {system} rw 0 0\nc /elsewhere cifs rw 0 0\n"
    )
    monkeypatch.setattr(host, "MOUNTS", tmp_path / "mounts")
    assert {check["name"]: check["result"] for check in cli("doctor", "--json").json}["Database"] == result


def test_a_leader_that_cannot_write_is_not_well_and_says_so_itself(direct, clock, receiver, monkeypatch):
    def refuse(*_):
        raise StoreError("the store failed: database or disk is full")

    def titles():
        return [body["title"] for body in receiver.bodies if "title" in body]

    clock.moment, second = msk("2025-04-15 10:00"), timedelta(seconds=1)
    app = direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"])
    with Driver(app, clock) as driver:
        driver.run_until(clock.now() + 30 * second, 5 * second)
        with monkeypatch.context() as patch:
            patch.setattr(app.db, "_take_write_lock", refuse)
            driver.run_until(clock.now() + 50 * second, 5 * second)
            assert (titles(), driver.service.is_well) == ([], True)
            driver.run_until(clock.now() + 30 * second, 5 * second)
            assert (titles(), driver.service.is_well) == (
                ["[critical] The daemon cannot write to its store"],
                False,
            )
            assert "disk is full" in receiver.bodies[0]["message"]
        driver.run_until(clock.now() + 20 * second, 5 * second)
        assert driver.service.is_well
    assert "[resolved] The daemon cannot write to its store" in titles()


@on_postgres
def test_a_leader_whose_read_hangs_says_so_itself(direct, db_url, clock, receiver):
    def titles_after(seconds):
        clock.moment += seconds * second
        jobs["standby"].run()
        return [body["title"] for body in receiver.bodies if "The daemon" in body.get("title", "")]

    clock.moment, second = msk("2025-04-15 10:00"), timedelta(seconds=1)
    app = direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"])
    with Driver(app, clock) as driver:
        driver.run_until(clock.now() + 30 * second, 5 * second)
        jobs = {job.name: job for job in driver.service.jobs}
        with psycopg.connect(db_url.replace("+psycopg", "")) as other:
            other.execute("LOCK TABLE price IN ACCESS EXCLUSIVE MODE")
            (settling := Thread(target=jobs["settle"].run)).start()
            waiting = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'price'::regclass"
            eventually(lambda: other.execute(waiting).fetchone())
            assert titles_after(110) == []
            assert titles_after(20) == ["[critical] The daemon is stuck"]
        settling.join()
        assert titles_after(5)[1:] == ["[resolved] The daemon is stuck"]


def test_a_leader_that_cannot_review_its_alerts_says_so_itself(direct, clock, receiver):
    def state_after(seconds):
        driver.run_until(clock.now() + seconds * second, 5 * second)
        titles = [body["title"] for body in receiver.bodies if "The daemon" in body.get("title", "")]
        return titles, driver.service.is_well

    def rename(table, to):
        with app.db.write() as tx:
            tx.exec_driver_sql(f"ALTER TABLE {table} RENAME TO {to}")

    clock.moment, second = msk("2025-04-15 10:00"), timedelta(seconds=1)
    app = direct(assets=["RGBI"], alert_urls=[f"json://127.0.0.1:{receiver.port}"])
    with Driver(app, clock) as driver:
        assert state_after(30) == ([], True)
        rename("alert", "unreadable")
        assert state_after(110) == ([], True)
        assert state_after(30) == (["[critical] The daemon is stuck"], False)
        assert "alert" in receiver.bodies[-1]["message"]
        rename("unreadable", "alert")
        assert state_after(20) == (["[critical] The daemon is stuck", "[resolved] The daemon is stuck"], True)
