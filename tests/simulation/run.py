"""Living through one scenario with the real daemon, and checking what it did."""

import json
import random
from contextlib import closing
from datetime import datetime

from ingest.app import App
from ingest.audit.verify import verify
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.settings import Settings
from store import alerts, prices
from tests.simulation.scenario import SHORT_WINDOWS, draw
from tests.world import DIRECT_ROOT, direct_session


def simulate(seed, folder):
    """Raise AssertionError if the daemon does wrong. Returns the asset and the statuses that it published."""
    scenario = draw(seed)
    clock, restarts = ManualClock(scenario.times[0]), random.Random(seed)
    exchange = StandIn(
        scenario.market, clock, lambda asked: scenario.interfere(asked, clock.now()), token="key"
    )
    (folder / "catalogue.toml").write_text(SHORT_WINDOWS)
    settings = Settings(
        **base_urls(DIRECT_ROOT),
        db=f"sqlite:///{folder}/store.db",
        assets=[scenario.asset],
        catalogue=folder / "catalogue.toml",
        drop_dir=folder / "out",
        iss_token="key",
        requests_per_second=1e6,
    )
    driver = None

    def stop():
        if driver:
            driver.service.close()
            driver.service.app.db.close()

    with closing(App(settings, clock).db) as db:
        try:
            for clock.moment in scenario.times:
                for when, series, day, value in scenario.corrections:
                    if when <= clock.moment:
                        scenario.market.daily[series][day] = value
                is_down = any(start <= clock.moment < end for start, end in scenario.downtimes)
                if is_down or restarts.random() < 0.05:
                    driver = stop()
                if not is_down:
                    driver = driver or Driver(App(settings, clock, direct_session(exchange)), clock)
                    driver.step()
                    assert not [job.cause for job in driver.service.jobs if job.failures], "a job failed"
                    _check_alerts(scenario, db, clock.moment)
        finally:
            stop()
        return scenario.asset, _check_feed(scenario, db, folder / "out")


def _check_alerts(scenario, db, now):
    with db.read() as tx:
        latest = prices.find_latest(tx, scenario.code)
        raised = {each.kind for each in alerts.open_alerts(tx) if each.contract == scenario.code}
    if now >= scenario.cutoff:
        assert latest, f"the cut-off passed in silence at {now}"
        assert latest.status == "final" or latest.status in raised, (
            f"{latest.status} raised no alert at {now}"
        )


def _check_feed(scenario, db, out):
    with db.read() as tx:
        events = [json.loads(each.body) for each in prices.events(tx, 0, 1000)]
        records = [each.summary for each in prices.records(tx, every_revision=True)]
    assert [each["seq"] for each in events] == list(range(1, len(events) + 1)), "the feed has a gap"
    assert [each["data"] for each in events] == sorted(records, key=lambda each: each["revision"]), (
        "an event is lost"
    )
    assert [json.loads(path.read_text()) for path in sorted(out.iterdir())] == events, (
        "the drop folder differs"
    )
    assert not any(each["data"]["usable"] for each in events[:-1]), "a released price changed unasked"
    for price in (each["data"] for each in events):
        if price["usable"]:
            right = scenario.right_releases(datetime.fromisoformat(price["recorded_at"]))
            assert (price["status"], price["price"]) in right, (
                f"wrong price {price['price']} {price['status']}, not {right}"
            )
        elif price["status"] == "postponed":
            assert price["execution_date"] <= str(scenario.true_mix()[0]), (
                "postponed past a day that qualified"
            )
    assert not (problems := verify(db).problems), f"verify fails: {problems}"
    return tuple(each["data"]["status"] for each in events)
