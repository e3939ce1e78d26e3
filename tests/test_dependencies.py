"""The five packages that the design requires are declared and do their jobs, and the pinned versions are whole."""

import re
import sys
import threading
import tomllib
from contextlib import closing, contextmanager
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from sqlalchemy import inspect
from sqlmodel import SQLModel

from ingest.daemon.service import Service
from ingest.intake.services import Services
from sources.ice.parse import expiry_page
from store import tables
from tests.shared import ROOT
from tests.support import eventually, msk

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DECLARED = [Requirement(line) for line in PROJECT["dependencies"]]
PINS = ROOT / "deploy/constraints.txt"

on_sqlite = pytest.mark.parametrize("db_url", ["sqlite"], indirect=True)


@contextmanager
def callers_of(function):
    """For each call of a function, on this thread or a new one, the set of the modules that are on its stack."""
    calls = []

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_qualname == function:
            modules = set()
            while frame:
                modules.add(frame.f_globals.get("__name__"))
                frame = frame.f_back
            calls.append(modules)

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        yield calls
    finally:
        sys.setprofile(None)
        threading.setprofile(None)


@pytest.mark.parametrize("name", ["requests", "beautifulsoup4", "apscheduler", "tenacity", "sqlmodel"])
def test_a_required_package_is_declared(name):
    assert name in {canonicalize_name(needed.name) for needed in DECLARED if not needed.marker}


@on_sqlite
def test_requests_makes_the_call_to_a_source(app, receiver):
    receiver.respond = lambda body: 200
    with callers_of("HTTPConnection.putrequest") as calls:
        Services(app).http.get(receiver.url)
    assert calls
    assert all("requests.sessions" in modules for modules in calls)


@on_sqlite
def test_tenacity_makes_the_retries(app, receiver):
    receiver.respond = lambda body: 503 if len(receiver.requests) < 3 else 200
    with callers_of("BaseRetrying.iter") as decisions:
        assert Services(app).http.get(receiver.url).status == 200
    assert len(decisions) >= len(receiver.requests) == 3


@on_sqlite
def test_beautifulsoup_reads_a_saved_table(cli, tmp_path):
    (tmp_path / "saved.html").write_text(
        "<table><tr><th>date</th><th>rate</th></tr><tr><td>2024-03-01</td><td>91.3059</td></tr></table>"
    )
    with callers_of("BeautifulSoup.handle_starttag") as tags:
        assert "1 new" in cli("import", "fx-fixings", "saved.html").out
    assert len(tags) >= 7


def test_beautifulsoup_reads_ices_expiry_page():
    page = b"<table><tr><th>Contract Symbol</th><th>LTD</th></tr><tr><td>Mar25</td><td>2/28/2025</td></tr></table>"
    with callers_of("BeautifulSoup.handle_starttag") as tags:
        assert expiry_page(page, {"series": "ice-expiries:SB", "symbol": "SB"}, msk("2025-01-15 10:00"))
    assert len(tags) >= 7


@on_sqlite
def test_sqlmodel_defines_every_table_of_the_store(app):
    with app.db.read() as tx:
        stored = set(inspect(tx).get_table_names()) - {"alembic_version"}
    assert "price" in stored
    models = [
        model for model in vars(tables).values() if isinstance(model, type) and issubclass(model, SQLModel)
    ]
    assert stored == {model.__table__.name for model in models if hasattr(model, "__table__")}


@on_sqlite
def test_apscheduler_runs_every_job_of_the_daemon(direct, clock):
    clock.moment = msk("2025-04-15 10:00")
    with callers_of("Job.run") as runs, closing(Service(direct(assets=["RGBI"]))) as service:
        service.start()
        eventually(lambda: len(runs) >= len(service.jobs))
    assert all("apscheduler.executors.base" in modules for modules in runs)


def pinned(python):
    """The version of each package that is pinned for a release of Python on Linux."""
    lines = (line.partition("#")[0].strip() for line in PINS.read_text(encoding="utf-8").splitlines())
    versions = {}
    for pin in map(Requirement, filter(None, lines)):
        (exact,) = pin.specifier
        assert (exact.operator, "*" in exact.version) == ("==", False), pin
        if applies(pin, python):
            versions[canonicalize_name(pin.name)] = exact.version
    return versions


def applies(requirement, python, extras=()):
    host = {"python_version": python, "python_full_version": f"{python}.0", "sys_platform": "linux"}
    marker = requirement.marker
    return not marker or any(marker.evaluate(host | {"extra": extra}) for extra in ("", *extras))


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_every_run_time_dependency_is_pinned_within_its_bounds(python):
    """What a package needs in turn is known only if its pinned version is installed, as it is under `make test`."""
    versions, waiting, seen = pinned(python), list(DECLARED), set()
    installed = {canonicalize_name(package.name): package for package in metadata.distributions()}
    while waiting:
        needed = waiting.pop()
        name = canonicalize_name(needed.name)
        assert name in versions, f"{needed} is not pinned; run `make pins`"
        assert versions[name] in needed.specifier, f"{needed} is pinned at {versions[name]}; run `make pins`"
        if str(needed) not in seen and name in installed and installed[name].version == versions[name]:
            seen.add(str(needed))
            in_turn = map(Requirement, installed[name].requires or ())
            waiting += [further for further in in_turn if applies(further, python, needed.extras)]


def test_the_pins_name_no_registry_and_serve_the_image_and_the_deployment_page():
    assert not re.search(r"://|index-url|find-links|trusted-host", PINS.read_text(encoding="utf-8"))
    name = str(PINS.relative_to(ROOT))
    assert f"!{name}" in (ROOT / ".dockerignore").read_text().split()
    for path in ("Dockerfile", "docs/deployment.md"):
        installs = re.findall(r"bin/pip install .*", (ROOT / path).read_text(encoding="utf-8"))
        assert installs
        assert all(re.search(rf"--constraint \S*{name} ", line) for line in installs), path
