"""The public interface as lists of members, which may grow and never shrink.

`test_interface.py` holds it against `interface.json`. At a release, `python -m tests.released.interface` adds the new
members to that file; it refuses if one is lost.
"""

import ast
import hashlib
import inspect
import io
import json
import logging
import os
import pkgutil
import re
import shlex
import sys
import textwrap
from contextlib import chdir, closing, redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import typer
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from starlette.datastructures import QueryParams

from fixings import __version__
from fixings.catalogue import Catalogue
from fixings.errors import InputError
from fixings.terms import Decision, IceProduct, Terms
from ingest.app import App
from ingest.cli import cli, run
from ingest.demo.clock import ManualClock
from ingest.demo.driver import Driver
from ingest.demo.exchange import StandIn, base_urls
from ingest.demo.market import Market
from ingest.demo.tour import Tour
from ingest.intake import plan
from ingest.intake.collect import Collector
from ingest.settings import Settings
from ingest.watch.problems import KINDS
from tests.released.frozen import AFTERWARDS, CATALOGUE, PRINTED, served, unpack
from tests.world import DIRECT_ROOT, WEIGHTS, direct_session

SNAPSHOT = Path(__file__).with_name("interface.json")
PACKAGES = ("fixings", "sources", "store", "ingest")
# What docs/architecture.md offers to new programs.
PYTHON_INTERFACE = {
    "ingest.app": ("open_app", "App.contract", "App.close", "App.db"),
    "ingest.pricing.history": ("recorded",),
    "ingest.audit.explain": ("current_price",),
    "ingest.audit.verify": ("verify",),
    "fixings.prices": ("Price", "Status"),
    "fixings.errors": ("FixingsError", "InputError"),
}


def describe(released):
    """The present interface, by section.

    A module or name that has moved and is kept as an alias cannot be told from a mere import, so those of `released`
    are looked up as well.
    """
    modules = _modules(released.get("modules", ()))
    found = {
        "commands": _options(),
        "settings": _keys(Settings),
        "catalogue keys": _catalogue_keys(),
        "alert kinds": KINDS,
        "modules": modules,
        "names in fixings": _names(released.get("names in fixings", ())),
        "python interface": _python_interface(),
        "versions": (*released.get("versions", ()), __version__),
        **_observed(),
    }
    return {section: sorted(set(members)) for section, members in found.items()}


def lost(released, present):
    return [
        f"{section}: {member}"
        for section, members in released.items()
        for member in sorted(set(members) - set(present.get(section, ())))
    ]


# Commands, settings and the catalogue


def _commands(command=None, name="fixings"):
    command = command or typer.main.get_command(cli)
    yield name, command
    for word, each in getattr(command, "commands", {}).items():
        yield from _commands(each, f"{name} {word}")


def _options():
    for name, command in _commands():
        yield name
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for position, each in enumerate(arguments, 1):
            yield f"{name} argument {position}: {(each.metavar or each.name).strip('[].').upper()}"
        for each in command.params:
            for option in () if each in arguments else (*each.opts, *each.secondary_opts):
                yield f"{name} {option}"


def _keys(model, prefix="", skipped=()):
    """A model's keys, those of its tables, and the values of the keys that are a choice."""
    for key, field in model.model_fields.items():
        if key not in skipped:
            yield f"{prefix}{key}"
            yield from _within(field.annotation, f"{prefix}{key}")


def _within(annotation, key):
    if get_origin(annotation) is Literal:
        yield from (f"{key} = {choice}" for choice in get_args(annotation))
    elif get_origin(annotation):
        for each in get_args(annotation):
            yield from _within(each, f"{key}.*" if get_origin(annotation) is dict else key)
    elif inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield from _keys(annotation, f"{key}.")


def _catalogue_keys():
    yield from _keys(Terms, "assets.*.", skipped=("announced", "decision", "ice_product"))
    yield from _keys(Decision, "assets.*.decisions.*.")
    yield from _keys(IceProduct, "ice.*.")
    # These are read by the catalogue itself, and are fields of no model.
    for key, text in {
        "announced": 'announced = { "3.25" = 2025-03-20 }',
        "decisions": 'decisions."3.25".last_trade_date = 2025-03-20',
        "versions.from": 'versions = [{ from = "3.25", lot = 1 }, { from = 2025-04-01, lot = 1 }]',
    }.items():
        with suppress(InputError):
            Catalogue.parse(f"[assets.MIX]\n{text}")
            yield f"assets.*.{key}"


# Python modules

_RUN_WHEN_IMPORTED = (".__main__", ".migrations.env")


def _modules(released):
    def walk(name):
        yield name
        for each in pkgutil.iter_modules(import_module(name).__path__, f"{name}."):
            yield from walk(each.name) if each.ispkg else [each.name]

    def is_importable(name):
        with suppress(ImportError):
            return bool(find_spec(name) if name.endswith(_RUN_WHEN_IMPORTED) else import_module(name))
        return False

    walked = (name for package in filter(is_importable, PACKAGES) for name in walk(package))
    return list(filter(is_importable, {*walked, *released}))


def _is_ours(thing):
    return str(getattr(thing, "__module__", "")).partition(".")[0] in PACKAGES


def _syntax(thing):
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(thing)))
    except (OSError, TypeError):  # an empty file, or a class that is made by a call
        return ast.parse("")


def _names(released):
    """Release 0.1.0 offered every public name of `fixings`."""
    for path, name in {re.match(r"([\w.]+):(\w+)", each).groups() for each in released}:
        with suppress(ImportError, AttributeError):
            yield from _member(f"{path}:{name}", getattr(import_module(path), name))


def _python_interface():
    for path, names in PYTHON_INTERFACE.items():
        for name in names:
            yield from _member(f"{path}:{name}", attrgetter(name)(import_module(path)))


def _member(name, thing):
    yield name
    if inspect.isclass(thing) and _is_ours(thing):
        yield from _parameters(name, thing.__init__)
        for attribute in _attributes(thing):
            yield f"{name}.{attribute}"
            yield from _parameters(f"{name}.{attribute}", getattr(thing, attribute, None))
    else:
        yield from _parameters(name, thing)


def _parameters(name, thing):
    if callable(thing) and not inspect.isclass(thing) and _is_ours(thing):
        yield from (f"{name}({each})" for each in inspect.signature(thing).parameters if each != "self")


def _attributes(cls):
    """Fields, methods and what methods set on `self`, but for those that a library's base class brings."""
    found = set()
    for base in filter(_is_ours, cls.__mro__):
        found |= {*vars(base), *inspect.get_annotations(base), *getattr(base, "__members__", ())}
        found |= {
            each.attr
            for each in ast.walk(_syntax(base))
            if isinstance(each, ast.Attribute)
            and isinstance(each.ctx, ast.Store)
            and getattr(each.value, "id", "") == "self"
        }
    return {each for each in found if not each.startswith(("_", "model_"))}


# What the commands and the routes give. A recorded price keeps its fields whatever the code does, so each of these
# looks only at prices that the present code has just made, on top of the frozen store. The figures are synthetic.

_DAY = "2027-03-18"
_FILES = {
    "ice": "contract,date,settle\nSBH27,2027-02-25,18.00\nSBH27,2027-02-26,20.10\n"  # a jump that only alerts
    + "".join(f"KCH27,2027-02-{day},300.{day}\n" for day in (16, 17, 18)),
    "corrected": "contract,date,settle\nSBH27,2027-02-26,20.15\n",
    "fixings": "date,rate\n2027-02-25,88.1000\n2027-02-26,88.2000\n2027-03-02,88.5000\n",
    "ticks": "time,value\n"
    + "".join(f"{_DAY} 15:0{n // 4}:{n % 4 * 15:02},3000.{n:02}\n" for n in range(18)),
    "statuses": "ticker,start,end,status\n" + "".join(f"{t},{_DAY} 10:00,{_DAY} 18:40,T\n" for t in WEIGHTS),
    "theirs": "contract,date,settle\nSUGR-3.27,2027-03-02,39.08\n",
    "positions": "account,contract,quantity\nALPHA,RGBI-12.24,10\n",
}
_SIGNED = "--by ann --reason checked"
_POSITIONS = (
    "margin --positions positions --date 2024-11-29 --price RGBI-12.24=9890 --previous RGBI-12.24=9850"
)
_SESSION = (
    "import ice-settlements ice --json",
    "import fx-fixings fixings --json",
    "import index-ticks ticks --json",
    "import trading-status statuses --json",
    "import futures-settlements theirs --json",
    "price SUGR-3.27 --json",
    f"backfill --from 2027-03-01 --to {_DAY} --asset SUGR --asset MIX --publish --json",
    "reconcile SUGR-3.27 --no-fetch --json",
    "bundle SUGR-3.27 -o sugar.zip",
    "verify sugar.zip --json",
    "import ice-settlements corrected --json",
    f"restate SUGR-3.27 {_SIGNED} --json",
    f"decide SUGR-3.27 --rate-max 120 {_SIGNED} --json",
    f"override SUGR-3.27 --price 39.20 {_SIGNED} --json",
    f"approve COFFEE-2.27 {_SIGNED} --json",
    *(f"{command} {code} --json" for command in ("price", "explain") for code in ("SUGR-3.27", "MIX-3.27")),
    "dates MIX-3.27 --json",
    "evidence --json",
    "rehearse --asset SUGR --json",
    f"withdraw {hashlib.sha256(_FILES['corrected'].encode()).hexdigest()} {_SIGNED} --json",
    "list --asset SUGR --from 2027-03-01 --all --json",
    "contracts --json",
    *(f"export {each} --json" for each in PRINTED["export"]),
    "margin SUGR-3.24 --price 45.45 --previous 45.10 --intraday-price 45.20 --quantity 3 --json",
    "margin COFFEE-2.26 --price 3.125 --previous 3.2 --rate 83.76 --intraday-price 3.15 --intraday-rate 84 --json",
    f"{_POSITIONS} --json",
    f"{_POSITIONS} --by-contract --json",
    "delivery WH4-3.21 --price 14100 --quantity 2 --no-vat --json",
    "token list --json",
    "verify --json",
    "checkpoint --json",
    "doctor --json",
    "demo --json",
)
_WITH_A_DAEMON = ("status --json", "alerts --all --json", f"acknowledge MIX-6.27 {_SIGNED} --json")
_QUERIES = {
    "/v1/fixings": "asset=SUGR&from=2027-03-01&all=true",
    "/v1/feed": f"after={len(PRINTED['events'])}",
    "/v1/alerts": "all=true",
}
# The keys of these objects are data: hashes, and the names of inputs and of series.
_MAPS = ("evidence", "series")


def _fields(value, path=""):
    if isinstance(value, dict):
        for key, each in value.items():
            inner = f"{path}.{'*' if path.rpartition('.')[2] in _MAPS else key}"
            yield inner
            yield from _fields(each, inner)
    elif isinstance(value, list):
        for each in value:
            yield from _fields(each, f"{path}[]")


def _command_fields(app, lines):
    for line in lines:
        words, out, err = shlex.split(line), io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err):
            run(words, app)
        # A command that is refused prints nothing, and its fields are then reported as lost.
        if not out.getvalue():
            print(f"fixings {line}: {err.getvalue()}", file=sys.stderr)
        elif "--json" in words:
            name = " ".join(words[: 2 if words[0] in ("token", "export") else 1])
            yield from (f"fixings {name}: {each}" for each in _fields(json.loads(out.getvalue())))


def short_demo():
    """The demo's first three prices have every field of its JSON, and the later scenes take nearly all of its time.

    `test_install.py` runs the whole demo. So does `refresh`, so a field that only a later scene gives fails the test.
    """
    scenes = Tour.scenes
    return patch.object(Tour, "scenes", lambda tour: islice(scenes(tour), 3))


def _observed():
    clock = ManualClock(AFTERWARDS)
    market = Market(weights=dict(WEIGHTS))
    session = direct_session(StandIn(market, clock))
    with TemporaryDirectory() as folder, chdir(folder), patch.dict(os.environ, FIXINGS_TOKEN=""):
        for name, text in _FILES.items():
            Path(name).write_text(text, encoding="utf-8")
        settings = Settings(
            **base_urls(DIRECT_ROOT),
            db=f"sqlite:///{unpack('store', Path(folder, 'store.db'))}",
            catalogue=CATALOGUE,
            assets=["SUGR", "MIX"],
            drop_dir=Path(folder, "out"),
            requests_per_second=1e6,
        )
        with closing(App(settings, clock, session)) as app:
            fields = list(_command_fields(app, _SESSION))
            with Driver(app, clock) as driver, served(app, driver.service.vitals) as (api, get):
                driver.step()
                market.descriptions["MIX-6.27"] = "Иначе."
                Collector(app).fetch(plan.description(app, app.contract("MIX-6.27")))
                fields += _command_fields(app, _WITH_A_DAEMON)
                return {"fields of commands": fields, **_over_http(api, get)}


def _over_http(api, get):
    routes, fields = [], []
    # The API declares its parameters. The console only reads them, so each page is watched while it does.
    declared = get("/openapi.json").json()["paths"]
    for path, operations in declared.items():
        for method, operation in operations.items():
            queried = (each["name"] for each in operation.get("parameters", ()) if each["in"] == "query")
            routes += [f"{method.upper()} {path}", *(f"{method.upper()} {path}?{name}" for name in queried)]
    others = [route for route in api.routes if hasattr(route, "methods")]
    routes += [f"{method} {route.path_format}" for route in others for method in route.methods]

    for path in dict.fromkeys([*declared, *(route.path_format for route in others)]):
        for code in ("SUGR-3.27", "MIX-3.27") if "{code}" in path else ("",):
            with patch.object(QueryParams, "get", autospec=True, side_effect=QueryParams.get) as reading:
                reply = get(f"{path.replace('{code}', code)}?{_QUERIES.get(path, '')}")
            if path not in declared:
                routes += [f"GET {path}?{call.args[1]}" for call in reading.call_args_list]
            elif reply.ok and reply.headers["content-type"] == "application/json":
                fields += [f"GET {path}: {each}" for each in _fields(reply.json())]

    events = get(f"/v1/feed?{_QUERIES['/v1/feed']}").json()["events"]
    samples = (
        sample for family in text_string_to_metric_families(get("/metrics").text) for sample in family.samples
    )
    return {
        "routes": routes,
        "fields of routes": fields,
        "events": [name for each in events for name in (f"type = {each['type']}", *_fields(each))],
        "metrics": [
            name
            for each in samples
            for name in (each.name, *(f"{each.name}{{{key}}}" for key in each.labels))
        ],
    }


def refresh():
    logging.disable()
    released = json.loads(SNAPSHOT.read_text(encoding="utf-8")) if SNAPSHOT.exists() else {}
    present = describe(released)
    if gone := lost(released, present):
        sys.exit("\n".join(["These were released, and are lost:", *gone]))
    for command in (each.removesuffix(" --json") for each in present["commands"] if each.endswith(" --json")):
        if not any(each.startswith((f"{command}:", f"{command} ")) for each in present["fields of commands"]):
            sys.exit(f"`{command} --json` gave no fields; add a run of it to _SESSION")
    SNAPSHOT.write_text(json.dumps(present, indent=1) + "\n", encoding="utf-8")
    print(f"Added {len(lost(present, released))} member(s) to {SNAPSHOT.name}.")


if __name__ == "__main__":
    refresh()
