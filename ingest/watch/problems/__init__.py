"""What is wrong now. This one list feeds the alerts, `status` and the console's headline.

Each kind that alerts has an entry in docs/runbook.md.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from fixings.contracts import Contract
from fixings.inputs.descriptions import description
from fixings.inputs.statements import is_withdrawn
from fixings.observations import Evidence, Kind
from fixings.times import moscow_date
from ingest.app import App
from ingest.intake.faults import Faults, isolated
from ingest.watch.delivery_health import DeliveryHealth, deliveries_health
from ingest.watch.leader import Leader, leader, leaders_channels
from ingest.watch.problems import of_contracts, of_faults, of_service, of_sources
from ingest.watch.source_health import SourceHealth, sources_health
from ingest.watch.watchlist import ContractState, Watchlist
from store import alerts, prices, rehearsals
from store import evidence as evidence_store
from store.alerts import Problem
from store.database import Tx
from store.facts import StoredFacts
from store.rehearsals import Rehearsal

KINDS = (
    *("late-input", "fallback", "provisional", "missing", "postponed", "changed-after-release"),
    *("will-be-held", "not-final", "moved", "recalled", "description", "undescribed", "rehearsal"),
    *("jump", "disagreement", "date", "old-weights", "break", "unreconciled", "catalogue", "calendar"),
    *("source-unreachable", "source-blocked", "source-changed", "source-stale", "source-corrected"),
    *("bad-file", "delivery-stuck", "feed-forked", "job-failing", "clock", "no-leader"),
    "contract-fault",
)

CORRECTION_SHOWN_FOR = timedelta(hours=24)


@dataclass(frozen=True)
class Situation:
    """All that the problems are worked out from."""

    now: datetime
    watchlist: Watchlist
    sources: Sequence[SourceHealth]
    corrections: Sequence[Evidence]
    deliveries: Sequence[DeliveryHealth]
    leader: Leader
    unsent_notices: int
    rehearsals: Sequence[Rehearsal]  # each asset's latest
    undescribed: Sequence[Contract]  # those whose edition needs a description that ISS has not given
    faults: Faults  # A contract whose problems cannot be listed is added to the watchlist's.
    released: Collection[Contract]  # of those that may be at fault


def survey(app: App, tx: Tx, watchlist: Watchlist) -> Situation:
    now = app.clock.now()
    corrections = evidence_store.corrections(tx, now - CORRECTION_SHOWN_FOR)
    rehearsed = app.assets if app.settings.rehearse else []
    return Situation(
        now,
        watchlist,
        sources_health(app, tx, watchlist.states.values()),
        [evidence for evidence in corrections if not is_withdrawn(evidence, StoredFacts(tx).withdrawn)],
        list(deliveries_health(app, tx)),
        leader(tx, now),
        alerts.count_unsent(tx, leaders_channels(tx)),
        [latest for asset in rehearsed for latest in rehearsals.recent(tx, asset, 1)],
        [contract for contract, state in watchlist.states.items() if _is_undescribed(tx, state, now)],
        dict(watchlist.faults),
        _released(tx, watchlist),
    )


def _released(tx: Tx, watchlist: Watchlist) -> set[Contract]:
    latest = {contract: prices.find_latest(tx, contract.code) for contract in watchlist.faults}
    latest |= {contract: state.record for contract, state in watchlist.states.items()}
    return {contract for contract, record in latest.items() if record and record.usable}


def _is_undescribed(tx: Tx, state: ContractState, now: datetime) -> bool:
    """A single request that failed is tried again within minutes."""
    terms, contract = state.basis.terms, state.fixing.contract
    if state.released or terms.edition != "described" or "edition" not in terms.assumed:
        return False
    asked = evidence_store.requests(tx, Kind.DESCRIPTIONS.of(contract.code), now, 2)
    is_tried = len(asked) > 1 or any(request.outcome.answered for request in asked)
    return is_tried and description(StoredFacts(tx), contract) is None


def all_problems(situation: Situation, delivering_since: datetime) -> Iterator[Problem]:
    """On a holiday nothing is late. A delivery is stuck only if it has been tried since `delivering_since`."""
    now, calendar = situation.now, situation.watchlist.calendar
    states, today = list(situation.watchlist.states.values()), moscow_date(now)
    yield from of_service.leader_problems(situation.leader, situation.unsent_notices)
    yield from of_service.delivery_problems(situation.deliveries, now, delivering_since)
    for state in states:
        with isolated(state.fixing.contract, situation.faults):
            yield from of_contracts.contract_problems(state, now, calendar, states)
    for contract, fault in situation.faults.items():
        yield of_faults.fault_problem(contract, fault, contract in situation.released, today)
    yield from of_service.rehearsal_problems(situation.rehearsals)
    yield from of_sources.source_problems(situation.sources, states, now, calendar.is_trading_day(today))
    yield from of_sources.correction_problems(situation.corrections)
    if calendar.is_trading_day(today):
        yield from of_service.calendar_problems(calendar, today)
        yield from map(of_contracts.undescribed_problem, situation.undescribed)
    yield from of_service.catalogue_problems(situation.watchlist.catalogue_differences)
