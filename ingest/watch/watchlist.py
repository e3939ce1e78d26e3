"""The contracts that the service is looking after, and where each of them stands."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Self

from fixings.basis import Basis
from fixings.calendars import MoexCalendar
from fixings.contracts import Contract, add_months
from fixings.dates import contract_dates
from fixings.prices import Fixing, Need, Price, Status
from fixings.rules.editions import Window, window_of
from fixings.times import moscow_date
from ingest.app import App
from ingest.intake import plan
from ingest.intake.faults import Fault, Faults, isolated
from ingest.pricing import reconcile, rehearsals, settle
from ingest.pricing.parameters import catalogue_differences
from store import alerts, prices
from store import state as state_store
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record
from store.state import FIRST_DAY

# How long after execution a released price is watched for corrections and for the exchange's own price.
WATCHED_FOR = timedelta(days=14)
_UNSETTLED_FOR = timedelta(days=366)
_DISPUTES = ("break", "changed-after-release", "moved")  # the kinds of alert that keep a price watched


@dataclass(frozen=True)
class ContractState:
    """Plain data, which outlives the transaction that it was read in and may be shared between threads."""

    fixing: Fixing  # what the evidence gives now; for a released price, late values included
    basis: Basis
    window: Window | None  # the usual one, if the price is a mean
    record: Record | None = None
    reconciliation: reconcile.Comparison | None = None  # once both its price and the exchange's are in
    recall: Record | None = None  # until a price is released again
    rehearsed: Price | None = None  # for a rehearsal, the outcome that is kept so far

    @classmethod
    def of(cls, computed: settle.Computed) -> Self:
        return cls(computed.fixing, computed.basis(), window_of(computed.case))

    @property
    def released(self) -> Record | None:
        return self.record if self.record and self.record.status.usable else None

    @property
    def execution(self) -> date:
        return (self.released or self.fixing).execution_date

    @property
    def settled_on(self) -> date:
        """The execution day, or the day of the release if that was later, as after a stop."""
        return _settled_on(self.released) if self.released else self.execution

    @property
    def awaited(self) -> list[Need]:
        """The inputs that are not in and would still matter: all of them before a release, or after a fallback."""
        matters = self.released is None or self.released.status is Status.FALLBACK
        return [need for need in self.fixing.needs if not need.met and matters]

    @property
    def is_news(self) -> bool:
        if self.rehearsed:
            return not settle.same_outcome(self.rehearsed, self.fixing)
        return settle.is_news(self.record, self.fixing)

    @property
    def is_rehearsal(self) -> bool:
        return self.basis.rehearsal is not None

    @property
    def last_cutoff(self) -> datetime:
        return max(need.cutoff for need in self.fixing.needs)

    def is_current(self, today: date) -> bool:
        """Whether it is one of today's prices: due today, overdue, or postponed."""
        if self.released:
            return self.execution == today
        return self.execution <= today or self.fixing.status is Status.POSTPONED


def _settled_on(record: Record) -> date:
    return max(record.execution_date, moscow_date(record.recorded_at))


def watched_contracts(app: App, tx: Tx, facts: StoredFacts, faults: Faults) -> Iterator[Contract]:
    """Each asset's contracts up to its next. Those executed before the service first ran are left to backfill."""
    today = app.today()
    first_day = date.fromisoformat(state_store.get(tx, FIRST_DAY, str(today)))
    since = max(first_day, today - _UNSETTLED_FOR)
    open_alerts = alerts.open_alerts(tx)
    disputed = {alert.contract for alert in open_alerts if alert.kind in _DISPUTES}

    def is_watched(contract: Contract, execution: date) -> bool:
        latest = prices.find_latest(tx, contract.code)
        if latest:
            execution = max(execution, latest.execution_date)
        if latest and latest.status.usable and (latest.seq or execution < first_day):
            is_recent = _settled_on(latest) >= today - WATCHED_FOR
            return execution >= since and (is_recent or contract.code in disputed)
        if execution >= since or _is_owed_a_price(tx, contract, latest):
            return True
        if (by_rule := contract_dates(app.case(contract, facts)).by_rule) >= since:
            faults[contract] = _moved_out_of_sight(contract, execution, by_rule)
        return False

    for asset in app.assets:
        moved_ahead = dict(_moved_far_ahead(app, tx, facts, asset, min(since, today)))
        faults |= moved_ahead
        # An alert of a later contract ends only when its fault does.
        last = max([today, *_months_at_fault(open_alerts, asset)])
        for contract, execution in plan.from_month_before(app, facts, asset, min(since, today), last, faults):
            if contract not in moved_ahead and is_watched(contract, execution):
                yield contract


def _moved_out_of_sight(contract: Contract, execution: date, by_rule: date) -> Fault:
    return Fault(
        f"its execution is set for {execution}, before a daemon first ran here, though the rule gives {by_rule}; if "
        f"that is wrong, give the right date with `fixings decide {contract}`, and if it is right, run "
        f"`fixings backfill --from {execution} --to {execution} --publish`"
    )


def _moved_far_ahead(
    app: App, tx: Tx, facts: StoredFacts, asset: str, since: date
) -> Iterator[tuple[Contract, Fault]]:
    """A last day that is over a month before a contract's month is likelier a slip than an early end."""
    for contract in app.catalogue.contracts(asset, since, add_months(app.today(), 13), facts):
        with isolated(contract, {}):
            case = app.case(contract, facts)
            listed = case.listed("LASTTRADEDATE")
            day = case.decision.last_trade_date or (listed and date.fromisoformat(listed.value))
            if day and day < add_months(contract.month_start, -1) and not settle.is_released(tx, contract):
                advice = f"give the right date with `fixings decide {contract}`"
                otherwise = f"`fixings price {contract}` gives the figure for `fixings override`"
                cause = f"its last trading day is set for {day}, over a month before its own month"
                yield contract, Fault(f"{cause}; if that is wrong, {advice}, and if it is right, {otherwise}")


def _months_at_fault(open_alerts: Iterable[alerts.Alert], asset: str) -> list[date]:
    at_fault = (Contract.find(str(alert.contract)) for alert in open_alerts if alert.kind == "contract-fault")
    return [contract.month_start for contract in at_fault if contract and contract.asset == asset]


def _is_owed_a_price(tx: Tx, contract: Contract, latest: Record | None) -> bool:
    """It is postponed, or clearing has had a price taken back and must get another, whenever it expired."""
    if latest and latest.status is Status.POSTPONED:
        return True
    return any(revision.recalls and revision.seq for revision in prices.revisions(tx, contract.code))


def contract_state(app: App, tx: Tx, facts: StoredFacts, contract: Contract) -> ContractState:
    revisions = prices.revisions(tx, contract.code)
    latest = revisions[-1] if revisions else None
    recall = next((record for record in reversed(revisions) if record.usable or record.recalls), None)
    released = latest is not None and latest.status.usable
    computed = settle.compute(app, facts, contract, accept_late=released)
    comparable = latest and released and reconcile.exchange_price(facts, latest)
    compared = reconcile.compare(facts, computed, latest) if comparable else None
    recall = recall if recall and recall.recalls else None
    return replace(ContractState.of(computed), record=latest, reconciliation=compared, recall=recall)


def rehearsal_state(app: App, facts: StoredFacts, asset: str, faults: Faults) -> ContractState | None:
    """Today's rehearsal of an asset, if it has one that can be worked out."""
    if contract := plan.next_contract(app, facts, asset, app.today()):
        with isolated(contract, faults):
            computed = rehearsals.of_contract(app, facts, contract, app.today())
            return ContractState.of(computed) if computed else None
    return None


def states_of(
    app: App, tx: Tx, facts: StoredFacts, contracts: Iterable[Contract], faults: Faults
) -> dict[Contract, ContractState]:
    """Of these contracts, those that can be worked out. The others are added to `faults`."""
    states = {}
    for contract in contracts:
        with isolated(contract, faults):
            states[contract] = contract_state(app, tx, facts, contract)
    return states


@dataclass(frozen=True)
class Watchlist:
    """Every watched contract, with the calendar and the catalogue that they rest on."""

    states: dict[Contract, ContractState]
    calendar: MoexCalendar
    catalogue_differences: list[str]
    faults: Faults  # the contracts that cannot be worked out


def read_watchlist(app: App, tx: Tx, facts: StoredFacts) -> Watchlist:
    faults: Faults = {}
    states = states_of(app, tx, facts, watched_contracts(app, tx, facts, faults), faults)
    differences = [text for asset in app.assets for text in catalogue_differences(app, facts, asset)]
    return Watchlist(states, app.calendar(facts), differences, faults)
