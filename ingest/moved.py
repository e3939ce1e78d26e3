"""The old paths of modules that have moved. They still import."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# From the old name, without `ingest.`, to the one or several modules that hold its contents now.
MOVED = {
    **{name: f"pricing.{name}" for name in ("backfill", "operators", "settle")},
    **{name: f"audit.{name}" for name in ("bundle", "explain", "replay", "verify")},
    **{
        f"feed.{name}": f"web.{name}"
        for name in ("api", "guard", "listener", "metrics", "schemas", "server", "vitals")
    },
    **{
        f"console.{name}": f"web.console.{name}"
        for name in ("contract", "history", "recent", "render", "routes", "scales", "sessions")
    },
    "alerts": "",
    "alerts.channels": "outbound.channels",
    "alerts.desk": "watch.desk",
    "alerts.problems": "watch.problems watch.problems.of_service",
    "backoff": "outbound.backoff",
    "cli.data": "cli.files cli.history cli.audit",
    "cli.money": "cli.margin cli.delivery",
    "collect": "intake.collect",
    "console": "",
    "feed": "",
    "feed.delivery": "outbound.delivery outbound.webhook outbound.drop_folder",
    "health": "watch.source_health watch.delivery_health",
    "importing": "intake.importing audit.exporting",
    "listing": "pricing.history pricing.expiries",
    "outlook": "watch.standings",
    "plan": "intake.plan",
    "reconcile": "pricing.reconcile",
    "status": "watch.overview watch.leader",
    "today": "watch.overview watch.verdict",
}


class Finder:
    """A module that moved whole is that very module under its old name. One that was split is a view of its parts."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        places = MOVED.get(name.removeprefix("ingest.")) if name.startswith("ingest.") else None
        return None if places is None else ModuleSpec(name, self, is_package=not places)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = [import_module(f"ingest.{each}") for each in MOVED[module.__name__[7:]].split()]
        if len(parts) == 1:
            sys.modules[module.__name__] = parts[0]
        for part in reversed(parts):
            vars(module).update({key: each for key, each in vars(part).items() if not key.startswith("__")})
