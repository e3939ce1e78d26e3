"""What a chart of a mean over a window needs. A price's working keeps it as `detail`."""

import datetime as dt

from fixings.values import Exact, Moment, Value


class ChartStretch(Value):
    start: Moment
    end: Moment
    trading: Exact
    unknown: Exact
    halted: tuple[str, ...]


class ChartSession(Value):
    date: dt.date
    start: Moment
    end: Moment
    condition: str
    min_weight: Exact
    stretches: tuple[ChartStretch, ...]


class Chart(Value):
    sessions: tuple[ChartSession, ...] = ()  # each day that was tried
    windows: tuple[tuple[Moment, Moment], ...] = ()  # the last day's time over which the mean is taken
    mean: Exact | None = None
