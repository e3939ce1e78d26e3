"""One seed's expiry day: what goes wrong and when, and which prices would be right."""

import random
import zlib
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from fractions import Fraction
from itertools import count

from ingest.demo.market import Halt
from ingest.demo.routes import Answer
from tests.support import msk
from tests.world import WEIGHTS, add_ticks, kopecks, market_of_2025

MINUTE, HALF_MINUTE = timedelta(minutes=1), timedelta(seconds=30)

# MIX's windows are cut to minutes, so that a seed takes seconds. The rule's code is the same.
SHORT_WINDOWS = """
[assets.MIX]
window_end = 15:04:00
postponed_start = 15:00:00
postponed_end = 15:06:00
postponed_minutes = 3
status_wait_minutes = 2
"""

_SBH25 = str(zlib.crc32(b"SBH25"))  # the stand-in's market id
ROUTES = {
    "ice-settlements:SBH25": "/data/historical",
    "fx-fixings:USDFIXME": "/history/engines/currency",
    "cbr-rates:USD": "/cbr",
    "index-closes:RGBI": "RGBI.json",
}
FAULTS = [
    None,
    Answer(b"busy", 503),
    Answer(b"no", 403),
    Answer(b"<html>pay</html>"),
    Answer(b'{"history": ['),
]


@dataclass
class Scenario:
    asset: str
    code: str
    market: object
    times: list  # when the daemon's jobs get to run
    cutoff: datetime
    outages: list = field(default_factory=list)  # part of a path, start, end, and the answer (None hangs up)
    downtimes: list = field(default_factory=list)
    corrections: list = field(default_factory=list)  # when, series, day, new value
    served: dict = field(default_factory=dict)  # (series, day, value): when it was first served

    def interfere(self, asked, now):
        for part, start, end, answer in self.outages:
            if part in asked.path and start <= now < end:
                if answer is None:
                    raise ConnectionResetError(104, "Connection reset by peer")
                return answer
        for series, part in ROUTES.items():
            if part in asked.path and (
                series != "ice-settlements:SBH25" or asked.query["marketId"] == _SBH25
            ):
                last = asked.query.get("till") or "-".join(
                    reversed(asked.query.get("date_req2", "9").split("/"))
                )
                for day, value in self.market.known(series, now)[-10:]:
                    if str(day) <= last:
                        self.served.setdefault((series, day, value), now)
        return None

    def _values(self, series, wanted, cutoff, at, shift=0):
        """The (value, is it the one that the rule asks for) that a price released at `at` may rest on."""
        seen = [
            (day - timedelta(shift), value, when)
            for (name, day, value), when in self.served.items()
            if name == series and when <= at and day - timedelta(shift) <= wanted
        ]
        exact = [(value, True) for day, value, _ in seen if day == wanted]
        if at < cutoff or any(day == wanted and when < cutoff for day, _, when in seen):
            return exact, None
        newest = max((day for day, _, _ in seen if day < wanted), default=None)
        return exact, [(value, False) for day, value, _ in seen if day == newest]

    def right_releases(self, at):
        """Every (status, price) that would be right to release at a moment, given what had been served by then."""
        friday, one_pm = date(2025, 2, 28), msk("2025-03-03 13:00")
        if self.asset == "MIX":
            day, price = self.true_mix()
            return {("final", price)} if at >= msk(f"{day} 15:03") else set()
        if at < msk("2025-03-03 00:00"):
            return set()
        if self.asset == "RGBI":
            exact, earlier = self._values("index-closes:RGBI", friday, one_pm, at)
            return {
                ("final" if is_exact else "fallback", str(Fraction(v) * 100))
                for v, is_exact in exact + (earlier or [])
            }
        exact, earlier = self._values("ice-settlements:SBH25", friday, one_pm, at)
        fixing, older_fixing = self._values("fx-fixings:USDFIXME", friday, self.cutoff, at)
        bank, older_bank = self._values("cbr-rates:USD", friday, self.cutoff, at, shift=1)
        rates = fixing + bank + (older_fixing + older_bank if None not in (older_fixing, older_bank) else [])
        return {
            (
                "final" if cents_exact and rate_exact else "fallback",
                kopecks(Fraction(cents) * Fraction(rate) * Fraction("0.022046")),
            )
            for cents, cents_exact in exact + (earlier or [])
            for rate, rate_exact in rates
        }

    def true_mix(self):
        """The day on which MIX expires and its price, found second by second from the halts."""

        def qualifies(second):  # the second that ends at this moment
            halted = {halt.ticker for halt in self.market.halts if halt.start < second <= halt.end}
            return 100 - sum(int(WEIGHTS[ticker]) for ticker in halted) >= 75

        for number, day in zip(count(), (date(2025, 3, 20), date(2025, 3, 21), date(2025, 3, 24))):
            seconds = [msk(f"{day} 15:00") + timedelta(seconds=n + 1) for n in range(360 if number else 240)]
            good = [second for second in seconds if qualifies(second)]
            if len(good) >= (180 if number else 240):
                window = set(good[:180] if number else good)
                values = [Fraction(value) for at, value in self.market.ticks[day] if at in window]
                return day, kopecks(sum(values) / len(values)).replace(".", "")
        raise AssertionError("the last day has no halts")


def _steps(start, end, step):
    return [start + number * step for number in range((end - start) // step + 1)]


def _daily(chance, asset, market):
    monday = [
        msk(f"2025-03-03 {time}") for time in ("00:00", "07:00", "10:00", "12:40", "12:59", "13:00", "13:10")
    ]
    later = [msk(f"2025-03-03 {time}") for time in ("13:44", "13:45", "14:30", "19:00")]
    times = [msk("2025-02-27 12:00"), msk("2025-02-28 12:00"), msk("2025-03-01 09:00"), *monday, *later]
    scenario = Scenario(asset, f"{asset}-3.25", market, times, later[1] if asset == "SUGR" else monday[5])
    inputs = ["index-closes:RGBI"] if asset == "RGBI" else ["ice-settlements:SBH25", "fx-fixings:USDFIXME"]
    for series in inputs:
        day = date(2025, 2, 28)
        if chance.random() < 0.5:
            out = chance.choice([*times[3:], msk("2025-12-31")]) - chance.choice([0, 1]) * MINUTE
            market.published[series, day] = out
            if series.startswith("fx") and chance.random() < 0.7:
                # A Bank rate that is absent from a reply was not set, so a late Bank is one that does not answer.
                scenario.outages.append(("/cbr", msk("2025-02-28 13:00"), out, chance.choice(FAULTS)))
        if chance.random() < 0.4:
            right = market.daily[series][day]
            market.daily[series][day] = right[:-1] + str((int(right[-1]) + 5) % 10)
            scenario.corrections.append((chance.choice(times[3:]), series, day, right))
    return scenario, ["/ice", "/iss", "/cbr", "/", *(ROUTES[series] for series in inputs)]


def _mix(chance, market):
    times, days = [msk("2025-03-20 10:00")], (date(2025, 3, 20), date(2025, 3, 21), date(2025, 3, 24))
    add_ticks(market, date(2025, 3, 19), days[-1], end="15:07", step=5)
    for day in days[:2]:
        for _ in range(chance.choice([0, 0, 1, 2])):
            start = msk(f"{day} 15:00") + chance.randrange(-1, 8) * HALF_MINUTE
            market.halts.append(
                Halt(chance.choice(list(WEIGHTS)[:4]), start, start + chance.randint(1, 8) * HALF_MINUTE)
            )
    scenario = Scenario("MIX", "MIX-3.25", market, times, times[0])
    for day in days[: days.index(scenario.true_mix()[0]) + 1]:
        times += _steps(msk(f"{day} 15:00"), msk(f"{day} 15:06"), HALF_MINUTE)
        times += [msk(f"{day} 15:10"), msk(f"{day} 18:30")]
    scenario.cutoff = times[-1]
    return scenario, ["/iss", "/trades", "TQBR", "/analytics"]


def draw(seed):
    chance = random.Random(seed)
    asset, market = chance.choice(["SUGR", "SUGR", "RGBI", "MIX", "MIX"]), market_of_2025(seed)
    scenario, parts = _mix(chance, market) if asset == "MIX" else _daily(chance, asset, market)

    def stretch():
        first = chance.randrange(len(scenario.times) - 1)
        return scenario.times[first], scenario.times[
            min(first + chance.choice([1, 1, 2, 4, 9]), len(scenario.times) - 1)
        ]

    scenario.outages += [
        (chance.choice(parts), *stretch(), chance.choice(FAULTS)) for _ in range(chance.randint(0, 2))
    ]
    # The daemon has run before the day, or the contract would not be its to settle.
    scenario.downtimes = [
        each for each in (stretch() for _ in range(chance.randint(0, 2))) if each[0] > scenario.times[0]
    ]
    return scenario
