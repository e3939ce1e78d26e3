"""The host's clock against the time that the sources tell."""

from datetime import timedelta

import pytest

from sources.clock import SystemClock
from tests.support import msk

NOON, SECOND = msk("2025-03-03 12:00"), timedelta(seconds=1)


class Host(SystemClock):
    passed, error = 0, 0

    def host_time(self):
        return NOON + (self.passed + self.error) * SECOND

    def monotonic(self):
        return self.passed


@pytest.mark.parametrize(
    ("error", "told", "is_off", "goes_by"),
    [
        (30, {"iss": 0}, False, 30),
        (31, {"iss": 0}, True, 0),
        (-120, {"iss": 0, "ice": 1}, True, 1),
        (0, {"iss": 0, "ice": 600}, False, 0),  # One source that bears the host out is enough.
        (300, {"iss": 0, "cbr": 0, "ice": 900}, True, 0),
        (0, {"iss": 10**8}, True, 0),  # too far to believe
    ],
)
def test_the_sources_time_counts_when_the_hosts_is_over_30_s_off(error, told, is_off, goes_by):
    clock = Host()
    clock.error = error
    for source, offset in told.items():
        clock.hear(source, NOON + offset * SECOND)
    clock.passed = 100
    assert (clock.skew() is not None, clock.now()) == (is_off, NOON + (100 + goes_by) * SECOND)


def test_a_step_of_any_size_shows_before_the_next_reply_and_after_it():
    clock = Host()
    clock.hear("iss", NOON)
    clock.passed, clock.error = 60, 10**8
    assert clock.now() == NOON + 60 * SECOND
    clock.hear("iss", NOON + 60 * SECOND)
    assert (clock.now(), clock.skew()) == (NOON + 60 * SECOND, 10**8 * SECOND)


def test_after_a_suspend_the_next_reply_shows_that_the_host_was_right():
    clock = Host()
    clock.hear("iss", NOON)
    clock.hear("ice", NOON)
    clock.error = 3600  # The monotonic clock stood still.
    clock.hear("iss", NOON + 3600 * SECOND)
    assert (clock.skew(), clock.now()) == (None, NOON + 3600 * SECOND)


def test_one_reply_with_another_time_moves_nothing_and_a_second_does():
    clock = Host()
    clock.hear("iss", NOON)
    clock.hear("iss", NOON + 9000 * SECOND)
    assert (clock.skew(), clock.now()) == (None, NOON)
    clock.hear("iss", NOON + 9000 * SECOND)
    assert clock.now() == NOON + 9000 * SECOND


def test_ice_that_agrees_with_the_host_keeps_the_bank_from_moving_the_clock():
    clock = Host()
    clock.hear("ice", NOON, may_correct=False)
    clock.hear("cbr", NOON + 18000 * SECOND)
    assert clock.now() == NOON


def test_a_step_of_the_host_shows_against_ice_that_had_agreed_with_it():
    clock = Host()
    clock.hear("ice", NOON, may_correct=False)
    clock.passed, clock.error = 60, 18000
    clock.hear("ice", NOON + 60 * SECOND, may_correct=False)
    assert clock.now() == NOON + 60 * SECOND
