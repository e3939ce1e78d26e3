"""What is wrong with the sources."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from fixings.gate.checks import SIGNED
from fixings.inputs.statements import SOURCE_NAMES
from fixings.observations import Evidence, Kind, kind_of
from fixings.prices import Need
from fixings.times import duration
from ingest.intake import plan
from ingest.intake.collect import source_of
from ingest.watch.problems.wording import WARN_AT_MOST_BEFORE, service_problem
from ingest.watch.source_health import SourceHealth
from ingest.watch.watchlist import ContractState
from store.alerts import Problem, Severity

# Rows of these kinds change as a matter of course, and a change that matters shows in a contract's dates.
_NOT_VALUES = (*plan.REFERENCE_KINDS, Kind.STATUS_SNAPSHOTS, Kind.CANDLE_RANGES, Kind.LISTED_SETTLEMENTS)
_OUR_OWN = (Kind.ACTIONS, Kind.UNFINISHED_FILES, Kind.RETRACTIONS)
_FAILURES = {"blocked": "is blocking us", "changed": "answers in a shape that we cannot read"}


def source_problems(
    sources: Iterable[SourceHealth], states: Sequence[ContractState], now: datetime, is_trading_day: bool
) -> Iterator[Problem]:
    """One problem for each service and way of failing. On a holiday, silence from a source is no problem."""
    troubled: dict[tuple[str, str], list[SourceHealth]] = defaultdict(list)
    reported = ("blocked", "changed", "unreachable", "stale") if is_trading_day else ("blocked", "changed")
    for health in sources:
        if health.state in reported:
            troubled[health.state, source_of(health.series)].append(health)
    awaited = [(need, state) for state in states if not state.released for need in state.awaited]
    for (failure, source), affected in troubled.items():
        names = {health.series for health in affected}
        coming = [(need, state) for need, state in awaited if need.cutoff > now and names & set(need.series)]
        message = " ".join(f"{health.series}: {_symptom(health)}." for health in affected)
        severity: Severity = "critical" if any(_is_pressing(need, now) for need, _ in coming) else "warning"
        if coming:
            need, first = min(coming, key=lambda pair: pair[0].cutoff)
            message += (
                f" {first.fixing.contract} needs the {need.label} in {duration(need.cutoff - now)}; without it, "
                f"{need.otherwise}. To supply it from a file: `{plan.remedy(need)}`."
            )
        name, what = SOURCE_NAMES[source], _FAILURES.get(failure, f"is {failure}")
        title = f"{name[0].upper()}{name[1:]} {what}"
        message += " To check the routes: `fixings doctor`."
        yield service_problem(f"source-{failure}", severity, title, message, source)


def _is_pressing(need: Need, now: datetime) -> bool:
    """Whether the input could be had by now, and its cut-off is near."""
    return now >= (need.window[0] if need.window else max(need.due, need.cutoff - WARN_AT_MOST_BEFORE))


def _symptom(health: SourceHealth) -> str:
    if health.state == "stale" or health.last_request is None:
        return f"the newest value is of {health.newest.date()}" if health.newest else "it has given no value"
    return health.last_request.detail


def correction_problems(corrections: Iterable[Evidence]) -> Iterator[Problem]:
    for evidence in corrections:
        if kind_of(evidence.series) not in (*_NOT_VALUES, *_OUR_OWN):
            who = SOURCE_NAMES.get(evidence.source, "an imported file")
            message = (
                f"{evidence.revised} stored value(s) changed; the first: {evidence.detail}. Both are kept. "
                "A released price that it bears on stays as it is, and raises an alert of its own. "
                f"If the new value is wrong: `fixings withdraw {str(evidence.sha256)[:12]} {SIGNED}`."
            )
            title = f"A correction from {who}"
            yield service_problem("source-corrected", "warning", title, message, str(evidence.id))
