"""No daemon leads a store that has lost an event: it would send another under the same number."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import psycopg
import pytest

from fixings.errors import InputError
from store.leadership import Deposed, leadership
from tests.ingest.pricing.commands import SIGNED


def release(cli, app, price):
    assert cli("override", "RGBI-12.24", "--price", price, *SIGNED, on=app).code == 0


def lead_once(app):
    lead = leadership(app.db)
    assert lead.hold()
    lead.release()


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("put_in_its_place", [None, "night.db"])
def test_a_restart_on_an_empty_or_older_file_is_refused(make_app, cli, put_in_its_place):
    with closing(make_app()) as app:
        release(cli, app, "9860")
        assert cli("backup", "night.db", on=app).code == 0
        release(cli, app, "9861")
        lead_once(app)
    Path("fixings.db").rename("old.db")
    if put_in_its_place:
        shutil.copy(put_in_its_place, "fixings.db")
    with (
        closing(make_app()) as app,
        pytest.raises(InputError, match=r"lacks event 2.*delete .*fixings.db.lock"),
    ):
        leadership(app.db)
    Path("fixings.db.lock").unlink()
    lead_once(make_app())


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_an_event_is_noted_before_it_is_delivered_and_the_commands_name_it(make_app, cli):
    with closing(make_app()) as app:
        release(cli, app, "9860")
        assert cli("backup", "night.db", on=app).code == 0
        lead = leadership(app.db)
        release(cli, app, "9861")
        with app.db.read() as tx:
            lead.before_delivery(tx)
        Path("fixings.db").rename("old.db")
        lead.release()
    restored = make_app()
    assert "lacks event 2" in cli("restore", "night.db", on=restored).out
    assert "lacks event 2" in cli("doctor", on=restored).out
    override = ("override", "RGBI-12.24", "--price", "9862", *SIGNED)
    for command in (override, ("backfill", "--from", "2024-12-02", "--to", "2024-12-02", "--publish")):
        assert "lacks event 2" in cli(*command, on=restored).err


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_a_backup_that_sqlite_restores_into_the_live_file_ends_the_lead(app, cli):
    release(cli, app, "9860")
    assert cli("backup", "night.db").code == 0
    release(cli, app, "9861")
    lead = leadership(app.db)
    assert lead.hold()
    with closing(sqlite3.connect("night.db")) as night, closing(sqlite3.connect("fixings.db")) as live:
        night.backup(live)
    assert "lacks event 2" in cli("override", "RGBI-12.24", "--price", "9862", *SIGNED).err
    with patch("store.leadership.lost_event", return_value=None):  # as a command of an earlier release does
        release(cli, app, "9862")
    with app.db.read() as tx, pytest.raises(Deposed):
        lead.before_delivery(tx)
    assert (lead.hold(), "lacks event 2" in lead.refusal) == (False, True)
    lead.release()
    with pytest.raises(InputError, match="lacks event 2"):
        leadership(app.db)


def test_a_running_daemon_does_not_lead_a_database_that_has_gone_back(new_postgres, make_app, cli):
    app = make_app(db=(url := new_postgres()))
    release(cli, app, "9860")
    lead = leadership(app.db)
    assert lead.hold()
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("CREATE TEMPORARY TABLE kept AS SELECT * FROM event")
        admin.execute("ALTER TABLE event DISABLE TRIGGER USER")
        admin.execute("DELETE FROM event")
        assert (lead.hold(), "lacks event 1" in lead.refusal) == (False, True)
        refused = cli("override", "RGBI-12.24", "--price", "9870", *SIGNED, on=app)
        assert (refused.code, "lacks an event" in refused.err) == (2, True)
        admin.execute("INSERT INTO event SELECT * FROM kept")
    assert (lead.hold(), lead.refusal) == (True, None)
    release(cli, app, "9870")
    lead.release()


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
def test_a_file_with_nothing_in_it_is_not_restored(make_app, cli, tmp_path):
    with closing(make_app(db=f"sqlite:///{tmp_path}/crashed.db")) as crashed:
        assert crashed.db
    ran = cli("restore", "crashed.db")
    assert (ran.code, "-wal" in ran.err) == (2, True)


def test_no_daemon_writes_while_a_dump_is_loaded_and_it_starts_afresh_afterwards(new_postgres, make_app):
    """A dump's script drops the triggers first, and makes them again after the last row."""
    drop = "DROP TRIGGER series_append_only ON series"
    make = "CREATE TRIGGER series_append_only BEFORE UPDATE ON series EXECUTE FUNCTION append_only()"
    app = make_app(db=(url := new_postgres()))
    lead = leadership(app.db)
    app.db.fence = lead.fence
    with psycopg.connect(url, autocommit=True) as admin:
        for script, holds in (([drop], [False, False]), ([make], [True]), ([drop, make], [False, True])):
            assert lead.hold() is (script != [make])
            for statement in script:
                admin.execute(statement)
            with pytest.raises(Deposed), app.db.write():
                pass
            assert [lead.hold() for _ in holds] == holds
    lead.release()


def test_a_daemon_leads_again_on_the_tables_that_a_dump_has_made_anew(new_postgres, make_app):
    lead = leadership(make_app(db=(url := new_postgres())).db)
    assert all(lead.hold() for _ in range(12))  # The driver prepares a statement that it has run often.
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute("ALTER TABLE memo RENAME TO old_memo")
        admin.execute("CREATE TABLE memo (LIKE old_memo)")
        admin.execute("DROP TABLE old_memo")
        admin.execute("CREATE TRIGGER memo_append_only BEFORE UPDATE ON memo EXECUTE FUNCTION append_only()")
    assert [lead.hold(), lead.hold()] == [False, True]
    lead.release()
