import pytest

from fixings.prices import Status
from fixings.rules import condition, published
from ingest.pricing import settle
from ingest.pricing.settle import same_outcome
from ingest.watch.problems import of_contracts
from tests.simulation.run import simulate


@pytest.mark.parametrize("seed", range(8))
def test_the_daemon_does_no_wrong_on_a_bad_day(seed, tmp_path):
    _, statuses = simulate(seed, tmp_path)
    assert statuses


def _released_prices_follow_corrections(patch):
    patch.setattr(
        settle,
        "is_news",
        lambda latest, new: new.status is not Status.PENDING and not (latest and same_outcome(latest, new)),
    )


def _a_fallback_reaches_a_day_too_far_back(patch):
    on_day = published.on_day

    def one_day_too_far(work, series, day):
        exact, earlier = on_day(work, series, day)
        return exact, earlier and on_day(work, series, earlier.day)[1]

    patch.setattr(published, "on_day", one_day_too_far)


def _halts_are_overlooked(patch):
    patch.setattr(condition, "verdict", lambda *_: "met")


def _a_fallback_raises_no_alert(patch):
    patch.setattr(of_contracts, "_released_problems", lambda *_: iter(()))


@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (_released_prices_follow_corrections, "changed unasked"),
        (_a_fallback_reaches_a_day_too_far_back, "wrong price"),
        (_halts_are_overlooked, "wrong price"),
        (_a_fallback_raises_no_alert, "raised no alert"),
    ],
)
def test_the_simulation_catches_a_planted_bug(plant, complaint, monkeypatch, tmp_path):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(40):
            (tmp_path / str(seed)).mkdir()
            simulate(seed, tmp_path / str(seed))
