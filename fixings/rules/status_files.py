"""Files of statuses against each other, and against the polls."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from fixings.observations import Observation
from fixings.prices import Clash
from fixings.rules import condition
from fixings.rules.condition import Period, Span, periods_text


def standing_records(
    spans: Sequence[Span], statuses: Sequence[Observation], period: Period
) -> list[Observation]:
    """The records less those of a file that later files have wholly replaced."""
    later: dict[str, list[Span]] = defaultdict(list)
    standing = set()
    for span in sorted((each for each in spans if each.is_filed), key=lambda each: -each.rank):
        reached = max(span.start, period[0])
        for other in sorted(each for each in later[span.ticker] if each.rank > span.rank):
            reached = max(reached, other.end) if other.start <= reached else reached
        if reached < min(span.end, period[1]):
            standing.add(span.rank)
        later[span.ticker].append(span)
    return [each for each in statuses if not each.evidence.is_file or each.evidence.id in standing]


def status_clashes(
    minimum: Decimal,
    weights: Mapping[str, Decimal],
    spans: Sequence[Span],
    used: Sequence[Observation],
    period: Period,
) -> list[Clash]:
    """Where the files and the polls differ for longer than a poll speaks, or on which side of 75% the weight is."""
    files, polls = ([each for each in used if each.evidence.is_file == flag] for flag in (True, False))
    if not (files and polls):
        return []
    # The same evidence again, with the polls above every file but a correction.
    top, corrections = (
        max(each.rank for each in spans) + 1,
        {each.evidence.id for each in files if each.evidence.is_correction},
    )
    polls_first = [
        span._replace(rank=top + 1 + span.rank)
        if span.rank in (condition.POLLED, condition.STANDING_STILL, *corrections)
        else span
        for span in spans
    ]
    ours, theirs = (condition.profile(weights, each, period) for each in (spans, polls_first))
    differ = [
        (max(one.start, two.start), min(one.end, two.end), one, two)
        for one in ours
        for two in theirs
        if one.start < two.end and two.start < one.end and one.halted_shares != two.halted_shares
    ]
    lowest = [condition.lowest_at_a_moment(each)[1] >= minimum for each in (ours, theirs)]
    for start, end, one, two in differ:
        if end - start > condition.SNAPSHOT_SPEAKS_FOR or lowest[0] != lowest[1]:
            ticker = min(one.halted_shares ^ two.halted_shares)
            figures = ("halted", "trading") if ticker in one.halted_shares else ("trading", "halted")
            # Stretches of equal weight are joined, so the file may cover any part of this one.
            covering = {
                each.rank for each in spans if each.ticker == ticker and each.start < end and start < each.end
            }
            filed = max(
                (each for each in files if each.key == ticker),
                key=lambda each: (
                    each.evidence.id in covering,
                    not each.evidence.is_correction,
                    each.evidence.id,
                ),
            )
            polled = min(polls, key=lambda each: abs(each.stamp - start))
            return [
                Clash(f"the status of {ticker} from {periods_text([(start, end)])}", filed, polled, figures)
            ]
    return []
