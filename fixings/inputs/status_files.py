"""Files of statuses against each other, and against the polls."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import product

from fixings.inputs.statuses import POLLED, SNAPSHOT_SPEAKS_FOR, STANDING_STILL, Span, Stretch, profile
from fixings.observations import Observation
from fixings.prices import Clash
from fixings.times import Period, periods_text


def standing_records(
    spans: Sequence[Span], statuses: Sequence[Observation], period: Period
) -> list[Observation]:
    """The records less those of a file that later files have wholly replaced."""
    later: dict[str, list[Span]] = defaultdict(list)
    standing = set()
    for span in sorted((span for span in spans if span.is_filed), key=lambda span: -span.rank):
        reached = max(span.start, period[0])
        for newer in sorted(other for other in later[span.ticker] if other.rank > span.rank):
            reached = max(reached, newer.end) if newer.start <= reached else reached
        if reached < min(span.end, period[1]):
            standing.add(span.rank)
        later[span.ticker].append(span)
    return [record for record in statuses if not record.evidence.is_file or record.evidence.id in standing]


def status_clashes(
    minimum: Decimal,
    weights: Mapping[str, Decimal],
    spans: Sequence[Span],
    used: Sequence[Observation],
    period: Period,
) -> list[Clash]:
    """Where the files and the polls differ for longer than a poll speaks, or on which side of 75% the weight is."""
    rows = [record for record in used if record.evidence.is_file]
    polls = [record for record in used if not record.evidence.is_file]
    if not (rows and polls):
        return []
    by_files, by_polls = profile(weights, spans, period), profile(weights, _polls_first(spans, rows), period)
    decides = _falls_below(minimum, by_files) != _falls_below(minimum, by_polls)
    for filed, polled in product(by_files, by_polls):
        start, end = max(filed.start, polled.start), min(filed.end, polled.end)
        differing = filed.halted_shares ^ polled.halted_shares
        if differing and end - start > (0 if decides else SNAPSHOT_SPEAKS_FOR):
            ticker = min(differing)
            figures = ("halted", "trading") if ticker in filed.halted_shares else ("trading", "halted")
            poll = min(polls, key=lambda poll: abs(poll.stamp - start))
            subject = f"the status of {ticker} from {periods_text([(start, end)])}"
            return [Clash(subject, _row_behind(ticker, (start, end), spans, rows), poll, figures)]
    return []


def _polls_first(spans: Sequence[Span], rows: Sequence[Observation]) -> list[Span]:
    """The same evidence, with the polls above every file but a correction."""
    raised = {POLLED, STANDING_STILL, *(row.evidence.id for row in rows if row.evidence.is_correction)}
    above_all = max(span.rank for span in spans) + 2
    return [span._replace(rank=above_all + span.rank) if span.rank in raised else span for span in spans]


def _falls_below(minimum: Decimal, stretches: Sequence[Stretch]) -> bool:
    return any(stretch.trading + stretch.unknown < minimum for stretch in stretches)


def _row_behind(
    ticker: str, period: Period, spans: Sequence[Span], rows: Sequence[Observation]
) -> Observation:
    """Stretches of equal weight are joined, so the file may cover any part of the period."""
    start, end = period
    own = (span for span in spans if span.ticker == ticker)
    covering = {span.rank for span in own if span.start < end and start < span.end}
    return max(
        (row for row in rows if row.key == ticker),
        key=lambda row: (row.evidence.id in covering, not row.evidence.is_correction, row.evidence.id),
    )
