"""The state of the whole service, read from the store. `status`, the console and the metrics all show this."""

import datetime as dt
from datetime import datetime
from itertools import takewhile

from pydantic import Field

from fixings.prices import Need, Status
from fixings.times import day_or_time, duration, moscow_date, readable
from fixings.values import Exact, Moment, Value
from ingest.app import App
from ingest.watch import problems
from ingest.watch.headline import Headline, headline
from ingest.watch.leader import Leader
from ingest.watch.problems.wording import Remark
from ingest.watch.running import Running, running_windows
from ingest.watch.source_health import SourceHealth
from ingest.watch.watchlist import ContractState, read_watchlist
from store import alerts, prices, rehearsals
from store.alerts import Alert, Problem, Severity, ShownAlert
from store.database import Tx
from store.facts import StoredFacts
from store.rehearsals import Rehearsal

_REHEARSALS_SHOWN = 20


class ShownProblem(Value):
    severity: Severity
    kind: str
    contract: str | None
    title: str
    message: str
    raised_at: Moment | None  # if it is an open alert


class NeedShown(Value):
    input: str
    date: dt.date
    met: bool
    late: bool
    state: str
    due: Moment
    cutoff: Moment


class Expiry(Value):
    contract: str
    price: Exact | None
    unit: str
    last_trade_date: dt.date
    execution_date: dt.date
    status: Status
    released: bool
    cutoff: Moment | None
    time_left: str | None
    last_cutoff: Moment
    needs: tuple[NeedShown, ...]
    current: bool = Field(exclude=True)


class Source(Value):
    series: str
    state: str
    ok: bool
    newest: str | None
    asked_at: Moment | None
    asked_ago: str | None
    detail: str


class DeliveryTarget(Value):
    name: str
    delivered: int
    waiting: int
    error: str


class Rehearsed(Value):
    asset: str
    clean_days: int  # the latest rehearsals in a row that were final
    last_day: dt.date | None
    last_status: Status | None
    recent: tuple[Rehearsal, ...] = Field(exclude=True)


def _rehearsed(tx: Tx, asset: str) -> Rehearsed:
    recent = tuple(rehearsals.recent(tx, asset, _REHEARSALS_SHOWN))
    return Rehearsed(
        asset=asset,
        clean_days=len(list(takewhile(lambda rehearsal: rehearsal.status is Status.FINAL, recent))),
        last_day=recent[0].rehearsed_on if recent else None,
        last_status=recent[0].status if recent else None,
        recent=recent,
    )


class Overview(Value):
    now: Moment
    daemon: Leader
    attention: tuple[ShownProblem, ...]
    expiries: tuple[Expiry, ...]
    sources: tuple[Source, ...]
    deliveries: tuple[DeliveryTarget, ...]
    alerts: tuple[ShownAlert, ...]
    unsent_notices: int
    last_seq: int
    verdict: Headline
    windows: tuple[Running, ...]
    rehearsals: tuple[Rehearsed, ...]


def overview(app: App) -> Overview:
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        situation = problems.survey(app, tx, read_watchlist(app, tx, facts))
        windows = running_windows(app, facts, situation.watchlist)
        rehearsed = [_rehearsed(tx, asset) for asset in app.assets]
        raised, last_seq = {alert.key: alert for alert in alerts.open_alerts(tx)}, prices.last_seq(tx)
    now, states = situation.now, list(situation.watchlist.states.values())
    states.sort(key=lambda state: (state.execution, state.fixing.contract))
    # The open alerts are shown too, as some problems are known to the daemon alone.
    wrong: dict[str, Problem] = {problem.key: problem for problem in problems.all_problems(situation, now)}
    wrong |= {key: alert for key, alert in raised.items() if isinstance(wrong.get(key), Remark | None)}
    attention = sorted(wrong.values(), key=lambda problem: problem.severity != "critical")
    return Overview(
        now=now,
        daemon=situation.leader,
        attention=tuple(_problem(problem, raised.get(problem.key)) for problem in attention),
        expiries=tuple(_expiry(state, now) for state in states),
        sources=tuple(_source(source, now) for source in situation.sources),
        deliveries=tuple(DeliveryTarget(**vars(target)) for target in situation.deliveries),
        alerts=tuple(alert.shown() for alert in raised.values()),
        unsent_notices=situation.unsent_notices,
        last_seq=last_seq,
        windows=tuple(windows),
        rehearsals=tuple(rehearsed),
        verdict=headline(attention, [state for state in states if state.is_current(moscow_date(now))]),
    )


def _problem(problem: Problem, alert: Alert | None) -> ShownProblem:
    return ShownProblem.model_validate(vars(problem) | {"raised_at": alert.raised_at if alert else None})


def _expiry(state: ContractState, now: datetime) -> Expiry:
    shown, needs = state.released or state.fixing.summary(), state.fixing.needs
    coming = (need.cutoff for need in state.awaited or needs if need.cutoff > now)
    cutoff = None if state.released else min(coming, default=None)
    return Expiry(
        **shown.model_dump(include={"contract", "price", "unit", "last_trade_date", "execution_date"}),
        # A usable price that is not recorded yet is still on its way to clearing.
        status=Status.PENDING if shown.usable and not state.released else shown.status,
        released=state.released is not None,
        cutoff=cutoff,
        time_left=duration(cutoff - now) if cutoff else None,
        last_cutoff=state.last_cutoff,
        needs=tuple(need_shown(need, now) for need in needs),
        current=state.is_current(moscow_date(now)),
    )


def need_shown(need: Need, now: datetime) -> NeedShown:
    if need.met:
        text = "in"
    elif now < need.due:
        text = f"due at {readable(need.due)}"
    elif now < need.cutoff:
        text = f"late; cut-off in {duration(need.cutoff - now)}"
    else:
        text = "missed its cut-off"
    late = not need.met and now >= need.due
    return NeedShown(
        input=need.label, date=need.day, met=need.met, late=late, state=text, due=need.due, cutoff=need.cutoff
    )


def _source(source: SourceHealth, now: datetime) -> Source:
    request, newest = source.last_request, source.newest
    return Source(
        series=source.series,
        state=source.state,
        ok=source.state in ("ok", "not asked yet", "retrying"),
        newest=day_or_time(newest) if newest else None,
        asked_at=request.learnt_at if request else None,
        asked_ago=f"{duration(now - request.learnt_at)} ago" if request else None,
        detail=request.detail if request and not request.outcome.answered else "",
    )
