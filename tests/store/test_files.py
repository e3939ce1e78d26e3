"""A SQLite store whose files are moved, replaced or left by a crash."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from fixings.errors import FixingsError, InputError
from store import prices, state
from store.database import Database, StoreError
from store.leadership import Deposed, leadership
from tests.ingest.outbound.test_delivery import release

on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)

# Each is done to site/link.db, a symbolic link to data/fixings.db. With each, where the old store then is.
MISHAPS = {
    "mv data/fixings.db old.db": "old.db",
    "mv data/fixings.db old.db; cp night.db data/fixings.db": "old.db",
    "mkdir old; mv data/* old": "old/fixings.db",
    "rm data/fixings.db": "data/fixings.db.rescued-*",
    "rm data/*": "data/fixings.db.rescued-*",
    "rm -r data": "fixings.db.rescued-*",
    "cp night.db new.db; mv new.db data/fixings.db": "data/fixings.db.rescued-*",
    "cp night.db data/fixings.db": None,
    "mv data old; mkdir data": "old/fixings.db",
    "mv data old; mkdir data; cp night.db data/fixings.db": "old/fixings.db",
    "cp night.db new.db; ln -sf ../new.db site/link.db": "data/fixings.db",
    "rm data/fixings.db-wal": "data/fixings.db",
    "rm data/fixings.db-shm": "data/fixings.db",
}


def shell(command):
    subprocess.run(command, shell=True, check=True)


def events_in(path):
    with closing(Database(f"sqlite:///{path}")) as db, db.read() as tx:
        assert tx.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
        return prices.last_seq(tx)


def listing():
    return {path: (path.lstat().st_size, path.lstat().st_mtime_ns) for path in Path().rglob("*")}


@pytest.fixture
def led(make_app, cli):
    """A store with a leader and two events. The second is only in the log, and night.db lacks it."""
    shell("mkdir data site; ln -s ../data/fixings.db site/link.db")
    app = make_app(db="sqlite:///site/link.db")
    lead = leadership(app.db)
    app.db.fence = lead.fence
    assert lead.hold()
    release(lambda *words: cli(*words, on=app), 1)
    assert cli("backup", "night.db", on=app).code == 0
    release(lambda *words: cli(*words, on=app), 2)
    yield app, lead
    lead.release()


@on_sqlite
@pytest.mark.parametrize("notices", ["while it runs", "as it stops"])
@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_leader_stops_keeps_the_old_store_and_spares_the_new(led, mishap, notices):
    app, lead = led
    shell(mishap)
    if notices == "while it runs":
        with pytest.raises(Deposed, match=r"link\.db"), app.db.write():
            pytest.fail("the write began")
        assert not lead.hold()
        with pytest.raises(StoreError), app.db.read():
            pytest.fail("the read began")
    lead.release()
    app.close()
    if "night.db" in mishap:
        assert Path("site/link.db").read_bytes() == Path("night.db").read_bytes()
        assert events_in("site/link.db") == 1
    if MISHAPS[mishap]:
        (old,) = Path().glob(MISHAPS[mishap])
        assert events_in(old) == 2
    else:
        (log,) = Path("data").glob("fixings.db-wal.rescued-*")
        assert log.stat().st_size


@on_sqlite
@pytest.mark.parametrize("arguments", [["night.db"], ["--events", "events"]])
@pytest.mark.parametrize("mishap", ["true", "rm data/fixings.db.lock", *MISHAPS])
def test_restore_touches_nothing_while_a_daemon_holds_the_path(led, make_app, cli, mishap, arguments):
    with led[0].db.read() as tx:
        Path("events").write_text("\n".join(each.body for each in prices.events(tx, 0, 9)))
    shell(mishap)
    before = listing()
    for name in ("site/link.db", "site/../data/fixings.db"):
        ran = cli("restore", *arguments, on=make_app(db=f"sqlite:///{name}"))
        assert (ran.code, "a daemon is running" in ran.err) == (2, True), ran
    assert listing() == before


@on_sqlite
def test_restore_refuses_to_copy_a_store_that_a_daemon_holds(led, cli):
    shell("mv data/fixings.db old.db")
    ran = cli("restore", "old.db")
    assert (ran.code, "a daemon is running" in ran.err) == (2, True), ran


@on_sqlite
@pytest.mark.parametrize(
    ("mishap", "name"),
    [
        ("mv data/fixings.db old.db", "data/fixings.db"),
        ("mv data/fixings.db old.db", "old.db"),
        ("cp night.db new.db; mv new.db data/fixings.db", "data/fixings.db"),
        ("rm data/fixings.db-wal", "data/fixings.db"),
        ("ln data/fixings.db site/hard.db", "site/hard.db"),
    ],
)
def test_no_command_opens_a_file_that_is_parted_from_a_daemons_log(led, mishap, name):
    shell(mishap)
    before = listing()
    with pytest.raises(StoreError, match="stop that daemon"):
        Database(f"sqlite:///{name}")
    assert listing() == before


@on_sqlite
def test_a_deleted_lock_file_stops_nothing_and_lets_no_second_daemon_in(led, make_app):
    shell("rm data/fixings.db.lock")
    with pytest.raises(InputError, match="another daemon"):
        leadership(make_app(db="sqlite:///data/fixings.db").db)
    assert led[1].hold() and Path("data/fixings.db.lock").exists()


@on_sqlite
def test_a_store_beside_a_daemons_is_not_taken_for_it(led, make_app, cli):
    assert cli("restore", "night.db", on=make_app(db="sqlite:///data/other.db")).code == 0


@on_sqlite
def test_checkpoints_a_vacuum_and_a_touch_stop_no_leader(led):
    app, lead = led
    with closing(sqlite3.connect("data/fixings.db", isolation_level=None)) as other:
        for statement in ("PRAGMA wal_checkpoint", "VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"):
            with app.db.write() as tx:
                state.put(tx, statement, "x" * 100_000)
            other.execute(statement)
            assert lead.hold()
    shell("touch data/fixings.db; chmod 640 data/fixings.db; ln data/fixings.db snapshot.db")
    assert lead.hold()


def test_a_write_under_way_is_not_committed_to_a_file_that_has_been_moved():
    with closing(Database("sqlite:///a.db")) as db, pytest.raises(StoreError), db.write() as tx:
        state.put(tx, "key", 1)
        shell("mkdir old; mv a.db* old")
    with closing(Database("sqlite:///old/a.db")) as db, db.read() as tx:
        assert state.get(tx, "key") is None


def crash(path, *statements):
    script = "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1], isolation_level=None)\n"
    script += "for statement in sys.argv[2:]: db.execute(statement)\nos._exit(0)"
    subprocess.run([sys.executable, "-c", script, path, *statements], check=True)


@pytest.fixture
def crashed(make_app, cli):
    """data/fixings.db as a crash leaves it: of two events, the second is only in the log."""
    shell("mkdir live site")
    for price in (1, 2):
        app = make_app(db="sqlite:///live/fixings.db")
        release(lambda *words, on=app: cli(*words, on=on), price)
        shell("rm -rf data; cp -r live data")
        app.close()


@on_sqlite
@pytest.mark.parametrize(
    ("naming", "name"),
    [
        ("ln -s ../data/fixings.db site/link.db", "site/link.db"),
        ("ln -s ../data site/folder", "site/folder/../data/fixings.db"),
        ("ln data/fixings.db data/hard.db", "data/hard.db"),
    ],
)
def test_a_crashed_store_is_restored_whole_by_any_name(crashed, cli, naming, name):
    shell(naming)
    assert "2 event(s)" in cli("restore", name).out


@on_sqlite
def test_a_hard_link_whose_log_may_be_in_another_folder_is_pointed_out(crashed, cli):
    os.link("data/fixings.db", "site/hard.db")
    assert "hard link" in cli("restore", "site/hard.db").err


@on_sqlite
@pytest.mark.parametrize(
    ("mishap", "name"),
    [("mv data/fixings.db old.db", "data/fixings.db"), ("ln data/fixings.db data/hard.db", "data/hard.db")],
)
def test_the_log_of_a_crashed_store_is_neither_dropped_nor_passed_over(crashed, mishap, name):
    shell(mishap)
    before = listing()
    with pytest.raises(FixingsError, match=r"fixings\.db-wal"):
        Database(f"sqlite:///{name}")
    assert listing() == before


@on_sqlite
def test_a_hot_journal_is_rolled_back(crashed, cli):
    shutil.copy("live/fixings.db", "plain.db")
    spill = "INSERT INTO state VALUES ('big', zeroblob(3000000))"
    begin = ("PRAGMA journal_mode = DELETE", "PRAGMA cache_size = 1", "BEGIN")
    crash("plain.db", *begin, "DROP TRIGGER event_no_delete", "DELETE FROM event", spill)
    assert "2 event(s)" in cli("restore", "plain.db").out


@on_sqlite
def test_a_backup_is_not_put_beside_another_stores_log(crashed, cli):
    release(cli, 1)
    Path("data/fixings.db").unlink()
    ran = cli("backup", "data/fixings.db")
    assert (ran.code, "fixings.db-wal" in ran.err, Path("data/fixings.db").exists()) == (2, True, False)
