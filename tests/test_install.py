"""The product as it is shipped: the wheel, the demo, the deployment files, and hosts unlike ours."""

import json
import os
import subprocess
import sys
import zipfile
from datetime import date
from pathlib import Path

from fixings import __version__
from ingest.demo.figures import demo_market
from tests.ingest.cli.test_commands import FIXING, ICE
from tests.receivers import FIXINGS, environment
from tests.shared import ROOT, program
from tests.world import WEIGHTS, mix_price


def output(*command, **options):
    ran = subprocess.run(command, capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def test_the_demo_runs_from_a_built_wheel_and_ignores_the_users_settings(tmp_path):
    output(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    sources = (
        path for name in ("fixings", "sources", "store", "ingest") for path in (ROOT / name).rglob("*.*")
    )
    assert {str(path.relative_to(ROOT)) for path in sources if path.suffix != ".pyc"} <= shipped

    env = environment(db="sqlite:///real.db", drop_dir="real") | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in output(sys.executable, "-c", "import ingest; print(ingest.__file__)", env=env)
    prices = json.loads(output(*FIXINGS, "demo", "--json", env=env))
    market = demo_market()
    assert {each["contract"]: (each["status"], each["price"]) for each in prices} == {
        "SUGR-3.24": ("final", "45.45"),
        "SUGR-10.24": ("fallback", "46.84"),  # 22.79 x 93.2221 x 0.022046
        "RGBI-12.24": ("final", "9860"),
        "RGBI-3.25": ("final", "10754"),
        "MIX-12.24": ("final", mix_price(market, date(2024, 12, 19))),
        "MIX-3.25": ("final", mix_price(market, date(2025, 3, 21), [("12:00", "12:20"), ("12:30", "13:10")])),
    }
    assert not list(tmp_path.glob("real*"))


SESSION = """
import sys
from datetime import UTC, datetime
import locale
locale.setlocale(locale.LC_ALL, "")
from ingest.app import App
from ingest.cli import run
from ingest.demo.clock import ManualClock
from ingest.settings import load
app = App(load(), ManualClock(datetime(2024, 3, 1, 9, 40, tzinfo=UTC)))
for line in sys.argv[1:]:
    if line.startswith("import index-ticks"):
        app.clock.moment = datetime(2024, 3, 21, 14, tzinfo=UTC)
    run(line.split(), app)
"""


def test_a_host_in_another_zone_or_locale_gives_the_same_prices_at_the_same_instants(tmp_path):
    files = {
        "ice-settlements": ICE.replace("SBH24,2024-02-29,22.58\n", ""),
        "fx-fixings": FIXING,
        "index-ticks": "time,value\n2024-03-21T15:00:00,1\n2024-03-21T12:30:00Z,3000\n2024-03-21T09:00:00-04:00,3001\n",
        "index-weights": "date,ticker,weight\n"
        + "".join(f"20 марта 2024,{t},{w}\n" for t, w in WEIGHTS.items()),
    }
    for kind, text in files.items():
        (tmp_path / kind).write_text(text, encoding="utf-8")
    commands = [f"import {kind} {kind}" for kind in files]
    commands += [f"price SUGR-3.24 --as-of 2024-03-01T{at}" for at in ("09:59:59Z", "13:00")]
    commands += [
        "price MIX-3.24 --as-of 2024-03-21T19:00",
        "export index-ticks",
        "explain SUGR-3.24",
        "contracts",
    ]
    hosts = [("UTC", "C.UTF-8"), ("America/New_York", "C"), ("Pacific/Kiritimati", "POSIX")]
    hosts += [("Asia/Yakutsk", name) for name in output("locale", "-a").split() if name.startswith("ru_RU")][
        :1
    ]
    (printed,) = {
        output(
            sys.executable,
            "-c",
            SESSION,
            *commands,
            env=environment(db=f"sqlite:///{number}.db") | {"TZ": zone, "LC_ALL": name},
        )
        for number, (zone, name) in enumerate(hosts)
    }
    for part in (
        "SUGR-3.24  no price  pending",
        "SUGR-3.24  48.33 RUB per kg  fallback",
        "MIX-3.24  300050 points",
    ):
        assert part in printed


def test_version_and_shell_completion():
    script = Path(sys.executable).with_name("fixings")
    assert output(script, "--version") == f"fixings {__version__}\n"
    asking = os.environ | {
        "_FIXINGS_COMPLETE": "complete_bash",
        "COMP_WORDS": "fixings re",
        "COMP_CWORD": "1",
    }
    assert set(output(script, env=asking).split()) == {"reconcile", "rehearse", "restate", "restore"}


def test_help_loads_no_heavy_library():
    loaded = output(
        sys.executable, "-c", "import sys; from ingest.cli import run; run(['--help']); print(*sys.modules)"
    )
    assert not {"sqlalchemy", "pydantic", "requests", "rich", "fastapi"} & set(loaded.split())


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "fixings.service"
    unit.write_text(
        (ROOT / "deploy/fixings.service").read_text().replace("/opt/fixings/bin/fixings", "/bin/true")
    )
    ran = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (ran.returncode, "fixings.service" in ran.stderr) == (0, False), ran.stderr
    assert "OK" in output("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


def test_the_prometheus_rules_are_valid_and_fire():
    assert "7 rules found" in output(
        program("promtool"), "check", "rules", ROOT / "deploy/prometheus-rules.yml"
    )
    assert "SUCCESS" in output("promtool", "test", "rules", ROOT / "tests/prometheus-cases.yml")
