"""Importing a file of ticks, as a whole process, against pandas, polars and DuckDB."""

import json
import random
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.timing import FIXINGS, against, growth, in_turns, script, typical
from tests.support import msk

PANDAS = """
import sqlite3, sys, pandas
with sqlite3.connect("peer.db") as db:
    db.execute("CREATE TABLE ticks (time TEXT, value REAL, UNIQUE (time))")
    print(pandas.read_csv(sys.argv[1]).to_sql("ticks", db, if_exists="append", index=False))
"""
# Both keep the values exact and refuse a time twice, as we do. DuckDB writes a file of its own format.
POLARS = """
import sys, polars
from adbc_driver_sqlite import dbapi
with dbapi.connect("peer.db") as db:
    with db.cursor() as cursor:
        cursor.execute("CREATE TABLE ticks (time TEXT, value TEXT, UNIQUE (time))")
    ticks = polars.read_csv(sys.argv[1], infer_schema=False)
    print(ticks.write_database("ticks", db, if_table_exists="append", engine="adbc"))
    db.commit()
"""
DUCKDB = """
import sys, duckdb
with duckdb.connect("peer.duckdb") as db:
    db.execute("CREATE TABLE ticks (time TIMESTAMP UNIQUE, value DECIMAL(18, 2))")
    print(db.execute(f"COPY ticks FROM '{sys.argv[1]}' (HEADER)").fetchone()[0])
"""


def walk(count, last):
    """One tick a second, ending at `last`."""
    chance, hundredths, first = (
        random.Random(1),
        290_000,
        last.replace(tzinfo=None) - timedelta(seconds=count - 1),
    )
    for number in range(count):
        hundredths += chance.randint(-12, 12)
        yield first + timedelta(seconds=number), f"{hundredths // 100}.{hundredths % 100:02}"


def write_ticks(path, count):
    with path.open("w") as file:
        file.write("time,value\n")
        file.writelines(f"{at.isoformat()},{value}\n" for at, value in walk(count, msk("2025-03-20 16:00")))
    return [FIXINGS, "import", "index-ticks", str(path), "--json"]


def run():
    with TemporaryDirectory() as folder:
        path = Path(folder) / "ticks.csv"
        peers = [script(text, path) for text in (PANDAS, POLARS, DUCKDB)]
        ours, *theirs = in_turns([write_ticks(path, 500_000), *peers], rounds=7)
        assert {json.loads(ours[0].output)["added"], *(int(runs[0].output) for runs in theirs)} == {500_000}
        pandas, polars, duckdb = map(typical, theirs)
        yield against("Import 500,000 ticks, against pandas", typical(ours), pandas, "at most 0.9", 0.9)
        yield against("Import 500,000 ticks, against polars with ADBC", typical(ours), polars, "", None)
        yield against("Import 500,000 ticks, against DuckDB's COPY", typical(ours), duckdb, "", None)
        (large,) = in_turns([write_ticks(path, 5_000_000)], rounds=1)
        assert json.loads(large[0].output)["added"] == 5_000_000
        yield from growth("Import 5,000,000 ticks", ours, large)
