"""An operator's slips, and dates that move after the event."""

import json
from datetime import date, timedelta

import pytest
import typer

from fixings.errors import InputError
from ingest.cli import cli as commands
from ingest.demo.driver import Driver
from store import evidence, prices, tokens
from tests.ingest.daemon.test_daemon_days import feed, open_alerts, start
from tests.ingest.pricing.commands import SIGNED, WEIGHTS, daily, follow, outcome, statuses, ticks
from tests.support import msk
from tests.world import rgbi_price

MONDAY, TUESDAY, HOUR = date(2025, 6, 2), date(2025, 6, 3), timedelta(hours=1)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("index-closes", "date,close,series\n2024-11-29,98.6,RGBI\n"),
        ("futures-settlements", "contract,date,settle\nRGBI-12.24,2024-11-28,9860\n"),
    ],
)
def test_an_override_far_from_the_rule_or_the_exchange_must_insist(load, cli, app, kind, text):
    load(kind, text)
    for price in ("98.61", "7888", "11832"):
        ran = cli("override", "RGBI-12.24", "--price", price, *SIGNED)
        assert (ran.code, "9860" in ran.err, "--insist" in ran.err, feed(app)) == (2, True, True, [])
    assert cli("override", "RGBI-12.24", "--price", "7889", *SIGNED).code == 0
    assert cli("override", "RGBI-12.24", "--price", "98.61", "--insist", *SIGNED).code == 0


@pytest.mark.parametrize("signature", [("NAME", "checked"), ("ann", "TEXT"), ("<name>", "checked")])
@pytest.mark.parametrize(
    "command",
    ["override RBZ4 --price 9860", "decide RBZ4 --price-max 9900", "import fx-fixings rate.csv --correct"],
)
def test_a_pasted_placeholder_is_refused(cli, tmp_path, command, signature):
    (tmp_path / "rate.csv").write_text(daily("rate", "2024-03-01,91.3059"))
    ran = cli(*command.split(), "--by", signature[0], "--reason", signature[1])
    assert (ran.code, "placeholder" in ran.err) == (2, True)


@pytest.mark.parametrize("reason", ["notice\t16448", "notice\n16448"])
def test_a_reason_of_several_lines_is_refused_in_plain_words(cli, reason):
    ran = cli("decide", "RBZ4", "--price-max", "9900", "--by", "ann", "--reason", reason)
    assert (ran.code, "reason: write one line" in ran.err) == (2, True)


def test_a_break_ends_only_for_figures_that_the_operator_was_shown(exchange, direct, clock, cli):
    market, ours = exchange.market, int(rgbi_price(exchange.market, date(2025, 5, 30)))
    market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": MONDAY}
    market.daily["futures-settlements:RGBI-6.25"][MONDAY] = str(ours + 10)
    app = direct(assets=["RGBI"])
    with start(app, clock, "2025-06-02 10:00") as driver:
        driver.run_until(msk("2025-06-03 10:00"), 24 * HOUR)
        for price, is_open in ((ours + 100, True), (ours + 100, False)):  # a slip, and then that figure kept
            assert "break" in open_alerts(app)
            assert f"The exchange has {ours + 10}" in cli("override", "RBM5", "--price", price, *SIGNED).out
            driver.run_until(clock.now() + timedelta(minutes=1))
            assert ("break" in open_alerts(app)) == is_open
        market.daily["futures-settlements:RGBI-6.25"][MONDAY] = str(ours + 20)
        driver.run_until(clock.now() + 2 * HOUR, HOUR)
        assert str(ours + 20) in open_alerts(app)["break"].title
    assert cli("verify").code == 0


@pytest.mark.parametrize("by_iss", [False, True])
def test_a_date_that_moves_after_a_release_recalls_the_price(exchange, direct, clock, cli, by_iss):
    market = exchange.market
    market.listings["RGBI-6.25"] = {"SECID": "RBM5", "LASTTRADEDATE": MONDAY}
    first, second = (rgbi_price(market, day) for day in (date(2025, 5, 30), MONDAY))
    app, advice = (
        direct(assets=["RGBI"]),
        "fixings decide RGBI-6.25 --last-trade-date 2025-06-03 --by NAME --reason TEXT",
    )
    with start(app, clock, "2025-06-02 07:00") as driver:
        driver.step()
        if by_iss:
            market.listings["RGBI-6.25"]["LASTTRADEDATE"] = TUESDAY
            driver.run_until(msk("2025-06-02 11:00"), HOUR)
            alert = open_alerts(app)["moved"]
            assert (alert.severity, advice in alert.message, len(feed(app))) == ("critical", True, 1)
        assert "recalled" in follow(cli, advice, "decide").out
        with app.db.read() as tx:
            (recall,) = (json.loads(each.body) for each in prices.events(tx, 1, 10))
        assert (recall["type"], recall["data"]["recalls"], recall["data"]["usable"]) == (
            "fixing.notice",
            1,
            False,
        )
        assert cli("margin", "RGBI-6.25", "--final", "--previous", first).code == 3
        driver.run_until(clock.now() + HOUR, HOUR)
        assert list(open_alerts(app)) == ["recalled"]
        driver.run_until(msk("2025-06-03 01:00"), HOUR)
    assert [each[2:] for each in feed(app)] == [("final", first), ("pending", None), ("final", second)]
    assert (open_alerts(app), cli("verify").code) == ({}, 0)


def test_a_decision_that_moves_no_date_recalls_nothing(direct, clock, cli):
    clock.moment = msk("2025-06-02 07:00")
    app = direct(assets=["RGBI"])
    with Driver(app, clock) as driver:
        driver.step()
    assert cli("decide", "RGBI-6.25", "--last-trade-date", MONDAY, *SIGNED).code == 0
    assert len(feed(app)) == 1


@pytest.fixture
def next_day(load):
    """On 2024-12-20 the synthetic index stands at 2500 from 12:00 to 13:00, and at 2600 from 15:00 to 16:00."""
    day = "2024-12-20"
    load("index-weights", WEIGHTS + WEIGHTS.partition("\n")[2].replace("12-18", "12-19"))
    load("trading-status", statuses(day=day))
    load(
        "index-ticks",
        "time,value\n" + ticks("12:00", "13:00", 2500, day=day) + ticks("15:00", "16:00", 2600, day=day),
    )


@pytest.mark.parametrize("seen", [None, statuses(), statuses(["AAAA"])])
def test_a_later_day_decided_once_the_window_has_begun_is_a_postponement(next_day, load, cli, seen):
    if seen:
        load("trading-status", seen)
    cli("decide", "MIX-12.24", "--last-trade-date", "2024-12-20", *SIGNED)
    assert outcome(cli, "MIX-12.24") == ("final", "250000")
    cli("decide", "MIX-12.24", "--window", "15:00-16:00", *SIGNED)
    assert outcome(cli, "MIX-12.24") == ("final", "260000")


def test_a_later_day_decided_in_advance_keeps_the_usual_window(cli, clock, request):
    clock.moment = msk("2024-12-19 14:59")
    cli("decide", "MIX-12.24", "--last-trade-date", "2024-12-20", *SIGNED)
    clock.moment = msk("2024-12-21")
    request.getfixturevalue("next_day")
    assert outcome(cli, "MIX-12.24") == ("final", "260000")


@pytest.mark.parametrize(
    ("entry", "halted", "expected"),
    [
        ('decisions."12.24".last_trade_date = 2024-12-20', True, ("final", "250000")),
        ('announced."12.24" = 2024-12-20', True, ("final", "250000")),
        # Nothing tells whether these were set before the window began.
        ('decisions."12.24".last_trade_date = 2024-12-20', False, ("provisional", "250000")),
        ('announced."12.24" = 2024-12-20', False, ("provisional", "250000")),
        (
            'decisions."12.24" = { last_trade_date = 2024-12-20, window_start = 15:00:00, window_end = 16:00:00 }',
            True,
            ("final", "260000"),
        ),
    ],
)
def test_a_later_day_in_the_catalogue(next_day, load, cli, make_app, tmp_path, entry, halted, expected):
    if halted:
        load("trading-status", statuses(["AAAA"]))
    (tmp_path / "own.toml").write_text(f"[assets.MIX]\n{entry}")
    assert outcome(cli, "MIX-12.24", on=make_app(catalogue=tmp_path / "own.toml")) == expected


def test_a_deliverables_date_and_price_can_be_decided(load, cli):
    assert cli("decide", "WH4-9.25", "--last-trade-date", "2025-09-11", *SIGNED).code == 0
    load(
        "futures-settlements", "contract,date,settle\nWH4-9.25,2025-09-10,14000\nWH4-9.25,2025-09-11,14100\n"
    )
    assert cli("override", "WH4-9.25", "--price", "141", *SIGNED).code == 2
    assert cli("override", "WH4-9.25", "--price", "14500", *SIGNED).code == 0
    sale = cli("delivery", "WH4-9.25", "--quantity", 10, "--no-vat", "--json").json
    assert (sale["delivery_date"], sale["total"]) == ("2025-09-12", "145000.00")
    assert cli("margin", "WH4-9.25", "--final", "--json").json["amount"] == "500.00"
    assert "14500 is set by ann" in cli("explain", "WH4-9.25").out
    assert cli("verify").code == 0


S = " ".join(SIGNED)
REFUSED = [
    *(f"{verb} {code} {S}" for verb in ("approve", "restate", "decide") for code in ("WH4-9.25", "RBZ4")),
    f"decide WH4-9.25 --window 12:00-13:00 {S}",
    f"override WH4-9.27 --price 1 {S}",
    f"withdraw 0000 {S}",
    f"acknowledge RBZ4 {S}",
    f"approve RBZ4 WH4-9.25 {S}",
    "rehearse --date 2026-12-19",
    "import index-closes half-bad.csv --series RGBI",
    "backfill --from 2025-03-01 --to 2025-03-05 --asset WH4",
    "reconcile WH4-9.25",
    "margin RGBI-12.25 --date 2025-10-15 --fetch",
    "delivery WH4-9.25 --quantity 1 --no-vat --fetch",
    "token create a/b",
    "token revoke nobody",
    "restore half-bad.csv",
    "restore --events half-bad.csv",
]
ONLY_READ = (
    "demo price dates list contracts explain bundle verify export evidence status doctor alerts init backup "
    "checkpoint key"
)


@pytest.mark.parametrize("line", REFUSED)
def test_exit_2_means_that_nothing_is_stored(direct, cli, tmp_path, line):
    (tmp_path / "half-bad.csv").write_text(daily("close", "2024-11-28,98.6", "2024-11-29,oops"))
    app = direct()
    ran = cli(*line.split(), on=app)
    with app.db.read() as tx:
        stored = evidence.watermark(tx) + prices.last_id(tx) + len(tokens.listing(tx))
    assert (ran.code, bool(stored)) == (2, False), ran.err


def test_an_error_after_a_write_does_not_exit_with_2(cli, monkeypatch):
    def refuse(*_):
        raise InputError("it cannot be shown")

    monkeypatch.setattr("ingest.audit.explain.current_price", refuse)
    ran = cli("decide", "RBZ4", "--price-max", "9900", *SIGNED)
    assert (ran.code, "what was stored before this stays" in ran.err) == (1, True)


def test_every_command_that_writes_is_tried():
    names = set(typer.main.get_command(commands).commands)
    assert names - {line.split()[0] for line in REFUSED} == {*ONLY_READ.split(), "daemon"}
