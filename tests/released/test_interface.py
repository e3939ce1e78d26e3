"""Whatever has been released is still there."""

import json

from fixings import __version__
from tests.released.interface import SNAPSHOT, describe, lost, short_demo


def test_nothing_of_the_released_interface_is_lost():
    released = json.loads(SNAPSHOT.read_text(encoding="utf-8"))
    with short_demo():
        gone = lost(released, describe(released))
    assert not gone, "\n".join([f"{len(gone)} released member(s) are lost:", *gone])


def test_the_version_is_raised_after_a_release():
    assert __version__ not in json.loads(SNAPSHOT.read_text(encoding="utf-8"))["versions"]


def test_a_gain_passes_and_a_loss_is_named():
    released = {"settings": ["db", "listen"], "metrics": ["fixings_well"]}
    assert (
        lost(released, {"settings": ["db", "listen", "new"], "metrics": ["fixings_well"], "new": ["a"]}) == []
    )
    assert lost(released, {"settings": ["db"]}) == ["settings: listen", "metrics: fixings_well"]


def test_the_rules_package_still_gives_the_names_that_it_took_from_its_parts():
    from fixings.gate import checks
    from fixings.rules import RULES, Rule, checked

    assert (checked, type(RULES["sugar"])) == (checks.checked, Rule)
