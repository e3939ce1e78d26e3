"""Runs a piece of work once for each of its database writes, with a crash or a full disk at that write.

    python -m tests.crashing backfill|daemon|migration kill|full-disk FOLDER [POSTGRES_URL]

It prints the outcome of an undisturbed run and of each disturbed and then repeated one, as JSON. It forks for
each run, which is why it is a program of its own and not part of the test process.
"""

import gc
import json
import logging
import os
import resource
import signal
import sys
import threading
import traceback
from contextlib import closing, redirect_stderr, redirect_stdout
from datetime import timedelta
from io import StringIO
from itertools import count
from pathlib import Path

import psycopg
from sqlalchemy import Engine, event

from fixings.errors import FixingsError
from ingest.app import App
from ingest.audit.verify import verify
from ingest.cli import run, tune_collector
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.demo.routes import Answer
from ingest.settings import Settings
from store import prices
from tests.receivers import SECRET
from tests.released.frozen import lay_out, rows_of
from tests.support import msk
from tests.world import DIRECT_ROOT, direct_session, market_of_2025

UNTOUCHED = 77  # the exit code of a run that had fewer writes than the one that was to fail
MARKET = market_of_2025()


def application(url, folder):
    clock = ManualClock(msk("2025-06-02 10:00"))

    def receive(asked):
        if asked.path != "/hook":
            return None
        with (folder / "received").open("a") as log:
            log.write(asked.headers["webhook-id"] + "\n")
        return Answer(b"", 204)

    settings = Settings(
        **base_urls(DIRECT_ROOT),
        db=url,
        assets=["RGBI"],
        drop_dir=folder / "out",
        webhook_url=f"{DIRECT_ROOT}/hook",
        webhook_secret=SECRET,
        requests_per_second=1e6,
    )
    return App(settings, clock, direct_session(StandIn(MARKET, clock, receive)))


def backfill(app):
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        return run(["backfill", "--from", "2025-03-01", "--to", "2025-06-02", "--publish"], app)


def daemon(app):
    with Driver(app, app.clock) as driver:
        driver.run_until(app.clock.now() + timedelta(seconds=2), timedelta(seconds=2))
    return 0


def migration(app):
    app.db.close()
    return 0


def in_a_child(work):
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        os._exit(work())
    except BaseException:
        traceback.print_exc()
        os._exit(99)


def disturbed(work, app, fault, fatal_write):
    writes = count(1)
    writing = ("INSERT", "UPDATE", *(("CREATE", "ALTER") if work is migration else ()))

    def on_write(*_):
        if next(writes) == fatal_write:
            if fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            # From here on, the kernel refuses every write to a file.
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    def on_statement(connection, cursor, statement, *_):
        if statement.lstrip().startswith(writing):
            on_write()

    event.listen(Engine, "before_cursor_execute", on_statement)
    event.listen(Engine, "commit", on_write)
    try:
        code = work(app)
    except FixingsError as error:
        code = error.exit_code
    return code if next(writes) > fatal_write else UNTOUCHED


def outcome(app, folder):
    with closing(app.db), app.db.read() as tx:
        events = prices.events(tx, 0, 100)
        recorded = [
            [each.contract, each.revision, each.status, each.summary["price"], each.seq]
            for each in prices.records(tx, True)
        ]
        problems = verify(app.db).problems
    received = (folder / "received").read_text().split() if (folder / "received").exists() else []
    dropped = [path.read_text() for path in sorted(folder.glob("out/*"))]
    return {
        "prices": recorded,
        "events": [[each.seq, json.loads(each.body)["type"]] for each in events],
        "posted": list(dict.fromkeys(received)) == [each.message_id for each in events],
        "dropped": dropped == [each.body + "\n" for each in events],
        "problems": problems,
    }


def empty_store(folder, postgres):
    folder.mkdir()
    if not postgres:
        return f"sqlite:///{folder}/store.db"
    with psycopg.connect(postgres, autocommit=True) as connection:
        (schema,) = connection.execute("SELECT current_schema()").fetchone()
        connection.execute(f"DROP SCHEMA {schema} CASCADE; CREATE SCHEMA {schema}")
    return postgres


def trial(work, fault, write, folder, postgres):
    url = empty_store(folder, postgres)
    if work is migration:
        lay_out(url)
    code = in_a_child(lambda: disturbed(work, application(url, folder), fault, write))
    left = rows_of(url) if work is migration else None
    again = in_a_child(lambda: work(application(url, folder))) if code != UNTOUCHED else 0
    ended = rows_of(url) if work is migration else outcome(application(url, folder), folder)
    return {"exit": code, "left": left, "exit_again": again, "outcome": ended}


def warm_up(work, folder):
    """Do the work once on a spare store, so that no child has to import modules and build models again."""
    url = empty_store(folder, None)
    if work is migration:
        lay_out(url)
    with closing(application(url, folder)) as app:
        assert work(app) == 0
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join(10)  # A fork would copy any lock that it holds.
    gc.collect()
    gc.freeze()


def main(name, fault, root, postgres=None):
    logging.disable()
    tune_collector()
    work, trials = {"backfill": backfill, "daemon": daemon, "migration": migration}[name], []
    warm_up(work, Path(root) / "spare")
    while not trials or trials[-1]["exit"] != UNTOUCHED:
        trials.append(trial(work, fault, len(trials) + 1, Path(root) / str(len(trials)), postgres))
        assert len(trials) < 200
    print(json.dumps({"undisturbed": trials[-1]["outcome"], "disturbed": trials[:-1]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
