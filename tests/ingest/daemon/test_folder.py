"""Files in `ice_dir` that are copied slowly, come twice, or are moved about."""

import gzip
import os
import shutil
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from hashlib import sha256
from itertools import count
from threading import Event
from types import SimpleNamespace

import pytest

from fixings.inputs.ice_folder import listed_files
from ingest.daemon import folder as daemon_folder
from store import evidence
from store.facts import StoredFacts
from tests.ingest.daemon.test_daemon_days import ICE_DAY, SBH25, SIGNED, feed, open_alerts, start
from tests.support import eventually, msk, suspend

HEADER, EARLIER = "contract,date,settle\n", "SBH25,2025-02-27,16.00\n"
# Each times 2.2046 x 84.88 / 100
PRICES = {"15": "28.07", "15.87": "29.70", "19.52": "36.53", "19.25": "36.02", "16.00": "29.94"}


def says(cents, end="\n"):
    return f"{HEADER}SBH25,2025-02-28,{cents}{end}"


class Day:
    """SUGR-3.25's last weekend. Each file is written later than the one before it."""

    def __init__(self, direct, clock, folder):
        self._direct, self._clock, self.folder = direct, clock, folder
        self._times, self._driver = count(1_000_000, 60), None
        folder.mkdir()

    def start(self, when, **settings):
        self.stop()
        settings = {"ice_site": False} | settings
        self.app = self._direct(assets=["SUGR"], ice_dir=self.folder, rehearse=False, **settings)
        self._driver = start(self.app, self._clock, when)
        self.wait(4)

    def stop(self):
        if self._driver:
            self._driver.service.close()

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(self.folder / name, (written := next(self._times), written))
        self.wait(8)

    def wait(self, seconds):
        step = timedelta(seconds=2 if seconds <= 60 else 30)
        self._driver.run_until(self._clock.moment + timedelta(seconds=seconds), step)

    def set_clock(self, when):
        self._clock.moment = msk(when)

    def outcomes(self):
        return [event[2:] for event in feed(self.app)]

    def on_monday(self):
        self.start("2025-03-03 09:00")
        return self.outcomes()


@pytest.fixture
def day(exchange, direct, clock, tmp_path, cli):
    exchange.market.daily["fx-fixings:USDFIXME"][date(2025, 2, 28)] = "84.8800"
    exchange.market.daily["cbr-rates:USD"][date(2025, 3, 1)] = "84.8800"
    made = Day(direct, clock, tmp_path / "ice")
    yield made
    made.stop()
    assert cli("verify").code == 0


def final(cents):
    return [("final", PRICES[cents])]


def is_held(outcomes):
    return {status for status, _ in outcomes} == {"provisional"}


def withdraw(cli, text):
    assert cli("withdraw", sha256(text.encode()).hexdigest(), *SIGNED).code == 0


def as_html(cents):
    cells = "<tr><th>contract<th>date<th>settle\n<tr><td>SBH25<td>2025-02-28"
    return f"<table>{cells}<td>{cents}</table>"


@pytest.mark.parametrize(
    ("whole", "cut"),
    [
        (says("15.87").encode(), 4),
        (says("15.87", "\r\n").encode("utf-16"), 10),
        (as_html("15.87").encode(), 11),
    ],
    ids=["csv", "utf-16", "html"],
)
def test_a_copy_that_stalls_within_a_number_is_not_read(day, whole, cut):
    day.start("2025-03-03 09:00")
    day.write("sugar", whole[:-cut])
    day.wait(300)
    assert day.outcomes() == []
    day.write("sugar", whole)
    assert day.outcomes() == final("15.87")


def test_a_file_that_was_saved_with_no_line_end_is_read_after_ten_minutes(day):
    day.start("2025-03-03 06:00")
    day.write("sugar.csv", says("15.87", ""))
    day.wait(540)
    assert day.outcomes() == []
    day.wait(90)
    assert day.outcomes() == final("15.87")


@pytest.mark.parametrize(
    "part",
    [says("15", ""), says("15")[:-7], "", gzip.compress(says("15.87").encode())[:-9], HEADER + "\0" * 30],
    ids=["in the number", "in the date", "empty", "gzip", "space set aside"],
)
def test_an_unfinished_file_holds_the_fallback_at_the_cutoff(day, cli, part):
    day.start("2025-03-03 12:58")
    day.write("thursday.csv", HEADER + EARLIER)
    day.write("friday", part)
    day.wait(180)
    assert day.outcomes() == [("provisional", PRICES["16.00"])]
    assert "friday" in open_alerts(day.app)["provisional"].message
    assert cli("price", "SUGR-3.25", "--json").json["usable"] is False
    day.write("friday", says("15.87"))
    assert day.outcomes()[1:] == final("15.87")


def test_a_line_end_that_is_still_missing_after_the_cutoff_holds_the_price(day, exchange):
    """The site lacks the value at the cut-off. Yet it is not late, as its file had come."""
    exchange.market.published["ice-settlements:SBH25", date(2025, 2, 28)] = msk("2025-03-04 00:00")
    day.start("2025-02-28 12:00", ice_site=True)
    day.start("2025-03-03 12:58", ice_site=True)
    day.write("friday.csv", says("15.87", ""))
    day.wait(660)
    assert is_held(day.outcomes())
    assert "add the line end" in open_alerts(day.app)["provisional"].message
    day.write("friday.csv", says("15.87"))
    assert day.outcomes()[-1:] == final("15.87")


def test_a_copy_that_stalls_at_a_line_end_gives_no_fallback(day):
    day.start("2025-03-03 12:59:50")
    day.write("sugar.csv", HEADER + EARLIER)
    day.write("sugar.csv", f"{HEADER}{EARLIER}SBH25,2025-02-28,15.87\n")
    assert day.outcomes() == final("15.87")


@pytest.mark.parametrize("way_out", ["remove", "approve"])
def test_an_operator_can_end_the_hold(day, cli, way_out):
    day.start("2025-03-03 12:59")
    day.write("thursday.csv", HEADER + EARLIER)
    day.write("friday.csv", says("15", ""))
    day.wait(60)
    if way_out == "remove":
        (day.folder / "friday.csv").unlink()
    else:
        assert cli("approve", "SUGR-3.25", *SIGNED).code == 0
    day.wait(40)
    assert day.outcomes()[1:] == [("fallback" if way_out == "remove" else "override", PRICES["16.00"])]


@pytest.mark.parametrize(
    "part", [says("19.5", ""), gzip.compress(says("19.52").encode())[:-9]], ids=["csv", "gzip"]
)
def test_a_stored_value_waits_for_a_correction_that_is_being_copied(day, cli, part):
    day.start("2025-03-02 23:58")
    day.write("sugar", says("19.25"))
    day.write("correction", part)
    day.wait(300)
    cli("backfill", "--from", "2025-03-03", "--to", "2025-03-03", "--publish", on=day.app)
    assert cli("price", "SUGR-3.25", "--json").json["status"] == "pending"
    day.write("correction", says("19.52"))
    assert day.outcomes() == final("19.52")


@pytest.mark.parametrize("name", ["sugar.csv", "correction.csv"])
def test_a_file_with_no_line_end_replaces_no_value(day, cli, name):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.25"))
    day.write(name, says("19.5", ""))
    day.wait(660)
    assert is_held(day.on_monday())
    day.write(name, says("19.52"))
    assert day.outcomes()[1:] == final("19.52")


def test_a_stored_value_is_held_at_the_cutoff_while_a_file_is_unfinished(day):
    (day.folder / "a.csv").write_text(says("19.25"))
    (day.folder / "b.csv").write_text(says("19.5", ""))
    day.start("2025-03-03 12:58")
    day.wait(60)
    assert day.outcomes() == []
    day.wait(90)
    assert day.outcomes() == [("provisional", PRICES["19.25"])]
    assert "b.csv" in open_alerts(day.app)["provisional"].message


def test_the_next_days_unfinished_file_calls_nobody_about_a_released_price(day):
    day.start("2025-03-03 09:00")
    day.write("friday.csv", says("15.87"))
    before = set(open_alerts(day.app))
    day.write("may.csv", HEADER + "SBK25,2025-02-28,16.1")
    day.wait(60)
    assert (day.outcomes(), set(open_alerts(day.app)) - before) == (final("15.87"), set())


def test_a_marker_file_holds_nothing(day):
    day.start("2025-03-03 12:55")
    (day.folder / "sugar.csv.done").touch()
    day.write("sugar.csv", says("15.87"))
    assert day.outcomes() == final("15.87")


def test_a_restart_does_not_wait_again_for_a_file_that_was_read(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("15.87", ""))
    day.wait(660)
    assert day.on_monday() == final("15.87")


def test_a_start_within_a_stall_does_not_go_by_the_files_own_time(day):
    (day.folder / "sugar.csv").write_text(says("15", ""))
    day.start("2025-03-03 09:00")
    day.stop()
    day.start("2099-03-03 09:00")  # by which the file is years old
    with day.app.db.read() as tx:
        assert evidence.of_series(tx, "ice-settlements:*") == []


def test_a_price_that_does_not_rest_on_the_folder_does_not_wait_for_it(day, exchange):
    exchange.market.daily["ice-settlements:SBH25"][date(2025, 2, 28)] = "15.87"
    day.start("2025-02-28 12:00", ice_site=True)
    (day.folder / "cocoa.csv").write_text(HEADER + "CCK25,2025-02-28,91")
    day.start("2025-03-03 09:00", ice_site=True)
    day.wait(30)
    assert day.outcomes() == final("15.87")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_files_latest_content_counts_though_its_bytes_are_known(day, restarts):
    day.start("2025-03-01 09:00")
    for cents in ("19.52", "19.25", "19.52"):
        if restarts:
            day.start("2025-03-01 10:00")
        day.write("sugar.csv", says(cents))
    assert day.on_monday() == final("19.52")


@pytest.mark.parametrize("third", ["a.csv", "a.csv.bak"])
@pytest.mark.parametrize("grown", ["", "SBK25,2025-02-28,16.10\n"], ids=["the same bytes", "grown"])
@pytest.mark.parametrize("wrong", ["19.52", "19.25"])
def test_a_replaced_value_that_comes_back_holds_the_price(day, cli, third, grown, wrong):
    """It may be the sender's last word, or only a copy of the old file."""
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.52"))
    day.write("b.csv", says("19.25"))
    day.write(third, says("19.52") + grown)
    assert is_held(day.on_monday())
    assert all(text in open_alerts(day.app)["provisional"].message for text in (third, "b.csv"))
    withdraw(cli, says("19.52") + grown if wrong == "19.52" else says("19.25"))
    day.wait(8)
    assert day.outcomes()[1:] == final("19.25" if wrong == "19.52" else "19.52")


@pytest.mark.parametrize(("name", "cents"), [("a.csv", "19.25"), ("b.csv", "19.52")])
def test_mending_the_wrong_file_ends_the_hold(day, name, cents):
    day.start("2025-03-01 09:00")
    for each in (("a.csv", "19.52"), ("b.csv", "19.25"), ("a.csv", "19.52")):
        day.write(each[0], says(each[1]))
    assert is_held(day.on_monday())
    day.write(name, says(cents))
    assert day.outcomes()[1:] == final(cents)


def test_a_job_that_copies_the_folder_again_and_again_does_not_fill_the_store(day):
    day.start("2025-03-01 09:00")
    for _ in range(5):
        day.write("a.csv", says("19.52"))
        day.write("b.csv", says("19.25"))
    with day.app.db.read() as tx:
        imports = evidence.of_series(tx, "ice-settlements:*")
    assert [item.url for item in imports] == ["file:a.csv", "file:b.csv"] * 2


def test_a_new_file_that_is_seen_to_come_later_counts_though_their_times_are_close(day):
    day.start("2025-03-01 09:00")
    for name, cents, written in (("a.csv", "19.52", 1000), ("b.csv", "19.25", 1001)):
        dated(day, name, says(cents), written)
        day.wait(8)
    assert day.on_monday() == final("19.25")


def test_a_file_that_is_put_back_with_its_old_time_counts(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.52"))
    (day.folder / "sugar.csv").rename(day.folder / "saved.tmp")
    day.write("sugar.csv", says("19.25"))
    (day.folder / "saved.tmp").replace(day.folder / "sugar.csv")
    day.wait(8)
    assert day.on_monday() == final("19.52")


def test_new_content_of_the_same_size_and_time_is_read(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.52"))
    before = (day.folder / "sugar.csv").stat()
    (day.folder / "new.tmp").write_text(says("19.25"))
    os.utime(day.folder / "new.tmp", ns=(before.st_atime_ns, before.st_mtime_ns))
    (day.folder / "new.tmp").replace(day.folder / "sugar.csv")
    day.wait(8)
    assert "source-corrected" in open_alerts(day.app)


def with_an_old_and_a_new_file(day):
    day.start("2025-03-01 09:00")
    day.write("new.csv.1", says("19.00"))
    day.write("old.csv", says("19.52"))
    day.write("new.csv", says("19.25"))
    day.stop()


def packed(folder):
    """As gzip does it, with the file's own time."""
    old = folder / "old.csv"
    (folder / "old.csv.gz").write_bytes(gzip.compress(old.read_bytes()))
    os.utime(folder / "old.csv.gz", ns=(0, old.stat().st_mtime_ns))
    old.unlink()


def copied_to_another_disk(folder):
    for number, name in enumerate(("new.csv", "old.csv")):
        os.utime(folder / name, (2_000_000 + number,) * 2)


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: None,
        lambda folder: (folder / "new.csv").unlink(),
        lambda folder: (folder / "old.csv").rename(folder / "old.csv.read"),
    ],
    ids=["nothing", "the new one removed", "renamed"],
)
def test_a_restart_lets_no_old_file_undo_a_newer_one(day, change):
    with_an_old_and_a_new_file(day)
    change(day.folder)
    assert day.on_monday() == final("19.25")


@pytest.mark.parametrize(
    "change",
    [lambda folder: (folder / "old.csv").replace(folder / "new.csv.1"), copied_to_another_disk, packed],
    ids=["rotated", "copied", "packed"],
)
def test_an_old_file_that_looks_new_after_a_restart_holds_the_price(day, change):
    with_an_old_and_a_new_file(day)
    change(day.folder)
    assert is_held(day.on_monday())


def test_an_old_file_that_comes_last_holds_the_price_until_it_is_withdrawn(day, cli):
    day.start("2025-03-01 09:00")
    day.write("new.csv", says("19.52"))
    (day.folder / "old.csv").write_text(says("19.25"))
    os.utime(day.folder / "old.csv", (1, 1))
    day.wait(8)
    assert is_held(day.on_monday())
    withdraw(cli, says("19.25"))
    day.wait(8)
    assert day.outcomes()[1:] == final("19.52")


def test_withdrawn_bytes_that_come_again_are_refused_aloud(day, cli):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.52"))
    withdraw(cli, says("19.52"))
    day.start("2025-03-01 10:00")
    assert "bad-file" not in open_alerts(day.app)
    day.write("b.csv", says("19.52"))
    assert "withdrawn" in open_alerts(day.app)["bad-file"].message


def test_importing_the_unfinished_file_by_hand_releases_nothing(day, cli):
    day.start("2025-03-03 12:58")
    day.write("sugar.csv", says("15", ""))
    ran = cli("import", "ice-settlements", day.folder / "sugar.csv")
    assert "no line end" in ran.out + ran.err
    day.wait(720)
    assert is_held(day.outcomes())


def test_a_value_that_is_typed_with_no_line_end_is_final(day, load):
    day.start("2025-03-03 13:10")
    load("ice-settlements", says("15.87", ""))
    day.wait(8)
    assert day.outcomes()[-1:] == final("15.87")


def test_the_same_bytes_that_are_copied_again_and_again_are_read(day):
    day.start("2025-03-03 09:00")
    for _ in range(3):
        day.write("sugar.csv", says("15.87", ""))
        day.wait(240)
    assert day.outcomes() == final("15.87")


def test_a_file_that_never_settles_alerts(day):
    day.start("2025-03-01 09:00")
    for number in range(14):
        day.write("sugar.csv", says(f"15.{number}", ""))
        day.wait(270)
    assert "for an hour" in open_alerts(day.app)["bad-file"].message


def test_a_file_that_is_put_back_against_a_copy_of_its_successor_holds_the_price(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.52"))
    (day.folder / "sugar.csv").rename(day.folder / "saved.tmp")
    day.write("sugar.csv", says("19.25"))
    day.write("copy.csv", says("19.25"))
    (day.folder / "saved.tmp").replace(day.folder / "sugar.csv")
    day.wait(8)
    assert is_held(day.on_monday())


def test_a_file_that_is_saved_again_just_after_its_rival_was_holds_the_price(day):
    day.start("2025-03-01 09:00")
    for name, cents in (("a.csv", "19.52"), ("b.csv", "19.25"), ("b.csv", "19.25"), ("a.csv", "19.52")):
        day.write(name, says(cents))
    assert is_held(day.on_monday())


def test_a_second_copy_that_stops_for_good_holds_the_first_until_it_is_removed(day):
    """Its 15 may be the start of the same figure, or of a correction."""
    day.start("2025-03-02 23:50")
    day.write("sugar.csv", says("15.87"))
    day.write("sugar.csv", says("15", ""))
    day.wait(660)
    assert (day.outcomes(), "bad-file" in open_alerts(day.app)) == ([], True)
    (day.folder / "sugar.csv").unlink()
    day.wait(8)
    assert day.outcomes() == final("15.87")


def dated(day, name, text, written):
    (day.folder / name).write_text(text)
    os.utime(day.folder / name, (written, written))


def test_files_of_one_batch_are_no_copies_of_each_other(day):
    day.start("2025-03-01 09:00")
    day.write("fix.csv", HEADER + "SBH25,2025-02-26,16.01\n")
    dated(day, "a.csv", HEADER + "SBK25,2025-02-28,16.10\n", 1000)
    dated(day, "b.csv", says("15.87") + "SBH25,2025-02-26,16.00\n", 1000)
    day.wait(8)
    assert day.on_monday() == final("15.87")


def test_an_old_file_that_is_copied_just_after_its_correction_holds_the_price(day):
    day.start("2025-03-01 09:00")
    day.write("old.csv", says("19.25"))
    dated(day, "correction.csv", says("19.52"), 2_000_000)
    dated(day, "old.csv", says("19.25"), 2_000_001)
    day.wait(8)
    assert is_held(day.on_monday())


def test_a_file_that_is_always_refreshed_delays_the_fallback_two_minutes_at_most(day):
    day.start("2025-03-03 12:59:30")
    for number in range(9):
        day.write("sugar.csv", f"{HEADER}{EARLIER}SBK25,2025-02-27,16.{number}\n")
        day.wait(12)
    assert day.outcomes() == [("fallback", PRICES["16.00"])]


def test_a_log_in_the_folder_holds_a_price_for_an_hour_at_most(day):
    (day.folder / "sync.log").write_text("started\n")
    (day.folder / "sugar.csv").write_text(says("15.87"))
    day.start("2025-03-03 09:00")
    for number in range(14):
        day.write("sync.log", "started\n" * (number + 2))
        day.wait(270)
    assert day.outcomes() == final("15.87")


def test_a_whole_file_may_follow_a_stalled_one_that_is_removed(day):
    day.start("2025-03-03 12:58")
    day.write("thursday.csv", HEADER + EARLIER)
    day.write("friday.csv", says("15", ""))
    day.wait(180)
    (day.folder / "friday.csv").unlink()
    day.wait(10)
    day.write("friday.csv", says("15.87"))
    assert day.outcomes()[1:] == final("15.87")


@pytest.mark.parametrize("apart", [0, 1])
def test_two_files_that_come_together_and_differ_hold_the_price(day, apart):
    day.start("2025-03-01 09:00")
    dated(day, "correction.csv", says("19.52"), 1000)
    dated(day, "settlements.csv", says("19.25"), 1000 + apart)
    day.wait(8)
    assert is_held(day.on_monday())


def test_an_older_version_that_was_never_read_holds_the_price(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.52"))
    day.stop()
    dated(day, "sugar.csv", says("19.25"), 1000)
    assert is_held(day.on_monday())


def test_a_renamed_old_file_in_a_folder_that_is_copied_holds_the_price(day):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.25"))
    day.write("b.csv", says("19.52"))
    (day.folder / "a.csv").rename(day.folder / "old.csv")
    day.wait(8)
    day.stop()
    dated(day, "b.csv", says("19.52"), 2_000_000)
    dated(day, "old.csv", says("19.25"), 2_000_010)
    assert is_held(day.on_monday())


def test_a_change_of_mode_does_not_save_a_file_that_is_dated_ahead(day):
    day.start("2025-03-01 09:00")
    for name, cents in (("a.csv", "19.25"), ("b.csv", "19.52")):
        dated(day, name, says(cents), 4_000_000_000)
        day.wait(8)
    (day.folder / "a.csv").chmod(0o640)
    assert day.on_monday() == final("19.52")


def test_an_unfinished_file_holds_nothing_once_the_folder_is_turned_off(day, direct, clock):
    day.start("2025-03-03 12:58")
    day.write("thursday.csv", HEADER + EARLIER)
    day.write("friday.csv", says("15", ""))
    day.stop()
    with start(direct(assets=["SUGR"], ice_site=False, rehearse=False), clock, "2025-03-03 13:01") as driver:
        driver.step()
    assert day.outcomes() == [("fallback", PRICES["16.00"])]


def test_a_missing_price_names_the_unfinished_file(day):
    day.start("2025-03-03 12:59")
    day.write("friday.csv", says("15.87", ""))
    day.wait(60)
    assert "friday.csv" in open_alerts(day.app)["missing"].message


def test_a_dead_copy_does_not_undo_the_whole_one_that_followed(day):
    day.start("2025-03-01 09:00")
    day.write("first try.csv", says("15", ""))
    day.write("second try.csv", says("15.87"))
    day.wait(660)
    assert "first try.csv" in open_alerts(day.app)["bad-file"].title
    day.on_monday()
    day.wait(660)  # The clock of this test is behind the files', so the wait begins again.
    assert day.outcomes() == final("15.87")


def test_a_folder_whose_files_agree_can_be_copied_again_whole(day):
    day.start("2025-03-01 09:00")
    day.write("old.csv", HEADER + EARLIER)
    day.write("new.csv", says("15.87") + EARLIER)
    copied_to_another_disk(day.folder)
    day.wait(8)
    assert day.on_monday() == final("15.87")


def test_a_refused_file_that_is_imported_by_hand_alerts_no_more(day, cli):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", "date,settle\n2025-02-28,15.87\n")
    assert "bad-file" in open_alerts(day.app)
    assert cli("import", "ice-settlements", day.folder / "sugar.csv", "--series", "SBH25").code == 0
    assert (day.on_monday(), "bad-file" in open_alerts(day.app)) == (final("15.87"), False)


@pytest.mark.parametrize("cut", ["SBH25,2025-02-27,15", "SBK25,2025-02-28,15"])
@pytest.mark.parametrize("since", ["12:30", "12:55"])
def test_no_fallback_goes_out_while_a_copy_may_have_stopped_before_the_row(day, cut, since):
    day.start(f"2025-03-03 {since}")
    day.write("old.csv", HEADER + "SBH25,2025-02-26,16.00\n")
    day.write("sugar.csv", HEADER + cut)
    day.wait(1900)
    assert (is_held(day.outcomes()), "sugar.csv" in open_alerts(day.app)["provisional"].message) == (
        True,
        True,
    )
    day.write("sugar.csv", f"{HEADER}{cut}.50\nSBH25,2025-02-28,15.87\n")
    assert day.outcomes()[-1:] == final("15.87")


def test_a_file_that_a_slow_clock_refused_is_read_when_the_clock_is_right(day):
    (day.folder / "sugar.csv").write_text(says("15.87"))
    day.start("2025-02-26 12:45")
    day.wait(8)
    assert "future" in open_alerts(day.app)["bad-file"].message
    day.set_clock("2025-03-03 13:00")
    day.wait(8)
    assert (day.outcomes(), "bad-file" in open_alerts(day.app)) == (final("15.87"), False)


def test_a_list_of_unfinished_files_from_a_fast_clock_is_cleared(day):
    day.start("2025-03-03 12:40")
    day.write("sugar.csv", says("15", ""))
    day.stop()
    (day.folder / "sugar.csv").write_text(says("15.87"))
    day.start("2025-03-03 12:30")
    day.wait(900)
    assert (day.outcomes(), unfinished_now(day)) == (final("15.87"), [])


def unfinished_now(day):
    with day.app.db.read() as tx:
        return list(listed_files(StoredFacts(tx), "unfinished-files:*"))


@pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("is_away", [False, True])
def test_after_a_backup_is_restored_in_place_the_daemon_forgets_what_it_had_read(
    day, load, tmp_path, is_away
):
    day.start("2025-03-02 23:50")
    with closing(sqlite3.connect(day.app.db.path)) as store, closing(sqlite3.connect(":memory:")) as backup:
        store.backup(backup)
        day.write("sugar.csv", says("15.87"))
        load("ice-settlements", says("15.25"), "--correct", *SIGNED)
        day.wait(8)
        backup.backup(store)
    if is_away:
        day.folder.rename(tmp_path / "away")
        day.wait(8)
        (tmp_path / "away").rename(day.folder)
    day.wait(660)
    assert day.outcomes() == final("15.87")


@pytest.mark.parametrize(
    "cut",
    [
        says("", "").encode(),
        gzip.compress(says("15.87").encode())[:-9],
        f"{HEADER}SBK25,2025-02-28,16".encode(),
    ],
    ids=["before the number", "gzip", "in another row"],
)
def test_a_file_that_is_not_read_whole_holds_the_fallback_for_as_long_as_it_is_there(day, cut):
    day.start("2025-03-03 12:55")
    day.write("thursday.csv", HEADER + EARLIER)
    day.write("friday", cut)
    day.wait(700)
    day.write("cocoa.csv", HEADER + "CCK25,2025-02-28,9100\n")
    day.start("2025-03-03 13:20")
    day.wait(700)
    assert (is_held(day.outcomes()), "friday" in open_alerts(day.app)["provisional"].message) == (True, True)
    (day.folder / "friday").unlink()
    day.wait(40)
    assert day.outcomes()[-1:] == [("fallback", PRICES["16.00"])]


def test_an_old_copy_of_the_folder_on_another_host_holds_the_price(day):
    day.start("2025-03-01 09:00")
    for cents, written in (("19.52", 1000), ("19.25", 2000)):
        dated(day, "sugar.csv", says(cents), written)
        day.wait(8)
    day.stop()
    dated(day, "sugar.csv", says("19.52"), 1000)
    assert is_held(day.on_monday())


@pytest.mark.parametrize("publish", [shutil.copy2, os.symlink])
def test_a_name_that_repeats_other_files_is_read_when_it_goes_back(day, publish):
    day.start("2025-03-01 09:00")
    day.write("1.csv", says("19.52"))
    day.write("2.csv", says("19.25"))
    for name in ("2.csv", "1.csv"):
        publish(day.folder / name, day.folder / "today.tmp")
        (day.folder / "today.tmp").replace(day.folder / "today.csv")
        day.wait(8)
    assert is_held(day.on_monday())


@pytest.mark.parametrize("name", ["1.csv", "3.csv"])
def test_an_old_file_that_is_brought_back_with_its_time_holds_the_price(day, tmp_path, name):
    day.start("2025-03-01 09:00")
    day.write("1.csv", says("19.52"))
    (day.folder / "1.csv").rename(tmp_path / "kept")
    day.write("2.csv", says("19.25"))
    (day.folder / "2.csv").unlink()
    shutil.copy2(tmp_path / "kept", day.folder / name)
    day.wait(8)
    assert is_held(day.on_monday())


def test_a_rotated_file_holds_nothing_after_a_restart(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.52"))
    (day.folder / "sugar.csv").rename(day.folder / "sugar.1.csv")
    day.wait(8)
    day.write("sugar.csv", says("19.25"))
    assert day.on_monday() == final("19.25")


def test_saving_a_file_again_ends_the_hold_on_its_old_time(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("19.25"))
    day.stop()
    dated(day, "sugar.csv", says("19.52"), 1000)
    assert is_held(day.on_monday())
    day.write("sugar.csv", says("19.52"))
    assert day.outcomes()[1:] == final("19.52")


def test_a_name_that_was_unfinished_days_ago_holds_the_price_again(day):
    day.start("2025-02-28 09:00")
    day.write("sugar.csv", HEADER + EARLIER[:-2])
    day.stop()
    (day.folder / "sugar.csv").write_text(HEADER + EARLIER)
    day.start("2025-03-03 12:59")
    day.write("sugar.csv", says("15", ""))
    day.wait(120)
    assert is_held(day.outcomes())


@pytest.mark.parametrize(
    ("is_back", "reason"), [(False, "folder could not be read"), (True, "no imported file")]
)
def test_a_fallback_says_whether_the_folder_could_be_read(day, cli, is_back, reason):
    day.start("2025-03-03 12:50")
    day.write("thursday.csv", HEADER + EARLIER)
    away = day.folder.rename(day.folder.with_name("away"))
    day.wait(60)
    if is_back:
        away.rename(day.folder)
    day.wait(600)
    assert day.outcomes() == [("fallback", PRICES["16.00"])]
    assert reason in cli("list", "--json").json[0]["notes"][0]


@pytest.mark.parametrize(
    ("name", "whole", "cut"),
    [
        ("a.csv", says("15.87").encode(), 4),
        ("a.csv", says("19.52").encode(), 8),
        ("b.csv", f"{HEADER}SBK25,2025-02-28,16.25\nSBH25,2025-02-28,19.52\n".encode(), 26),
        ("b.csv.gz", gzip.compress(says("19.52").encode()), 9),
    ],
    ids=["the start of the old file", "before the number", "in an earlier row", "gzip"],
)
def test_a_correction_that_stalls_for_long_holds_the_value_before_it(day, name, whole, cut):
    day.start("2025-03-02 23:40")
    day.write("a.csv", says("15.25"))
    day.write(name, whole[:-cut])
    day.wait(1800)
    day.start("2025-03-03 09:00")
    day.wait(700)
    assert day.outcomes() == []
    day.write(name, whole)
    assert day.outcomes() == final("15.87" if cut == 4 else "19.52")


def test_a_file_that_was_refused_before_the_value_came_holds_nothing(day):
    day.start("2025-03-02 23:00")
    day.write("readme.txt", "These files come from ICE.\n")
    day.write("a.csv", says("15.87"))
    day.wait(3700)
    assert day.outcomes() == final("15.87")


def test_a_restore_by_sqlite_itself_is_no_loss_even_once_it_reaches_the_file(day, cli, tmp_path):
    day.start("2025-03-02 23:50")
    assert cli("backup", tmp_path / "night.db").code == 0
    with closing(sqlite3.connect(day.app.db.path)) as store, closing(sqlite3.connect("night.db")) as backup:
        backup.backup(store)
        store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    day.write("sugar.csv", says("15.87"))
    day.wait(660)
    assert day.outcomes() == final("15.87")


def test_a_correction_that_fails_again_and_again_never_lets_the_old_value_out(day):
    day.start("2025-03-02 23:40")
    day.write("a.csv", says("15.25"))
    for attempt in range(16):
        day.write("b.csv.gz", gzip.compress(says("15.87").encode(), mtime=attempt)[:-9])
        day.wait(300)
    assert day.outcomes() == []


def test_a_folder_that_is_mounted_again_has_no_news(day):
    day.start("2025-03-02 23:50")
    day.write("a.csv", says("19.52"))
    day.write("b.csv", says("19.25"))
    away = day.folder.rename(day.folder.with_name("away"))
    day.folder.mkdir()
    day.wait(16)
    away.replace(day.folder)
    day.wait(660)
    assert day.outcomes() == final("19.25")


@pytest.fixture
def hang(monkeypatch):
    """Make one of the daemon's calls to the folder hang, as on a dead mount, until `mended` is set."""
    mount = SimpleNamespace(mended=Event(), hung_calls=0)
    monkeypatch.setattr(daemon_folder, "_HUNG_SECONDS", 0.5)

    def hang(name):
        real = getattr(daemon_folder, name)

        def hanging(path):
            mount.hung_calls += not mount.mended.is_set()
            assert mount.mended.wait(20), "the daemon waited for the mount"
            return real(path)

        monkeypatch.setattr(daemon_folder, name, hanging)
        return mount

    yield hang
    mount.mended.set()


@pytest.mark.parametrize("call", ["files_in", "digest_of"])
def test_a_hung_mount_does_not_keep_back_the_sites_price(day, exchange, hang, call):
    exchange.market.daily[SBH25][ICE_DAY] = "15.87"
    exchange.market.published[SBH25, ICE_DAY] = msk("2025-03-03 12:52")
    day.start("2025-02-28 12:00", ice_site=True)
    day.start("2025-03-03 12:50", ice_site=True)
    mount = hang(call)
    day.write("friday.csv", says("15.87"))
    day.wait(180)
    assert day.outcomes() == final("15.87")
    assert "ICE folder" in open_alerts(day.app)["job-failing"].title
    assert mount.hung_calls == 1


def test_a_file_that_cannot_be_read_for_a_while_holds_the_fallback(day, hang):
    day.start("2025-03-03 12:57")
    day.write("thursday.csv", HEADER + EARLIER)
    mount = hang("digest_of")
    day.write("friday.csv", says("15.87"))
    day.wait(240)
    assert is_held(day.outcomes())
    mount.mended.set()
    eventually(lambda: day.wait(2) or day.outcomes()[-1:] == final("15.87"))


def copy_an_archive(day, numbers):
    """A new file comes before every look."""
    for number in numbers:
        (day.folder / f"{number}.csv").write_text(f"{HEADER}SBK25,2025-02-27,16.25\n")
        day.wait(2)


def test_a_stream_of_files_keeps_a_price_back_for_two_minutes_at_most(day, exchange):
    exchange.market.daily[SBH25][ICE_DAY] = "15.87"
    exchange.market.published[SBH25, ICE_DAY] = msk("2025-03-03 12:51")
    day.start("2025-02-28 12:00", ice_site=True)
    day.start("2025-03-03 12:50", ice_site=True)
    copy_an_archive(day, range(65))
    assert day.outcomes() == final("15.87")


def test_a_stream_of_files_hides_none_that_came_before_the_cutoff(day):
    day.start("2025-03-03 12:57")
    day.write("thursday.csv", HEADER + EARLIER)
    copy_an_archive(day, range(83))
    assert day.app.clock.now() == msk("2025-03-03 12:59:58")
    (day.folder / "friday.csv").write_text(says("15.87"))
    copy_an_archive(day, range(83, 86))
    assert day.outcomes() == final("15.87")


def test_refused_files_that_are_slow_to_read_leave_time_for_the_price(day, exchange, clock, monkeypatch):
    def slowly(path):
        if clock.moment < msk("2025-03-03 09:05"):  # or a daemon that never pauses would hang the test
            clock.moment += timedelta(seconds=20)
        return digest_of(path)

    exchange.market.daily[SBH25][ICE_DAY] = "15.87"
    day.start("2025-02-28 12:00", ice_site=True)
    for name in ("a.csv", "b.csv"):
        (day.folder / name).write_text("End of report\n")
    digest_of = daemon_folder.digest_of
    monkeypatch.setattr(daemon_folder, "digest_of", slowly)
    day.start("2025-03-03 09:00", ice_site=True)
    day.wait(30)
    assert (day.outcomes(), clock.moment < msk("2025-03-03 09:02")) == (final("15.87"), True)


@pytest.mark.parametrize("stall", [30, 700])
def test_a_stalled_copy_that_ends_after_its_correction_came_does_not_undo_it(day, stall):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.", ""))
    day.wait(stall)
    day.write("b.csv", says("19.25"))
    day.write("a.csv", says("19.52"))
    assert is_held(day.on_monday())


@pytest.mark.parametrize(
    ("name", "written", "holds"),
    [
        ("a.csv", 2000, True),
        ("a.csv", 3003, False),
        ("b.csv", 2000, True),
        ("b.csv", 3003, True),
        ("b.csv", 4000, False),
    ],
)
@pytest.mark.parametrize("then", ["nothing", "moved out", "moved out and restarted"])
def test_content_must_be_newer_than_a_repeated_delivery_to_replace_it(day, name, written, holds, then):
    day.start("2025-03-01 09:00")
    for delivered in (1000, 3000):
        dated(day, "a.csv", says("15.87"), delivered)
        day.wait(8)
    if "moved out" in then:
        (day.folder / "a.csv").unlink()
        day.wait(8)
    if "restarted" in then:
        day.start("2025-03-01 10:00")
    dated(day, name, says("19.52"), written)
    day.wait(8)
    day.set_clock("2025-03-03 09:00")
    day.wait(30)
    assert is_held(day.outcomes()) if holds else day.outcomes() == final("19.52")


def test_a_lost_folder_for_temporary_files_is_named(day, monkeypatch, tmp_path):
    day.start("2025-03-03 09:00")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    day.write("friday.csv", says("15.87"))
    day.wait(30)
    assert str(tmp_path / "gone") in open_alerts(day.app)["bad-file"].message
    (tmp_path / "gone").mkdir()
    day.wait(60)
    assert day.outcomes() == final("15.87")


def test_a_restart_makes_no_empty_folder_in_the_place_of_a_share(day, tmp_path):
    out = tmp_path / "out"
    day.start("2025-03-03 09:00", drop_dir=out)
    day.stop()
    out.rename(tmp_path / "out.away")
    day.folder.rename(tmp_path / "ice.away")
    day.start("2025-03-03 09:01", drop_dir=out)
    day.wait(60)
    assert "ICE folder" in open_alerts(day.app)["job-failing"].title
    (tmp_path / "ice.away").rename(day.folder)
    day.write("friday.csv", says("15.87"))
    day.wait(120)
    assert "delivery-stuck" in open_alerts(day.app)
    (tmp_path / "out.away").rename(out)
    day.wait(300)
    assert [path.name for path in out.iterdir()] == ["000000000001.json"]


@pytest.mark.parametrize("name", ["a.csv", "b.csv"])
@pytest.mark.parametrize("deliveries", [[3000], [1000, 3000]])
def test_an_older_file_undoes_no_newer_one_when_the_senders_clock_is_ahead(day, name, deliveries):
    day.start("2025-03-01 09:00")
    for file, cents, written in (*(("b.csv", "19.25", at) for at in deliveries), (name, "19.52", 2000)):
        dated(day, file, says(cents), 4_000_000_000 + written)
        day.wait(8)
    assert is_held(day.on_monday())


def test_backfill_records_no_fallback_while_the_folder_is_away(day, direct, cli, tmp_path):
    day.start("2025-02-28 20:00")
    day.write("thursday.csv", HEADER + EARLIER)
    day.stop()
    day.folder.rename(tmp_path / "away")
    day.set_clock("2025-03-03 13:10")
    app = direct(assets=["SUGR"], ice_dir=day.folder, ice_site=False)
    ran = cli("backfill", "--from", "2025-03-03", "--to", "2025-03-03", "--publish", on=app)
    assert (ran.code, "ice_dir is absent" in ran.out + ran.err, day.outcomes()) == (1, True, [])


def test_names_in_another_encoding_are_told_apart(day):
    first, second = (os.fsdecode(name.encode("cp1251")) for name in ("сахар.csv", "новый.csv"))
    day.start("2025-03-01 09:00")
    day.write(first, says("19.25"))
    day.write(second, says("19.5", ""))
    assert day.on_monday() == []


def by_hand(day, cli, name, *options):
    assert cli("import", "ice-settlements", day.folder / name, *options).code == 0


def without_a_contract(cents):
    return f"date,settle\n2025-02-28,{cents}\n"


@pytest.mark.parametrize("contents", [["19.25", "19.52"], ["19.52", "19.25", "19.52"]])
def test_a_file_that_needs_an_option_holds_the_price_until_its_last_content_is_imported(day, cli, contents):
    day.start("2025-03-01 09:00")
    for cents in contents[:-1]:
        day.write("a.csv", without_a_contract(cents))
        by_hand(day, cli, "a.csv", "--series", "SBH25")
    day.write("a.csv", without_a_contract(contents[-1]))
    assert day.on_monday() == []
    by_hand(day, cli, "a.csv", "--series", "SBH25")
    day.wait(60)
    assert day.outcomes() == final("19.52")


def test_a_value_that_was_also_imported_by_hand_waits_for_its_correction(day, cli):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.25"))
    by_hand(day, cli, "a.csv")
    day.write("a.csv", says("15", ""))
    assert day.on_monday() == []


@pytest.mark.parametrize(
    ("imported", "last"),
    [([says("15", "")], says("15", "")), ([says("19.52"), says("19.25")], says("19.52"))],
)
def test_backfill_waits_for_a_file_that_was_imported_cut_short_or_has_changed_since(
    day, direct, cli, imported, last
):
    day.set_clock("2025-03-03 09:00")
    for content in imported:
        (day.folder / "a.csv").write_text(content)
        by_hand(day, cli, "a.csv")
    (day.folder / "a.csv").write_text(last)
    app = direct(assets=["SUGR"], ice_dir=day.folder, ice_site=False)
    ran = cli("backfill", "--from", "2025-03-03", "--to", "2025-03-03", "--publish", on=app)
    assert (ran.code, "a.csv" in ran.out + ran.err, feed(app)) == (1, True, [])


def test_the_time_that_the_folder_is_away_is_no_part_of_the_wait_for_a_line_end(day, tmp_path):
    day.start("2025-03-03 09:00")
    day.write("a.csv", says("15", ""))
    day.folder.rename(tmp_path / "away")
    day.wait(660)
    (tmp_path / "away").rename(day.folder)
    day.wait(20)
    day.write("a.csv", says("15.87"))
    assert day.outcomes() == final("15.87")


def test_a_stored_value_serves_with_a_note_while_the_folder_is_away(day, cli, tmp_path):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("15.87"))
    day.folder.rename(tmp_path / "away")
    day.on_monday()
    day.wait(40)
    price = cli("price", "SUGR-3.25", "--json").json
    assert (day.outcomes(), "folder could not be read" in str(price["notes"])) == (final("15.87"), True)


def test_after_a_suspend_the_folder_is_read_before_a_fallback(day, clock):
    day.start("2025-03-03 12:40")
    day.write("thursday.csv", HEADER + EARLIER)
    day.wait(300)
    (day.folder / "friday.csv").write_text(says("15.87"))
    suspend(clock, timedelta(minutes=20))
    day.wait(10)
    assert day.outcomes() == final("15.87")


def test_a_part_that_rsync_has_left_with_no_time_holds_the_value_before_it(day):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.25"))
    dated(day, "b.csv", HEADER + "SBH25,2025-02-2", 0)
    day.wait(900)
    day.on_monday()
    day.wait(900)
    assert day.outcomes() == []


def test_a_restart_does_not_end_the_alert_of_a_file_that_is_still_cut_short(day):
    day.start("2025-03-01 09:00")
    day.write("sugar.csv", says("15.87"))
    day.write("sugar.csv", says("15", ""))
    day.wait(660)
    raised = open_alerts(day.app)["bad-file"].id
    day.start("2025-03-01 10:00")
    day.wait(700)
    assert open_alerts(day.app)["bad-file"].id == raised


@pytest.mark.parametrize("stall", [30, 700])
@pytest.mark.parametrize("ends", ["while stopped", "after the start"])
def test_a_restart_does_not_forget_when_a_stalled_copy_began(day, stall, ends):
    day.start("2025-03-01 09:00")
    day.write("a.csv", says("19.", ""))
    day.wait(stall)
    day.write("b.csv", says("19.25"))
    day.stop()
    if ends == "after the start":
        dated(day, "a.csv", says("19.5", ""), 2_000_000)
        day.start("2025-03-01 10:00")
    dated(day, "a.csv", says("19.52"), 3_000_000)
    if ends == "after the start":
        day.wait(8)
    assert is_held(day.on_monday())


@pytest.mark.parametrize("written", [1000, 2000])
def test_a_refused_replacement_of_a_file_holds_its_value_whatever_its_time(day, written):
    day.start("2025-03-01 09:00")
    dated(day, "a.csv", says("15.25"), 2000)
    day.wait(8)
    dated(day, "a.csv", says("15.87") + "SBK25,2025-02-28,\n", written)
    day.wait(8)
    day.on_monday()
    day.wait(700)
    assert day.outcomes() == []
