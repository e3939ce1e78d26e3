"""Import, price, explain, export and their errors, as a user meets them."""

import csv
import hashlib
import io
import subprocess
from decimal import Decimal

import pytest

from ingest import settings
from ingest.cli import run
from store import evidence
from tests.receivers import FIXINGS
from tests.shared import shared
from tests.support import msk

ICE = "contract,date,settle\nSBH24,2024-02-28,24.01\nSBH24,2024-02-29,22.58\n"
FIXING = "date,rate\n2024-03-01,91.3059\n"


def test_the_real_series_make_every_rgbi_and_the_sugar_of_2024_final(cli):
    for kind, name, *options in [
        ("ice-settlements", "ice-sb-settlements"),
        ("ice-settlements", "ice-cc-settlements"),
        ("fx-fixings", "usdfixme"),
        ("cbr-rates", "cbr-usd"),
        ("indicative-rates", "indicative-usd"),
        ("index-closes", "rgbi-closes", "--series", "RGBI"),
        ("index-closes", "imoex-closes", "--series", "IMOEX"),
        ("index-weights", "imoex-weights-2026-07-27"),
    ]:
        assert cli("import", kind, shared(f"series/{name}.csv"), *options).code == 0
    with shared("series/rgbi-closes.csv").open() as file:
        closes = dict(list(csv.reader(file))[1:])
    months = [(year, month) for year in range(2022, 2027) for month in (3, 6, 9, 12)][1:-1]
    assert len(months) == 18
    for year, month in months:
        price = cli("price", f"RGBI-{month}.{year % 100}", "--json").json
        last_close = closes[max(day for day in closes if day < f"{year}-{month:02}-01")]
        assert (price["status"], Decimal(price["price"])) == ("final", Decimal(last_close) * 100)
    # 19.71 x 91.9095 and 22.67 x 93.2221, each x 0.022046, are 39.937 and 46.591.
    for month, expected in [(3, "45.45"), (5, "39.94"), (7, "38.39"), (10, "46.59")]:
        price = cli("price", f"SUGR-{month}.24", "--json").json
        assert (price["status"], price["price"]) == ("final", expected)
    assert cli("verify").code == 0


def test_price_records_nothing_and_its_exit_code_says_whether_clearing_may_use_it(cli, load):
    assert (cli("price", "SUGR-3.24").code, cli("price", "SUGR-3.27").code) == (3, 0)
    load("ice-settlements", ICE)
    load("fx-fixings", FIXING)
    ran = cli("price", "sah4", "--json")
    assert (ran.code, ran.json["contract"], ran.json["price"], "revision" in ran.json) == (
        0,
        "SUGR-3.24",
        "45.45",
        False,
    )
    assert cli("list", "--json").json == []


def test_as_of_sees_only_what_was_stored_then(cli, load, clock):
    clock.moment = msk("2024-03-01 12:40")
    load("fx-fixings", FIXING)
    load("ice-settlements", ICE.rpartition("SBH24,2024-02-29")[0])
    clock.moment = msk("2024-03-01 14:00")
    load("ice-settlements", ICE)
    times = ["2024-03-01T12:59", "2024-03-01T10:00Z", "2024-03-01 14:00"]
    assert [cli("price", "SUGR-3.24", "--as-of", at, "--json").json["status"] for at in times] == [
        "pending",
        "fallback",
        "final",
    ]


def test_explain_shows_a_risk_officer_everything_and_writes_the_evidence_out(cli, load, tmp_path):
    ice = "contract,date,settle\nSBN24,2024-06-28,20.31\n"
    load("ice-settlements", ice.replace("20.31", "20.13"))
    load("ice-settlements", ice)
    load("fx-fixings", "date,rate\n2024-06-28,85.7480\n2024-07-01,87.2972\n")
    text, sha256 = (
        cli("explain", "SUGR-7.24", "--evidence", tmp_path / "raw").out,
        hashlib.sha256(ice.encode()).hexdigest(),
    )
    for part in [
        "ICE settlement of SBN24: 20.31, of 2024-06-28, from file",
        f"sha256 {sha256}",
        "2.2.2     20.31 x 85.7480 x 2.2046 x 0.01 = 38.39403228648",
        "revision 2 replaced them",
        "rate = previous-fixing",
        "round_to = 0.01",
        'rate = "same-day" gives 39.09',
    ]:
        assert part in text
    assert (tmp_path / "raw" / sha256).read_text() == ice


@pytest.mark.parametrize(
    ("kind", "text", "options"),
    [
        (
            "ice-settlements",
            "contract,date,settle\nSBH24,2024-02-28,24.10\nSBK24,2024-02-28,22.00\nSBH24,2024-02-29,22.58\n",
            [],
        ),
        ("index-closes", "date,close\n2024-11-28,98.60\n2024-11-29,98.6\n", ["--series", "RGBI"]),
        ("fx-fixings", FIXING, []),
        ("cbr-rates", "date,rate\n2024-06-29,85.7480\n", []),
        ("indicative-rates", "date,time,rate\n2016-11-22,13:45:00,63.9\n2016-11-22,18:30:00,63.9642\n", []),
        (
            "index-ticks",
            "time,value\n2024-12-19T15:00:01+03:00,2400.10\n2024-12-19T15:00:02+03:00,2400.2\n",
            [],
        ),
        ("index-weights", "date,ticker,weight\n2024-12-18,GAZP,40.5\n2024-12-18,SBER,59.5\n", []),
        (
            "trading-status",
            "ticker,start,end,status\nSBER,2024-12-19T15:00:00+03:00,2024-12-19T16:00:00+03:00,T\n",
            [],
        ),
        ("futures-settlements", "contract,date,settle\nRGBI-12.24,2024-12-02,9860\n", []),
    ],
)
def test_export_gives_back_what_was_imported_in_time_order(cli, load, kind, text, options):
    header, *rows = text.splitlines(keepends=True)
    load(kind, header + "".join(reversed(rows)), *options)
    assert cli("export", kind, *options).out == text
    assert cli("export", kind, *options, "--json").json == list(csv.DictReader(io.StringIO(text)))
    assert cli("export", kind, *options, "--from", "2025-01-01").out == header


def test_a_dry_run_counts_and_stores_nothing(cli, load, app):
    load("ice-settlements", ICE)
    changed = ICE.replace("22.58", "22.59") + "SBK24,2024-02-29,21.5\n"
    counts = load("ice-settlements", changed, "--dry-run", "--json").json
    assert [counts[key] for key in ("added", "revised", "unchanged")] == [1, 1, 1]
    assert cli("export", "ice-settlements").out == ICE


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["price", "GOLD-3.24"], "unknown asset 'GOLD'"),
        (["price", "SUGR-4.24"], "no month 4"),
        (["price", "WH4-3.21"], "fixings delivery"),
        (["price", "SAH4", "--as-of", "noon"], "--as-of 'noon'"),
        (["price", "\x1b[2J\nX"], "is not a contract code"),
        (["price"], "Missing argument"),
        (["prise"], "No such command"),
        (["explain", "SAH4", "--revision", "2"], "no revision 2"),
        (["backfill", "--from", "2024-03-02", "--to", "2024-03-01"], "is after --to"),
        (["backfill", "--from", "2024-02-30", "--to", "2024-03-01"], "--from '2024-02-30' is not a date"),
        (["backfill", "--from", "2030-01-01", "--to", "2030-01-02"], "in the future"),
        (["backfill", "--from", "2024-03-01", "--to", "2024-03-01", "--asset", "GOLD"], "unknown asset"),
        (["export", "fx-fixings", "--from", "2024-03-02", "--to", "2024-03-01"], "is after --to"),
        (["export", "prices"], "unknown kind"),
        (["import", "fx-fixings", "absent.csv"], "cannot read absent.csv"),
        (["import", "fx-fixings", "broken.csv"], "line 3"),
        (["import", "index-closes", "closes.csv"], "--series"),
        (["verify", "broken.csv"], "not an audit bundle"),
        (["verify", "absent.zip"], "cannot read absent.zip"),
        (["restore", "broken.csv"], "not a backup"),
        (["restore", "."], "cannot copy"),
        (["backup", "night.db"], "is empty"),
        (["backup", "broken.csv"], "broken.csv exists"),
        (["backup", "absent/night.db"], "its folder is missing"),
        (["bundle", "SAH4", "-o", "broken.csv"], "broken.csv exists"),
        (["bundle", "SAH4", "-o", ""], "exists"),
        (["explain", "SAH4", "--evidence", "broken.csv"], "cannot create the folder"),
        (["doctor", "--save", "broken.csv"], "cannot create the folder"),
        (["token", "revoke", "\udcff"], "not UTF-8"),
        (["alerts", "--test"], "no alert channel"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2_and_stores_nothing(cli, app, tmp_path, arguments, cause):
    (tmp_path / "broken.csv").write_text(FIXING + "2024-03-04,abc\n")
    (tmp_path / "closes.csv").write_text("date,close\n2024-11-29,98.6\n")
    ran = cli(*arguments)
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert cause in ran.err
    assert "\x1b" not in ran.err
    with app.db.read() as tx:
        assert evidence.watermark(tx) == 0


@pytest.mark.parametrize(
    ("variables", "toml", "cause"),
    [
        ({"REQUESTS_PER_SECOND": "fast"}, "", "FIXINGS_REQUESTS_PER_SECOND: "),
        ({"REQUESTS_PER_SECOND": "0"}, "", "greater than 0"),
        ({"DB": "hunter2"}, "", "FIXINGS_DB"),
        ({"DB": "mysql://ann:hunter2@127.0.0.1/x"}, "", "FIXINGS_DB"),
        ({"DB": "postgresql://ann:Top@hunter2@127.0.0.1/x"}, "", "as %40"),
        ({"DB": "sqlite:///x.db?timeout=hunter2"}, "", "the driver refuses"),
        ({"ISS_URL": "http://ann:hunter2@127.0.0.1"}, "", "FIXINGS_ISS_URL: must hold no login"),
        ({"LISTEN": "8080"}, "", "FIXINGS_LISTEN: must be HOST:PORT"),
        ({"WEBHOOK_URL": "http://127.0.0.1/hunter2"}, "", "webhook_secret"),
        ({"WEBHOOK_SECRET": "hunter2"}, "", "FIXINGS_WEBHOOK_SECRET: must be whsec_"),
        ({"WEBHOK_URL": "x"}, "", "did you mean FIXINGS_WEBHOOK_URL"),
        ({"ASSETS": "SUGR,GOLD"}, "", "unknown asset 'GOLD'"),
        ({"CONFIG": "absent.toml"}, "", "cannot read absent.toml"),
        ({}, "lisen = 'x'", "fixings.toml: no setting is named 'lisen'; did you mean listen?"),
        ({}, "four_eyes = 'maybe'", "fixings.toml: four_eyes: "),
        ({}, "iss_token = hunter2", "fixings.toml: not valid TOML"),
        ({}, "catalogue = 'fixings.toml'", "fixings.toml: catalogue: no such key"),
    ],
)
def test_a_wrong_setting_is_named_and_its_value_is_not_shown(
    variables, toml, cause, monkeypatch, tmp_path, capsys
):
    for name, value in variables.items():
        monkeypatch.setenv(f"FIXINGS_{name}", value)
    (tmp_path / "fixings.toml").write_text(toml)
    assert run(["dates", "SAH4"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert "hunter2" not in line
    assert [path.name for path in tmp_path.iterdir()] == ["fixings.toml"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_the_environment_overrides_a_settings_file_however_it_was_saved(encoding, monkeypatch, tmp_path):
    text = 'banner = "Основной контур"\r\nlisten\xa0=\xa0"127.0.0.1:1"\r\nrequests_per_second = 2.5\r\n'
    (tmp_path / "fixings.toml").write_bytes(text.encode(encoding))
    monkeypatch.setenv("FIXINGS_LISTEN", "127.0.0.1:2")
    monkeypatch.setenv(
        "FIXINGS_ALERT_URLS", "mailto://a.invalid?to=x@y.invalid,z@y.invalid, json://b.invalid"
    )
    found = settings.load()
    assert (found.banner, found.listen, found.requests_per_second) == ("Основной контур", "127.0.0.1:2", 2.5)
    assert [settings.reveal(url) for url in found.alert_urls] == [
        "mailto://a.invalid?to=x@y.invalid,z@y.invalid",
        "json://b.invalid",
    ]


def test_init_writes_every_setting_for_the_owners_eyes_and_overwrites_nothing(tmp_path, monkeypatch):
    assert (run(["init"]), run(["init"])) == (0, 2)
    path = tmp_path / "fixings.toml"
    assert path.stat().st_mode & 0o777 == 0o600
    for name in ("catalogue.toml", "ca.pem", "fixings.key"):
        (tmp_path / name).touch()
    lines = [
        line[2:]
        for line in path.read_text().splitlines()
        if line[2:].split(" = ")[0] in settings.Settings.model_fields
    ]
    assert len(lines) == len(settings.Settings.model_fields)
    path.write_text("\n".join(lines).replace("whsec_...", "whsec_YWJj"))
    assert settings.load().assets == ("SUGR", "RGBI", "MIX")


def test_after_a_command_the_one_sqlite_file_holds_everything(tmp_path):
    (tmp_path / "ice.csv").write_text(ICE)
    subprocess.run([*FIXINGS, "import", "ice-settlements", "ice.csv"], check=True)
    assert [path.name for path in tmp_path.glob("fixings.db*")] == ["fixings.db"]


def test_a_store_that_fails_gets_one_line_and_exit_1(monkeypatch, tmp_path, capsys):
    (tmp_path / "fixings.db").write_text("not a database, and long enough to be taken for one" * 9)
    assert run(["list"]) == 1
    assert (
        capsys.readouterr().err == "fixings: the store sqlite:///fixings.db failed: file is not a database\n"
    )


def test_contracts_lists_the_catalogue_and_the_coming_expiries(cli, clock):
    clock.moment = msk("2026-11-03 12:00")
    found = cli("contracts", "--months", "1", "--json").json
    assert [each["asset"] for each in found["assets"] if each["settled"]] == ["SUGR", "RGBI", "MIX", "MXI"]
    assert [(each["contract"], each["execution_date"]) for each in found["expiries"]] == [
        ("COFFEE-11.26", "2026-11-19"),
        ("COCOA-11.26", "2026-11-23"),
        ("RGBI-12.26", "2026-12-01"),
        ("WH4-12.26", "2026-12-11"),
        ("MIX-12.26", "2026-12-17"),
        ("MXI-12.26", "2026-12-17"),
    ]
