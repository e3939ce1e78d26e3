"""A file in `ice_dir` counts as on time, and nothing settles on the folder without having read it."""

from datetime import date

import pytest

from tests.ingest.daemon.test_folder import EARLIER, HEADER, day, final, says  # noqa: F401
from tests.support import msk


@pytest.fixture
def friday(day, exchange):  # noqa: F811
    """The site never has Friday's value, and the daemon knows Thursday's."""
    exchange.market.published["ice-settlements:SBH25", date(2025, 2, 28)] = msk("2025-03-05 00:00")
    exchange.market.daily["ice-settlements:SBH25"] = {date(2025, 2, 27): "16.00"}
    day.start("2025-02-28 12:00", ice_site=True)
    day.stop()
    return day


def test_a_file_that_waited_for_the_daemon_is_not_late(friday):
    (friday.folder / "sugar.csv").write_text(says("15.87"))
    friday.start("2025-03-03 13:05", ice_site=True)
    assert friday.outcomes() == final("15.87")


def test_a_file_of_the_last_second_is_not_late(friday):
    friday.start("2025-03-03 12:59:55", ice_site=True)
    friday.write("sugar.csv", says("15.87"))
    assert friday.outcomes() == final("15.87")


@pytest.mark.parametrize("way_out", ["the daemon", "import"])
@pytest.mark.parametrize("stored", [HEADER + EARLIER, says("15.78")], ids=["a fallback", "an old value"])
def test_backfill_records_nothing_while_the_folder_has_an_unread_file(
    friday, direct, cli, clock, stored, way_out
):
    friday.start("2025-03-01 09:00")
    friday.write("old.csv", stored)
    friday.stop()
    (friday.folder / "old.csv").write_text(says("15.87"))
    clock.moment, backfill = (
        msk("2025-03-03 13:05"),
        ("backfill", "--from", "2025-03-03", "--to", "2025-03-03"),
    )
    ran = cli(*backfill, on=direct(assets=["SUGR"], ice_dir=friday.folder, ice_site=False))
    assert (ran.code, "old.csv" in ran.err, cli("list", "--json").json) == (1, True, []), ran
    if way_out == "import":
        assert cli("import", "ice-settlements", friday.folder / "old.csv").code == 0
        assert (
            "old.csv"
            not in cli(*backfill, on=direct(assets=["SUGR"], ice_dir=friday.folder, ice_site=False)).err
        )
    else:
        friday.start("2025-03-03 13:06")
    assert cli("list", "--json").json[0]["price"] == "29.70"
