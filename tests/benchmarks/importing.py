"""Importing a file of ticks, as a whole process, against pandas."""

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
        ours, pandas = in_turns([write_ticks(path, 500_000), script(PANDAS, path)], rounds=7)
        assert json.loads(ours[0].output)["added"] == int(pandas[0].output) == 500_000
        yield against("Import 500,000 ticks, against pandas", typical(ours), typical(pandas), "at most 1", 1)
        (large,) = in_turns([write_ticks(path, 5_000_000)], rounds=1)
        assert json.loads(large[0].output)["added"] == 5_000_000
        yield from growth("Import 5,000,000 ticks", ours, large)
