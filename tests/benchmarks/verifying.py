"""What `verify` takes against the first release, and what the chain adds to an import and to the disk.

The first release's daemon captures one day, as in `history`. Its polls are then stored again under other dates,
bytes and all, for BENCH_DAYS days (8; 255 is a whole year, and takes about half an hour). That release's code is
taken from git.
"""

import compileall
import json
import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory

from tests.benchmarks.history import TRADING_DAYS_A_YEAR
from tests.benchmarks.importing import write_ticks
from tests.benchmarks.timing import against, in_turns, once, script, typical
from tests.shared import ROOT

RELEASE = "0d09b83"
DAYS = int(os.environ.get("BENCH_DAYS", "8"))

COMMAND = "from ingest.cli import main; main()"
CAPTURE = """
from tests.benchmarks.history import *
live_a_day(Path(sys.argv[1]), stand_in(ManualClock(msk("2025-03-18"))), "2025-03-18")
"""
# It runs on either release. The captured day's catching up on the day before is left out.
ADD_DAYS = """
from dataclasses import replace
from datetime import date, timedelta
from io import BytesIO
from ingest.replay import parse_again
from store import evidence, payloads
from store.database import Database

source, target, first, last = sys.argv[1:]
with Database(f"sqlite:///{source}").read() as tx:
    items = sorted(evidence.by_id(tx, range(1, evidence.watermark(tx) + 1)), key=lambda each: each.id)
    day = [(each, b"".join(payloads.parts(tx, each.sha256))) for each in items if each.sha256]
db = Database(f"sqlite:///{target}")
for later in range(int(first), int(last) + 1):
    span, shift = timedelta(later), later * 86_400_000_000
    with db.write() as tx:
        for item, body in day:
            context = dict(item.context)
            if item.parser.startswith(("iss.ticks", "iss.share-statuses")):
                if b"2025-03-17" in body:
                    continue
                body = body.replace(b"2025-03-18", str(date(2025, 3, 18) + span).encode())
                if "since" in context:
                    context["since"] += shift
                if "carry" in context:
                    context["carry"] = [context["carry"][0] + shift, context["carry"][1]]
            item = replace(item, context=context, learnt_at=item.learnt_at + span, added=0, revised=0)
            evidence.add(tx, item, BytesIO(body), parse_again(item, BytesIO(body)))
db.close()
"""
# A share of 5% is lost in the noise between two runs, so the chain's own calls are timed within one.
TIMED_IMPORT = """
import time
began, spent = time.perf_counter(), [0]
def timed(work):
    def call(*arguments):
        start = time.perf_counter()
        work(*arguments)
        spent[0] += time.perf_counter() - start
    return call
from ingest.cli import run, tune_collector
tune_collector()
from store import chain, memos
chain.append, memos.keep_catalogue = timed(chain.append), timed(memos.keep_catalogue)
assert run(sys.argv[1:]) == 0
print(spent[0] / (time.perf_counter() - began))
"""


def on(code, text, *arguments):
    return script(f"import sys; sys.path.insert(0, {str(code)!r})\n{text}", *arguments)


def fixings(code, store, *arguments):
    return on(code, f"import os; os.environ['FIXINGS_DB'] = 'sqlite:///{store}'\n{COMMAND}", *arguments)


def first_release(folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True)
    (code := folder / "released").mkdir()
    subprocess.run(["tar", "-x", "-C", code], input=archive.stdout, check=True)
    compileall.compile_dir(code, quiet=1)
    return code


def pad_backwards(path, copies):
    """Repeat all the evidence and observations in the past. They do not verify, and `--since` does not read them."""
    with closing(sqlite3.connect(path)) as db, db:
        (count,) = db.execute("SELECT max(id) FROM evidence").fetchone()
        db.execute("CREATE TEMP TABLE one AS SELECT * FROM observation WHERE stamp > 0")
        for copy in range(1, copies + 1):
            shifts = {"ids": copy * count, "time": (copy + 30) * 86_400_000_000, "count": count}
            db.execute(
                "INSERT INTO evidence (id, series_id, learnt_at, added, revised, source, parser, context, url, "
                "outcome, detail, live, sha256) SELECT id + :ids, series_id, learnt_at - :time, added, revised, "
                "source, parser, context, url, outcome, detail, live, sha256 FROM evidence WHERE id <= :count",
                shifts,
            )
            db.execute(
                "INSERT OR IGNORE INTO observation SELECT series_id, stamp - :time, key, revision, value, "
                "evidence_id + :ids FROM one JOIN series ON series.id = series_id "
                "WHERE name LIKE 'index-ticks:%' OR name LIKE 'status-%'",
                shifts,
            )


def run():
    with TemporaryDirectory() as name:
        folder = Path(name)
        old_code = first_release(folder)
        captured, one, old, new, year = (
            folder / f"{each}.db" for each in ("captured", "one", "old", "new", "year")
        )
        once(on(old_code, CAPTURE, captured))
        once(on(old_code, ADD_DAYS, captured, one, 1, 1))
        once(on(old_code, ADD_DAYS, captured, copyfile(one, old), 2, DAYS))
        pad_backwards(copyfile(one, year), TRADING_DAYS_A_YEAR - 2)

        once(fixings(ROOT, copyfile(old, new), "checkpoint"))
        added = new.stat().st_size / old.stat().st_size - 1
        yield f"Disk that the chain adds to {DAYS} days", f"{added:.1%}", "at most 10%", added <= 0.1

        migration = once(fixings(ROOT, year, "checkpoint"))
        (folder / "yesterday.json").write_text(migration.output)
        links = json.loads(migration.output)["links"]
        yield "Migrating a year", f"{migration.seconds:.1f} s for {links:,} links", None, None
        once(on(ROOT, ADD_DAYS, captured, year, 2, 2))
        once(fixings(ROOT, one, "checkpoint"))
        since, day = in_turns(
            [
                fixings(ROOT, year, "verify", "--since", folder / "yesterday.json"),
                fixings(ROOT, one, "verify"),
            ],
            3,
        )
        yield against(
            "verify --since yesterday on a year, against one day",
            typical(since),
            typical(day),
            "at most 2",
            2,
        )

        ours, theirs = in_turns(
            [fixings(ROOT, new, "verify"), fixings(old_code, old, "verify")], 3 if DAYS < 20 else 1
        )
        yield against(
            f"verify {DAYS} days, against the first release",
            typical(ours),
            typical(theirs),
            "at most 0.5",
            0.5,
        )
        whole = typical(day) + (typical(ours) - typical(day)) / (DAYS - 1) * (TRADING_DAYS_A_YEAR - 1)
        yield f"verify {TRADING_DAYS_A_YEAR} days, from 1 and {DAYS}", f"{whole:.0f} s", None, None
        small, large = (max(each.megabytes for each in runs) for runs in (day, ours))
        peaks = f"{small:.0f} MB for a day, {large:.0f} MB for {DAYS}"
        yield "verify, peak memory", peaks, "at most 20% more", large <= 1.2 * small

        imported = once(on(ROOT, TIMED_IMPORT, *write_ticks(folder / "ticks.csv", 500_000)[1:]))
        share = float(imported.output.splitlines()[-1])
        yield "The chain's share of an import of 500,000 ticks", f"{share:.1%}", "at most 5%", share <= 0.05
