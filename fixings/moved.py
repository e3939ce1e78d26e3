"""The one table of released paths and names that have changed, in all four packages. They all still work."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any


def _under(old: str, new: str, names: str) -> dict[str, str]:
    """Several that have moved together: `old + name` is now `new + name`."""
    return {old + name: new + name for name in names.split()}


# From a module's old path to the modules that hold its contents now. A package that is gone has none.
MOVED = {
    **_under("ingest.", "ingest.pricing.", "backfill operators reconcile settle"),
    **_under("ingest.", "ingest.audit.", "bundle explain replay verify"),
    **_under("ingest.", "ingest.intake.", "collect plan"),
    **_under("ingest.feed.", "ingest.web.", "api guard listener metrics schemas server vitals"),
    **_under("ingest.console.", "ingest.web.console.", "contract history recent render routes scales"),
    "ingest.console.sessions": "ingest.web.console.sessions",
    **_under("fixings.", "fixings.inputs.", "descriptions statements"),
    **_under("fixings.rules.", "fixings.inputs.", "candles gaps ice_folder published sets status_files"),
    "fixings.checks": "fixings.gate.checks",
    "fixings.rules.rule": "fixings.rules.editions fixings.released",
    "fixings.rules.sessions": "fixings.inputs.sessions fixings.inputs.session_needs fixings.inputs.session_report "
    "fixings.rules.postponement fixings.rules.condition",
    "fixings.rules.working": "fixings.working",
    **dict.fromkeys(("ingest.alerts", "ingest.console", "ingest.feed"), ""),
    "ingest.alerts.channels": "ingest.outbound.channels",
    "ingest.alerts.desk": "ingest.watch.alert_manager",
    "ingest.alerts.problems": "ingest.watch.problems ingest.watch.problems.of_service",
    "ingest.audit.as_it_was": "ingest.audit.past_case",
    "ingest.audit.holdings": "ingest.audit.evidence_list",
    "ingest.audit.returning": "ingest.audit.event_recovery",
    "ingest.audit.verdict": "ingest.audit.findings",
    "ingest.backoff": "ingest.outbound.backoff",
    "ingest.cli.data": "ingest.cli.files ingest.cli.history ingest.cli.audit",
    "ingest.cli.money": "ingest.cli.margin ingest.cli.delivery",
    "ingest.feed.delivery": "ingest.outbound.delivery ingest.outbound.webhook ingest.outbound.drop_folder",
    "ingest.health": "ingest.watch.source_health ingest.watch.delivery_health",
    "ingest.importing": "ingest.intake.importing ingest.audit.exporting",
    "ingest.intake.lives": "ingest.intake.contract_lifetime",
    "ingest.intake.meaning": "ingest.intake.file_checks",
    "ingest.intake.people": "ingest.intake.operator_identity",
    "ingest.listing": "ingest.pricing.history ingest.pricing.expiries",
    "ingest.money.given": "ingest.money.price_options",
    "ingest.moved": "fixings.moved",
    "ingest.outlook": "ingest.watch.watchlist",
    "ingest.status": "ingest.watch.overview ingest.watch.leader",
    "ingest.today": "ingest.watch.overview ingest.watch.headline",
    "ingest.watch.desk": "ingest.watch.alert_manager",
    "ingest.watch.standings": "ingest.watch.watchlist",
    "ingest.watch.verdict": "ingest.watch.headline",
}

# For a module of today: from an old name to the new one, which is `module:name` if it is in another module.
# `Class.attribute` leads to another attribute, or to a function of the instance.
NAMES = {
    "fixings.case": {
        "Case.edition": "fixings.rules.editions:edition_of",
        "Case.first_method": "fixings.released:is_first_method",
    },
    "fixings.inputs.gaps": {"Prospects": "GapFillPlan", "prospects": "gap_fill_plan"},
    "fixings.inputs.sets": {"Whole": "SelectedSeries"},
    "fixings.observations": {"Evidence.voice": "source_id"},
    "fixings.prices": {"Second": "Corroboration"},
    "fixings.rules": {
        **_under("", "fixings.released:", "RULES Rule"),
        **_under("", "fixings.settlement:", "checked other_readings settle"),
    },
    "fixings.rules.condition": {
        **_under("", "fixings.inputs.statuses:", "BRIDGED FROM_CANDLES POLLED STANDING_STILL TRADING"),
        **_under("", "fixings.inputs.statuses:", "SNAPSHOT_SPEAKS_FOR Span polled_spans profile"),
        "Verdict": "ConditionResult",
        "clock": "fixings.times:time_of_day",
        "status_evidence": "fixings.released:status_evidence",
    },
    **{
        f"fixings.rules.{name}": {"RULE": f"fixings.released:{name.upper()}"}
        for name in ("deliverable", "formula", "index_close", "index_mean", "sugar")
    },
    "fixings.terms": {"Basis": "DeliveryBasis", "Terms.settlement": "fixings.released:rule_of"},
    "ingest.audit.event_recovery": {"take_back": "recover_events"},
    "ingest.audit.evidence_list": {
        "Holding": "ListedEvidence",
        "holding": "listed",
        "holdings": "list_evidence",
    },
    "ingest.audit.findings": {"Verdict": "Findings"},
    "ingest.audit.past_case": {"as_it_was": "past_case"},
    "ingest.audit.verify": {"Verdict": "Findings"},
    "ingest.daemon.rehearser": {"Rehearser.standings": "states"},
    "ingest.daemon.service": {"CATCH_UP": "ingest.daemon.waiting:CATCH_UP"},
    "ingest.intake.importing": {"import_file": "ingest.released:import_file"},
    "ingest.money.clearings": {"Question": "MarginRequest"},
    "ingest.money.price_options": {"Given": "PriceOptions"},
    "ingest.pricing.operators": {
        "Done": "ActionResult",
        "act": "ingest.released:act",
        "approve_all": "ingest.released:approve_all",
        "is_far": "fixings.gate.operator_guards:is_far",
    },
    "ingest.pricing.reconcile": {"theirs": "exchange_price"},
    "ingest.watch.alert_manager": {"Desk": "AlertManager"},
    "ingest.watch.headline": {"Verdict": "Headline", "verdict": "headline"},
    "ingest.watch.leader": {"sign": "write_heartbeat"},
    "ingest.watch.overview": {"Concern": "ShownProblem", "Way": "DeliveryTarget"},
    "ingest.watch.problems": {"Situation.outlook": "watchlist"},
    "ingest.watch.watchlist": {
        "Outlook": "Watchlist",
        "Standing": "ContractState",
        "Watchlist.standings": "states",
        "outlook": "read_watchlist",
        "rehearsal_standing": "rehearsal_state",
        "standing": "contract_state",
    },
    "ingest.web.console.report": {"Deed": "ShownAction"},
    "sources.clock": {"whole": "with_monotonic"},
}


def _look_up(place: str, home: object) -> Any:
    module, _, name = place.rpartition(":")
    return getattr(import_module(module) if module else home, name)


def _old_attribute(place: str) -> property:
    return property(lambda self: _look_up(place, self)(self) if ":" in place else getattr(self, place))


class _WithOldNames(SourceFileLoader):
    """Loads a module of today, and lets it answer to its old names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        names = NAMES[module.__name__]

        def old_name(name: str) -> Any:
            if name == "__all__":
                return [known for known in (*vars(module), *names) if known[0] != "_" and "." not in known]
            if name in names:
                return _look_up(names[name], module)
            if "__path__" in vars(module) and find_spec(path := f"{module.__name__}.{name}"):
                return import_module(path)  # `fixings.rules` used to import all its modules.
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = old_name
        for owner, _, attribute in (name.partition(".") for name in names if "." in name):
            setattr(vars(module)[owner], attribute, _old_attribute(names[f"{owner}.{attribute}"]))


class Finder:
    """A module that moved whole is that very module under its old path. One that was split is a view of its parts."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, self, is_package=not MOVED[name])  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if name in NAMES else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = [import_module(path) for path in MOVED[module.__name__].split()]
        if len(parts) == 1:
            sys.modules[module.__name__] = parts[0]
        for part in reversed(parts):
            names = [*vars(part), *(name for name in NAMES.get(part.__name__, ()) if "." not in name)]
            vars(module).update({name: getattr(part, name) for name in names if not name.startswith("__")})
