"""Which price may be released, and when one must be. Nothing here uses the product's code.

The measure is what had truly been published. What the daemon was served counts only where the rules excuse it.
"""

import zlib
from collections import defaultdict
from datetime import timedelta
from fractions import Fraction
from itertools import product
from math import prod
from typing import NamedTuple

from tests.simulation.truth import (
    BANK,
    FIXING,
    FRIDAY,
    ICE,
    MIX_DAYS,
    MONDAY,
    RGBI,
    at,
    is_enough_trading,
    true_mix,
)
from tests.world import kopecks

MINUTE = timedelta(minutes=1)
_SBH25 = str(zlib.crc32(b"SBH25"))  # the stand-in's market id
_EARLIER_DAYS = [FRIDAY - timedelta(number) for number in range(1, 5)]


class Judge:
    patience: timedelta  # how long the daemon may take to notice a change at a source

    def __init__(self, scenario):
        self.scenario = scenario
        self.imports = []  # those that are not withdrawn, oldest first
        self.meant = None  # the price of a deliberate override that is not on the feed yet
        self.released = None
        self._seen = []  # the state of the sources at each of the daemon's steps

    def answered(self, asked, now):
        """Note a request that got a true answer while the store could keep it."""
        raise NotImplementedError

    def allowed(self, now):
        """Every (status, price) that may be released at this moment."""
        raise NotImplementedError

    def sources(self, now):
        """What the sources show, or None if one cannot be reached."""
        raise NotImplementedError

    def is_owed(self, now):
        """Whether a price must be out, given sources that are reachable and have not changed lately."""
        raise NotImplementedError

    def check_postponement(self, event):
        raise AssertionError("a contract with no condition is postponed")

    def check_released(self, now, alerts):
        """What must be said of a released price, given sources that are reachable and have not changed lately."""

    def event(self, event, when):
        status, price = event["status"], event["price"] and Fraction(event["price"])
        if status == "override":
            assert price == self.meant, f"a slip is released: an override at {event['price']}"
            self.meant = None
        else:
            assert not self.released, f"a released price changed unasked at {when}"
            if event["usable"]:
                right = self.allowed(when)
                assert (status, price) in right, (
                    f"wrong price {event['price']} {status} at {when}, not {_shown(right)}"
                )
            elif status == "postponed":
                self.check_postponement(event)
        if event["usable"]:
            self.released = status, price

    def disturbed(self, now):
        """The daemon took a step in which the store failed it."""
        self._seen.append((now, None))

    def stepped(self, now, status, alerts):
        """Judge where things stand after a step. `alerts` has the title of each open one, by kind."""
        if now >= self.scenario.cutoff:
            assert status, f"the cut-off passed in silence at {now}"
            assert status in ("final", "override", *alerts), f"{status} raised no alert at {now}"
        state = self.sources(now)
        self._seen.append((now, state))
        if state is None or any(each != state for when, each in self._seen if when > now - self.patience):
            return
        if self.released:
            self.check_released(now, alerts)
        else:
            assert not self.is_owed(now), (
                f"a price is withheld at {now}: {status}, not {_shown(self.allowed(now))}"
            )


def _shown(outcomes):
    return " or ".join(f"{float(price):.2f} {status}" for status, price in sorted(outcomes)) or "any price"


class Input(NamedTuple):
    feeds: tuple  # any one serves; files are of the first one's series
    cutoff: str
    low: int
    high: int
    hold_percent: int


INPUTS = {
    "RGBI": [Input((RGBI,), "13:00", 50, 250, 10)],
    "SUGR": [Input((ICE,), "13:00", 2, 100, 20), Input((FIXING, BANK), "13:45", 20, 500, 20)],
}


class DailyJudge(Judge):
    patience = 30 * MINUTE

    def __init__(self, scenario):
        super().__init__(scenario)
        self._inputs = INPUTS[scenario.asset]
        self._answers = defaultdict(list)  # their times, by feed

    def answered(self, asked, now):
        for feed in self.scenario.publications:
            if asked.path == feed.path and asked.query.get("marketId", _SBH25) == _SBH25:
                self._answers[feed].append(now)

    def _published(self, feed, day, now):
        if day == FRIDAY:
            value = self.scenario.publications[feed].value(now)
        else:
            value = self.scenario.market.daily[feed.series][feed.dated(day)]
        return value and Fraction(value)

    def _words(self, feed, day, now):
        """What a service may be taken to say, with None for no value. It is the truth, but for two excuses."""
        answers = [each for each in self._answers[feed] if each <= now]
        # An answer of the last minute is fresh enough.
        words = {self._published(feed, day, each) for each in answers if each >= now - MINUTE}
        down = [each for each in self.scenario.times if self.scenario.outage(feed.path, each)]
        if now not in down:
            words.add(self._published(feed, day, now))
        # If the request fails, what is stored serves.
        if any(now - MINUTE <= each <= now for each in down):
            before = [each for each in answers if each < now - MINUTE]
            words.add(self._published(feed, day, before[-1]) if before else None)
        return words

    def _filed(self, need, day):
        """The value of the file that was imported last, and whether it has been marked as a correction."""
        said = [
            (Fraction(each.file.says[day]), each.correct)
            for each in self.imports
            if each.file.series == need.feeds[0].series and day in each.file.says
        ]
        return (said[-1][0], (said[-1][0], True) in said) if said else (None, False)

    def _is_plausible(self, need, value, now):
        """A figure at the very limit of a jump is let through, as the value before may be any recent day's."""
        before = self._published(need.feeds[0], _EARLIER_DAYS[0], now)
        can_compare = any(each <= now for each in self._answers[need.feeds[0]])
        jumped = can_compare and abs(value / before - 1) * 100 > need.hold_percent + 1
        return need.low <= value <= need.high and not jumped

    def _readings(self, need, day, now):
        """Each uncontradicted value of a day, or None if there may be none, with the services that give it."""
        filed, is_correction = self._filed(need, day)
        for words in product(*(self._words(feed, day, now) for feed in need.feeds)):
            said = {filed} if is_correction else {filed, *words} - {None}
            if not said:
                yield None, []
            elif len(said) == 1 and self._is_plausible(need, value := said.pop(), now):
                yield value, [feed for feed, word in zip(need.feeds, words, strict=True) if word]

    def _fallbacks(self, need, now):
        for day in _EARLIER_DAYS:
            values = {value for value, _ in self._readings(need, day, now)}
            yield from values - {None}
            if None not in values:
                return

    def _values(self, need, now):
        """Each value that a price may rest on, and whether it is the one that the rule asks for."""
        cutoff, out = (
            at(MONDAY, need.cutoff),
            {feed: self.scenario.publications[feed].out for feed in need.feeds},
        )
        # Only a request from the last minute on, that lacked the value, makes it late.
        lacked = {f for f in need.feeds if any(cutoff - MINUTE <= each < out[f] for each in self._answers[f])}
        had_fallback = any(each <= cutoff for feed in need.feeds for each in self._answers[feed])
        for value, feeds in self._readings(need, FRIDAY, now):
            is_late = not self._filed(need, FRIDAY)[0] and lacked.issuperset(feeds)
            if value and not (is_late and had_fallback and all(out[feed] > cutoff for feed in feeds)):
                yield value, True
            if is_late and now >= cutoff:
                yield from ((each, False) for each in self._fallbacks(need, now))
        # A late value is not used, so it holds nothing however absurd it is.
        if len(need.feeds) == 1 and lacked and now >= cutoff and not self._filed(need, FRIDAY)[0]:
            yield from ((each, False) for each in self._fallbacks(need, now))

    def _price(self, values):
        if self.scenario.asset == "RGBI":
            return Fraction(int(prod(values) * 100 + Fraction(1, 2)))
        return Fraction(kopecks(prod(values) * Fraction("2.2046") / 100))

    def allowed(self, now):
        if now < at(MONDAY, "00:00"):
            return set()
        return {
            ("final" if all(exact for _, exact in each) else "fallback", self._price([v for v, _ in each]))
            for each in product(*(set(self._values(need, now)) for need in self._inputs))
        }

    def sources(self, now):
        if any(self.scenario.outage(feed.path, now) for feed in self.scenario.publications):
            return None
        return [each.value(now) for each in self.scenario.publications.values()]

    def _is_near_a_jump(self, need, now):
        filed, before = self._filed(need, FRIDAY)[0], self._published(need.feeds[0], _EARLIER_DAYS[0], now)
        return filed and abs(filed / before - 1) * 100 > need.hold_percent - 1

    def is_owed(self, now):
        return self.allowed(now) and not any(self._is_near_a_jump(need, now) for need in self._inputs)

    def check_released(self, now, alerts):
        """A correction up to the cut-off, and a value that a fallback stood in for, must raise an alert."""
        status, released = self.released
        corrected_since = any(each.first != each.right for each in self.scenario.publications.values())
        if status == "override" or (now > self.scenario.cutoff and (status == "final" or corrected_since)):
            return
        values = [next(self._readings(need, FRIDAY, now), (None,))[0] for need in self._inputs]
        if all(values) and (price := self._price(values)) != released:
            shown = kopecks(price).removesuffix(".00")
            assert shown in alerts.get("changed-after-release", ""), (
                f"a change after the release goes unnoticed at {now}: the price would be {shown}"
            )


class MixJudge(Judge):
    patience = 5 * MINUTE

    def __init__(self, scenario):
        super().__init__(scenario)
        self._market = scenario.market
        self._expiry = true_mix(self._market.ticks, self._market.halts)
        self._polls = set()

    def answered(self, asked, now):
        if asked.path.endswith("/boards/TQBR/securities.json"):
            self._polls.add(now)

    def _files(self):
        """The files that no later one has replaced. A scenario's are all of one series."""
        files = [each.file for each in self.imports]
        return files[max((number for number, each in enumerate(files) if each.is_whole), default=0) :]

    def allowed(self, now):
        expiries = [self._expiry]
        start, end = self._expiry.watched[0]
        saw_failure = any(
            start <= each < end and not is_enough_trading(self._market.halts, each) for each in self._polls
        )
        # A file of statuses that no poll contradicts is the only source, and is believed.
        if not saw_failure and any(each.says == [] for each in self._files()):
            expiries.append(true_mix(self._market.ticks, []))
        return {("final", each.price) for each in expiries if now >= each.known_at}

    def sources(self, now):
        is_down = any(each.start <= now < each.end for each in self.scenario.outages)
        return None if is_down else now >= self._expiry.watched[-1][1]

    def is_owed(self, now):
        files = self._files()
        is_filed = any(each.series == "trading-status" for each in files)
        needed = {
            each
            for start, end in self._expiry.watched
            for each in self.scenario.times
            if start <= each < end and not (is_filed and each.date() == MIX_DAYS[0])
        }
        return self.sources(now) and needed <= self._polls and all(each.is_true for each in files)

    def stepped(self, now, status, alerts):
        super().stepped(now, status, alerts)
        if now >= self.scenario.cutoff and all(each.is_true for each in self._files()):
            assert status != "postponed", "still postponed when the day that qualified has ended"

    def check_postponement(self, event):
        if all(each.is_true for each in self._files()):
            assert event["execution_date"] <= str(self._expiry.day), "postponed past a day that qualified"


def judge_of(scenario):
    return (MixJudge if scenario.asset == "MIX" else DailyJudge)(scenario)
