"""Time for which a share has no recorded status: the two ways of filling it, and what is left to try.

Neither way ever shows a halt, and a recorded status outranks both.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Literal, NamedTuple

from fixings.case import Case
from fixings.exact import plain
from fixings.inputs.statuses import BRIDGED, FROM_CANDLES, POLLED, SNAPSHOT_SPEAKS_FOR, TRADING, Span, Stretch
from fixings.observations import Kind, Observation
from fixings.times import MINUTE, SECOND, Period, stamp, time_of_day


def bridges(spans: Iterable[Span], longest: int) -> Iterator[Span]:
    """A share that was trading before and after a short gap traded through it: any halt lasts far longer."""
    by_share: dict[str, list[Span]] = defaultdict(list)
    for span in spans:
        by_share[span.ticker].append(span)
    for ticker, own in by_share.items():
        own.sort(key=lambda span: (span.start, -span.rank))
        before = own[0]
        for span in own[1:]:
            if span.start > before.end:
                # The gap is counted from the poll itself, not from the end of the time that it speaks for.
                last_seen = before.end - (SNAPSHOT_SPEAKS_FOR if before.rank == POLLED else 0)
                edges = [edge for edge in own if edge.end == before.end or edge.start == span.start]
                if span.start - last_seen <= longest and all(edge.status == TRADING for edge in edges):
                    yield Span(ticker, before.end, span.start, TRADING, BRIDGED)
            before = max(before, span, key=attrgetter("end"))


def candle_series(case: Case, ticker: str) -> str:
    return Kind.SHARE_CANDLES.of(f"{case.terms.status_board}/{ticker}")


def _traded_minutes(case: Case, series: str, period: Period) -> Sequence[Observation]:
    return case.facts.between(series, period[0] - 2 * MINUTE, period[1] + MINUTE)


def from_candles(
    case: Case, stretches: Sequence[Stretch], period: Period
) -> tuple[list[Span], list[Observation]]:
    """A share was trading in a minute that shows a trade, if the minutes on both sides do too."""
    spans: list[Span] = []
    used = []
    for ticker in sorted({ticker for stretch in stretches for ticker in stretch.unknown_shares}):
        gaps = [stretch for stretch in stretches if ticker in stretch.unknown_shares]
        candles = _traded_minutes(case, candle_series(case, ticker), period)
        for before, own, after in zip(candles, candles[1:], candles[2:], strict=False):
            start, end = own.stamp, own.stamp + MINUTE
            has_neighbours = after.stamp - before.stamp == 2 * MINUTE
            if has_neighbours and any(gap.start < end and start < gap.end for gap in gaps):
                joins = spans and spans[-1].ticker == ticker and spans[-1].end == start
                spans.append(Span(ticker, spans.pop().start if joins else start, end, TRADING, FROM_CANDLES))
                used += [before, own, after]
    return spans, list({(candle.series, candle.stamp): candle for candle in used}.values())


class GapFillPlan(NamedTuple):
    fillers: tuple[str, ...] = ()  # the candles to ask for now
    retries: tuple[str, ...] = ()  # those that were asked for, and did not come
    lost: Stretch | None = None  # the first gap that no candles can fill


# How a share's candles stand for one gap. After an `early` reply, a minute that is missing may only be late.
_Asked = Literal["not yet", "failed", "early", "settled"]

_USUALLY_OUT = 2 * MINUTE  # after the statuses of the same time; until then no other share is asked instead
_SURELY_OUT = 30 * MINUTE


def _out_at(gap: Stretch, lag: int) -> int:
    """When the gap's first minute and the next have ended, and their statuses have come through the delay."""
    return (gap.start // MINUTE + 2) * MINUTE + lag


def _asked(case: Case, series: str, gap: Stretch, lag: int, period: Period) -> _Asked:
    """A reply settles a gap only if it shows a later minute.

    If it shows none long after the gap, the share has stopped or ISS has failed. That counts as a failed request.
    """
    request = case.facts.last_request(series, case.now)
    if request is None or stamp(request.learnt_at) < _out_at(gap, lag):
        return "not yet"
    if not request.outcome.answered:
        return "failed"
    minutes = _traded_minutes(case, series, period)
    if minutes and minutes[-1].stamp > gap.start:
        return "settled"
    return "failed" if stamp(request.learnt_at) >= _out_at(gap, lag) + _SURELY_OUT else "early"


def _is_expected(asked: _Asked, waited: int) -> bool:
    return asked == "not yet" or (asked == "early" and waited < _USUALLY_OUT)


def gap_fill_plan(
    case: Case,
    weights: Mapping[str, Decimal],
    gaps: Iterable[Stretch],
    needed: Decimal,
    lag: int,
    period: Period | None = None,
) -> GapFillPlan:
    """For each gap, the heaviest shares that would bring it up to `needed`, of those that have not settled it."""
    fillers: dict[str, None] = {}
    retries: dict[str, None] = {}
    lost, now = None, stamp(case.now)
    for gap in (gap for gap in gaps if now >= _out_at(gap, lag)):
        expected = possible = gap.trading
        for ticker in sorted(gap.unknown_shares, key=lambda ticker: (-weights[ticker], ticker)):
            if expected >= needed or not case.terms.candle_fill:
                break
            asked = _asked(case, series := candle_series(case, ticker), gap, lag, period or gap[:2])
            if asked != "settled":
                (fillers if asked == "not yet" else retries)[series] = None
            if asked in ("not yet", "early"):
                possible += weights[ticker]
            if _is_expected(asked, now - _out_at(gap, lag)):
                expected += weights[ticker]
        # A gap that is still short may yet be bridged by the next poll.
        if possible < needed and now >= gap.start + lag + case.terms.bridge_seconds * SECOND:
            lost = lost or gap
    return GapFillPlan(tuple(fillers), tuple(series for series in retries if series not in fillers), lost)


def described(stretches: Sequence[Stretch], gap: Stretch, known_until: int) -> str:
    """A gap's times, and what was seen on each side of it."""
    first = last = stretches.index(gap)
    while first and stretches[first - 1].unknown >= gap.unknown / 2:
        first -= 1
    while last + 1 < len(stretches) and stretches[last + 1].unknown >= gap.unknown / 2:
        last += 1
    start, end = stretches[first].start, stretches[last].end
    sides = [
        f"{side} it {plain(stretches[position].trading)}% was trading"
        if 0 <= position < len(stretches)
        else f"nothing {side} it was seen in the window"
        for side, position in (("before", first - 1), ("after", last + 1))
    ]
    until = "on" if end > known_until else f"to {time_of_day(end)}"
    seen = " and ".join(sides[:1] if end > known_until else sides)
    return f"shares weighing {plain(gap.unknown)}% have no status from {time_of_day(start)} {until}; {seen}"
