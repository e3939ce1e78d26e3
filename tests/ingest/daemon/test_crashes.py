"""A crash or a full disk at any write, and then a second run, must end as an undisturbed run does."""

import json
import subprocess
import sys
from datetime import date

import pytest

from store.database import Database
from tests.released.frozen import lay_out, rows_of
from tests.shared import ROOT
from tests.world import market_of_2025, rgbi_price

MARCH = ["RGBI-3.25", 1, "final", rgbi_price(market_of_2025(), date(2025, 2, 28))]
JUNE = ["RGBI-6.25", 1, "final", rgbi_price(market_of_2025(), date(2025, 5, 30))]
EXPECTED = {"backfill": [[*MARCH, 1], [*JUNE, 2]], "daemon": [[*JUNE, 1]]}


@pytest.fixture
def tmp_path(memory_path):
    return memory_path


def trials(work, fault, folder, *postgres):
    command = [sys.executable, "-m", "tests.crashing", work, fault, folder, *postgres]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    return json.loads(ran.stdout).values()


def check(work, fault, exits, folder, *postgres):
    undisturbed, disturbed = trials(work, fault, folder, *postgres)
    assert undisturbed["prices"] == EXPECTED[work]
    assert undisturbed["problems"] == []
    assert undisturbed["posted"] == undisturbed["dropped"] == (work == "daemon")
    assert len(disturbed) > 20
    for number, trial in enumerate(disturbed, 1):
        assert trial["exit"] in exits, f"write {number}"
        assert (trial["exit_again"], trial["outcome"]) == (0, undisturbed), f"write {number}"


@pytest.mark.parametrize("work", EXPECTED)
def test_kill_at_each_write(work, db_url, tmp_path):
    check(work, "kill", {-9}, tmp_path, *([] if db_url.startswith("sqlite") else [db_url]))


def test_kill_at_each_write_of_the_migration(db_url, tmp_path):
    """It leaves the old store as it was. On either database, it then ends with the same rows and the same chain."""
    lay_out(reference := f"sqlite:///{tmp_path}/reference.db")
    old = rows_of(reference)
    Database(reference).close()
    new = rows_of(reference)
    assert [name for name in old if old[name] != new[name]] == ["alembic_version.version_num"]

    undisturbed, disturbed = trials(
        "migration", "kill", tmp_path, *([] if db_url.startswith("sqlite") else [db_url])
    )
    assert undisturbed == new and len(disturbed) > 12
    for number, trial in enumerate(disturbed, 1):
        assert trial == {"exit": -9, "left": old, "exit_again": 0, "outcome": new}, f"write {number}"


@pytest.mark.parametrize(("work", "exits"), [("backfill", {1}), ("daemon", {0, 1})])
def test_a_full_disk_at_each_write(work, exits, tmp_path):
    check(work, "full-disk", exits, tmp_path)
