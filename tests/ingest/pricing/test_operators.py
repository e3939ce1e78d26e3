import pytest

from tests.ingest.cli.test_commands import FIXING, ICE
from tests.ingest.daemon.test_daemon_days import feed
from tests.support import msk

SIGNED = ("--by", "ann", "--reason", "the exchange's notice 12")


@pytest.fixture
def sugar(load):
    load("ice-settlements", ICE)
    load("fx-fixings", FIXING)


def test_an_override_is_released_with_who_and_why_and_outranks_the_rule(sugar, cli, app):
    price = cli("override", "SUGR-3.24", "--price", "45.50", *SIGNED, "--json").json
    assert (price["action"]["by"], price["action"]["reason"]) == ("ann", "the exchange's notice 12")
    assert cli("price", "SUGR-3.24", "--json").json == price
    assert "45.50 is set by ann; the rule gives 45.45 (final)" in cli("explain", "SUGR-3.24").out
    assert cli("price", "SUGR-3.24", "--as-of", "2026-12-20T11:00", "--json").json["status"] == "missing"
    assert cli("restate", "SUGR-3.24", *SIGNED).code == 0
    assert feed(app) == [
        ("fixing.released", "SUGR-3.24", "override", "45.50"),
        ("fixing.restated", "SUGR-3.24", "final", "45.45"),
    ]
    assert "45.50" in cli("explain", "SUGR-3.24", "--revision", "1").out.splitlines()[0]


def test_an_override_shows_the_rules_price_and_may_come_early_if_that_is_meant(sugar, cli):
    assert "The rule gives 45.45." in cli("override", "SAH4", "--price", "4545", "--insist", *SIGNED).out
    assert cli("override", "SAH7", "--price", "30", "--early", *SIGNED, "--json").json["status"] == "override"


def test_approve_signs_off_only_the_provisional_price_that_the_operator_saw(load, cli, app):
    load("index-closes", "date,close\n2024-11-01,97.5\n", "--series", "RGBI")
    assert "makes RGBI-12.24 9750, not 9751" in cli("approve", "RGBI-12.24", "--price", "9751", *SIGNED).err
    assert cli("approve", "RGBI-12.24", "--price", "9750", *SIGNED).code == 0
    assert "nothing to approve" in cli("approve", "RGBI-12.24", *SIGNED).err
    assert feed(app) == [("fixing.released", "RGBI-12.24", "override", "9750")]


def test_decisions_move_dates_set_limits_and_can_be_withdrawn(sugar, cli):
    assert cli("decide", "SUGR-3.24", "--rate-max", "90", *SIGNED).code == 0
    assert cli("price", "SUGR-3.24", "--json").json["price"] == "44.80"
    assert "rate_min 95 is past rate_max 90" in cli("decide", "SUGR-3.24", "--rate-min", "95", *SIGNED).err
    assert cli("decide", "SUGR-3.24", "--rate-max", "none", *SIGNED).code == 0
    assert cli("price", "SUGR-3.24", "--json").json["price"] == "45.45"
    assert (
        cli("decide", "MIX-3.27", "--last-trade-date", "2027-03-19", "--window", "12:30-13:30", *SIGNED).code
        == 0
    )
    dates = cli("dates", "MIX-3.27", "--json").json
    assert (dates["execution_date"], dates["date_source"]) == ("2027-03-19", "decision")
    assert "not due until 2027-03-19 13:30" in cli("price", "MIX-3.27").out
    assert "ann" in cli("explain", "MIX-3.27").out
    assert cli("verify").code == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["override", "SAH4", "--price", "0", *SIGNED], "not a positive number"),
        (["override", "SAH4", "--price", "45,45", *SIGNED], "not a positive number"),
        (["override", "SAH4", "--price", "1", "--reason", "x"], "say who acts"),
        (["override", "SAH4", "--price", "1", "--by", "ann", "--reason", " "], "reason"),
        (["override", "SAH4", "--price", "1", "--by", "ann\nBcc: x", "--reason", "x"], "by"),
        (
            ["override", "SAH9", "--price", "1", *SIGNED],
            "trades until 2029-02-28; to release its price all the same",
        ),
        (["approve", "SAH4", *SIGNED], "is final, and only a provisional price"),
        (["restate", "SAH4", *SIGNED], "no released price"),
        (["decide", "SAH4", *SIGNED], "decide what?"),
        (["decide", "SAH4", "--window", "12:30-13:30", *SIGNED], "no window to move"),
        (["decide", "MXH7", "--window", "13:30-12:30", *SIGNED], "is past window_end"),
        (["decide", "MXH7", "--window", "noon", *SIGNED], "is not a window"),
        (["decide", "MXH7", "--rate-max", "1", *SIGNED], "no rate to limit"),
        (
            ["decide", "MXZ4", "--last-trade-date", "2024-12-21", *SIGNED],
            "not a trading day; the next one is 2024-12-23",
        ),
        (["decide", "MXZ4", "--last-trade-date", "2025-12-19", *SIGNED], "over 150 days"),
        (["decide", "MXZ4", "--execution-date", "2024-12-18", *SIGNED], "before the last trading day"),
    ],
)
def test_an_action_that_makes_no_sense_is_refused(sugar, cli, arguments, cause):
    ran = cli(*arguments)
    assert (ran.code, cause in ran.err) == (2, True), ran.err
    assert cli("verify", "--json").json["evidence"] == 2


def test_four_eyes_needs_a_second_differently_named_operator(sugar, cli, make_app, monkeypatch, clock):
    app = make_app(four_eyes=True)
    token = {name: cli("token", "create", name, "--operator").out.strip() for name in ("ann", "bob", "cyd")}
    token["feed"] = cli("token", "create", "feed").out.strip()
    assert "never used twice" in cli("token", "create", "ANN", "--operator").err
    cli("token", "revoke", "cyd")

    def override(who, price="45.50"):
        monkeypatch.setenv("FIXINGS_TOKEN", token.get(who, ""))
        return cli("override", "SUGR-3.24", "--price", price, "--reason", f"{who} says so", on=app)

    assert [override(who).code for who in ("nobody", "feed", "cyd")] == [2, 2, 2]
    assert "Nothing has changed yet" in override("ann").out
    override("ann")
    override("bob", "45.51")
    assert feed(app) == []
    assert "override" in override("bob", "45.5").out
    action = cli("list", "--json").json[0]["action"]
    assert (action["proposed_by"], action["by"]) == ("ann", "bob")

    override("ann", "45.51")  # Bob's proposal of it was spent by the release.
    clock.moment = msk("2026-12-21 12:01")
    override("bob", "45.51")  # And Ann's has lapsed.
    cli("token", "revoke", "bob")
    override("ann", "45.51")  # A revoked operator's proposal counts no more.
    assert len(feed(app)) == 1
    assert cli("verify").code == 0
