"""From polls and files of share statuses to the weight of the index that was trading at each moment."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from fixings.observations import FROZEN, SHARE_BOARD, Facts, Kind, Observation
from fixings.times import SECOND, Period, day_stamp, moment_of, stamp

TRADING = "T"
SNAPSHOT_SPEAKS_FOR = 30 * SECOND

POLLED, STANDING_STILL, BRIDGED, FROM_CANDLES = 0, -1, -2, -3  # the ranks of spans that are not a file's


class Span(NamedTuple):
    """Evidence of one share's status over a period. Of spans that overlap, the highest rank counts."""

    ticker: str
    start: int
    end: int
    status: str
    rank: int  # a file's is the id of its evidence

    @property
    def is_filed(self) -> bool:
        return self.rank > POLLED


class Stretch(NamedTuple):
    """A period in which no share changes between trading, halted and unknown."""

    start: int
    end: int
    trading: Decimal
    unknown: Decimal
    halted_shares: frozenset[str]
    unknown_shares: frozenset[str]
    disputed: bool  # two pieces of evidence disagree about whether a share is trading


def status_spans(
    facts: Facts, tickers: Iterable[str], period: Period, board: str
) -> tuple[list[Span], list[Observation]]:
    """The spans that touch a period, and the observations behind them.

    An imported file outranks the polls, and a later file an earlier one: a file is someone's correction.
    """
    start, end = period
    wanted, midnight = set(tickers), day_stamp(moment_of(start).date())
    spans, used = [], []
    for place in facts.between(Kind.TRADING_STATUS.of(board), midnight, end - 1):
        statements = place.statements if place.key in wanted else []
        for row in statements:
            status, text = row.value.split()
            # A file cannot speak for the time after it was imported.
            until = min(int(text), stamp(row.evidence.learnt_at)) if row.evidence.importer else int(text)
            if until > start:
                spans.append(Span(row.key, row.stamp, until, status, row.evidence.id))
                same = (other for other in statements if other is not row and other.value == row.value)
                used.append(row._replace(others=tuple(same)))

    polled, polls = polled_spans(facts, period, board)
    return [*spans, *(span for span in polled if span.ticker in wanted)], [*used, *polls]


def polled_spans(
    facts: Facts, period: Period, board: str = SHARE_BOARD
) -> tuple[list[Span], Sequence[Observation]]:
    """What the polls say of a period within one day. Each speaks until the next, or for 30 s at most."""
    start, end = period
    midnight = day_stamp(moment_of(start).date())
    polls = facts.between(Kind.STATUS_SNAPSHOTS.of(board), start - SNAPSHOT_SPEAKS_FOR + 1, end - 1)
    boards = {row.key: row.value for row in facts.between(Kind.STATUS_BOARDS.of(board), midnight, midnight)}
    spans = []
    for key, rank in (("", POLLED), (FROZEN, STANDING_STILL)):
        runs = _runs_of_one_board([poll for poll in polls if poll.key == key], end)
        spans += [
            Span(ticker, since, until, status, rank)
            for since, until, name in runs
            for ticker, status in (entry.split("=") for entry in boards.get(name, "").split())
            if rank == POLLED or status != TRADING
        ]
    return spans, polls


def _runs_of_one_board(polls: Sequence[Observation], end: int) -> list[tuple[int, int, str]]:
    """The start, the end and the board's name of each time in which the polls say the same with no gap."""
    runs: list[tuple[int, int, str]] = []
    for poll, following in zip(polls, [*(poll.stamp for poll in polls[1:]), end], strict=False):
        goes_on = runs and runs[-1][1:] == (poll.stamp, poll.value)
        since = runs.pop()[0] if goes_on else poll.stamp
        runs.append((since, min(poll.stamp + SNAPSHOT_SPEAKS_FOR, following), poll.value))
    return runs


def cut_off(spans: Iterable[Span], now: int, polled_until: int) -> list[Span]:
    """A file speaks for no time after `now`, and a poll for none after `polled_until`."""
    return [span._replace(end=min(span.end, now if span.is_filed else polled_until)) for span in spans]


def profile(weights: Mapping[str, Decimal], spans: Iterable[Span], period: Period) -> list[Stretch]:
    """Cut a period into stretches. Time with no evidence for a share is unknown for that share."""
    start, end = period
    changes: dict[int, list[tuple[Span, bool]]] = defaultdict(list, {start: [], end: []})
    for span in spans:
        if max(span.start, start) < min(span.end, end):
            changes[max(span.start, start)].append((span, True))
            changes[min(span.end, end)].append((span, False))

    shares, stretches = _Shares(weights), list[Stretch]()
    for since, until in pairwise(sorted(changes)):
        for span, begins in changes[since]:
            shares.change(span, begins)
        state = (frozenset(shares.halted), frozenset(shares.unknown), bool(shares.disputed))
        if stretches and stretches[-1][4:] == state:
            stretches[-1] = stretches[-1]._replace(end=until)
        else:
            trading = weight_of(weights, weights.keys() - shares.halted - shares.unknown)
            stretches.append(Stretch(since, until, trading, weight_of(weights, shares.unknown), *state))
    return stretches


class _Shares:
    """The state of each share at one moment."""

    def __init__(self, tickers: Iterable[str]) -> None:
        self._spans: dict[str, list[Span]] = {ticker: [] for ticker in tickers}
        self.halted, self.unknown, self.disputed = set[str](), set(self._spans), set[str]()

    def change(self, span: Span, begins: bool) -> None:
        current = self._spans[span.ticker]
        (current.append if begins else current.remove)(span)
        top = max((other.rank for other in current), default=0)
        counted = {other.status == TRADING for other in current if other.rank == top}
        recorded = {other.status == TRADING for other in current if other.rank >= POLLED}
        for tickers, belongs in (
            (self.halted, counted == {False}),
            (self.unknown, len(counted) != 1),
            (self.disputed, len(recorded) > 1),
        ):
            (tickers.add if belongs else tickers.discard)(span.ticker)


def weight_of(weights: Mapping[str, Decimal], tickers: Iterable[str]) -> Decimal:
    return sum((weights[ticker] for ticker in tickers), Decimal(0))
