"""One seed's expiry day: what is truly published and when, what goes wrong, and what the operator does."""

import random
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from ingest.demo.market import Halt, Market, synthetic_ticks
from ingest.demo.routes import Answer
from tests.simulation import desk
from tests.simulation.truth import (
    BANK,
    FIXING,
    FRIDAY,
    ICE,
    MIX_DAYS,
    NEVER,
    RGBI,
    Publication,
    at,
    true_mix,
)
from tests.support import msk
from tests.world import WEIGHTS, market_of_2025

SECOND, HALF_MINUTE = timedelta(seconds=1), timedelta(seconds=30)

# MIX's windows are cut to minutes, so that a seed is quick. The rule's code is the same.
SHORT_WINDOWS = """
[assets.MIX]
window_end = 15:04:00
postponed_start = 15:00:00
postponed_end = 15:06:00
postponed_minutes = 3
status_wait_minutes = 2
"""

# The shortest and the longest halt. No halt may be so short that the rules let polls pass over it.
HALT_HALF_MINUTES = (7, 12)

FAULTS = [
    None,
    Answer(b"busy", 503),
    Answer(b"no", 403),
    Answer(b"<html>pay</html>"),
    Answer(b'{"history": ['),
]


class Outage(NamedTuple):
    part: str  # of the paths that it strikes
    start: datetime
    end: datetime
    answer: Answer | None  # None hangs up


class Absence(NamedTuple):
    kind: str  # "stop": no process; "pause": the same process takes no steps; "lock": every write fails
    start: datetime
    end: datetime


@dataclass
class Scenario:
    asset: str
    market: Market
    times: list  # when the daemon's jobs get to run; it is there for the first and the last
    cutoff: datetime  # the last one
    publications: dict = field(default_factory=dict)  # by feed: the value that the price needs
    outages: list = field(default_factory=list)
    absences: list = field(default_factory=list)
    restarts: set = field(default_factory=set)
    # At these times, the step's write of this number gets the store's lock only at the next time.
    stalls: dict = field(default_factory=dict)
    acts: list = field(default_factory=list)  # the operator's, each with its time

    @property
    def code(self):
        return f"{self.asset}-3.25"

    def outage(self, path, now):
        return next(
            (each for each in self.outages if each.part in path and each.start <= now < each.end), None
        )

    def absent(self, now):
        return {each.kind for each in self.absences if each.start <= now < each.end}

    def publish(self, now):
        """Have the stand-in show what is true at this moment."""
        for feed, each in self.publications.items():
            self.market.published[feed.series, feed.dated(FRIDAY)] = each.out
            self.market.daily[feed.series][feed.dated(FRIDAY)] = each.value(now) or each.first


@cache
def _year(number):
    return market_of_2025(number)


def _market(chance, first, last):
    """Only the days that matter, as every stored value is parsed again and again."""
    year = _year(chance.randrange(16))
    market = Market(weights=year.weights, holidays=year.holidays, ice_last_days=year.ice_last_days)
    for series, values in year.daily.items():
        market.daily[series] = {day: value for day, value in values.items() if first <= day <= last}
    return market


def _monday(clocks):
    return [msk(f"2025-03-03 {each}") for each in clocks.split()]


def _steps(start, end):
    return [start + number * HALF_MINUTE for number in range((end - start) // HALF_MINUTE + 1)]


def _stretch(chance, times):
    first = chance.randrange(1, len(times) - 1)
    return times[first], times[min(first + chance.choice([1, 1, 2, 4, 9]), len(times) - 1)]


def _daily(chance, asset):
    market = _market(chance, date(2025, 2, 24), date(2025, 3, 4))
    feeds, cutoffs = (
        ([RGBI], _monday("13:00")) if asset == "RGBI" else ([ICE, FIXING], _monday("13:00 13:45"))
    )
    watched = chance.choice(cutoffs)

    def near(*minutes):
        return [watched + timedelta(minutes=each) for each in minutes]

    some = [msk("2025-03-02 22:30"), *_monday("00:00 03:00 07:00"), *near(-25, -2, -0.5, 0, 2, 10)]
    times = {each for each in some if chance.random() < 0.45} | {chance.choice(some)}
    absences = []
    if chance.random() < 0.5:
        last_seen, back = chance.choice(near(-25, -25, -2, -0.5)), chance.choice(near(0.5, 2, 10))
        times |= {last_seen, back}
        absences.append(Absence(chance.choice(["stop", "pause", "lock"]), last_seen + SECOND, back))
    # ICE lists SBH25 until Friday, and a daemon that has not run by then could never ask for it.
    times = [at(FRIDAY, "12:00"), *sorted(times), *_monday("14:30")]
    scenario = Scenario(asset, market, times, cutoffs[-1], absences=absences)

    for feed in feeds:
        right = market.daily[feed.series][FRIDAY]
        each = Publication(feed.usually_out(FRIDAY), right, NEVER, right)
        if chance.random() < 0.5:
            each = each._replace(
                out=chance.choice([*_monday("06:00"), *near(-20, -20, -1.5, -0.25, 1, 5), NEVER])
            )
        if chance.random() < 0.4:
            first = chance.choice([Decimal(right) + Decimal("0.37")] * 4 + [Decimal(right) * 10])
            when = chance.choice(
                [msk("2025-03-02 23:00"), *_monday("01:00 01:00 09:00"), *near(-20, -0.25, 5)]
            )
            each = each._replace(first=str(first), corrected=when)
        scenario.publications[feed] = each
        if chance.random() < 0.05:  # so that there is nothing to fall back on
            scenario.outages.append(Outage(feed.path, times[0], chance.choice(times), chance.choice(FAULTS)))
    if asset == "SUGR":
        fixing = scenario.publications[FIXING]
        bank = fixing._replace(out=BANK.usually_out(FRIDAY))
        scenario.publications[BANK] = bank if chance.random() < 0.5 else bank._replace(first=bank.right)
        if fixing.out > times[1] and chance.random() < 0.7:
            # A Bank rate that is absent from a reply was not set, so a late Bank is one that does not answer.
            scenario.outages.append(Outage("/cbr", times[0] + SECOND, fixing.out, chance.choice(FAULTS)))
    if chance.random() < 0.5:
        feed = chance.choice(feeds)
        scenario.acts = desk.draw_acts(chance, *desk.daily_files(chance, feed, market), times[1:])
    return scenario, ["/", *(feed.path for feed in scenario.publications), *(feed.path[:4] for feed in feeds)]


@cache
def _ticks(day):
    return synthetic_ticks(at(day, "14:59:30"), at(day, "15:06:30"), "2900.00", 5)


def _mix(chance):
    market = _market(chance, date(2025, 3, 17), MIX_DAYS[-1])
    market.ticks = {day: _ticks(day) for day in (date(2025, 3, 19), *MIX_DAYS)}
    for day in MIX_DAYS[:2]:
        for _ in range(chance.choice([0, 0, 1, 2])):
            start = at(day, "15:00") + chance.randrange(-1, 8) * HALF_MINUTE
            end = start + chance.randint(*HALT_HALF_MINUTES) * HALF_MINUTE
            market.halts.append(Halt(chance.choice(list(WEIGHTS)[:4]), start, end))
    expiry = true_mix(market.ticks, market.halts)
    times = [at(MIX_DAYS[0], "14:00")]
    for start, end in expiry.watched:
        times += [*_steps(start, end), at(start.date(), "15:10")]
    times.append(at(expiry.day, "18:30"))
    scenario = Scenario("MIX", market, times, times[-1])
    if chance.random() < 0.6:
        files = chance.choice([desk.tick_files, desk.weight_files, desk.status_files])(market)
        # A file cannot be had before the window's end, so a price that is to meet one must not be out by then.
        ended, back = expiry.watched[0][1], at(MIX_DAYS[0], "15:10")
        if chance.random() < 0.7:
            scenario.absences.append(Absence(chance.choice(["stop", "pause"]), ended, back))
        scenario.acts = desk.draw_acts(chance, *files, [back, back, times[-2], times[-1]])
    return scenario, ["/iss", "/trades", "TQBR", "/analytics", "/candles"]


def draw(seed):
    chance = random.Random(seed)
    asset = chance.choices(["RGBI", "SUGR", "MIX"], [45, 35, 20])[0]
    scenario, parts = _mix(chance) if asset == "MIX" else _daily(chance, asset)
    times = scenario.times
    for _ in range(chance.choice([0, 0, 1, 2])):
        scenario.outages.append(Outage(chance.choice(parts), *_stretch(chance, times), chance.choice(FAULTS)))
    if chance.random() < 0.25:
        scenario.absences.append(Absence(chance.choice(["stop", "pause", "lock"]), *_stretch(chance, times)))
    scenario.restarts = {each for each in times if chance.random() < 0.04}
    scenario.stalls = {
        each: chance.randrange(4) for each in times[1:-1] if chance.random() < 0.6 / len(times)
    }
    if chance.random() < 0.2:
        override = desk.Override(chance.choice(["0.01", "0.1", "10", "100", "1"]))
        scenario.acts.append((chance.choice(times[-3:]), override))
    return scenario
