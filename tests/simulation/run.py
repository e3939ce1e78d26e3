"""Living through one scenario with the real daemon, under the judge's eye."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager, nullcontext
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from sqlalchemy import create_engine

from fixings.catalogue import Catalogue
from ingest.app import App
from ingest.audit.verify import verify
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.settings import Settings
from store import alerts, database, prices
from tests.simulation.judge import judge_of
from tests.simulation.scenario import SHORT_WINDOWS, draw
from tests.world import DIRECT_ROOT, direct_session


def scratch():
    """A temporary folder; in memory where there is such a place, as the store syncs every commit."""
    memory = Path("/dev/shm")
    return TemporaryDirectory(dir=memory if memory.is_dir() else None)


@cache
def _catalogue():
    return Catalogue.parse(SHORT_WINDOWS)


@cache
def _empty_store():
    with scratch() as folder:
        database.Database(f"sqlite:///{folder}/store.db").close()
        return Path(folder, "store.db").read_bytes()


@lru_cache(1)
def _engine(url):
    """An engine keeps its compiled SQL when it is closed. It waits for no lock, as no time passes in a step."""
    return create_engine(url, connect_args={"timeout": 0})


def simulate(seed, folder):
    """Raise AssertionError if the product does wrong. Returns the asset and the statuses that it published.

    The folder is emptied first. Seeds are quicker if they use the same one.
    """
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "store.db").write_bytes(_empty_store())
    with patch.object(database, "create_engine", lambda url, **_: _engine(url)):
        run = _Run(draw(seed), folder)
        with closing(run):
            return run.scenario.asset, run.live()


class _Run:
    def __init__(self, scenario, folder):
        self.scenario, self.judge = scenario, judge_of(scenario)
        self.clock = ManualClock(scenario.times[0])
        self.exchange = StandIn(scenario.market, self.clock, self._interfere, token="key")
        self.settings = Settings(
            **base_urls(DIRECT_ROOT),
            db=f"sqlite:///{folder}/store.db",
            assets=[scenario.asset],
            drop_dir=folder / "out",
            iss_token="key",
            rehearse=False,
            requests_per_second=1e6,
        )
        self.operators_app = self._app()
        self.db = self.operators_app.db
        self.driver = None
        self.is_locked = False
        self.events = []

    def _app(self):
        app = App(self.settings, self.clock, direct_session(self.exchange))
        app.catalogue = _catalogue()
        return app

    def _interfere(self, asked):
        if outage := self.scenario.outage(asked.path, self.clock.moment):
            if outage.answer is None:
                raise ConnectionResetError(104, "Connection reset by peer")
            return outage.answer
        if not self.is_locked:
            self.judge.answered(asked, self.clock.moment)
        return None

    def _move_to(self, moment):
        self.clock.moment = moment
        self.scenario.publish(moment)

    def _stop(self):
        if self.driver:
            self.driver.service.close()
            self.driver.service.app.close()
        self.driver = None

    def close(self):
        self._stop()
        self.db.close()

    def live(self):
        scenario = self.scenario
        for now in scenario.times:
            self._move_to(now)
            for act in (act for when, act in scenario.acts if when == now):
                act.perform(self.operators_app, scenario.code, self.judge)
                self._judge_events()
            absent = scenario.absent(now)
            if "stop" in absent or now in scenario.restarts:
                self._stop()
            if not absent - {"lock"}:
                self._step(now, "lock" in absent)
        self._check_records()
        return tuple(each["data"]["status"] for each in self.events)

    def _step(self, now, is_locked):
        self.driver = self.driver or Driver(self._app(), self.clock)
        jobs = self.driver.service.jobs
        before = [job.failures for job in jobs]
        for job in jobs:  # After a stall, no time passes between two steps.
            job.wake()
        with (
            self._locked()
            if is_locked
            else self._stalling(now)
            if now in self.scenario.stalls
            else nullcontext()
        ):
            self.driver.step()
        causes = [job.cause for job, failures in zip(jobs, before, strict=True) if job.failures > failures]
        assert all(is_locked and "locked" in each for each in causes), f"a job failed at {now}: {causes}"
        self._judge_events()
        if is_locked or self.clock.moment != now:
            self.judge.disturbed(now)
            return
        with self.db.read() as tx:
            raised = {
                each.kind: each.title
                for each in alerts.open_alerts(tx)
                if each.contract == self.scenario.code
            }
        self.judge.stepped(now, self.events[-1]["data"]["status"] if self.events else None, raised)

    @contextmanager
    def _locked(self):
        """Someone else holds the write lock for longer than the daemon waits."""
        with closing(sqlite3.connect(self.db.path)) as other, patch.object(self, "is_locked", True):
            other.execute("BEGIN IMMEDIATE")
            yield

    def _stalling(self, now):
        """One write waits for the lock until the scenario's next time, and the step then goes on."""
        db, times = self.driver.service.app.db, self.scenario.times
        write, ahead = db.write, iter(range(self.scenario.stalls[now]))

        def stalling():
            if next(ahead, None) is None:
                self._move_to(times[times.index(now) + 1])
            return write()

        return patch.object(db, "write", stalling)

    def _judge_events(self):
        with self.db.read() as tx:
            new = [json.loads(each.body) for each in prices.events(tx, len(self.events), 1000)]
        for event in new:
            self.events.append(event)
            self.judge.event(event["data"], datetime.fromisoformat(event["data"]["recorded_at"]))

    def _check_records(self):
        events = self.events
        with self.db.read() as tx:
            records = [each.summary for each in prices.records(tx, every_revision=True)]
        assert [each["seq"] for each in events] == list(range(1, len(events) + 1)), "the feed has a gap"
        assert [each["data"] for each in events] == sorted(records, key=lambda each: each["revision"]), (
            "an event is lost"
        )
        dropped = [json.loads(path.read_text()) for path in sorted(self.settings.drop_dir.iterdir())]
        assert dropped == events, "the drop folder differs"
        assert not (problems := verify(self.db).problems), f"verify fails: {problems}"
