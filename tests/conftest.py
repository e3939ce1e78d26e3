import gc
import json
import os
import shutil
import uuid
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from ingest.app import App
from ingest.cli import run, tune_collector
from ingest.demo.clock import ManualClock
from ingest.demo.exchange import StandIn, base_urls, serving
from ingest.settings import Settings
from tests.receivers import Daemon, Receiver, scratch_schema
from tests.shared import unavailable
from tests.support import NOWHERE, msk
from tests.world import DIRECT_ROOT, direct_session, market_of_2025

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path):
    """No test sees the developer's settings, and none can reach a real exchange through a default."""
    for name in list(os.environ):
        if name.startswith("FIXINGS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name, url in NOWHERE.items():
        monkeypatch.setenv(f"FIXINGS_{name.upper()}", url)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def memory_path(tmp_path_factory):
    """A folder for a store that syncs thousands of commits. It is in memory if the host has room to spare."""
    if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 1 << 30:
        with TemporaryDirectory(dir="/dev/shm") as folder:
            yield Path(folder)
    else:
        yield tmp_path_factory.mktemp("store")


@pytest.fixture
def tuned_collector():
    """Looks for cycles as seldom as the real command does."""
    before = gc.get_threshold()
    tune_collector()
    yield
    gc.set_threshold(*before)


@pytest.fixture
def new_postgres():
    """Makes the URL of an empty schema in the PostgreSQL database that TEST_POSTGRES_URL names."""
    server = os.environ.get("TEST_POSTGRES_URL")
    if not server:
        unavailable("TEST_POSTGRES_URL names no PostgreSQL database")
    with ExitStack() as stack:
        yield lambda: stack.enter_context(scratch_schema(server))


@pytest.fixture(params=["sqlite", "postgres"])
def db_url(request, tmp_path):
    """An empty store. Every test that uses one runs on both databases."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'fixings.db'}"
    return request.getfixturevalue("new_postgres")()


@pytest.fixture
def clock():
    return ManualClock(msk("2026-12-20 12:00"))


@pytest.fixture
def make_app(db_url, clock):
    """Makes an application on the test's store and clock, with the given settings."""
    made = []

    def make(session=None, **values):
        made.append(
            App(Settings(**{"db": db_url, "requests_per_second": 1e6, **NOWHERE, **values}), clock, session)
        )
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def app(make_app):
    return make_app()


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(app, capsys):
    """Runs a `fixings` command in this process, on `app` or on the one that is given as `on`."""

    def command(*arguments, on=app):
        capsys.readouterr()
        code = run([str(each) for each in arguments], on)
        return Ran(code, *capsys.readouterr())

    return command


@pytest.fixture
def load(cli, tmp_path):
    """Imports the text of a file, and requires that to succeed."""

    def load_text(kind, text, *options):
        path = tmp_path / f"{uuid.uuid4().hex}.csv"
        path.write_text(text, encoding="utf-8")
        ran = cli("import", kind, path, *options)
        assert ran.code == 0, ran.err
        return ran

    return load_text


@pytest.fixture
def receiver():
    made = Receiver().start()
    yield made
    made.stop()


@pytest.fixture
def start_daemon(tmp_path):
    """Starts daemons as real processes, and kills those that are left."""
    started = []

    def start(**options):
        started.append(Daemon(tmp_path / f"daemon{len(started)}.log", **options))
        return started[-1]

    yield start
    for each in started:
        each.kill()


@pytest.fixture
def exchange(clock):
    """A stand-in with a synthetic market for 2025."""
    return StandIn(market_of_2025(), clock)


@pytest.fixture
def online(exchange, make_app):
    """Makes an application whose sources are the stand-in, over real HTTP on loopback."""
    with serving(exchange) as root:
        yield lambda **values: make_app(**base_urls(root) | values)


@pytest.fixture
def direct(exchange, make_app):
    """The same with no socket between, for runs of many thousand requests."""
    return lambda **values: make_app(direct_session(exchange), **base_urls(DIRECT_ROOT) | values)


# What `make quick` leaves out, beside PostgreSQL, real daemons and browsers. Each is the start of a test's id.
_SLOW = (
    "ingest/audit/test_chain.py",
    "ingest/audit/test_keys.py",
    "ingest/audit/test_restore.py",
    "ingest/audit/test_verify.py",
    "ingest/cli/test_commands.py::test_the_real_series_make_every_rgbi",
    "ingest/daemon/",
    "ingest/doctor/",
    "ingest/intake/test_exports.py",
    "ingest/intake/test_meaning.py",
    "ingest/intake/test_time_told.py",
    "ingest/money/test_money.py::test_bad_options",
    "ingest/outbound/",
    "ingest/pricing/test_backfill.py",
    "ingest/pricing/test_holds.py::test_no_price_on_the_real_history",
    "ingest/pricing/test_second_sources.py",
    "ingest/watch/test_timing.py",
    "ingest/web/",
    "released/test_formats",
    "released/test_interface.py::test_nothing_of",
    "simulation/",
    "sources/files/test_fuzz.py",
    "sources/files/test_limits.py",
    "sources/test_http.py",
    "sources/test_positions.py::test_a_long_file",
    "sources/test_replies.py::test_a_damaged_reply",
    "store/test_files.py",
    "store/test_postgres.py",
    "test_install.py",
    "test_manual.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if (
            parameters.get("db_url") == "postgres"
            or {"new_postgres", "start_daemon", "browser"} & set(item.fixturenames)
            or item.nodeid.removeprefix("tests/").startswith(_SLOW)
        ):
            item.add_marker("slow")


def pytest_collection_finish():
    """What has been imported stays to the end, so no search for cycles need go through it again."""
    gc.freeze()


@pytest.hookimpl(trylast=True)
def pytest_unconfigure(config):
    """End with one line on what was skipped and why."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    reasons = Counter(each.longrepr[2].removeprefix("Skipped: ") for each in skipped)
    if reasons:
        reporter.write_line(
            "Skipped: " + "; ".join(f"{count} as {why}" for why, count in reasons.most_common())
        )
