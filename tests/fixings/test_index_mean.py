"""MIX and MXI: the mean, the 75% condition and postponement, also against a slow second-by-second version."""

import random
from datetime import timedelta
from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixings.observations import Observation
from tests.fixings.facts import FILE, at, outcome, settle, source, value
from tests.support import msk
from tests.world import WEIGHTS, kopecks

DAY, NEXT, MONDAY = "2024-12-19", "2024-12-20", "2024-12-23"
TICKS, SECOND = "index-ticks:IMOEX", 1_000_000


def weights(shares=WEIGHTS, when="2024-12-18"):
    return [value("index-weights:IMOEX", when, weight, ticker) for ticker, weight in shares.items()]


def ticks(text="2448.08", day=DAY, start="15:00:00", end="16:00:00", step=15):
    stamps = range(at(f"{day} {start}"), at(f"{day} {end}") + 1, step * SECOND)
    return [Observation(TICKS, stamp, "", text, 1, FILE) for stamp in stamps]


def status(ticker, start, end, state, day=DAY, number=2):
    return value(
        "trading-status:TQBR",
        f"{day} {start}",
        f"{state} {at(f'{day} {end}')}",
        ticker,
        source(number=number),
    )


def trading(day=DAY, but=()):
    return [status(ticker, "10:00", "18:00", "T", day, 1) for ticker in WEIGHTS if ticker not in but]


def polls(*entries):
    """Snapshots from (time, shares that are halted)."""
    boards = {
        halted: " ".join(f"{t}={'B' if t in halted else 'T'}" for t in WEIGHTS) for _, halted in entries
    }
    return [
        *(value("status-boards:TQBR", DAY, text, halted) for halted, text in boards.items()),
        *(value("status-snapshots:TQBR", f"{DAY} {when}", halted) for when, halted in entries),
    ]


def every_30_s(without=()):
    times = [f"{msk(f'{DAY} 15:00') + timedelta(seconds=30 * n):%H:%M:%S}" for n in range(121)]
    return [(when, "none") for when in times if when not in without]


def test_the_mean_is_rounded_to_a_hundredth_and_not_to_the_tick():
    facts = [*weights(), *ticks(), *trading()]
    assert outcome(settle("MIX-12.24", facts)) == ("final", "244808")
    assert outcome(settle("MXI-12.24", facts)) == ("final", "2448.08")


def test_the_window_leaves_out_its_start_and_includes_its_end():
    inside = ticks("2000", start="15:00:15", end="15:59:45")
    edges = [
        value(TICKS, f"{DAY} {when}", text)
        for when, text in (("15:00", "9000"), ("16:00", "2024"), ("16:00:01", "9000"))
    ]
    # (239 x 2000 + 2024) / 240 = 2000.1
    assert outcome(settle("MIX-12.24", [*weights(), *inside, *edges, *trading()])) == ("final", "200010")


def test_the_decided_window_of_march_2022():
    day = "2022-03-29"
    facts = [
        *weights(when="2022-03-28"),
        *ticks("2500", day, "12:30", "13:30"),
        *ticks("9", day),
        *trading(day),
    ]
    assert outcome(settle("MIX-3.22", facts)) == ("final", "250000")


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ([*trading(), status("BBBB", "15:10", "15:20", "B")], "final"),  # exactly 75
        ([*trading(), status("AAAA", "15:10:00", "15:10:01", "I")], "postponed"),
        ([*trading(), status("CCCC", "15:10", "15:20", "B"), status("DDDD", "15:20", "15:30", "B")], "final"),
        (
            [*trading(), status("CCCC", "15:10", "15:20:01", "B"), status("DDDD", "15:20", "15:30", "B")],
            "postponed",
        ),
        ([*trading(), status("AAAA", "14:00", "15:00", "B"), status("AAAA", "16:00", "17:00", "B")], "final"),
        (trading(but=["BBBB"]), "final"),
        (trading(but=["AAAA"]), "provisional"),
        ([*trading(but=["DDDD"]), status("CCCC", "15:10", "15:20", "B")], "provisional"),
        ([status("AAAA", "15:10", "15:20", "B")], "postponed"),
        ([], "provisional"),
        (polls(*every_30_s()), "final"),
        (polls(*every_30_s(without=["15:30:00"])), "final"),  # So short a gap is bridged.
        (polls(*every_30_s(without=[f"15:3{n // 2}:{n % 2 * 3}0" for n in range(6)])), "provisional"),
        (polls(*every_30_s(), ("15:30:05", "AAAA")), "postponed"),
        ([*polls(*every_30_s(), ("15:30:05", "AAAA")), *trading()], "final"),  # A file corrects the polls.
    ],
)
def test_the_condition_is_met_failed_or_unknown(statuses, expected):
    assert settle("MIX-12.24", [*weights(), *ticks(), *statuses], f"{DAY} 19:00").status == expected


def test_under_the_other_reading_halts_at_different_times_add_up():
    facts = [
        *weights(),
        *ticks(),
        *trading(),
        status("CCCC", "15:10", "15:20", "B"),
        status("DDDD", "15:40", "15:50", "B"),
    ]
    assert (
        settle("MIX-12.24", facts, f"{DAY} 19:00", 'assets.MIX.condition = "whole-window"').status
        == "postponed"
    )


@pytest.mark.parametrize(
    ("last", "expected"), [("8.99", "provisional"), ("9", "final"), ("11", "final"), ("11.01", "provisional")]
)
def test_weights_must_sum_to_between_99_and_101(last, expected):
    assert settle("MIX-12.24", [*weights(WEIGHTS | {"EEEE": last}), *ticks(), *trading()]).status == expected


def test_weights_are_the_last_before_the_day_and_are_not_rescaled():
    light = WEIGHTS | {
        "EEEE": "9.5"
    }  # With BBBB halted, 74.5 of 99.5 trades; rescaled it would still be under 75.
    halted = [*ticks(), *trading(), status("BBBB", "15:10", "15:20", "B")]
    assert (
        settle("MIX-12.24", [*weights(light), *weights(when=DAY), *halted], f"{DAY} 19:00").status
        == "postponed"
    )
    heavy = WEIGHTS | {"BBBB": "26"}  # 75 of 101 trades, which passes only as published.
    assert settle("MIX-12.24", [*weights(heavy), *halted]).status == "final"
    old = settle("MIX-12.24", [*weights(when="2024-12-17"), *ticks(), *trading()])
    assert (old.status, [flag.kind for flag in old.flags]) == ("final", ["old-weights"])


@pytest.mark.parametrize("absent", ["15:00:15", "15:30:00", "15:59:45"])
def test_a_gap_of_over_15_s_gives_a_provisional_price(absent):
    some = [each for each in ticks() if each.stamp != at(f"{DAY} {absent}")]
    assert outcome(settle("MIX-12.24", [*weights(), *some, *trading()])) == ("provisional", "244808")


def test_a_price_waits_for_the_last_tick_and_the_last_poll():
    all_but_the_last = [*weights(), *ticks(end="15:59:45"), *trading()]
    assert settle("MIX-12.24", all_but_the_last, f"{DAY} 18:29").status == "pending"
    assert settle("MIX-12.24", all_but_the_last, f"{DAY} 18:30").status == "final"
    polled = [*weights(), *ticks(), *polls(*every_30_s(without=["16:00:00"]))]
    assert settle("MIX-12.24", polled, f"{DAY} 16:14").status == "pending"
    assert settle("MIX-12.24", [*weights(), *ticks(), *trading()], f"{DAY} 15:59:59").status == "pending"


def test_with_no_ticks_an_estimate_is_provisional():
    base, close = [*weights(), *trading()], value("index-closes:IMOEX", "2024-12-18", "2409.35")
    closes = {"14:59": "1", "15:00": "2400", "15:59": "2401", "16:00": "1"}
    candles = [value("index-candles:IMOEX", f"{DAY} {when}", text) for when, text in closes.items()]
    assert outcome(settle("MIX-12.24", [*base, close, *candles], f"{DAY} 18:29")) == ("pending", None)
    assert outcome(settle("MIX-12.24", [*base, close, *candles], f"{DAY} 18:30")) == ("provisional", "240050")
    later = value("index-closes:IMOEX", DAY, "2416.45")
    assert outcome(settle("MIX-12.24", [*base, close, later])) == ("provisional", "240935")
    assert outcome(settle("MIX-12.24", base)) == ("missing", None)


def test_a_saturday_session_is_in_no_window():
    failed = [
        *weights(),
        *trading(),
        status("AAAA", "15:10", "15:20", "B"),
        status("AAAA", "10:00", "18:00", "B", NEXT),
    ]
    saturday = [*trading("2024-12-21"), *ticks("9999", "2024-12-21", "12:00")]
    fixing = settle("MIX-12.24", [*failed, *saturday, *trading(MONDAY), *ticks("2500", MONDAY, "12:00")])
    assert (*outcome(fixing), str(fixing.execution_date)) == ("final", "250000", MONDAY)


def test_postponement_takes_the_first_60_qualifying_minutes():
    failed = [*weights(), *trading(), status("AAAA", "15:10", "15:20", "B")]
    halt = [*trading(NEXT), status("AAAA", "12:30", "13:00", "B", NEXT)]
    levels = [
        *ticks("2000", NEXT, "12:00", "12:30"),
        *ticks("9000", NEXT, "12:30:15", "13:00"),
        *ticks("2010", NEXT, "13:00:15"),
    ]
    facts = [*failed, *halt, *levels]
    assert outcome(settle("MIX-12.24", facts, f"{NEXT} 13:29")) == ("postponed", None)
    fixing = settle("MIX-12.24", facts, f"{NEXT} 13:30")
    assert (*outcome(fixing), str(fixing.last_trade_date)) == ("final", "200500", NEXT)
    assert outcome(settle("MIX-12.24", facts, toml='assets.MIX.minutes = "adjacent"')) == ("final", "201000")


def test_a_later_day_that_is_unknown_is_not_skipped():
    failed = [*weights(), *trading(), status("AAAA", "15:10", "15:20", "B")]
    fixing = settle(
        "MIX-12.24",
        [*failed, *ticks("2000", NEXT, "12:00"), *trading(MONDAY), *ticks("3000", MONDAY, "12:00")],
    )
    assert (*outcome(fixing), str(fixing.execution_date)) == ("provisional", "200000", NEXT)


def listed(*entries):
    """ISS's last trading days in turn, each with when we learnt it."""
    learnt = [(day, source(learnt=when)) for day, when in entries]
    return [
        value("listings:MIX", None, learnt[-1][0], "MIX-12.24 LASTTRADEDATE", learnt[-1][1]),
        *(value("announcements:MIX-12.24", None, "listed", day, evidence) for day, evidence in learnt),
    ]


def decided(when, **fields):
    return [
        value("decisions:MIX-12.24", None, text, key, source(learnt=when)) for key, text in fields.items()
    ]


EVE, BEFORE, AFTER = "2024-12-18", "2024-12-01", f"{DAY} 19:00"
FAILED = [*trading(), status("AAAA", "15:10", "15:20", "B")]
BY_2_8, BY_2_7 = "200000", "300000"  # the mean from 12:00, and from 15:00


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ([*FAILED, *listed((DAY, BEFORE), (NEXT, AFTER))], ("final", BY_2_8, NEXT)),
        ([*FAILED, *listed((NEXT, AFTER))], ("final", BY_2_8, NEXT)),
        ([*FAILED, *decided(AFTER, last_trade_date=NEXT)], ("final", BY_2_8, NEXT)),
        (
            [*FAILED, *listed((NEXT, AFTER)), *decided(f"{NEXT} 09:00", last_trade_date=NEXT)],
            ("final", BY_2_8, NEXT),
        ),
        (
            [
                *trading(EVE),
                status("AAAA", "15:10", "15:20", "B", EVE),
                *trading(),
                *listed((EVE, BEFORE), (DAY, f"{EVE} 19:00")),
            ],
            ("final", BY_2_8, DAY),
        ),
        ([*FAILED, *decided(AFTER, last_trade_date=MONDAY)], ("final", BY_2_8, MONDAY)),
        (listed((DAY, BEFORE), (NEXT, AFTER)), ("final", BY_2_8, NEXT)),
        # A date that was moved beforehand, or by a decision with a window of its own, has the usual window.
        ([*FAILED, *listed((NEXT, BEFORE))], ("final", BY_2_7, NEXT)),
        ([*FAILED, *decided(BEFORE, last_trade_date=NEXT)], ("final", BY_2_7, NEXT)),
        (
            [*FAILED, *decided(AFTER, last_trade_date=NEXT, window_start="15:00", window_end="16:00")],
            ("final", BY_2_7, NEXT),
        ),
        # The exchange saw something that we did not.
        ([*trading(), *listed((DAY, BEFORE), (NEXT, AFTER))], ("provisional", BY_2_8, NEXT)),
        (listed((NEXT, AFTER)), ("provisional", BY_2_8, NEXT)),
        ([*FAILED, *listed((DAY, BEFORE), (MONDAY, AFTER))], ("provisional", BY_2_8, MONDAY)),
    ],
)
def test_a_date_that_follows_from_a_failed_condition_does_not_bring_back_the_usual_window(facts, expected):
    levels = [
        tick
        for day in (DAY, NEXT, MONDAY)
        for tick in (*ticks("2000", day, "12:00", "14:59:45"), *ticks("3000", day))
    ]
    fixing = settle(
        "MIX-12.24", [*weights(when="2024-12-17"), *levels, *trading(NEXT), *trading(MONDAY), *facts]
    )
    assert (*outcome(fixing), str(fixing.execution_date)) == expected
    assert expected[:2] != ("final", BY_2_8) or "date" not in [flag.kind for flag in fixing.flags]


def test_the_newest_poll_does_not_fail_a_window_that_the_next_may_yet_clear():
    halted_just_before = [*weights(), *polls(("14:59:35", "AAAA"))]
    assert settle("MIX-12.24", halted_just_before, f"{DAY} 15:14:36").status == "pending"
    still_halted = [*weights(), *polls(("14:59:35", "AAAA"), ("15:00:01", "AAAA"))]
    assert settle("MIX-12.24", still_halted, f"{DAY} 15:15:02").status == "postponed"


@pytest.mark.parametrize(
    ("halted", "expected"),
    [
        ([], "final"),
        (["DDDD"], "final"),
        (["CCCC"], "provisional"),
        (["AAAA"], "provisional"),
        (["AAAA", "EEEE"], "postponed"),
    ],
)
def test_old_weights_decide_only_what_is_10_points_clear_of_the_line(halted, expected):
    halts = [status(ticker, "15:10", "15:20", "B") for ticker in halted]
    assert (
        settle("MIX-12.24", [*weights(when="2024-12-10"), *ticks(), *trading(), *halts], AFTER).status
        == expected
    )


def test_the_price_waits_for_an_execution_day_that_is_decided_to_be_later():
    facts = [*weights(), *ticks(), *trading(), *decided(BEFORE, execution_date=MONDAY)]
    assert [settle("MIX-12.24", facts, now).status for now in (AFTER, MONDAY)] == ["pending", "final"]


def slow(states, values):
    """Clauses 2.7 and 2.8, one second at a time. `states[day][ticker][s]` is that of the second after 12:00 + s."""
    for day in states:
        seconds = range(3 * 3600, 4 * 3600) if day == DAY else range(4 * 3600)
        surely, possibly = (
            [
                s
                for s in seconds
                if sum(int(WEIGHTS[t]) for t in WEIGHTS if states[day][t][s] in allowed) >= 75
            ][:3600]
            for allowed in ("T", "T?")
        )
        if len(possibly) == 3600:
            window = [Fraction(values[day][s + 1]) for s in possibly if s + 1 in values[day]]
            return "final" if surely == possibly else "provisional", kopecks(sum(window) / len(window)), day
    return "postponed", None, MONDAY


EDGES = st.sampled_from([0, 1, 3599, 3600, 3601, 10799, 10800, 10801, 14399, 14400]) | st.integers(0, 14400)
BREAKS = st.lists(
    st.tuples(st.sampled_from(list(WEIGHTS)), EDGES, EDGES, st.sampled_from("BBBI?")), max_size=5
)


@settings(max_examples=60)
@given(BREAKS, BREAKS, st.integers().map(random.Random), st.sampled_from([1, 5, 15]))
def test_the_rule_agrees_with_a_second_by_second_version(first, second, chance, step):
    states, values, facts = {}, {}, weights()
    for day, breaks in ((DAY, first), (NEXT, second)):
        noon, states[day] = at(f"{day} 12:00"), {ticker: ["T"] * 14400 for ticker in WEIGHTS}
        for ticker, *edges, state in breaks:
            states[day][ticker][min(edges) : max(edges)] = state * (max(edges) - min(edges))
        for ticker, line in states[day].items():
            cuts = [0, *(s for s in range(1, 14400) if line[s] != line[s - 1]), 14400]
            facts += [
                Observation(
                    "trading-status:TQBR",
                    noon + a * SECOND,
                    ticker,
                    f"{line[a]} {noon + b * SECOND}",
                    1,
                    FILE,
                )
                for a, b in pairwise(cuts)
                if line[a] != "?"
            ]
        values[day] = {
            s: f"{chance.randint(2400, 2410)}.{chance.randint(0, 99):02}" for s in range(0, 14401, step)
        }
        facts += [Observation(TICKS, noon + s * SECOND, "", text, 1, FILE) for s, text in values[day].items()]
    fixing = settle("MXI-12.24", facts, f"{NEXT} 23:00")
    assert (*outcome(fixing), str(fixing.execution_date)) == slow(states, values)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(-40, 3600), st.sampled_from(["none", "BBBB", "AAAA"])), max_size=3),
    st.sets(st.integers(0, 179), max_size=3),
)
def test_polls_agree_with_a_second_by_second_version(extra, lost):
    taken = {20 * n: "none" for n in range(181) if n not in lost} | dict(extra)
    seen = [next((taken[s - age] for age in range(30) if s - age in taken), "?") for s in range(3600)]
    expected = "postponed" if "AAAA" in seen else "provisional" if "?" in seen else "final"
    entries = [
        (f"{msk(f'{DAY} 15:00') + timedelta(seconds=s):%H:%M:%S}", halted) for s, halted in taken.items()
    ]
    facts = [*weights(), *ticks(), *polls(*entries)]
    assert settle("MIX-12.24", facts, f"{DAY} 19:00", "assets.MIX.bridge_seconds = 0").status == expected
