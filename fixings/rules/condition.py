"""The 75% condition (MIX clauses 2.7 to 2.9): how much of the index was trading at each moment."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Literal, NamedTuple

from fixings.observations import FROZEN, SHARE_BOARD, Facts, Kind, Observation
from fixings.times import SECOND, day_stamp, moment_of, stamp

TRADING = "T"
SNAPSHOT_SPEAKS_FOR = 30 * SECOND

POLLED, STANDING_STILL, BRIDGED, FROM_CANDLES = 0, -1, -2, -3  # the ranks of spans that are not a file's

Verdict = Literal["met", "failed", "unknown"]
Period = tuple[int, int]
"""From one stamp, left out, to another, included."""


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


def status_evidence(
    facts: Facts, tickers: Iterable[str], period: Period, every_file: bool = True, board: str = SHARE_BOARD
) -> tuple[list[Span], list[Observation]]:
    """The spans that touch a period, and the observations behind them.

    An imported file outranks the polls, and a later file an earlier one: a file is someone's correction.
    Without `every_file`, only the row in force of each share and start is read, as method 1 has it.
    """
    start, end = period
    wanted, midnight = set(tickers), day_stamp(moment_of(start).date())
    spans, used = [], []
    for place in facts.between(Kind.TRADING_STATUS.of(board), midnight, end - 1):
        statements = place.statements if every_file else [place]
        for found in statements if place.key in wanted else ():
            status, text = found.value.split()
            # A file cannot speak for the time after it was imported.
            until = min(int(text), stamp(found.evidence.learnt_at)) if found.evidence.importer else int(text)
            if until > start:
                spans.append(Span(found.key, found.stamp, until, status, found.evidence.id))
                same = (each for each in statements if each is not found and each.value == found.value)
                used.append(found._replace(others=tuple(same)))

    polled, polls = polled_spans(facts, period, board)
    return [*spans, *(span for span in polled if span.ticker in wanted)], [*used, *polls]


def polled_spans(
    facts: Facts, period: Period, board: str = SHARE_BOARD
) -> tuple[list[Span], Sequence[Observation]]:
    """What the polls say of a period within one day. Each speaks until the next, or for 30 s at most."""
    start, end = period
    midnight = day_stamp(moment_of(start).date())
    polls = facts.between(Kind.STATUS_SNAPSHOTS.of(board), start - SNAPSHOT_SPEAKS_FOR + 1, end - 1)
    boards = {
        each.key: each.value for each in facts.between(Kind.STATUS_BOARDS.of(board), midnight, midnight)
    }
    spans = []
    for key, rank in (("", POLLED), (FROZEN, STANDING_STILL)):
        own = [each for each in polls if each.key == key]
        runs: list[tuple[int, int, str]] = []
        for poll, following in zip(own, [*(each.stamp for each in own[1:]), end], strict=False):
            goes_on = runs and runs[-1][1:] == (poll.stamp, poll.value)
            since = runs.pop()[0] if goes_on else poll.stamp
            runs.append((since, min(poll.stamp + SNAPSHOT_SPEAKS_FOR, following), poll.value))
        spans += [
            Span(ticker, since, until, status, rank)
            for since, until, name in runs
            for ticker, status in (entry.split("=") for entry in boards.get(name, "").split())
            if rank == POLLED or status != TRADING
        ]
    return spans, polls


def profile(weights: Mapping[str, Decimal], spans: Iterable[Span], period: Period) -> list[Stretch]:
    """Cut a period into stretches. Time with no evidence for a share is unknown for that share."""
    start, end = period
    changes: dict[int, list[tuple[Span, bool]]] = defaultdict(list, {start: [], end: []})
    for span in spans:
        if max(span.start, start) < min(span.end, end):
            changes[max(span.start, start)].append((span, True))
            changes[min(span.end, end)].append((span, False))

    active: dict[str, list[Span]] = {ticker: [] for ticker in weights}
    halted: set[str] = set()
    unknown = set(weights)
    disputed: set[str] = set()
    stretches: list[Stretch] = []
    for since, until in pairwise(sorted(changes)):
        for span, begins in changes[since]:
            ticker, current = span.ticker, active[span.ticker]
            (current.append if begins else current.remove)(span)
            top = max((each.rank for each in current), default=0)
            says = {each.status == TRADING for each in current if each.rank == top}
            (halted.add if says == {False} else halted.discard)(ticker)
            (unknown.add if len(says) != 1 else unknown.discard)(ticker)
            (
                disputed.add
                if len({each.status == TRADING for each in current if each.rank >= POLLED}) > 1
                else disputed.discard
            )(ticker)
        state = (frozenset(halted), frozenset(unknown), bool(disputed))
        if stretches and stretches[-1][4:] == state:
            stretches[-1] = stretches[-1]._replace(end=until)
        else:
            trading = _weight(weights, weights.keys() - halted - unknown)
            stretches.append(Stretch(since, until, trading, _weight(weights, unknown), *state))
    return stretches


def _weight(weights: Mapping[str, Decimal], tickers: Iterable[str]) -> Decimal:
    return sum((weights[ticker] for ticker in tickers), Decimal(0))


def lowest_at_a_moment(stretches: Sequence[Stretch]) -> tuple[Decimal, Decimal]:
    """The lowest trading weight at any moment: with no unknown weight counted, and with all of it."""
    return min(each.trading for each in stretches), min(each.trading + each.unknown for each in stretches)


def trading_throughout(
    weights: Mapping[str, Decimal], stretches: Sequence[Stretch]
) -> tuple[Decimal, Decimal]:
    """The weight of the shares that never stop: with no unknown weight counted, and with all of it."""
    possibly = weights.keys() - {ticker for each in stretches for ticker in each.halted_shares}
    surely = possibly - {ticker for each in stretches for ticker in each.unknown_shares}
    return _weight(weights, surely), _weight(weights, possibly)


def verdict(surely: Decimal, possibly: Decimal, minimum: Decimal) -> Verdict:
    return "met" if surely >= minimum else "failed" if possibly < minimum else "unknown"


def first_minutes(qualifying: Iterable[Stretch], length: int, adjacent: bool) -> list[Period] | None:
    """The first `length` of qualifying time, or None if there is less than that."""
    periods: list[Period] = []
    for each in qualifying:
        if periods and periods[-1][1] == each.start:
            periods[-1] = (periods[-1][0], each.end)
        else:
            periods.append((each.start, each.end))
    chosen: list[Period] = []
    for start, end in periods:
        if end - start >= length:
            return [*chosen, (start, start + length)]
        if not adjacent:
            chosen.append((start, end))
            length -= end - start
    return None


def clock(value: int) -> str:
    return f"{moment_of(value):%H:%M:%S}"


def periods_text(periods: Sequence[Period]) -> str:
    return ", ".join(f"{clock(start)} to {clock(end)}" for start, end in periods)
