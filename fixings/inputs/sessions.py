"""What is known of one day of an index: its weights, and how much of it was trading at each moment."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from fixings.case import Case
from fixings.exact import plain
from fixings.inputs import gaps
from fixings.inputs.sets import SelectedSeries, is_complete, whole_weights
from fixings.inputs.status_files import standing_records, status_clashes
from fixings.inputs.statuses import Span, Stretch, cut_off, profile, status_spans
from fixings.observations import Kind, Observation
from fixings.prices import Clash
from fixings.times import MINUTE, SECOND, Period, day_end, moment_of, moscow, stamp
from fixings.working import Working

LAST_POLL_MARGIN = timedelta(minutes=2)  # after the window, for the poll or the candle that closes a last gap
OLD_WEIGHTS_DRIFT = Decimal(10)  # percentage points
_LONGEST_LAG = timedelta(hours=1)

ConditionResult = Literal["met", "failed", "unknown"]


class Judgement(NamedTuple):
    verdict: ConditionResult
    why: str
    # The time over which the mean is taken, if it is not the whole window.
    periods: list[Period] | None = None


class Session(NamedTuple):
    day: date
    verdict: ConditionResult
    why: str
    searched: Period
    periods: list[Period]  # the time over which the mean is taken
    weights: Sequence[Observation]
    complete: bool  # whether the weights are a whole set
    statuses: Sequence[Observation]
    stretches: list[Stretch]
    weight_clashes: Sequence[Clash] = ()
    status_clashes: Sequence[Clash] = ()
    fills: Sequence[Span] = ()
    candles: Sequence[Observation] = ()
    drift: Decimal = Decimal(0)  # how far the true trading weight may lie from the one that old weights give

    @property
    def percents(self) -> dict[str, Decimal]:
        return _percents(self.weights)


def _percents(weights: Sequence[Observation]) -> dict[str, Decimal]:
    return {weight.key: weight.number for weight in weights}


def last_weights(work: Working, up_to: date) -> SelectedSeries:
    series = Kind.INDEX_WEIGHTS.of(str(work.case.terms.index))
    return whole_weights(work.latest(series, day_end(up_to), work.case.calendar.is_trading_day))


def observe(work: Working, day: date, start: time, end: time, weights: SelectedSeries) -> Session:
    """A day's evidence, with the verdict left unknown."""
    case, terms, percents = work.case, work.case.terms, _percents(weights.found)
    period = (stamp(moscow(day, start)), stamp(moscow(day, end)))
    # A gap at an edge is bridged by the statuses just outside.
    reach = terms.bridge_seconds * SECOND
    around = (period[0] - reach, period[1] + reach)
    spans, records = status_spans(case.facts, percents, around, terms.status_board)
    bridges = [span for span in gaps.bridges(spans, reach) if span.end > period[0] and span.start < period[1]]
    spans = _up_to_now(case, spans, period)
    stretches = profile(percents, spans + bridges, period)
    traded, candles = gaps.from_candles(case, stretches, period) if terms.candle_fill else ([], [])
    records = standing_records(spans, records, around if bridges else period)
    return Session(
        day=day,
        verdict="unknown",
        why=_lack_of(weights.found, day),
        searched=period,
        periods=[period],
        weights=weights.found,
        complete=is_complete(weights.found),
        statuses=records,
        stretches=profile(percents, spans + bridges + traded, period) if traded else stretches,
        weight_clashes=weights.clashes,
        status_clashes=status_clashes(terms.min_weight, percents, spans, records, period),
        fills=bridges + traded,
        candles=candles,
        drift=weight_drift(case, weights.found, day),
    )


def _up_to_now(case: Case, spans: Sequence[Span], period: Period) -> list[Span]:
    now = polled_until = stamp(case.now)
    if case.now < statuses_due(case, period):
        # The newest poll speaks for the next 30 s only if no other follows it, and one may yet.
        polled_until = min([now, *(poll.stamp for poll in _newest_polls(case, moment_of(period[0]).date()))])
    return cut_off(spans, now, polled_until)


def _lack_of(weights: Sequence[Observation], day: date) -> str:
    """Why the day stays unknown, if its weights are not complete."""
    if not weights:
        return f"no index weights from before {day} are stored"
    total = sum(_percents(weights).values(), Decimal(0))
    return f"the weights of {weights[0].day} sum to {plain(total)}, so the set is incomplete"


def weight_drift(case: Case, weights: Sequence[Observation], day: date) -> Decimal:
    age = case.calendar.age(weights[0].day, case.calendar.previous(day)) if weights else 0
    return OLD_WEIGHTS_DRIFT if age > case.terms.stale_after_days else Decimal(0)


def _newest_polls(case: Case, day: date) -> Sequence[Observation]:
    return case.facts.latest(Kind.STATUS_SNAPSHOTS.of(case.terms.status_board), day_end(day))


def status_lag(case: Case, day: date) -> timedelta | None:
    """How late that day's statuses come, by the last few polls."""
    newest = _newest_polls(case, day)
    if not newest or newest[0].day != day:
        return None
    recent = case.facts.between(newest[0].series, newest[0].stamp - MINUTE // 2, newest[0].stamp)
    lag = min(poll.evidence.learnt_at - poll.moment for poll in recent)
    return max(lag, timedelta(0)) if lag <= _LONGEST_LAG else None


def statuses_due(case: Case, period: Period) -> datetime:
    end, wait = moment_of(period[1]), timedelta(minutes=case.terms.status_wait_minutes)
    lag = status_lag(case, end.date())
    return end + (wait if lag is None or lag + LAST_POLL_MARGIN / 2 <= wait else lag + LAST_POLL_MARGIN)


def open_gaps(case: Case, session: Session) -> tuple[list[Stretch], Decimal]:
    """The stretches that leave the verdict unknown, and the weight that must be shown to trade in each."""
    minimum, end = case.terms.min_weight, session.periods[-1][1]
    needed = minimum + session.drift
    unknown = [stretch for stretch in session.stretches if stretch.unknown and stretch.start < end]
    short = [gap for gap in unknown if gap.trading < needed and gap.trading + gap.unknown >= minimum]
    if short or case.terms.condition == "each-moment":
        return short, needed
    # Read as a whole, the window can be in doubt though no one moment is.
    return unknown, Decimal("Infinity")


def judged(work: Working, session: Session, judgement: Judgement) -> Session:
    """The session with the rule's verdict. If that is unknown, it says which evidence is missing."""
    verdict, why, periods = judgement
    session = session._replace(verdict=verdict, why=why, periods=periods or session.periods)
    if verdict != "unknown":
        return session
    dated = session.weights[0].day
    if unfilled := open_gaps(work.case, session)[0]:
        first = gaps.described(session.stretches, unfilled[0], stamp(work.case.now))
        more = f" (of {len(unfilled)} such stretches)" if len(unfilled) > 1 else ""
        old = f", and the weights of {dated} are old" if session.drift else ""
        return session._replace(why=f"{first}{more}{old}")
    old = f", or the weights of {dated} are too old to tell" if session.drift else ""
    return session._replace(why=f"statuses are missing{old}; {why}")
