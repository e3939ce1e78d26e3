"""Modules that have moved still import by their old paths. `tests/released` holds that each old path is there."""

import pytest


def test_a_module_that_moved_whole_is_the_same_module():
    import ingest.feed.api

    import ingest.web.api
    from ingest import settle
    from ingest.pricing import settle as moved

    assert (settle, ingest.feed.api) == (moved, ingest.web.api)
    assert settle.__name__ == "ingest.pricing.settle"


def test_a_module_that_was_split_has_the_names_of_its_parts():
    from ingest.listing import dates_of, recorded
    from ingest.status import LEADER

    assert (dates_of.__module__, recorded.__module__) == ("ingest.pricing.expiries", "ingest.pricing.history")
    assert LEADER == "leader"


def test_a_module_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import ingest.feed.nothing  # noqa: F401
