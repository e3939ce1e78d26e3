"""Taking a file or a reply out of use."""

from datetime import date

import pytest

from ingest.intake.collect import Collector, Request
from tests.ingest.pricing.commands import SIGNED, daily, follow, outcome, sugar

RGBI, DAY = "index-closes:RGBI", date(2024, 11, 29)


def test_import_names_the_prices_that_it_changed_and_the_command_that_undoes_it(load, cli):
    load("ice-settlements", sugar("SBN24,2024-06-28,20.31"))
    load("fx-fixings", daily("rate", "2024-06-28,85.7480"))
    cli("override", "SUGR-7.24", "--price", "38.39", *SIGNED)
    cli("restate", "SUGR-7.24", *SIGNED)
    wrong = load("fx-fixings", daily("rate", "2024-06-28,87.2972"), "--by", "bob")
    assert "SUGR-7.24  38.39 (final) -> 39.09 (final)" in wrong.out
    assert "39.09 (final) -> 38.39 (final)" in follow(cli, wrong.out, "withdraw").out
    assert outcome(cli, "SUGR-7.24") == ("final", "38.39")
    assert cli("export", "fx-fixings").out == daily("rate", "2024-06-28,85.7480")
    listed = cli("evidence", "--series", "USDFIXME", "--json").json
    assert [(evidence["source"], bool(evidence["withdrawn"])) for evidence in listed] == [
        ("file", True),
        ("file", False),
    ]
    assert (listed[0]["by"], listed[0]["withdrawn"]["by"]) == ("bob", "ann")
    assert "withdrawn by ann: checked" in cli("evidence").out
    assert cli("verify").code == 0


def test_a_price_that_rests_on_a_withdrawn_file_still_replays(load, cli):
    done = load("index-closes", daily("close", "2024-11-01,97.5"), "--series", "RGBI")
    cli("approve", "RGBI-12.24", *SIGNED)
    follow(cli, done.out, "withdraw")
    assert cli("verify").code == 0
    assert "97.5" in cli("explain", "RGBI-12.24", "--evidence", "out").out


def test_what_another_source_also_gave_outlives_a_withdrawal(exchange, direct, load, cli):
    done = load("index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI")
    exchange.market.daily[RGBI] = {DAY: "98.6"}
    Collector(direct()).fetch(Request(RGBI, DAY, DAY))
    follow(cli, done.out, "withdraw")
    assert cli("price", "RGBI-12.24", "--json").json["inputs"][0]["source"] == "iss"


def test_a_withdrawn_reply_stays_out_when_it_comes_again_and_a_file_comes_back(exchange, direct, load, cli):
    exchange.market.daily[RGBI] = {DAY: "96.8"}
    for attempt in range(2):
        Collector(direct()).fetch(Request(RGBI, DAY, DAY))
        if not attempt:
            cli("withdraw", cli("evidence", "--json").json[0]["sha256"][:8].upper(), *SIGNED)
        assert outcome(cli, "RGBI-12.24") == ("missing", None)
    for _ in range(2):
        done = load("index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI")
        assert outcome(cli, "RGBI-12.24") == ("final", "9860")
        follow(cli, done.out, "withdraw")
        assert outcome(cli, "RGBI-12.24") == ("missing", None)
    assert "withdrawn already" in cli("withdraw", cli("evidence", "--json").json[0]["sha256"], *SIGNED).err
    assert cli("verify").code == 0


def test_with_four_eyes_a_withdrawal_needs_a_second_operator(load, cli, make_app, monkeypatch):
    load("index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI")
    app, sha256 = make_app(four_eyes=True), cli("evidence", "--json").json[0]["sha256"]
    for name, status in (("ann", "final"), ("bob", "missing")):
        monkeypatch.setenv("FIXINGS_TOKEN", cli("token", "create", name, "--operator").out.strip())
        assert cli("withdraw", sha256, "--reason", "wrong index", on=app).code == 0
        assert outcome(cli, "RGBI-12.24")[0] == status


@pytest.mark.parametrize(
    ("prefix", "cause"), [("0000000", "no file or reply"), ("%", "hexadecimal"), ("", "hexadecimal")]
)
def test_a_hash_that_names_nothing_is_refused(load, cli, prefix, cause):
    load("index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI")
    ran = cli("withdraw", prefix, *SIGNED)
    assert (ran.code, cause in ran.err) == (2, True), ran.err


def test_a_prefix_of_two_hashes_is_refused(load, cli):
    for close in range(17):
        load("index-closes", daily("close", f"2024-11-29,{90 + close}"), "--series", "RGBI")
    firsts = [evidence["sha256"][0] for evidence in cli("evidence", "--json").json]
    ran = cli("withdraw", max(firsts, key=firsts.count), *SIGNED)
    assert (ran.code, "more of the hash" in ran.err) == (2, True)


def test_a_value_dated_in_the_future_is_refused_from_a_file_and_from_a_service(
    exchange, direct, load, cli, tmp_path
):
    (tmp_path / "ahead.csv").write_text(daily("close", "2026-12-21,112.5"))
    ran = cli("import", "index-closes", "ahead.csv", "--series", "RGBI")
    assert (ran.code, "2026-12-21" in ran.err) == (2, True)
    load("cbr-rates", daily("rate", "2026-12-21,80.5"))  # The Bank's next rate is dated ahead.
    ahead = date(2026, 12, 21)
    exchange.market.daily[RGBI], exchange.market.published[RGBI, ahead] = (
        {ahead: "112.5"},
        exchange.clock.now(),
    )
    assert "future" in Collector(direct()).fetch(Request(RGBI, ahead, ahead)).failure
    assert "112.5" not in cli("export", "index-closes", "--series", "RGBI").out


def test_a_file_that_was_imported_again_can_be_corrected(load, cli):
    close = ("index-closes", daily("close", "2024-11-29,98.6"), "--series", "RGBI")
    follow(cli, load(*close).out, "withdraw")
    load(*close)
    for options in (["--dry-run"], []):
        later = load("index-closes", daily("close", "2024-11-29,97.1"), "--series", "RGBI", *options)
        assert "0 new, 1 corrected" in later.out
