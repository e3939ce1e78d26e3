import re
import warnings
from datetime import timedelta
from pathlib import Path

import pytest

from fixings import settlement
from fixings.gate import operator_guards
from fixings.inputs import published, sessions, ticks
from fixings.inputs.sets import SelectedSeries
from fixings.prices import Status
from fixings.rules import condition
from ingest.daemon import timetable
from ingest.pricing import settle
from ingest.pricing.settle import same_outcome
from ingest.watch.problems import of_contracts
from store import evidence, facts
from tests.simulation.run import scratch, simulate


@pytest.fixture(scope="module")
def folder():
    with scratch() as root:
        yield Path(root, "run")


# The last three: a late value beside a fallback, a source asked again after a withdrawal, and an absurd late value.
@pytest.mark.parametrize("seed", [*range(12), 5937, 6131, 9636])
def test_the_daemon_does_no_wrong_on_a_bad_day(seed, folder):
    _, statuses = simulate(seed, folder)
    assert statuses


def released_prices_follow_corrections(patch):
    patch.setattr(
        settle,
        "is_news",
        lambda latest, new: new.status is not Status.PENDING and not (latest and same_outcome(latest, new)),
    )


def a_fallback_reaches_a_day_too_far_back(patch):
    on_day = published.on_day

    def one_day_too_far(work, series, day):
        exact, earlier = on_day(work, series, day)
        return exact, earlier and on_day(work, series, earlier.day)[1]

    patch.setattr(published, "on_day", one_day_too_far)


def halts_are_overlooked(patch):
    patch.setattr(condition, "verdict", lambda *_: "met")


def a_fallback_raises_no_alert(patch):
    patch.setattr(of_contracts, "_released_problems", lambda *_: iter(()))


def nothing_is_checked_before_a_release(patch):
    patch.setattr(settlement, "checked", lambda case, fixing: fixing)


def ticks_are_merged(patch):
    patch.setattr(ticks, "whole_ticks", lambda found, *_: SelectedSeries(found))


def weights_are_merged(patch):
    patch.setattr(sessions, "whole_weights", SelectedSeries)


def a_repeated_file_is_ignored(patch):
    add = evidence.add

    def add_unless_seen(tx, item, body, batches):
        seen = item.is_file and evidence.with_hash(tx, evidence.payloads.digest(body))
        return add(tx, item, body, () if seen else batches)

    patch.setattr(evidence, "add", add_unless_seen)


def a_sundays_fixing_wins(patch):
    patch.setattr(published, "publishes_on", lambda *_: lambda day: True)


def any_request_of_the_last_half_hour_makes_a_value_late(patch):
    def came_late(work, need, found):
        if not found.evidence.live or found.revision > 1 or found.evidence.learnt_at <= need.cutoff:
            return False
        request = work.case.facts.last_request(found.series, need.cutoff)
        return request is not None and request.learnt_at >= need.cutoff - timedelta(minutes=30)

    patch.setattr(published, "came_late", came_late)


def the_daemon_acts_without_asking(patch):
    patch.setattr(timetable, "before_acting", lambda *_: iter(()))


def the_daemon_stops_asking_after_a_release(patch):
    second_looks = timetable._second_looks
    patch.setattr(
        timetable,
        "_second_looks",
        lambda app, standing, now: () if standing.released else second_looks(app, standing, now),
    )


def a_withdrawal_has_no_effect(patch):
    patch.setattr(facts, "withdrawn_hashes", lambda _: {})


def an_override_has_no_guard(patch):
    patch.setattr(operator_guards, "check_distance", lambda *_: None)


# Each with the judge's complaint, and a seed that is known to bring it.
PLANTS = [
    (released_prices_follow_corrections, "changed unasked", 1),
    (a_fallback_reaches_a_day_too_far_back, "wrong price", 8),
    (halts_are_overlooked, "wrong price", 52),
    (a_fallback_raises_no_alert, "raised no alert", 8),
    (nothing_is_checked_before_a_release, "wrong price", 3),
    (ticks_are_merged, "wrong price", 128),
    (weights_are_merged, "withheld", 970),
    (a_repeated_file_is_ignored, "wrong price|withheld", 35),
    (a_sundays_fixing_wins, "wrong price", 50),
    (any_request_of_the_last_half_hour_makes_a_value_late, "wrong price .* fallback at", 38),
    (the_daemon_acts_without_asking, "wrong price", 12),
    (the_daemon_stops_asking_after_a_release, "goes unnoticed", 4),
    (a_withdrawal_has_no_effect, "wrong price|withheld", 16),
    (an_override_has_no_guard, "a slip is released", 5),
]


@pytest.mark.parametrize(("plant", "complaint", "first"), PLANTS, ids=[each[0].__name__ for each in PLANTS])
def test_the_simulation_catches_a_planted_bug(plant, complaint, first, folder):
    """The search goes on from the known seed, so a change to the draw makes this slower and does not break it."""
    for seed in range(first, first + 2000):
        with pytest.MonkeyPatch.context() as patch:
            plant(patch)
            try:
                simulate(seed, folder)
                continue
            except AssertionError as error:
                if not re.search(complaint, str(error)):
                    continue
        simulate(seed, folder)  # The complaint is the plant's doing.
        if seed != first:
            warnings.warn(
                f"{plant.__name__} is now first caught by seed {seed}; name it in PLANTS", stacklevel=1
            )
        return
    pytest.fail(f"no seed complains of {complaint!r}")
