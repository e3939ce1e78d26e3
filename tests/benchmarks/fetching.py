"""Fetching ticks over loopback into SQLite, against requests + pandas, apimoex + pandas, and the bare floor.

The server answers from pages that are made beforehand. Each client prints its row count and the seconds that the
work took once its libraries were loaded; the whole process is timed too.
"""

from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import islice
from statistics import median

from ingest.demo.exchange import StandIn, serving
from ingest.demo.market import Market
from ingest.demo.routes import Answer
from sources.clock import SystemClock
from tests.benchmarks.importing import walk
from tests.benchmarks.timing import against, growth, in_turns, script, typical

PAGE = 5000
COLUMNS = ("TRADENO", "SECID", "BOARDID", "TRADEDATE", "TRADETIME", "PRICE", "SYSTIME")
PATH = "/iss/engines/stock/markets/index/boards/SNDX/securities/IMOEX/trades.json"

OURS = """
import gc, time
from ingest.cli import tune_collector
tune_collector()
from ingest.app import open_app
from ingest.intake.collect import Collector, Request
began = time.perf_counter()
app = open_app()
result = Collector(app).fetch(Request("index-ticks:IMOEX", app.today(), app.today()))
print(result.added, time.perf_counter() - began)
gc.freeze()  # as the command does
"""
_PEER = f"""
import json, sqlite3, sys, time, requests
{{imports}}
began, session, count = time.perf_counter(), requests.Session(), 0
db = sqlite3.connect("peer.db")
db.execute("CREATE TABLE ticks ({", ".join(COLUMNS)}, UNIQUE (TRADENO))")
def pages():
    after = dict(limit={PAGE})
    while (block := json.loads(session.get(sys.argv[1], params=after).content)["trades"])["data"]:
        yield block
        after.update(tradeno=block["data"][-1][0], next_trade=1)
{{work}}
db.commit()
print(count, time.perf_counter() - began)
"""
PANDAS = _PEER.format(
    imports="import pandas",
    work="""
frame = pandas.concat(pandas.DataFrame(block["data"], columns=block["columns"]) for block in pages())
count = frame.to_sql("ticks", db, if_exists="append", index=False)
""",
)
APIMOEX = _PEER.format(
    imports="import apimoex, pandas",
    work="""
frame = pandas.DataFrame(apimoex.ISSClient(session, sys.argv[1]).get_all()["trades"])
count = frame.to_sql("ticks", db, if_exists="append", index=False)
""",
)
FLOOR = _PEER.format(
    imports="",
    work="""
for block in pages():
    count += db.executemany("INSERT INTO ticks VALUES (?, ?, ?, ?, ?, ?, ?)", block["data"]).rowcount
""",
)


@contextmanager
def tick_server(count, extended):
    """`extended` also makes the pages in the form that apimoex asks for, with the column names in every row."""
    ticks, plain, named = enumerate(walk(count, datetime.now(UTC)), 1), {}, {}
    names = ", ".join(f'"{name}"' for name in COLUMNS)
    for start in range(0, count + 1, PAGE):
        rows = [
            (
                str(number),
                '"IMOEX"',
                '"SNDX"',
                f'"{at:%Y-%m-%d}"',
                f'"{at:%H:%M:%S}"',
                value,
                f'"{at:%Y-%m-%d %H:%M:%S}"',
            )
            for number, (at, value) in islice(ticks, PAGE)
        ]
        data = ",\n".join(f"[{', '.join(row)}]" for row in rows)
        plain[start] = Answer(f'{{"trades": {{"columns": [{names}], "data": [{data}]}}}}'.encode())
        if extended:
            data = ",\n".join("{" + ", ".join(map('"{}": {}'.format, COLUMNS, row)) + "}" for row in rows)
            named[start] = Answer(f'[{{"charsetinfo": {{}}}}, {{"trades": [{data}]}}]'.encode())

    def answer(asked):
        return (named if "iss.json" in asked.query else plain)[
            int(asked.query.get("tradeno", asked.query.get("start", 0)))
        ]

    with serving(StandIn(Market(), SystemClock(), answer)) as root:
        yield root, {"iss_url": f"{root}/iss", "requests_per_second": 1e6}


def working(runs, count):
    assert {int(each.output.split()[0]) for each in runs} == {count}
    return median(float(each.output.split()[1]) for each in runs)


def run():
    with tick_server(200_000, extended=True) as (root, settings):
        commands = [script(text, root + PATH) for text in (OURS, PANDAS, APIMOEX, FLOOR)]
        ours, *peers = in_turns(commands, rounds=7, **settings)
    targets = (
        ("requests + pandas", "at most 1", 1),
        ("apimoex + pandas", "under 1", 0.999),
        ("json.loads + executemany", "the floor", None),
    )
    for peer, (name, *target) in zip(peers, targets, strict=True):
        yield against(
            f"Fetch 200,000 ticks, against {name}", working(ours, 200_000), working(peer, 200_000), *target
        )
        yield against("  the same as whole processes", typical(ours), typical(peer), *target)
    with tick_server(2_000_000, extended=False) as (root, settings):
        (large,) = in_turns([script(OURS)], rounds=1, **settings)
    working(large, 2_000_000)
    yield from growth("Fetch 2,000,000 ticks", ours, large)
