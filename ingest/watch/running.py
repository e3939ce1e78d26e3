"""A window that is under way: the mean so far, and the weight that is trading."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from fixings.exact import exactly, round_to
from fixings.inputs.sets import whole_ticks
from fixings.observations import Kind
from fixings.prices import Status
from fixings.rules import index_mean
from fixings.times import SECOND, moscow_date, stamp
from fixings.values import Exact, Moment, Value
from ingest.app import App
from ingest.intake.faults import isolated
from ingest.watch.watchlist import ContractState, Watchlist, rehearsal_state
from store.facts import StoredFacts


class Running(Value):
    index: str
    start: Moment
    end: Moment
    ticks: int
    mean: Exact | None
    trading: Exact | None  # the weight, in percent, by the latest statuses
    trading_at: Moment | None
    min_weight: Exact


def running_windows(app: App, facts: StoredFacts, watchlist: Watchlist) -> list[Running]:
    """One for each index: that of a price if one is due, else of today's rehearsal."""
    now = app.clock.now()
    by_index: dict[str, Running] = {}
    real = [state for state in watchlist.states.values() if not state.released and state.window]
    assets = dict.fromkeys(state.fixing.contract.asset for state in real if app.settings.rehearse)
    played = (rehearsal_state(app, facts, asset, {}) for asset in assets)
    for state in (*filter(None, played), *real):
        with isolated(state.fixing.contract, {}):
            by_index |= {window.index: window for window in _running(facts, state, now)}
    return list(by_index.values())


def _running(facts: StoredFacts, state: ContractState, now: datetime) -> Iterator[Running]:
    fixing, terms = state.fixing, state.basis.terms
    windows = [need.window for need in fixing.needs if need.window and need.window[0] <= now]
    if not windows or fixing.status not in (Status.PENDING, Status.POSTPONED):
        return
    start, end = windows[0]
    if moscow_date(now) != moscow_date(start):
        return
    stored = facts.between(Kind.INDEX_TICKS.of(str(terms.index)), stamp(start) + 1, stamp(end))
    ticks = whole_ticks(stored, terms.max_gap_seconds * SECOND, terms.jump_percent).found
    sessions = fixing.worksheet().detail.sessions
    stretches = sessions[-1].stretches if sessions else ()
    known = [stretch for stretch in stretches if stretch.trading or stretch.halted]
    with exactly():
        mean = round_to(index_mean.mean([tick.number for tick in ticks]), Decimal("0.01")) if ticks else None
    yield Running(
        index=str(terms.index),
        start=start,
        end=end,
        ticks=len(ticks),
        mean=mean,
        trading=known[-1].trading if known else None,
        trading_at=known[-1].end if known else None,
        min_weight=terms.min_weight,
    )
