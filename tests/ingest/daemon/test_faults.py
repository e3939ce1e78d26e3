"""Whatever goes wrong in one contract, the others settle, and an alert names it."""

import sqlite3
from datetime import timedelta
from io import BytesIO

import pytest

from fixings import settlement
from fixings.observations import Evidence
from ingest.audit.replay import parse_again
from ingest.daemon import timetable
from ingest.demo.routes import iss_reply
from ingest.intake import plan
from ingest.watch.problems import of_contracts
from store import evidence, prices
from tests.ingest.daemon.test_daemon_days import ICE_DAY, SIGNED, every_alert, feed, open_alerts, start
from tests.support import msk
from tests.world import refusing, rgbi_price, sugar_price

MINUTE = timedelta(minutes=1)
ASSETS = ["MIX", "RGBI", "SUGR"]


def released(app):
    return {event[1]: event[3] for event in feed(app)}


@pytest.fixture
def clashing(direct, clock, cli, tmp_path):
    """An application whose catalogue has MIX-3.25 executed before the last trading day that an operator decided."""
    clock.moment = msk("2025-02-28 12:00")
    assert cli("decide", "MIX-3.25", "--last-trade-date", "2025-03-21", *SIGNED).code == 0
    (tmp_path / "own.toml").write_text('[assets.MIX.decisions]\n"3.25" = { execution_date = 2025-03-20 }\n')
    return direct(assets=ASSETS, catalogue=tmp_path / "own.toml")


def test_decisions_that_clash_stop_their_own_contract_alone(clashing, exchange, clock, cli):
    app, market = clashing, exchange.market
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 09:00")
        driver.run_until(msk("2025-03-03 09:02"), MINUTE)
        assert released(app) == {
            "RGBI-3.25": rgbi_price(market, ICE_DAY),
            "SUGR-3.25": sugar_price(market, "SBH25", ICE_DAY, ICE_DAY),
        }
        alert = open_alerts(app)["contract-fault"]
        assert (alert.contract, alert.severity) == ("MIX-3.25", "critical")
        assert all(text in alert.message for text in ("2025-03-21", "2025-03-20", "fixings decide MIX-3.25"))
        assert "job-failing" not in open_alerts(app)
        assert alert.title in cli("status", on=app).out

        assert cli("decide", "MIX-3.25", "--last-trade-date", "none", *SIGNED, on=app).code == 0
        driver.run_until(msk("2025-03-03 09:03"), MINUTE)
        assert "contract-fault" not in open_alerts(app)
        assert cli("dates", "MIX-3.25", "--json", on=app).json["last_trade_date"] == "2025-03-20"


def test_the_clash_can_be_mended_by_the_other_date_too(clashing, cli):
    assert cli("decide", "MIX-3.25", "--execution-date", "2025-03-21", *SIGNED, on=clashing).code == 0
    assert cli("dates", "MIX-3.25", "--json", on=clashing).json["execution_date"] == "2025-03-21"


@pytest.mark.parametrize("command", ["price", "explain", "dates"])
def test_a_command_for_that_contract_names_the_clash(clashing, cli, command):
    ran = cli(command, "MIX-3.25", on=clashing)
    assert ran.code == 2
    assert "last_trade_date 2025-03-21 is past execution_date 2025-03-20" in ran.err


def test_commands_for_many_contracts_go_on_and_name_it(clashing, clock, cli, tmp_path):
    clock.moment = msk("2025-03-03 14:00")
    listed = cli("contracts", on=clashing)
    assert ("MIX-6.25" in listed.out, "MIX-3.25" in listed.err) == (True, True)

    (tmp_path / "close.csv").write_text("date,close\n2025-02-27,2900.10\n")
    assert cli("import", "index-closes", "close.csv", "--series", "IMOEX", on=clashing).code == 0

    filled = cli("backfill", "--from", "2025-03-01", "--to", "2025-03-31", on=clashing)
    assert (filled.code, "MIX-3.25" in filled.err) == (1, True)
    assert "RGBI-3.25" in [price["contract"] for price in cli("list", "--json").json]

    compared = cli("reconcile", on=clashing)
    assert "RGBI-3.25" in compared.out


@pytest.mark.parametrize(
    "decided", ["execution_date = 2025-02-27", "execution_date = 2024-03-03", "last_trade_date = 2026-03-02"]
)
def test_a_catalogue_date_that_cannot_be_right_alerts_and_releases_nothing(direct, clock, tmp_path, decided):
    (tmp_path / "own.toml").write_text(f'[assets.RGBI.decisions]\n"3.25" = {{ {decided} }}\n')
    app = direct(assets=["RGBI"], catalogue=tmp_path / "own.toml", rehearse=False)
    with start(app, clock, "2025-02-27 09:00") as driver:
        driver.run_until(msk("2025-02-27 09:01"))
    alert = open_alerts(app)["contract-fault"]
    assert (feed(app), alert.contract, decided[-10:] in alert.message) == ([], "RGBI-3.25", True)


def test_price_shows_no_figure_on_a_date_that_cannot_be_right(direct, cli, load, tmp_path):
    load("index-closes", "date,close\n2025-02-26,110.00\n", "--series", "RGBI")
    (tmp_path / "own.toml").write_text('[assets.RGBI.decisions]\n"3.25" = { execution_date = 2025-02-27 }\n')
    ran = cli("price", "RGBI-3.25", on=direct(catalogue=tmp_path / "own.toml"))
    assert (ran.code, "is before the last trading day" in ran.err) == (2, True)


def test_a_wrong_date_does_not_hide_the_later_contracts(direct, clock, tmp_path):
    (tmp_path / "own.toml").write_text('[assets.RGBI.decisions]\n"3.25" = { last_trade_date = 2025-06-03 }\n')
    app = direct(assets=["RGBI"], catalogue=tmp_path / "own.toml", rehearse=False)
    with start(app, clock, "2025-02-27 09:00") as driver:
        driver.step()
        clock.moment = msk("2025-06-02 09:00")
        driver.step()
    assert list(released(app)) == ["RGBI-6.25"]


def test_one_contracts_bad_row_in_the_listing_costs_no_other_its_date(exchange, direct, clock):
    exchange.market.listings["RGBI-3.25"] = {"SECID": "RBH5", "LASTTRADEDATE": "2025-03-04"}
    exchange.market.listings["MIX-3.25"] = {"SECID": "MXH5", "LASTTRADEDATE": "2100-01-01"}
    app = direct(assets=["RGBI", "MIX"], rehearse=False)
    with start(app, clock, "2025-03-03 09:00") as driver:
        driver.run_until(msk("2025-03-03 09:01"))
        (about_mix,) = [alert for alert in every_alert(app) if alert.contract == "MIX-3.25"]
        assert (feed(app), "2100-01-01" in about_mix.message) == ([], True)
        exchange.market.listings["MIX-3.25"]["LASTTRADEDATE"] = "2025-03-20"
        driver.run_until(msk("2025-03-03 13:10"), 250 * MINUTE)
    assert [
        alert for alert in every_alert(app) if alert.contract == "MIX-3.25" and not alert.resolved_at
    ] == []


def breaking(patch, owner, name, error=ZeroDivisionError):
    """Make a function fail, as a fault in the program would, whenever it is called for RGBI-3.25."""
    sound = getattr(owner, name)

    def broken(*arguments, **options):
        about = [getattr(getattr(argument, "fixing", argument), "contract", None) for argument in arguments]
        if "RGBI-3.25" in map(str, about):
            raise error
        return sound(*arguments, **options)

    patch.setattr(owner, name, broken)


@pytest.mark.parametrize(
    ("owner", "name", "is_released"),
    [
        (plan, "contract_dates", False),
        (settlement, "settle", False),
        (timetable, "before_acting", False),
        (prices, "add", False),
        (of_contracts, "contract_problems", True),
    ],
    ids=["dates", "rule", "timetable", "record", "problems"],
)
def test_a_fault_at_any_stage_stops_no_other_contract(
    exchange, direct, clock, cli, monkeypatch, owner, name, is_released
):
    app = direct(assets=["RGBI", "SUGR"])
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        with monkeypatch.context() as patch:
            breaking(patch, owner, name)
            clock.moment = msk("2025-03-03 09:00")
            driver.run_until(msk("2025-03-03 09:02"), MINUTE / 2)
            assert released(app)["SUGR-3.25"] == sugar_price(exchange.market, "SBH25", ICE_DAY, ICE_DAY)
            assert ("RGBI-3.25" in released(app)) == is_released
            assert [
                (alert.kind, alert.contract) for alert in every_alert(app) if alert.kind != "rehearsal"
            ] == [("contract-fault", "RGBI-3.25")]
            assert "ZeroDivisionError" in open_alerts(app)["contract-fault"].message
            assert "RGBI-3.25: it cannot be worked out" in cli("status", on=app).out
        driver.run_until(msk("2025-03-03 09:04"), MINUTE)
    assert released(app)["RGBI-3.25"] == rgbi_price(exchange.market, ICE_DAY)
    assert "contract-fault" not in open_alerts(app)


def test_a_price_that_the_store_refuses_stops_no_other(direct, clock, monkeypatch):
    app = direct(assets=["RGBI", "SUGR"], rehearse=False)
    breaking(monkeypatch, prices, "add", sqlite3.DataError("string or blob too big"))
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-03-03 09:00")
        driver.run_until(msk("2025-03-03 09:02"))
    assert list(released(app)) == ["SUGR-3.25"]
    alert = open_alerts(app)["contract-fault"]
    assert (alert.contract, "too big" in alert.message) == ("RGBI-3.25", True)


def test_a_full_disk_that_has_been_freed_leaves_no_alert_of_a_failing_job(direct, clock, monkeypatch):
    def full(_tx):
        raise sqlite3.OperationalError("database or disk is full")

    app = direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, "2025-02-27 12:00") as driver:
        driver.step()
        with monkeypatch.context() as patch:
            patch.setattr(app.db, "fence", full)
            driver.run_until(msk("2025-02-27 12:02"), timedelta(seconds=5))
        driver.run_until(msk("2025-02-27 12:03"), timedelta(seconds=5))
    assert "job-failing" not in [alert.kind for alert in every_alert(app)]


def test_the_window_is_captured_while_its_contract_is_at_fault(clashing, exchange, clock):
    asked = []
    exchange.interfere = lambda request: asked.append(request.path)
    with start(clashing, clock, "2025-03-20 15:30") as driver:
        driver.step()
    assert all(any(route in path for path in asked) for route in ("TQBR/securities.json", "IMOEX/trades"))


def test_a_fault_ends_no_other_alert_of_its_contract(exchange, direct, clock, monkeypatch):
    exchange.market.published["index-closes:RGBI", ICE_DAY] = msk("2025-03-04 00:00")
    app = direct(assets=["RGBI"], rehearse=False)
    with start(app, clock, "2025-03-03 13:01") as driver:
        driver.run_until(msk("2025-03-03 13:02"))
        assert set(open_alerts(app)) == {"fallback"}
    breaking(monkeypatch, settlement, "settle")
    with start(app, clock, "2025-03-03 13:03") as driver:
        driver.run_until(msk("2025-03-03 13:04"))
    assert {kind: alert.severity for kind, alert in open_alerts(app).items()} == {
        "fallback": "warning",
        "contract-fault": "warning",
    }


def test_a_later_contracts_alert_lasts_as_long_as_its_fault(direct, clock, tmp_path):
    later = '"6.25" = { execution_date = 2025-05-30 }\n'
    for decisions in ('"3.25" = { execution_date = 2025-02-27 }\n' + later, later):
        (tmp_path / "own.toml").write_text(f"[assets.RGBI.decisions]\n{decisions}")
        app = direct(assets=["RGBI"], catalogue=tmp_path / "own.toml", rehearse=False)
        with start(app, clock, "2025-02-20 09:00") as driver:
            driver.run_until(msk("2025-02-20 09:01"))
    assert [alert.contract for alert in every_alert(app) if not alert.resolved_at] == ["RGBI-6.25"]


@pytest.mark.parametrize("fetch", ["--fetch", "--no-fetch"])
def test_reconcile_names_a_contract_at_fault_and_compares_the_others(direct, clock, cli, monkeypatch, fetch):
    app, clock.moment = direct(assets=["RGBI"]), msk("2025-06-10 12:00")
    assert cli("backfill", "--from", "2025-03-01", "--to", "2025-06-10", on=app).code == 0
    breaking(monkeypatch, settlement, "settle")
    ran = cli("reconcile", fetch, on=app)
    assert (ran.code != 0, "RGBI-3.25 cannot be worked out" in ran.err) == (True, True)
    assert "RGBI-6.25" in ran.out


def test_a_start_alerts_of_no_input_that_has_just_come(exchange, direct, clock):
    """The jobs run in threads, so the review can come between a reply and the settling that reads it."""
    app = direct(assets=["MIX"], rehearse=False)
    with start(app, clock, "2025-03-20 14:59") as driver:
        jobs = {job.name: job for job in driver.service.jobs}
        for name in ("lead", "settle", *(name for name in jobs if name.startswith("fetch")), "alerts"):
            jobs[name].run()
    assert every_alert(app) == []


def test_explain_shows_a_released_price_whose_contract_is_at_fault(direct, clock, cli, tmp_path):
    clock.moment = msk("2025-03-03 09:00")
    assert cli("backfill", "--from", "2025-03-03", "--to", "2025-03-03", on=direct(assets=["RGBI"])).code == 0
    (tmp_path / "own.toml").write_text('[assets.RGBI.decisions]\n"3.25" = { execution_date = 2025-02-27 }\n')
    shown = cli("explain", "RGBI-3.25", "--json", on=direct(catalogue=tmp_path / "own.toml")).json
    assert (shown["revision"], "is before the last trading day" in shown["notes"][-1]) == (1, True)


def test_a_released_contract_at_fault_is_not_called_absent(direct, clock, cli, tmp_path):
    with start(direct(assets=["RGBI"]), clock, "2025-03-03 09:00") as driver:
        driver.step()
    (tmp_path / "own.toml").write_text('[assets.RGBI.decisions]\n"3.25" = { execution_date = 2025-02-27 }\n')
    app = direct(assets=["RGBI"], catalogue=tmp_path / "own.toml")
    with start(app, clock, "2025-03-03 09:05") as driver:
        driver.step()
        assert "1 contract cannot be worked out" in cli("status", on=app).out
    compared = cli("reconcile", "--no-fetch", on=app)
    assert ("Nothing to compare" in compared.out, "RGBI-3.25" in compared.err) == (False, True)


def test_backfill_goes_on_when_a_fetched_value_brings_the_fault(direct, exchange, clock, cli, monkeypatch):
    settle = settlement.settle

    def fail_once_its_inputs_are_in(case):
        fixing = settle(case)
        if case.contract.code == "SUGR-3.25" and fixing.status == "final":
            raise ZeroDivisionError
        return fixing

    app, clock.moment = direct(assets=["RGBI", "SUGR"]), msk("2025-02-28 12:00")
    assert cli("backfill", "--from", "2025-01-10", "--to", "2025-01-10", on=app).code == 0
    clock.moment = msk("2025-03-03 14:00")
    monkeypatch.setattr(settlement, "settle", fail_once_its_inputs_are_in)
    ran = cli("backfill", "--from", "2025-03-01", "--to", "2025-03-03", on=app)
    assert (ran.code, "SUGR-3.25 cannot be worked out" in ran.err) == (1, True), ran.err
    assert rgbi_price(exchange.market, ICE_DAY) in ran.out


def test_a_fault_that_is_mended_weeks_later_asks_for_the_contracts_own_day(
    direct, exchange, clock, cli, tmp_path
):
    """The routine requests of that time reach back only three weeks."""
    clock.moment = msk("2025-02-28 12:00")
    assert cli("decide", "RGBI-3.25", "--last-trade-date", "2025-03-04", *SIGNED).code == 0
    with start(direct(assets=["RGBI"]), clock, "2025-02-28 12:00") as driver:
        driver.step()
    (tmp_path / "own.toml").write_text('[assets.RGBI.decisions]\n"3.25" = { execution_date = 2025-03-03 }\n')
    app = direct(assets=["RGBI"], catalogue=tmp_path / "own.toml", rehearse=False)
    with start(app, clock, "2025-03-27 10:00") as driver:
        driver.run_until(clock.moment + MINUTE / 2)
        assert cli("decide", "RGBI-3.25", "--last-trade-date", "none", *SIGNED, on=app).code == 0
        driver.run_until(clock.moment + MINUTE / 6, MINUTE / 30)
    assert [event[2:] for event in feed(app)] == [("final", rgbi_price(exchange.market, ICE_DAY))]


def test_a_restored_notice_is_followed_by_its_price_though_the_backup_is_older_than_the_daemon(
    direct, exchange, clock, cli, tmp_path
):
    clock.moment = msk("2025-02-03 12:00")
    app = direct(assets=["RGBI"], drop_dir=tmp_path / "out", rehearse=False)
    assert cli("decide", "MIX-3.25", "--last-trade-date", "2025-03-21", *SIGNED, on=app).code == 0
    assert cli("backup", tmp_path / "early.db", on=app).code == 0
    exchange.interfere = refusing(clock, "/iss/history", clock.moment, msk("2025-03-04 00:00"))
    with start(app, clock, "2025-03-03 13:01") as driver:
        driver.run_until(clock.moment + MINUTE)
    restored = direct(assets=["RGBI"], db=f"sqlite:///{tmp_path}/new.db", rehearse=False)
    assert cli("restore", tmp_path / "early.db", "--events", tmp_path / "out", on=restored).code == 0
    with start(restored, clock, "2025-03-04 09:00") as driver:
        driver.run_until(clock.moment + MINUTE)
    price = rgbi_price(exchange.market, ICE_DAY)
    assert [event[2:] for event in feed(restored)] == [("missing", None), ("final", price)]


@pytest.mark.parametrize("by", ["an operator", "ISS"])
def test_a_date_that_is_moved_to_before_the_first_day_does_not_drop_a_contract(
    exchange, direct, clock, cli, by
):
    app = direct(assets=["RGBI"], rehearse=False)
    clock.moment = msk("2025-02-28 12:00")
    if by == "ISS":
        with app.db.write() as tx:  # The stand-in lists only live contracts.
            row = iss_reply(
                {"securities": ("SHORTNAME SECID LASTTRADEDATE", [("RGBI-3.25", "RBH5", "2025-02-03")])}
            )
            listing = Evidence("listings:*", "iss", "iss.listings-3", {"assets": ["RGBI"]}, "", clock.now())
            evidence.add(tx, listing, BytesIO(row.body), parse_again(listing, BytesIO(row.body)))
    else:
        assert cli("decide", "RGBI-3.25", "--last-trade-date", "2025-02-03", *SIGNED).code == 0
    with start(app, clock, "2025-02-28 12:00") as driver:
        driver.run_until(msk("2025-02-28 12:02"), MINUTE)
        assert (feed(app), "2025-02-03" in open_alerts(app)["contract-fault"].message) == ([], True)
        assert cli("decide", "RGBI-3.25", "--last-trade-date", "2025-03-03", *SIGNED).code == 0
        clock.moment = msk("2025-03-03 09:00")
        driver.run_until(msk("2025-03-03 09:02"), MINUTE)
    assert released(app) == {"RGBI-3.25": rgbi_price(exchange.market, ICE_DAY)}
    assert "contract-fault" not in open_alerts(app)


def test_a_later_contract_that_is_moved_months_ahead_is_named_and_not_released(direct, clock, cli):
    app, clock.moment = direct(assets=["RGBI"], rehearse=False), msk("2025-02-19 12:00")
    assert cli("decide", "RGBI-6.25", "--last-trade-date", "2025-02-20", *SIGNED).code == 0
    with start(app, clock, "2025-02-19 12:00") as driver:
        driver.step()
        clock.moment = msk("2025-02-20 14:00")
        driver.run_until(msk("2025-02-20 14:02"), MINUTE)
        assert (feed(app), open_alerts(app)["contract-fault"].contract) == ([], "RGBI-6.25")
        assert cli("override", "RGBI-6.25", "--price", "10700", "--insist", *SIGNED).code == 0
        driver.run_until(msk("2025-02-20 14:04"), MINUTE)
    assert (released(app), "contract-fault" in open_alerts(app)) == ({"RGBI-6.25": "10700"}, False)
