"""The real daemon, on a clock that the test steers, through the troubles of an expiry day.

MIX's window and ISS's delay are cut to minutes. Ticks, weights and halts are synthetic.
"""

import os
import runpy
import signal
import sys
import time
from contextlib import ExitStack
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import pytest

from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.demo.market import Halt
from tests.receivers import FIXINGS
from tests.shared import ROOT, program, tool
from tests.support import eventually, msk
from tests.world import (
    BY_THE_CLOSE,
    BY_THE_MEAN,
    add_bonds,
    add_ticks,
    market_of_2025,
    mean_times_100,
    mix_price,
    rgbi_price,
    sugar_price,
)

DAY, RATE = date(2025, 3, 20), 15
SHORT = "[assets.MIX]\nwindow_end = {end}:00\nstatus_wait_minutes = 3\n"


class Stage:
    def __init__(self, stack, folder, start_daemon, moment, slow_by=0):
        program("gcc")
        self.clock = runpy.run_path(tool("steered_clock.py"))["SteeredClock"](folder, msk(moment))
        self.clock.change(step=-slow_by, host_only=True)
        self.market = market_of_2025()
        self.exchange = StandIn(self.market, self.clock)
        self._urls = base_urls(stack.enter_context(serving(self.exchange)))
        self._folder, self._start_daemon = folder, start_daemon

    def start(self, asset, wrapper=(), end="15:06", **settings):
        (self._folder / "own.toml").write_text(SHORT.format(end=end))
        steered = ["env", *(f"{name}={value}" for name, value in self.clock.env.items())]
        self.daemon = self._start_daemon(
            command=(*wrapper, *steered, *FIXINGS, "daemon"),
            db=f"sqlite:///{self._folder}/store.db",
            assets=asset,
            **{"catalogue": self._folder / "own.toml"} | self._urls | settings,
        ).until("leader")

    def at(self, moment):
        eventually(lambda: self.clock.now() >= msk(moment), 120)

    def events(self):
        return [event["data"] for event in self.daemon.get("/v1/feed").json()["events"]]

    def series(self):
        return {series["name"] for series in self.daemon.get("/v1/series").json()}

    def outcome(self):
        return [(event["status"], event["price"]) for event in eventually(self.events, 120)]

    def alerts(self):
        return {alert["kind"]: alert for alert in self.daemon.get("/v1/alerts?all=true").json()}


@pytest.fixture
def stage(tmp_path, start_daemon):
    with ExitStack() as stack:
        yield lambda *arguments, **options: Stage(stack, tmp_path, start_daemon, *arguments, **options)


def mix_day(stage, troubles):
    made = stage(f"{DAY} 14:59:30", slow_by=120 if "a slow host" in troubles else 0)
    add_ticks(made.market, date(2025, 3, 19), DAY, end="15:12", step=5)
    made.market.delay, polls = timedelta(minutes=1), count()

    def interfere(asked):
        if "an outage" in troubles and msk(f"{DAY} 15:01:30") <= made.clock.now() < msk(f"{DAY} 15:02:10"):
            raise ConnectionResetError(104, "Connection reset by peer")
        if "hung polls" in troubles and asked.path.endswith("TQBR/securities.json") and next(polls) % 10 == 9:
            time.sleep(60 / RATE)

    made.exchange.interfere = interfere
    return made


def api_process(daemon):
    pid = daemon.process.pid
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(child)


TROUBLES = ("an outage", "hung polls", "a pause", "a step back", "a slow host", "a dead API")


@pytest.mark.parametrize("troubles", [*([trouble] for trouble in TROUBLES), TROUBLES], ids=" and ".join)
def test_mix_is_final_with_no_operator(stage, troubles):
    made = mix_day(stage, troubles)
    # The worst day is also run under the shipped unit's filter of system calls.
    under_unit = (sys.executable, tool("under_unit_filter.py"), ROOT / "deploy/fixings.service")
    wrapper = under_unit if troubles is TROUBLES and program("systemd-analyze") else ()
    end = "15:06" if "a pause" in troubles else "15:03"
    made.start("MIX", wrapper, end, iss_delay_seconds=60)
    # On a fast clock, a busy machine's first requests would seem to take minutes.
    eventually(lambda: "index-weights:IMOEX" in made.series())
    made.clock.change(rate=RATE)
    made.at(f"{DAY} 15:02:30")
    if "a dead API" in troubles:
        os.kill(api_process(made.daemon), signal.SIGKILL)
    if "a step back" in troubles:
        made.clock.change(step=-180, host_only=True)
    made.at(f"{DAY} 15:03")
    if "a pause" in troubles:
        made.daemon.process.send_signal(signal.SIGSTOP)
        # A stopped daemon has no pace to keep up with. The last of the pause is slower, so as not to overshoot.
        made.clock.change(rate=4 * RATE)
        made.at(f"{DAY} 15:04:40")
        made.clock.change(rate=RATE)
        made.at(f"{DAY} 15:05")
        made.daemon.process.send_signal(signal.SIGCONT)
    assert made.outcome() == [("final", mix_price(made.market, DAY, [("15:00", end)]))]
    alerts, is_clock_wrong = made.alerts(), {"a step back", "a slow host"} & set(troubles)
    assert set(alerts) == ({"clock"} if is_clock_wrong else set()), alerts


def test_a_real_halt_still_postpones_it(stage):
    made = mix_day(stage, ("an outage", "hung polls"))
    made.market.halts = [Halt("AAAA", msk(f"{DAY} 15:00:30"), msk(f"{DAY} 15:05:30"))]
    made.start("MIX", iss_delay_seconds=60)
    made.clock.change(rate=RATE)
    assert made.outcome() == [("postponed", None)]


def test_a_step_forward_brings_no_cutoff_nearer(stage):
    made, friday = stage("2025-02-28 12:57"), date(2025, 2, 28)
    made.market.published["ice-settlements:SBH25", friday] = msk("2025-03-03 12:59")
    made.start("SUGR")  # while ICE still lists the contract
    eventually(
        lambda: any(
            source["newest"]
            for source in made.daemon.get("/v1/status").json()["sources"]
            if "SBH25" in source["series"]
        )
    )
    made.daemon.kill()
    made.clock.change(step=(msk("2025-03-03 12:57") - made.clock.now()).total_seconds())
    made.start("SUGR")
    eventually(lambda: "late-input" in made.alerts())
    made.clock.change(rate=RATE, step=300, host_only=True)
    assert made.outcome() == [("final", sugar_price(made.market, "SBH25", friday, friday))]
    assert "5 min ahead of" in made.alerts()["clock"]["message"].replace("4 min", "5 min")


@pytest.mark.parametrize("text", [BY_THE_CLOSE, BY_THE_MEAN], ids=["previous close", "mean"])
def test_rgbi_settles_as_it_is_described(stage, text):
    made, monday = stage("2025-06-02 16:18"), date(2025, 6, 2)
    add_bonds(made.market, date(2025, 5, 30), monday)
    made.market.descriptions["RGBI"] = text
    made.start("RGBI")
    by_the_mean = mean_times_100(made.market.other_ticks["RGBI"][monday])
    assert made.outcome() == [
        ("final", by_the_mean if text == BY_THE_MEAN else rgbi_price(made.market, date(2025, 5, 30)))
    ]
