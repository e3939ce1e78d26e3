"""PostgreSQL with other encodings and defaults than the usual ones."""

import os
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import pytest

from store import prices, state
from store.database import Database, StoreError
from store.leadership import leadership
from tests.ingest.outbound.test_delivery import release
from tests.released.frozen import CATALOGUE, PRINTED, lay_out
from tests.shared import unavailable
from tests.support import eventually

on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
on_postgres = pytest.mark.parametrize("db_url", ["postgres"], indirect=True)

REASON = "цена × 100"
OVERRIDE = ("override", "RGBI-3.25", "--price", 1, "--by", "ann", "--reason", REASON)


@pytest.fixture
def new_database():
    """Makes the URL of an empty database with an encoding and defaults of its own."""
    server = os.environ.get("TEST_POSTGRES_URL") or unavailable(
        "TEST_POSTGRES_URL names no PostgreSQL database"
    )
    names = []
    with psycopg.connect(server, autocommit=True) as admin:

        def make(encoding="UTF8", **defaults):
            name = f"t{uuid.uuid4().hex}"
            try:
                admin.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
            except psycopg.errors.InsufficientPrivilege:
                unavailable("the user of TEST_POSTGRES_URL may not create a database")
            names.append(name)
            for setting, value in defaults.items():
                admin.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
            return urlsplit(server)._replace(path=f"/{name}").geturl()

        yield make
        for name in names:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def database_check(cli, app):
    return next(each for each in cli("doctor", "--json", on=app).json if each["name"] == "Database")


@on_sqlite
@pytest.mark.parametrize(
    ("encoding", "variables"),
    [
        ("SQL_ASCII", {}),
        ("UTF8", {"PGCLIENTENCODING": "WIN1251"}),
        ("UTF8", {"PGOPTIONS": "-c client_encoding=SQL_ASCII -c bytea_output=escape"}),
    ],
)
def test_any_text_is_kept(new_database, make_app, cli, monkeypatch, encoding, variables):
    app = make_app(db=new_database(encoding))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert cli(*OVERRIDE, on=app).code == 0
    assert REASON in cli("explain", "RGBI-3.25", on=app).out
    assert [cli(command, on=app).code for command in ("list", "verify")] == [0, 0]
    assert database_check(cli, app)["result"] == "ok"


@on_sqlite
def test_no_store_is_made_in_an_encoding_that_cannot_hold_our_text(new_database, make_app, cli):
    app = make_app(db=new_database("WIN1251"))
    ran = cli(*OVERRIDE, on=app)
    assert (ran.code, "WIN1251" in ran.err, "createdb" in ran.err) == (2, True, True), ran
    assert "fixings backup" not in ran.err
    assert "WIN1251" in database_check(cli, app)["found"]


@on_sqlite
def test_an_old_store_in_such_an_encoding_is_read_and_can_be_moved(new_database, make_app, cli):
    lay_out(url := new_database("WIN1251"))
    old, new = (make_app(db=each, catalogue=CATALOGUE) for each in (url, new_database()))
    for command in (OVERRIDE, ["daemon"]):
        ran = cli(*command, on=old)
        assert (ran.code, "WIN1251" in ran.err, "fixings backup" in ran.err) == (2, True, True), ran
    assert database_check(cli, old)["result"] == "FAIL"
    assert cli("backup", "move.db", on=old).code == cli("restore", "move.db", on=new).code == 0
    for app in (old, new):
        assert cli("verify", on=app).code == 0
        with app.db.read() as tx:
            assert [each.body for each in prices.events(tx, 0, 99)] == [
                each["body"] for each in PRINTED["events"]
            ]


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_writers_take_turns_whatever_the_default_isolation(new_database, level):
    url = new_database(default_transaction_isolation=level)

    def count(_):
        with closing(Database(url)) as db:
            for _ in range(10):
                with db.write() as tx:
                    state.put(tx, "count", last := state.get(tx, "count", 0) + 1)
        return last

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(count, range(4))) == 40


@pytest.mark.parametrize(
    ("setting", "default", "ours"),
    [
        ("synchronous_commit", "off", "on"),
        ("synchronous_commit", "remote_apply", "remote_apply"),
        ("statement_timeout", "5s", "0"),
        ("lock_timeout", "5s", "0"),
        ("idle_in_transaction_session_timeout", "5s", "0"),
        ("standard_conforming_strings", "off", "on"),
    ],
)
def test_each_connection_has_the_settings_that_we_need(new_database, setting, default, ours):
    with closing(Database(new_database(**{setting: default}))) as db, db.read() as one, db.read() as other:
        assert [tx.exec_driver_sql(f"SHOW {setting}").scalar() for tx in (one, other)] == [ours, ours]


@on_postgres
def test_a_read_only_database_is_read_and_a_write_names_the_setting(make_app, cli, db_url):
    release(cli, 1)
    app = make_app(db=db_url.replace("options=", "options=-cdefault_transaction_read_only%3Don%20"))
    assert "RGBI-3.25" in cli("list", on=app).out
    ran = cli(*OVERRIDE, on=app)
    assert (ran.code, "default_transaction_read_only" in ran.err) == (1, True), ran


@on_postgres
def test_restore_refuses_while_a_daemon_leads(make_app, cli):
    source = make_app(db="sqlite:///source.db")
    release(lambda *words: cli(*words, on=source), 1)
    cli("backup", "night.db", on=source)
    with source.db.read() as tx:
        Path("events").write_text(prices.events(tx, 0, 1)[0].body)
    lead = leadership(make_app().db)
    assert lead.hold()
    for arguments in (["night.db"], ["--events", "events"]):
        ran = cli("restore", *arguments)
        assert (ran.code, "a daemon is running" in ran.err) == (2, True), ran
    lead.release()
    eventually(lambda: cli("restore", "night.db").code == 0)


def test_a_database_that_was_read_only_is_led_and_written_again(new_database):
    """A connection keeps the default that it began with."""
    url = new_database(default_transaction_read_only="off")
    Database(url).close()

    def set_read_only(value):
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute("SET default_transaction_read_only = off")
            admin.execute(f"ALTER DATABASE {admin.info.dbname} SET default_transaction_read_only = {value}")

    def writes():
        with suppress(StoreError), db.write():
            return True

    set_read_only("on")
    with closing(Database(url)) as db:
        lead = leadership(db)
        assert (lead.hold(), writes()) == (False, None)
        with db.read(), db.read():  # These two stay in the pool.
            set_read_only("off")
        assert eventually(writes, 5)
        assert eventually(lead.hold, 5)
        lead.release()
