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
from ingest.watch.problems.wording import WARN_AT_MOST_BEFORE
from ingest.watch.source_health import SourceHealth
from ingest.watch.watchlist import ContractState
from store.alerts import Problem, Severity

# Rows of these kinds change as a matter of course, and a change that matters shows in a contract's dates.
_NOT_VALUES = (
    Kind.LISTINGS,
    Kind.CALENDAR,
    Kind.ICE_MARKETS,
    Kind.ICE_EXPIRIES,
    Kind.STATUS_SNAPSHOTS,
    Kind.ACTIONS,
    Kind.CANDLE_RANGES,
    Kind.DESCRIPTIONS,
    Kind.UNFINISHED_FILES,
    Kind.LISTED_SETTLEMENTS,
)


def source_problems(
    health: Iterable[SourceHealth], standings: Sequence[ContractState], now: datetime, is_trading_day: bool
) -> Iterator[Problem]:
    """One problem for each service and way of failing. On a holiday, silence from a source is no problem."""
    troubled: dict[tuple[str, str], list[SourceHealth]] = defaultdict(list)
    for each in health:
        if each.state in ("blocked", "changed") or (
            is_trading_day and each.state in ("unreachable", "stale")
        ):
            troubled[each.state, source_of(each.series)].append(each)
    for (state, source), affected in troubled.items():
        names = {each.series for each in affected}
        waiting = [
            (need, each)
            for each in standings
            if not each.released
            for need in each.awaited
            if names & set(need.series)
        ]
        message = " ".join(f"{each.series}: {_symptom(each)}." for each in affected)
        severity: Severity = "warning"
        if coming := [(need, each) for need, each in waiting if need.cutoff > now]:
            need, first = min(coming, key=lambda pair: pair[0].cutoff)
            severity = "critical" if any(_is_pressing(each, now) for each, _ in coming) else "warning"
            message += (
                f" {first.fixing.contract} needs the {need.label} in {duration(need.cutoff - now)}; without it, "
                f"{need.otherwise}. To supply it from a file: `{plan.remedy(need)}`."
            )
        what = {"blocked": "is blocking us", "changed": "answers in a shape that we cannot read"}.get(
            state, f"is {state}"
        )
        title = f"{SOURCE_NAMES[source][0].upper()}{SOURCE_NAMES[source][1:]} {what}"
        message += " To check the routes: `fixings doctor`."
        yield Problem(f"source-{state}:{source}", f"source-{state}", severity, None, title, message)


def _is_pressing(need: Need, now: datetime) -> bool:
    """Whether the input could be had by now, and its cut-off is near."""
    return now >= (need.window[0] if need.window else max(need.due, need.cutoff - WARN_AT_MOST_BEFORE))


def _symptom(health: SourceHealth) -> str:
    if health.state == "stale" or health.last_request is None:
        return f"the newest value is of {health.newest.date()}" if health.newest else "it has given no value"
    return health.last_request.detail


def correction_problems(corrections: Iterable[Evidence]) -> Iterator[Problem]:
    for item in corrections:
        if kind_of(item.series) not in _NOT_VALUES:
            who = SOURCE_NAMES.get(item.source, "an imported file")
            message = (
                f"{item.revised} stored value(s) changed; the first: {item.detail}. Both are kept. "
                "A released price that it bears on stays as it is, and raises an alert of its own. "
                f"If the new value is wrong: `fixings withdraw {str(item.sha256)[:12]} {SIGNED}`."
            )
            yield Problem(
                f"source-corrected:{item.id}",
                "source-corrected",
                "warning",
                None,
                f"A correction from {who}",
                message,
            )
