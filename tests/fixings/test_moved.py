"""Modules that have moved still import by their old paths. `tests/released` holds that each old path is there."""

import subprocess
import sys
from decimal import Decimal
from importlib import import_module
from io import BytesIO
from operator import attrgetter

import pytest

from fixings.moved import MOVED, NAMES
from fixings.observations import Kind
from sources.files import ReadOptions
from tests.fixings.facts import case_of, value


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


def test_a_renamed_name_is_the_new_one_by_either_path():
    from fixings.rules.sets import Whole
    from ingest.watch.standings import Standing

    from fixings.inputs.sets import SelectedSeries
    from ingest.watch import watchlist

    assert (Whole, Standing, watchlist.Standing) == (SelectedSeries, *[watchlist.ContractState] * 2)
    assert not hasattr(watchlist, "Sitting")


def test_a_star_import_and_a_packages_attribute_give_the_old_names():
    program = "from fixings.prices import *; from fixings.rules import *; import fixings.rules as rules"
    subprocess.run(
        [sys.executable, "-c", f"{program}; Second, Price, settle, rules.sugar, rules.sessions"], check=True
    )


def test_every_row_of_the_table_leads_somewhere():
    for path in MOVED:
        assert import_module(path)
    for path, names in NAMES.items():
        assert all(attrgetter(name)(import_module(path)) is not None for name in names), path


def test_a_program_for_the_old_rules_still_gets_its_price():
    from fixings.rules.rule import window_of

    from fixings import rules

    close = value("index-closes:RGBI", "2024-11-29", "98.6")
    case = case_of("RGBI-12.24", [close])
    rule = case.terms.settlement
    assert {
        each.price for each in (rules.settle(case), rule.settle(case), rules.index_close.RULE.settle(case))
    } == {9860}
    assert (rule.has_editions, case.edition, case.first_method, window_of(case)) == (
        True,
        case.terms,
        False,
        None,
    )
    assert (close.evidence.voice, rule.execution(case, close.day).day) == ("file", close.day)
    mix = case_of("MIX-12.24")
    assert mix.terms.settlement.window(mix.terms).index == "IMOEX"


def test_a_program_for_the_old_actions_still_acts(app):
    from ingest.intake.people import Operator

    from ingest.pricing.operators import act

    done = act(
        app, "override", app.contract("RGBI-12.24"), Operator("checked", "ann"), Decimal(9860), None, False
    )
    assert (done.record.price, done.record.seq) == (9860, None)


def test_a_program_for_the_old_import_still_imports(app):
    from ingest.importing import import_file

    rows = BytesIO(b"date,close\n2024-11-29,98.6\n")
    assert import_file(app, Kind.INDEX_CLOSES, rows, "closes.csv", ReadOptions(series="RGBI")).added == 1
