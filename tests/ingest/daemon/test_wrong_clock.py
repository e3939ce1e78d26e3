"""What was stored while the host's clock was wrong does no harm after it is mended."""

from contextlib import closing
from datetime import date, timedelta

import pytest

from ingest.app import App
from ingest.demo.driver import Driver
from ingest.demo.exchange import base_urls
from ingest.demo.routes import Answer
from ingest.pricing.backfill import Backfill
from ingest.settings import Settings
from sources.clock import SystemClock
from tests.ingest.daemon.test_daemon_days import every_alert, feed, open_alerts
from tests.support import msk
from tests.world import DIRECT_ROOT, direct_session, rgbi_price

FRIDAY, DAY = date(2025, 2, 28), timedelta(days=1)


class Host(SystemClock):
    """It runs with the test's clock, which is the true one, and is off by `error`."""

    def __init__(self, true, error):
        super().__init__()
        self.true, self.error, self.sleep = true, error, true.sleep

    def host_time(self):
        return self.true.now() + self.error

    def monotonic(self):
        return self.true.monotonic()


@pytest.fixture
def run(exchange, clock, db_url):
    """Runs a daemon for two minutes from a true time."""

    def for_two_minutes(moment, error=timedelta(0), outage=None):
        clock.moment, host = msk(moment), Host(clock, error)
        exchange.interfere = outage or (lambda asked: host.hear("iss", clock.now()))
        settings = Settings(
            db=db_url, assets=["RGBI"], rehearse=False, requests_per_second=1e6, **base_urls(DIRECT_ROOT)
        )
        app = App(settings, host, direct_session(exchange))
        with Driver(app, clock) as driver:
            driver.run_until(clock.moment + timedelta(minutes=2))
        events = [event[1:] for event in feed(app)]
        app.close()
        return events

    return for_two_minutes


def test_a_value_that_came_by_a_wrong_clock_is_not_late(run, exchange):
    exchange.market.published["index-closes:RGBI", FRIDAY] = msk("2025-03-01 12:00")
    run("2025-02-28 12:00")
    assert run("2025-03-01 11:59", 3 * DAY) == []
    assert run("2025-03-03 13:01") == [("RGBI-3.25", "final", rgbi_price(exchange.market, FRIDAY))]


@pytest.mark.parametrize("error", [30 * DAY, -110 * DAY], ids=["ahead", "behind"])
def test_a_first_start_by_a_wrong_clock_neither_drops_an_expiry_nor_adds_one(run, exchange, error):
    assert run("2025-02-26 12:00", error) == []
    assert run("2025-03-04 09:00") == [("RGBI-3.25", "final", rgbi_price(exchange.market, FRIDAY))]


def test_a_first_day_that_lies_ahead_is_put_right(direct, clock, run, exchange):
    clock.moment = msk("2025-03-28 12:00")  # No source tells it that this is wrong.
    with Driver(direct(assets=["RGBI"], rehearse=False), clock) as driver:
        for job in driver.service.jobs[:2]:
            job.run()
    assert run("2025-03-03 09:00") == [("RGBI-3.25", "final", rgbi_price(exchange.market, FRIDAY))]


def test_a_clock_that_was_wrong_releases_no_fallback_until_a_source_tells_the_time(run, exchange):
    error = timedelta(hours=3)
    run("2025-02-28 12:00", error)
    assert run("2025-03-03 10:30", error, lambda asked: Answer(b"", 503)) == []
    assert run("2025-03-03 10:33", error, lambda asked: Answer(b"", 503)) == []
    assert run("2025-03-03 10:40", error) == [("RGBI-3.25", "final", rgbi_price(exchange.market, FRIDAY))]


@pytest.mark.parametrize("wrong", ["the host", "ISS"])
def test_a_fallback_waits_for_the_first_reply_that_may_tell_the_time(exchange, clock, db_url, run, wrong):
    run("2025-02-28 12:00")
    clock.moment, error = msk("2025-03-03 10:30"), timedelta(hours=3)
    host = Host(clock, error if wrong == "the host" else timedelta(0))
    if wrong == "ISS":
        host.hear("iss", clock.now() + error)
    exchange.interfere = lambda asked: Answer(b"", 404) if asked.path.startswith("/iss") else None
    settings = Settings(db=db_url, assets=["RGBI", "SUGR"], requests_per_second=1e6, **base_urls(DIRECT_ROOT))
    with closing(App(settings, host, direct_session(exchange))) as app, Driver(app, clock) as driver:
        routine = next(job for job in driver.service.jobs if job.name == "fetch ice-expiries")
        routine._work = lambda: None  # Its reply is still on the way.
        driver.run_until(clock.moment + timedelta(seconds=8), timedelta(seconds=2))
        host.hear("ice", clock.now(), may_correct=False)
        driver.run_until(clock.moment + timedelta(minutes=1))
        assert feed(app) == []


def test_backfill_records_no_fallback_while_a_source_says_that_the_cutoff_has_not_come(
    exchange, clock, db_url
):
    exchange.market.published["index-closes:RGBI", FRIDAY] = msk("2025-03-03 12:00")
    clock.moment, host = msk("2025-03-03 09:00"), Host(clock, timedelta(hours=5))
    host.hear("ice", clock.now(), may_correct=False)
    settings = Settings(db=db_url, assets=["RGBI"], requests_per_second=1e6, **base_urls(DIRECT_ROOT))
    with closing(App(settings, host, direct_session(exchange))) as app:
        Backfill(app, app.today(), app.today(), ["RGBI"]).run(publish=True)
        assert feed(app) == []


@pytest.mark.parametrize("then", ["the cut-off comes", "a restart"])
def test_a_step_that_no_source_can_judge_releases_no_fallback_early(exchange, clock, db_url, run, then):
    run("2025-02-28 12:00")
    clock.moment, host = msk("2025-03-03 09:00"), Host(clock, timedelta(0))
    exchange.interfere = lambda asked: Answer(b"", 404)
    settings = Settings(
        db=db_url, assets=["RGBI"], rehearse=False, requests_per_second=1e6, **base_urls(DIRECT_ROOT)
    )
    with closing(App(settings, host, direct_session(exchange))) as app, Driver(app, clock) as driver:
        driver.run_until(msk("2025-03-03 09:01"))
        host.error = timedelta(hours=5)
        driver.run_until(msk("2025-03-03 09:05"))
        assert (feed(app), open_alerts(app)["clock"].severity) == ([], "critical")
        if then == "the cut-off comes":
            clock.moment = msk("2025-03-03 13:00")
            driver.run_until(msk("2025-03-03 13:02"))
            assert [event[2] for event in feed(app)] == ["fallback"]
    if then == "a restart":  # The operator has found that the step put the clock right.
        assert [event[1] for event in run("2025-03-03 14:06", outage=exchange.interfere)] == ["fallback"]


def test_a_restart_does_not_end_the_alert_of_a_clock_that_is_still_wrong(run, app):
    for moment in ("2025-02-28 12:00", "2025-02-28 12:03"):
        run(moment, timedelta(hours=3))
    assert [alert.resolved_at for alert in every_alert(app) if alert.kind == "clock"] == [None]
