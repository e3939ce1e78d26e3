"""The jobs on APScheduler, on real threads. Steps of the clock are in `test_steered.py`."""

import pickle
from contextlib import ExitStack
from datetime import date
from threading import Event, Semaphore

import pytest

from ingest.daemon.jobs import Job
from ingest.daemon.scheduler import Scheduler
from ingest.daemon.service import Service
from ingest.daemon.settler import Settler
from sources.clock import SystemClock
from tests.ingest.daemon.test_daemon_days import feed
from tests.support import eventually, msk
from tests.world import add_ticks, rgbi_price

HOUR = 3600


@pytest.fixture
def scheduled():
    """Starts jobs, each given as its interval, its work and how many runs it may have at once."""
    with ExitStack() as stack:

        def start(*specs):
            jobs = [
                Job(str(number), seconds, work, lambda: True, SystemClock(), at_once)
                for number, (seconds, work, at_once) in enumerate(specs)
            ]
            scheduler = Scheduler(jobs)
            stack.callback(scheduler.stop)
            scheduler.start()
            return jobs

        yield start


class Hanging:
    def __init__(self):
        self.begun, self.may_end = 0, Semaphore(0)

    def __call__(self):
        self.begun += 1
        assert self.may_end.acquire(timeout=60)


def test_a_job_that_is_woken_while_it_runs_runs_once_more(scheduled):
    work = Hanging()
    (job,) = scheduled((HOUR, work, 1))
    eventually(lambda: work.begun == 1)
    job.wake()
    job.wake()
    work.may_end.release(2)
    eventually(lambda: work.begun == 2 and not job.running)
    assert (job.is_woken, job.failures) == (False, 0)


def test_a_job_goes_on_while_another_hangs_and_after_it_has_failed(scheduled):
    hung = Hanging()
    _, failing = scheduled((0.01, hung, 1), (0.01, lambda: 1 / 0, 1))
    eventually(lambda: failing.failures >= 5)
    assert (hung.begun, failing.cause) == (1, "ZeroDivisionError, which is a fault in this program")
    hung.may_end.release(1000)


def test_a_failure_is_forgotten_while_the_daemon_does_not_lead():
    leads = iter([True, False])
    job = Job("settle", 1, lambda: 1 / 0, lambda: next(leads), SystemClock())
    job.run()
    assert job.failing_since
    job.run()
    assert (job.failing_since, job.failures) == (None, 1)


def test_runs_overlap_up_to_their_limit(scheduled):
    work, turns = Hanging(), []
    scheduled((0.01, work, 3), (0.01, lambda: turns.append(1), 1))
    eventually(lambda: work.begun == 3 and len(turns) > 10)
    assert work.begun == 3
    work.may_end.release(1000)


def test_a_shorter_interval_applies_at_once(scheduled):
    runs = []
    (job,) = scheduled((HOUR, lambda: runs.append(1), 1))
    eventually(lambda: runs)
    job.set_interval(0.01)
    assert eventually(lambda: len(runs) > 5)


def test_a_request_that_a_price_waits_for_passes_a_routine_one_that_hangs(exchange, direct, clock):
    """The clock stands still, so no time limit can be what lets the price out."""
    hung, may_answer = Event(), Event()

    def hang_the_first(asked):
        if "/history/" in asked.path and "RGBI" in asked.path and not hung.is_set():
            hung.set()
            may_answer.wait(60)

    exchange.interfere, clock.moment = hang_the_first, msk("2025-06-01 23:59")
    app = direct(assets=["RGBI"], rehearse=False, request_deadline_seconds=300)
    with ExitStack() as stack:
        service = Service(app)
        stack.callback(eventually, lambda: not any(job.running for job in service.jobs))
        stack.callback(may_answer.set)
        stack.callback(service.close)
        service.start()
        eventually(hung.is_set)
        clock.moment = msk("2025-06-02 13:00:01")
        price = rgbi_price(exchange.market, date(2025, 5, 30))
        assert eventually(lambda: feed(app)) == [("fixing.released", "RGBI-6.25", "final", price)]


def test_the_view_is_plain_data(exchange, direct, clock):
    """A connection cannot be pickled."""
    add_ticks(exchange.market, date(2025, 3, 20))
    clock.moment = msk("2025-03-20 15:30")
    view = Settler(direct(), lambda: None).look()
    again = pickle.loads(pickle.dumps(view))
    assert {contract.asset for contract in again.states} == {"SUGR", "RGBI", "MIX", "MXI"}
    assert again.states == view.states
