import hashlib
import json
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from io import BytesIO

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import create_engine, inspect

from fixings import settlement
from fixings.basis import Basis
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.observations import Batch, Evidence
from store import chain, evidence, payloads, prices, readings, schema, tables, transfer
from store.database import Database, StoreError, parse_url
from store.facts import StoredFacts
from tests.fixings.facts import case_of, value
from tests.support import msk

SERIES = "index-closes:RGBI"


@pytest.fixture
def db(db_url):
    with closing(Database(db_url)) as opened:
        yield opened


def add(db, rows, learnt="2024-01-01", source="iss", body=b"x"):
    with db.write() as tx:
        return evidence.add(
            tx, Evidence(SERIES, source, "p", {}, "u", msk(learnt)), BytesIO(body), [Batch(SERIES, rows)]
        )


def seen(db, **view):
    with db.read() as tx:
        return [
            (each.stamp, each.value, each.revision)
            for each in StoredFacts(tx, **view).between(SERIES, 0, 2**62)
        ]


def test_values_and_times_are_exact(db):
    add(
        db,
        [(1_700_000_000_000_001, "", "0.10000000000000000000000000001")],
        learnt="2012-06-01 12:00:00.000001",
    )
    with db.read() as tx:
        (found,) = StoredFacts(tx).latest(SERIES, 2**62)
    assert (found.stamp, found.value) == (1_700_000_000_000_001, "0.10000000000000000000000000001")
    assert found.evidence.learnt_at.isoformat() == "2012-06-01T12:00:00.000001+04:00"


def test_the_same_value_adds_nothing_and_another_is_a_revision_that_as_of_reads_leave_out(db):
    add(db, [(1, "", "98.6")], "2024-01-01")
    again = add(db, [(1, "", "98.60"), (2, "", "99")], "2024-01-02")
    changed = add(db, [(1, "", "98.7")], "2024-01-03")
    assert [(each.added, each.revised) for each in (again, changed)] == [(1, 0), (0, 1)]
    assert seen(db) == [(1, "98.7", 2), (2, "99", 1)]
    assert seen(db, as_of=msk("2024-01-02")) == seen(db, watermark=again.id) == [(1, "98.6", 1), (2, "99", 1)]
    with db.read() as tx:
        assert [each.value for each in StoredFacts(tx, as_of=msk("2024-01-01 12:00")).latest(SERIES, 9)] == [
            "98.6"
        ]


def test_a_source_that_repeats_itself_does_not_undo_an_operators_correction(db):
    for source, text in [("iss", "1"), ("file", "2"), ("iss", "1")]:
        add(db, [(1, "", text)], source=source)
    assert seen(db) == [(1, "2", 2)]
    for source, text in [("iss", "3"), ("iss", "1"), ("file", "2")]:
        add(db, [(1, "", text)], source=source)
    assert seen(db) == [(1, "2", 5)]


def test_a_view_built_on_an_earlier_one_equals_a_fresh_one(db):
    chance, earlier = random.Random(1), None
    for _ in range(30):
        add(
            db,
            [(stamp, "", str(chance.randint(1, 2))) for stamp in chance.sample(range(1, 40), 2)],
            source="file",
        )
        with db.read() as tx:
            facts = StoredFacts(tx)
            if earlier:
                facts.build_on(earlier)
            assert facts.between(SERIES, 5, 35) == StoredFacts(tx).between(SERIES, 5, 35)
        earlier = facts


@pytest.mark.parametrize(
    "statement", ["UPDATE observation SET value = '2'", "DELETE FROM evidence", "DELETE FROM payload"]
)
def test_the_database_refuses_to_change_what_is_kept(db, statement):
    add(db, [(1, "", "1")])
    with pytest.raises(StoreError, match="append-only"), db.write() as tx:
        tx.exec_driver_sql(statement)


def test_a_write_that_fails_half_way_leaves_nothing(db):
    def batches():
        yield Batch(SERIES, [(1, "", "1")])
        raise InputError("line 2")

    with pytest.raises(InputError), db.write() as tx:
        evidence.add(tx, Evidence(SERIES, "file", "p", {}, "u", msk("2024-01-01")), BytesIO(b"x"), batches())
    with db.read() as tx:
        assert (evidence.watermark(tx), readings.count(tx), chain.head(tx).n) == (0, 0, 0)


def test_payloads_come_back_byte_for_byte(db):
    chance = random.Random(2)
    poll = chance.randbytes(9000)
    bodies = [poll, poll + b"1", poll + b"2", poll, b"", chance.randbytes(payloads.PART_BYTES + 1)]
    for body in bodies:
        assert add(db, [], body=body).sha256 == hashlib.sha256(body).hexdigest()
    with db.read() as tx:
        for body in bodies:
            payloads.write_out(tx, hashlib.sha256(body).hexdigest(), out := BytesIO())
            assert out.getvalue() == body
        sizes = sorted(tx.exec_driver_sql("SELECT length(body) FROM payload").scalars())
    assert len(sizes) == 6
    assert sizes[3] < 200 < sizes[4]  # Polls that differ by a byte take next to no room.


def test_the_daemons_large_replies_and_the_small_ones_after_them_come_back_too(db):
    for body in (b"15:00:01,2400.10\n" * 9000, b"15:00:02,2400.20\n" * 900):
        item = Evidence(SERIES, "iss", "p", {}, "u", msk("2024-01-01"), live=True)
        with db.write() as tx:
            payloads.write_out(tx, evidence.add(tx, item, BytesIO(body), []).sha256, out := BytesIO())
        assert out.getvalue() == body


def test_sequence_numbers_have_no_gaps_whoever_writes_and_whatever_fails(db, db_url):
    case = case_of("RGBI-12.24", [value("index-closes:RGBI", "2024-11-29", "98.6")])
    fixing = settlement.settle(case)

    def write(worker):
        with closing(Database(db_url)) as own:
            for number in range(10):
                with (
                    pytest.raises(ZeroDivisionError) if number % 3 == 0 else closing(BytesIO()),
                    own.write() as tx,
                ):
                    own_price = replace(fixing, contract=Contract(2024, 12, f"X{worker}"))
                    prices.publish(tx, prices.add(tx, own_price, Basis.of(case, 0), case.now), case.now)
                    _ = 1 / (number % 3)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(4)))
    with db.read() as tx:
        events = [json.loads(each.body) for each in prices.events(tx, 0, 100)]
    assert [each["seq"] for each in events] == list(range(1, 25))
    own = [
        (each["type"], each["data"]["revision"]) for each in events if each["data"]["contract"] == "X0-12.24"
    ]
    assert own == [("fixing.released", 1), *(("fixing.restated", revision) for revision in range(2, 7))]


def test_first_uses_at_once_make_one_schema(db_url):
    with ThreadPoolExecutor(4) as pool:
        opened = list(pool.map(Database, [db_url] * 4))
    for each in opened:
        with closing(each), each.read() as tx:
            assert schema.version(tx) == schema.HEAD


def test_the_migrations_give_the_schema_of_the_models(db_url):
    engine = create_engine(parse_url(db_url))
    with engine.begin() as connection:
        schema.migrate(connection)
        assert schema.version(connection) == schema.HEAD
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
        for name, table in tables.metadata.tables.items():
            assert (
                inspect(connection).get_pk_constraint(name)["constrained_columns"]
                == table.primary_key.columns.keys()
            )
    engine.dispose()
    with closing(Database(db_url)) as db:
        add(db, [(1, "", "1")])
        with pytest.raises(StoreError, match="append-only"), db.write() as tx:
            tx.exec_driver_sql("DELETE FROM observation")


def test_a_store_from_a_later_release_is_refused(db, db_url):
    with db.write() as tx:
        tx.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="from a later release"):
        Database(db_url)


@pytest.mark.parametrize("revision", ["ae1027a6acf0", "0000cafe"])
def test_the_database_of_another_program_is_not_taken_for_a_release_of_ours(db, db_url, revision):
    with db.write() as tx:
        tx.exec_driver_sql(f"UPDATE alembic_version SET version_num = '{revision}'")
    with pytest.raises(InputError, match="'alembic_version' that is not ours"):
        Database(db_url)


@pytest.mark.parametrize("lost_bytes", [1, 3000])
def test_a_backup_that_lacks_its_end_is_not_restored(db, tmp_path, lost_bytes):
    add(db, [(0, "", "1")])
    transfer.back_up(db, backup := tmp_path / "copy.db")
    backup.write_bytes(backup.read_bytes()[:-lost_bytes])
    target = Database(f"sqlite:///{tmp_path}/new.db")
    with closing(target), pytest.raises(InputError, match=r"copy\.db is cut short"):
        transfer.restore(backup, target)


def test_a_backup_taken_during_writes_is_one_moment_of_the_store(db, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        add(db, [(0, "", "1")])
        writing = pool.submit(lambda: [add(db, [(n, "", "1")], body=bytes([n])) for n in range(1, 60)])
        counts = transfer.back_up(db, tmp_path / "copy.db")
        writing.result()
    assert counts["evidence"] == counts["observation"] == counts["payload"] >= 1
    assert [path.name for path in tmp_path.iterdir() if "copy" in path.name] == ["copy.db"]


def test_a_new_store_leaves_the_links_of_evidence_out_of_its_index(app):
    with app.db.read() as tx:
        (index,) = inspect(tx).get_indexes("link")
        assert "<> 'evidence'" in str(index["dialect_options"][f"{tx.dialect.name}_where"])
