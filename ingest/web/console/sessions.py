"""The two charts of each day that an index-mean rule looked at: the index, and the weight that traded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby, pairwise
from typing import NamedTuple

from fixings.chart import Chart, ChartSession, ChartStretch
from fixings.exact import plain
from fixings.observations import Facts, Kind, Observation
from fixings.terms import Terms
from fixings.times import MINUTE, SECOND, stamp, time_of_day
from ingest.web.console.scales import Mark, TimeScale, ValueScale

_COLUMNS = 500  # The line keeps the lowest and the highest of each, however many ticks there are.
_LABEL_WIDTH = 20  # percent of a phone's plot
_WHOLE = Decimal(100)
_WEIGHTS = ValueScale(Decimal(0), _WHOLE, Decimal(25))


class Band(NamedTuple):
    left: Decimal
    width: Decimal
    start: str
    end: str


class Stretch(NamedTuple):
    band: Band
    trading: str
    unknown: str
    halted: Sequence[str]
    trading_top: Decimal
    unknown_top: Decimal  # Whatever is above it is halted.
    fails: bool  # even with all unknown weight counted

    @property
    def is_notable(self) -> bool:
        return bool(self.halted) or self.unknown_top < self.trading_top


class Line(NamedTuple):
    what: str
    path: str
    marks: list[Mark]
    mean: Mark | None


@dataclass(frozen=True)
class SessionChart:
    day: date
    condition: str
    is_running: bool
    shown: Band
    times: list[Mark]
    line: Line | None
    windows: list[Band]
    weights: list[Mark]
    minimum: Mark
    stretches: list[Stretch]
    labels: list[Mark]


def session_charts(facts: Facts, terms: Terms, detail: Chart, seen_at: datetime) -> list[SessionChart]:
    """The latest day first. Only that day can have a mean."""
    return [_chart(facts, terms, detail, session, stamp(seen_at)) for session in reversed(detail.sessions)]


def _chart(facts: Facts, terms: Terms, detail: Chart, session: ChartSession, now: int) -> SessionChart:
    start, end = stamp(session.start), stamp(session.end)
    outcome = detail if session is detail.sessions[-1] else Chart()
    # The first day's window is fixed; a later day's is known only once its minutes have been found.
    fixed = [(session.start, session.end)] if session is detail.sessions[0] else []
    windows = [(stamp(first), stamp(last)) for first, last in outcome.windows or fixed]
    # Nothing after the last window bears on the price.
    scale = TimeScale(start, windows[-1][1] if windows else end)
    minimum, until = session.min_weight, min(now, scale.end)
    begun = (stretch for stretch in session.stretches if stamp(stretch.start) < until)
    stretches = [_stretch(stretch, scale, minimum, until) for stretch in begun]
    return SessionChart(
        day=session.date,
        condition=session.condition,
        is_running=now < end and not outcome.windows and session.condition == "unknown",
        shown=_band(scale, scale.start, scale.end),
        times=scale.marks,
        line=_line(facts, terms, scale, outcome.mean),
        windows=[_band(scale, *window) for window in windows],
        weights=_WEIGHTS.marks,
        minimum=Mark(_WEIGHTS.at(minimum), plain(minimum)),
        stretches=stretches,
        labels=_labels(stretches),
    )


def _band(scale: TimeScale, start: int, end: int) -> Band:
    return Band(scale.at(start), scale.at(end) - scale.at(start), time_of_day(start), time_of_day(end))


def _stretch(stretch: ChartStretch, scale: TimeScale, minimum: Decimal, until: int) -> Stretch:
    trading, halted = stretch.trading, stretch.halted
    possibly = trading + stretch.unknown
    if not halted and possibly < minimum:
        possibly = _WHOLE  # The weights are incomplete, and nothing is known of the rest.
    band = _band(scale, stamp(stretch.start), min(stamp(stretch.end), until))
    tops = _WEIGHTS.at(min(trading, _WHOLE)), _WEIGHTS.at(min(possibly, _WHOLE))
    return Stretch(band, plain(trading), str(possibly - trading), halted, *tops, fails=possibly < minimum)


def _labels(stretches: Sequence[Stretch]) -> list[Mark]:
    """A word over each halt and unknown stretch. Where two would collide, the longer stretch keeps its own."""
    labels: list[Mark] = []
    for stretch in sorted(stretches, key=lambda stretch: -stretch.band.width):
        middle = stretch.band.left + stretch.band.width / 2
        if stretch.is_notable and all(abs(middle - label.at) >= _LABEL_WIDTH for label in labels):
            labels.append(Mark(middle, "halt" if stretch.halted else "unknown"))
    return labels


def _line(facts: Facts, terms: Terms, times: TimeScale, mean: Decimal | None) -> Line | None:
    index = str(terms.index)
    what, gap = f"{index} ticks", terms.max_gap_seconds * SECOND
    ticks = facts.between(Kind.INDEX_TICKS.of(index), times.first, times.last)
    if not any(times.start < tick.stamp <= times.end for tick in ticks):
        what, gap = f"{index} minute candles (no ticks are stored)", MINUTE
        ticks = facts.between(Kind.INDEX_CANDLES.of(index), times.first, times.last)
    if not ticks:
        return None
    values = ValueScale.around([*(tick.number for tick in ticks), *([mean] if mean else [])])
    path = ""
    for run in _runs(ticks, gap):
        points = (f"{times.at(tick.stamp)},{values.at(tick.number)}" for tick in _thinned(run, times))
        path += f"M{' '.join(points)}h0"  # The step of no length makes a lone tick a dot.
    return Line(what, path, values.marks, Mark(values.at(mean), plain(mean)) if mean else None)


def _runs(ticks: Sequence[Observation], gap: int) -> Iterator[Sequence[Observation]]:
    """The values, cut at each gap, so that no line is drawn where nothing is known."""
    cuts = [n for n in range(1, len(ticks)) if ticks[n].stamp - ticks[n - 1].stamp > gap]
    return (ticks[first:last] for first, last in pairwise([0, *cuts, len(ticks)]))


def _thinned(run: Sequence[Observation], times: TimeScale) -> Iterator[Observation]:
    yield run[0]
    for _, column in groupby(run[1:-1], lambda tick: tick.stamp * _COLUMNS // (times.last - times.first)):
        by_value = sorted(column, key=lambda tick: tick.number)
        yield from sorted((by_value[0], *by_value[1:][-1:]), key=lambda tick: tick.stamp)
    yield from run[1:][-1:]
