"""The chain shows any change to the record, and a witness that was kept elsewhere shows a rewritten chain."""

import json
import random
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import and_, delete, insert, select, update

from ingest.audit import witnesses
from ingest.audit.checkpoints import DailyCheckpoint
from ingest.audit.verify import verify
from store import chain, prices, tables
from store.database import Database
from tests.ingest.audit.editing import SIGNED, tamper, unlock
from tests.support import msk

sqlite_only = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)


def keep_checkpoint(cli, name="kept.json", **on):
    Path(name).write_text(cli("checkpoint", **on).out)
    return name


def keep_event(app, seq, name="event.json"):
    with app.db.read() as tx:
        Path(name).write_text(prices.events(tx, seq - 1, 1)[0].body)
    return name


def fails(ran, complaint):
    assert ran.code == 1 and complaint in ran.out, ran.out + ran.err


def chain_afresh(app):
    """What a careful forger would do last."""
    with app.db.write() as tx:
        unlock(tx)
        tx.execute(delete(tables.link))
        chain.link_all(tx)


@pytest.mark.parametrize(("where", "gone"), [("> 1", "price 2: it is gone"), ("> 0", "event 1: it is gone")])
def test_deleting_the_last_prices_with_their_events_is_named(rgbi, app, cli, where, gone):
    tamper(app, f"DELETE FROM event WHERE seq {where}")
    tamper(app, f"DELETE FROM price WHERE id {where}")
    fails(cli("verify"), gone)
    chain_afresh(app)
    fails(cli("verify"), "ann's restate of RGBI-12.24 made a price, which is gone")


def test_a_recall_needs_its_price_and_other_decisions_need_none(rgbi, app, cli):
    assert cli("decide", "RGBI-12.24", "--price-max", "20000", *SIGNED).code == 0
    assert cli("decide", "RGBI-12.24", "--last-trade-date", "2024-12-02", *SIGNED).code == 0
    assert cli("decide", "RGBI-12.24", "--last-trade-date", "2024-12-04", *SIGNED).code == 0
    assert cli("verify", "--json").json.items() >= {"ok": True, "prices": 3}.items()
    tamper(app, "DELETE FROM event WHERE seq = 3")
    tamper(app, "DELETE FROM price WHERE id = 3")
    chain_afresh(app)
    fails(cli("verify"), "ann's decide of RGBI-12.24 made a price, which is gone")


@pytest.mark.parametrize(
    ("was", "forged", "passes"),
    [
        ("98.6 x 100 = 9860", "77.7 x 100 = 7770", False),
        ("98.6 x 100 = 9860", "9860 x 100 = 98.6", False),
        ("98.6 x 100 = 9860", "as agreed", False),
        ("Execution on 2024-12-02", "Execution on 2024-12-03", False),
        ("98.6 x 100 = 9860", "The close of 98.6, times 100, makes 9860.", True),
    ],
)
@sqlite_only
def test_a_workings_figures_are_replayed_and_not_its_words(rgbi, app, cli, was, forged, passes):
    tamper(app, "UPDATE price SET working = replace(working, ?, ?)", was, forged)
    assert forged in cli("explain", "RGBI-12.24").out
    fails(cli("verify"), "RGBI-12.24 revision 2")
    chain_afresh(app)
    assert (cli("verify").code == 0) == passes


def test_an_event_carries_the_head_and_serves_as_a_checkpoint(rgbi, app, cli, load):
    event = json.loads(Path(keep_event(app, 2)).read_text())
    assert event["chain"] == cli("checkpoint").json["chain"]
    load("index-closes", "date,close\n2024-12-02,99\n", "--series", "RGBI")
    assert cli("verify", "--against", "event.json").code == 0
    found = cli("verify", "--since", "event.json", "--json").json
    assert [found[key] for key in ("ok", "evidence", "observations", "prices")] == [True, 1, 1, 0]


@pytest.mark.parametrize("witness", ["kept.json", "event.json"])
def test_a_witness_shows_a_chain_that_was_made_afresh(rgbi, app, cli, witness):
    keep_checkpoint(cli), keep_event(app, 2)
    tamper(app, "UPDATE evidence SET context = replace(context, ?, ?)", '"by":"', '"by":"not ')
    chain_afresh(app)
    assert cli("verify").code == 0
    fails(cli("verify", "--against", witness), f"{witness}: the store's history")
    fails(cli("verify", "--since", witness), f"{witness}: the store's history")


def test_since_checks_what_came_after_and_only_that(rgbi, app, cli, load):
    kept = keep_checkpoint(cli)
    load("index-closes", "date,close\n2024-12-02,99\n", "--series", "RGBI")
    tamper(app, "UPDATE observation SET value = '1' WHERE value = '98.5'")
    assert cli("verify", "--since", kept).code == 0
    tamper(app, "UPDATE observation SET value = '1' WHERE value = '99'")
    fails(cli("verify", "--since", kept), "is 99 in its bytes")


@pytest.mark.parametrize(
    "text", ["", "[]", "{}", "7", "\xff", '{"chain": "ab", "links": 1}', '{"events": []}', "[" * 100_000]
)
@sqlite_only
def test_what_is_no_witness_is_refused(rgbi, cli, text):
    Path("kept.json").write_text(text, encoding="latin-1")
    for option in ("--against", "--since"):
        ran = cli("verify", option, "kept.json")
        assert (ran.code, ran.out) == (2, "") and "kept.json" in ran.err


@sqlite_only
def test_the_days_checkpoint_is_logged_once_and_its_line_is_a_witness(rgbi, app, cli, clock, caplog):
    daily = DailyCheckpoint(app)
    with caplog.at_level("INFO"):
        first = daily.take()
        clock.moment = msk("2026-12-20 23:59")
        assert daily.take() is first
        clock.moment = msk("2026-12-21 00:00")
        assert daily.take() != first
    lines = [json.dumps({"message": each.message, "checkpoint": each.checkpoint}) for each in caplog.records]
    assert len(lines) == 2
    Path("daemon.log").write_text("\n".join(['{"message": "leading"}', *lines]))
    assert cli("verify", "--against", "daemon.log").code == 0


@sqlite_only
def test_commands_that_read_add_nothing_to_the_chain(rgbi, make_app, cli):
    Path("own.toml").write_text("[assets.RGBI]\njump_percent = 9")
    other, before = make_app(catalogue=Path("own.toml")), cli("checkpoint").json
    for line in ("price RGBI-12.24", "explain RGBI-12.24", "bundle RGBI-12.24", "verify", "backup b.db"):
        assert cli(*line.split(), on=other).code == 0
    assert cli("restate", "RGBI-12.24", *SIGNED, on=other).code == 2
    assert (cli("checkpoint").json, other.commits) == (before, 0)


# Each of these damages the store, and gives the names of which `verify` must say one.


def names_of(tx, table, row):
    if table is tables.observation:
        return [f"evidence {row['evidence_id']}"]
    if table is tables.payload:
        return [row["sha256"]]
    if table is tables.link:
        return [f"link {row['n']}", f"{row['kind']} {row['ref']}"]
    return [f"{table.name} {row[table.primary_key.columns.keys()[0]]}"]


def only(table, row):
    return and_(*(column == row[column.name] for column in table.primary_key))


def alter(tx, chance, table, rows):
    row = chance.choice(rows)
    # A payload that was compressed with no dictionary never reads its `base`.
    name = chance.choice([key for key, value in row.items() if value is not None or key != "base"])
    match value := row[name]:
        case bool():
            other = not value
        case int():
            other = value + 1000
        case bytes():
            other = value[:9] + bytes([value[9] ^ 1]) + value[10:]
        case _:
            at = chance.randrange(len(value or "") + 1)
            other = f"{(value or '')[:at]}7{(value or '')[at:]}"
    tx.execute(update(table).where(only(table, row)).values({name: other}))
    return names_of(tx, table, row)


def remove(tx, chance, table, rows):
    tx.execute(delete(table).where(only(table, row := chance.choice(rows))))
    return names_of(tx, table, row)


def reorder(tx, chance, table, rows):
    key = table.primary_key.columns.keys()
    pair = chance.sample(rows, 2)
    for row in pair:
        tx.execute(delete(table).where(only(table, row)))
    for row, other in (pair, pair[::-1]):
        tx.execute(insert(table), {**row, **{name: other[name] for name in key}})
    return [name for row in pair for name in names_of(tx, table, row)]


def cut_short(tx, chance, table, rows):
    """As an earlier backup would be: it agrees with itself."""
    links = tx.execute(select(tables.link)).all()
    for each in links[chance.randrange(len(links)) :]:
        rows_of = chain.TABLES[each.kind]
        tx.execute(delete(rows_of).where(rows_of.primary_key.columns.values()[0] == each.ref))
        tx.execute(delete(tables.link).where(tables.link.c.n == each.n))
        if rows_of is tables.evidence:
            tx.execute(delete(tables.observation).where(tables.observation.c.evidence_id == each.ref))
    return ["cut short"]


@sqlite_only
def test_any_one_row_that_is_altered_deleted_or_moved_is_named(rgbi, app, make_app, cli, load, tmp_path):
    load("index-closes", "date,close\n2024-11-29,98.7\n", "--series", "RGBI")
    Path("own.toml").write_text("[assets.RGBI]\njump_percent = 9")
    assert cli("restate", "RGBI-12.24", *SIGNED, on=make_app(catalogue=Path("own.toml"))).code == 0
    kept = witnesses.load([Path(keep_checkpoint(cli))])
    assert cli("backup", "whole.db").code == 0
    for seed in range(160):
        chance = random.Random(seed)
        table = tables.metadata.tables[tables.APPEND_ONLY[seed % 8]]
        damage = cut_short if seed < 16 else chance.choice([alter, alter, alter, remove, reorder])
        with closing(Database(f"sqlite:///{shutil.copy('whole.db', tmp_path / 'edited.db')}")) as db:
            with db.write() as tx:
                unlock(tx)
                names = damage(
                    tx, chance, table, [dict(each) for each in tx.execute(select(table)).mappings()]
                )
            problems = verify(db, against=kept).problems
        assert any(name in each for name in names for each in problems), (seed, damage, names, problems)
