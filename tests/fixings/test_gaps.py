"""Filling time that has no poll, held against a version that goes second by second. All of it is synthetic."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixings.observations import Observation
from tests.fixings.facts import FILE, at, settle, value

DAY = "2024-12-19"
START, SECOND = at(f"{DAY} 15:00"), 1_000_000
LENGTH = 900  # The window is cut to a quarter of an hour.
SHORT = "[assets.MIX]\nwindow_end = 15:15:00\n"
WEIGHTS = {"AAAA": 30, "BBBB": 25, "CCCC": 25, "DDDD": 20}


def is_halted(halts, share, second):
    return any(share == name and start <= second < start + length for name, start, length in halts)


def world(halts, outages, idle, candles):
    """The polls, every 5 s but in an outage, and each share's minutes with a trade."""
    seconds = [n for n in range(-300, LENGTH + 300, 5) if not any(a <= n < a + b for a, b in outages)]
    polls = {n: {share: "B" if is_halted(halts, share, n) else "T" for share in WEIGHTS} for n in seconds}
    minutes = {
        share: {
            minute
            for minute in range(-5, LENGTH // 60 + 5)
            if candles
            and (share, minute) not in idle
            and any(not is_halted(halts, share, minute * 60 + n) for n in range(60))
        }
        for share in WEIGHTS
    }
    return polls, minutes


def by_the_rule(polls, minutes, toml=SHORT):
    facts = [
        value("index-weights:IMOEX", "2024-12-18", str(weight), share) for share, weight in WEIGHTS.items()
    ]
    facts += [
        Observation("index-ticks:IMOEX", START + n * SECOND, "", "2400", 1, FILE)
        for n in range(15, LENGTH + 1, 15)
    ]
    boards = {n: " ".join(map("=".join, board.items())) for n, board in polls.items()}
    facts += [value("status-boards:TQBR", DAY, text, text) for text in set(boards.values())]
    facts += [
        Observation("status-snapshots:TQBR", START + n * SECOND, "", text, 1, FILE)
        for n, text in boards.items()
    ]
    facts += [
        Observation(f"share-candles:TQBR/{share}", START + minute * 60 * SECOND, "", "traded", 1, FILE)
        for share in minutes
        for minute in minutes[share]
    ]
    fixing = settle("MIX-12.24", facts, f"{DAY} 17:00", toml)
    return fixing.detail["sessions"][0]["condition"], fixing


def slowly(polls, minutes):
    def trades(share, second):
        """In the second that begins here: True, False, or None if nothing tells."""
        before = max((n for n in polls if n <= second), default=None)
        after = min((n for n in polls if n > second), default=None)
        if before is not None and second - before < 30:
            return polls[before][share] == "T"
        if (
            None not in (before, after)
            and after - before <= 180
            and polls[before][share] == polls[after][share] == "T"
        ):
            return True
        return True if {second // 60 + n for n in (-1, 0, 1)} <= minutes[share] else None

    seconds = [{share: trades(share, second) for share in WEIGHTS} for second in range(0, LENGTH, 5)]
    surely = min(sum(Fraction(WEIGHTS[share]) for share in each if each[share]) for each in seconds)
    possibly = min(
        sum(Fraction(WEIGHTS[share]) for share in each if each[share] is not False) for each in seconds
    )
    return "met" if surely >= 75 else "failed" if possibly < 75 else "unknown"


SHARE, WHEN = st.sampled_from(list(WEIGHTS)), st.integers(-200, LENGTH)
OUTAGES = st.lists(st.tuples(WHEN, st.integers(20, 240) | st.integers(240, 1500)), max_size=3)
IDLE = st.sets(st.tuples(SHARE, st.integers(-1, LENGTH // 60)), max_size=3)


@settings(max_examples=120)
@given(st.lists(st.tuples(SHARE, WHEN, st.integers(10, 500)), max_size=2), OUTAGES, IDLE, st.booleans())
def test_filled_time_agrees_with_a_second_by_second_version(halts, outages, idle, candles):
    """Polls and minutes begin on multiples of 5 s, so no second between those can differ."""
    found = world(halts, outages, idle, candles)
    assert by_the_rule(*found)[0] == slowly(*found)


@settings(max_examples=120)
@given(st.integers(0, LENGTH - 300), st.integers(0, 60), st.integers(0, 60), OUTAGES)
def test_neither_way_can_hide_a_halt_of_five_minutes(start, lead, lag, outages):
    """The worst case is added to each: no poll at all from just before the halt until just after it."""
    blind = [*outages, (start - lead, lead + 300 + lag)]
    for each in (outages, blind):
        assert by_the_rule(*world([("AAAA", start, 300)], each, set(), True))[0] != "met"


@pytest.mark.parametrize(
    ("apart", "toml", "verdict"),
    [(180, "", "met"), (185, "", "unknown"), (60, "bridge_seconds = 0", "unknown")],
)
def test_a_gap_is_bridged_up_to_180_s_from_poll_to_poll(apart, toml, verdict):
    found, fixing = by_the_rule(*world([], [(301, apart - 1)], set(), False), SHORT + toml)
    assert found == verdict
    assert any("bridge_seconds" in each for each in fixing.assumptions) == (verdict == "met")


def test_a_gap_is_told_with_its_times_and_what_was_seen_on_each_side():
    _, fixing = by_the_rule(*world([("DDDD", 400, 600)], [(301, 239)], set(), False))
    assert (
        "shares weighing 100% have no status from 15:05:30 to 15:09:00; "
        "before it 100% was trading and after it 80% was trading"
    ) in fixing.notes[0]


def test_the_longest_gap_is_told_too():
    _, fixing = by_the_rule(*world([], [(1, 199), (301, 499)], set(), False))
    assert any("no status from 15:00:30 to 15:03:20" in note for note in fixing.notes)
    assert any("no status from 15:05:30 to 15:13:20" in note for note in fixing.notes)
