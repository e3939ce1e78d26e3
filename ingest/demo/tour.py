"""`fixings demo`: the real fetchers, rules and daemon, against the stand-in exchange, in a scratch store."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from logging import NullHandler, getLogger
from pathlib import Path
from socket import socket
from tempfile import TemporaryDirectory
from typing import NamedTuple

import requests

from fixings.catalogue import validated
from fixings.errors import FixingsError
from fixings.prices import Price
from fixings.times import MOSCOW
from ingest.app import App
from ingest.audit.findings import Findings
from ingest.audit.verify import verify
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.demo.figures import demo_market
from ingest.pricing.backfill import Backfill
from ingest.pricing.history import recorded
from ingest.pricing.rehearsals import rehearse
from ingest.settings import Settings
from ingest.web.listener import listen as open_port
from ingest.web.vitals import Vitals
from store import alerts, prices, rehearsals
from store.prices import Record

BANNER = "Demo on a stand-in exchange. Daily figures are real; index ticks, weights and halts are synthetic."


def _at(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=MOSCOW)


def _scratch_folder() -> TemporaryDirectory[str]:
    """In memory if the host allows it, as the store syncs every commit."""
    return TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None)


class Scene(NamedTuple):
    title: str
    price: Price
    alerts: list[alerts.Alert]


class Tour:
    def __init__(self, stack: ExitStack, keep: Path | None, listen: str | None) -> None:
        getLogger("ingest").addHandler(NullHandler())
        store = keep or Path(stack.enter_context(_scratch_folder())) / "demo.db"
        self.clock = ManualClock(_at("2024-02-28 12:00"))
        self._stack = stack
        self._settings = base_urls(stack.enter_context(serving(StandIn(demo_market(), self.clock))))
        self._settings |= {"db": f"sqlite:///{store}", "banner": BANNER}
        if listen:
            self._settings["listen"] = listen
        self.app = App(validated(Settings, self._settings, "demo"), self.clock)
        self.listener = stack.enter_context(open_port(self.app)) if listen else None

    def open_for(self, *assets: str) -> App:
        session = self._stack.enter_context(requests.Session())
        session.trust_env = False  # A proxy cannot reach our loopback.
        self.app = App(validated(Settings, self._settings | {"assets": assets}, "demo"), self.clock, session)
        self._stack.callback(self.app.close)
        return self.app

    def backfill(self, asset: str, now: str) -> None:
        self.clock.moment = _at(now)
        today = self.clock.moment.date()
        Backfill(self.open_for(asset), today, today, [asset]).run(publish=True)

    def daemon(self, start: str, *assets: str) -> Driver:
        self.clock.moment = _at(start)
        return Driver(self.open_for(*assets), self.clock)

    def scenes(self) -> Iterator[Scene]:
        """Play each scene, and give its contract's latest price and the alerts that it raised."""
        for title, code in _scenes(self, self._stack):
            with self.app.db.read() as tx:
                price = prices.find_latest(tx, code) or rehearsals.recent(tx, code, 1)[0]
                raised = [alert for alert in alerts.recent(tx, 200) if alert.contract == code]
            yield Scene(title, price, raised)

    def ending(self) -> tuple[Findings, list[Record]]:
        findings = verify(self.app.db)
        if findings.problems:
            raise FixingsError(f"the demo's store does not verify: {findings.problems[0]}")
        return findings, recorded(self.app)

    def serve(self, listener: socket) -> None:
        from ingest.web.server import serve

        serve(self.app, listener, lambda: Vitals(leading=True))


def _through_a_window(driver: Driver, end: str) -> None:
    """From the window's start. Its statuses come 15 minutes late, so until then the clock takes long steps."""
    driver.run_until(driver.service.app.clock.now() + timedelta(minutes=14), timedelta(minutes=7))
    driver.run_until(_at(end))


def _scenes(tour: Tour, stack: ExitStack) -> Iterator[tuple[str, str]]:
    """Play each scene, and then give its title and its contract, or for a rehearsal its asset."""
    tour.backfill("SUGR", "2024-02-28 12:00")  # while ICE still lists the contract, so its id is stored
    tour.backfill("SUGR", "2024-03-01 12:40")
    yield "Sugar, backfilled from real figures", "SUGR-3.24"

    with tour.daemon("2024-09-30 20:00", "SUGR") as driver:
        driver.run_until(_at("2024-10-01 13:00"), timedelta(minutes=30))
    yield "A fallback: the stand-in holds ICE's last settlement back past 13:00", "SUGR-10.24"

    tour.backfill("RGBI", "2024-12-02 10:00")
    yield "The bond index, backfilled from real figures", "RGBI-12.24"

    with tour.daemon("2024-12-19 15:00", "MIX") as driver:
        _through_a_window(driver, "2024-12-19 16:16")
    yield "MIX on synthetic ticks: a share of 15% halts, and the 75% condition is met", "MIX-12.24"

    tour.clock.moment = _at("2025-03-19 17:00")
    rehearse(tour.open_for("MIX"), None, ["MIX"])
    yield "A rehearsal on synthetic ticks: MIX as if the eve of its expiry were its last day", "MIX"

    # This daemon is left leading, for the console.
    driver = stack.enter_context(tour.daemon("2025-03-20 15:00", "RGBI", "MIX"))
    _through_a_window(driver, "2025-03-20 16:06")
    tour.clock.moment = _at("2025-03-21 12:00")
    _through_a_window(driver, "2025-03-21 13:26")
    yield "The daemon, started after an expiry, catches up on it from real figures", "RGBI-3.25"
    yield "MIX on synthetic ticks: a share of 30% halts, so expiry is postponed by a day", "MIX-3.25"
