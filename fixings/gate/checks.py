"""The checks that come after every rule. A contradiction holds a price that would otherwise be released.

The absence of a second source holds nothing.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import cache, partial
from itertools import chain, pairwise
from statistics import median_high

from fixings.case import Case
from fixings.exact import plain, round_to
from fixings.inputs.descriptions import fingerprint, unacknowledged_change
from fixings.inputs.statements import origin, rival, witnesses
from fixings.observations import RATE_KINDS, Evidence, Kind, Observation, kind_of, split_series
from fixings.prices import Check, Clash, Contradiction, Fixing, Input, Side, Status
from fixings.terms import Range
from fixings.times import day_end, day_or_time, moscow_date, stamp

SIGNED = "--by NAME --reason TEXT"

_BAND_SERVES_DAYS = 5
_CLOCKS_MAY_DIFFER = timedelta(minutes=5)
_BANK_DATES_AHEAD = timedelta(days=3)

# How much of a series' subject names its range: SB of SBH24, USD of USDFIXME and of USD/RUB.
_RANGE_NAMES = {
    Kind.ICE_SETTLEMENTS: slice(-3),
    **dict.fromkeys(RATE_KINDS, slice(3)),
    **dict.fromkeys((Kind.INDEX_CLOSES, Kind.INDEX_TICKS, Kind.INDEX_CANDLES), slice(None)),
}


def plausible_range(ranges: Mapping[str, Range], series: str) -> Range | None:
    kind, subject = split_series(series)
    return ranges.get(subject[_RANGE_NAMES[kind]]) if kind in _RANGE_NAMES else None


def latest_stamp(series: str, item: Evidence) -> int | None:
    """The last stamp that a value of this series can bear in this evidence, as none is dated in the future."""
    kind, now = kind_of(series), item.learnt_at + _CLOCKS_MAY_DIFFER
    if kind is Kind.CBR_RATES:
        return day_end(moscow_date(now + _BANK_DATES_AHEAD))
    dated = (*_RANGE_NAMES, Kind.INDEX_WEIGHTS, Kind.FUTURES_SETTLEMENTS, Kind.TRADING_STATUS)
    # A service's times are taken on trust, as it is likelier that our own clock is behind.
    return None if kind not in dated else stamp(now) if item.is_file else day_end(moscow_date(now))


def checked(case: Case, fixing: Fixing) -> Fixing:
    checks = (_range, _future, _jump, _disagreement, _second_operator)
    inputs = [used for used in fixing.inputs if used.found]
    contradictions = (
        *(contradiction for check in checks for used in inputs for contradiction in check(case, used)),
        *_market(case, fixing),
        *_description(case),
    )
    if not contradictions:
        return fixing
    status = Status.PROVISIONAL if fixing.status.usable else fixing.status
    notes = (*fixing.notes, *(contradiction.text for contradiction in contradictions))
    return replace(fixing, status=status, notes=notes, contradictions=contradictions)


def _side(row: Observation, figure: str | None = None) -> Side:
    figure = figure or f"{row.value} of {day_or_time(row.moment)}"
    return Side(figure=figure, source=origin(row.evidence), evidence=row.evidence.sha256)


def _remedy(row: Observation) -> str:
    """A service would only give its value again, so that takes a correction."""
    if row.evidence.is_file:
        return f"fixings withdraw {str(row.evidence.sha256)[:12]} {SIGNED}"
    kind, subject = split_series(row.series)
    kind = Kind.TRADING_STATUS if kind is Kind.STATUS_SNAPSHOTS else kind
    return f"fixings import {kind} FILE --series {subject} --correct {SIGNED}"


def _doubted(check: Check, subject: str, row: Observation, against: Side, figure: str = "") -> Contradiction:
    used = _side(row, figure)
    return Contradiction(check=check, subject=subject, used=used, against=against, remedy=_remedy(row))


def _range(case: Case, used: Input) -> Iterator[Contradiction]:
    if limits := plausible_range(case.terms.ranges, used.series):
        low, high = limits
        if outlier := next((row for row in used.found if not low <= row.number <= high), None):
            which, bounds = "the" if len(used.found) == 1 else "one of the", f"{plain(low)} to {plain(high)}"
            against = Side(figure=bounds, source="the catalogue's range", evidence=None)
            yield _doubted("range", f"{which} {used.name} cannot be right", outlier, against)


def _future(case: Case, used: Input) -> Iterator[Contradiction]:
    """Only a file that was forced in can hold such a value."""
    limits: dict[tuple[str, int], int | None] = {}
    for row in used.found:
        evidence = row.evidence
        if evidence.importer is None:
            continue
        if (key := (row.series, id(evidence))) not in limits:
            limits[key] = latest_stamp(row.series, evidence)
        is_ahead = row.stamp > (limits[key] or row.stamp)
        if is_ahead and len(witnesses(row)) == 1:
            clock = Side(figure=day_or_time(evidence.learnt_at), source="the clock then", evidence=None)
            yield _doubted("range", f"the {used.name} was imported before its own date", row, clock)
            return


def _corroborating(used: Input) -> dict[int, list[Evidence]]:
    by_stamp: dict[int, list[Evidence]] = defaultdict(list)
    for at, evidence in used.seconded:
        by_stamp[at].append(evidence)
    return by_stamp


def _jump(case: Case, used: Input) -> Iterator[Contradiction]:
    """A second source excuses only the values that it shows: both ends of a move, or most of a mean."""
    terms, rows, corroborating = case.terms, used.found, cache(partial(_corroborating, used))

    def is_confirmed(row: Observation) -> bool:
        others = [witness for witness in witnesses(row) if witness.source_id != row.evidence.source_id]
        return bool(said_by := corroborating()[row.stamp] + others) and _is_enough(case, said_by)

    if len(rows) > 1 and kind_of(used.series) is Kind.INDEX_TICKS:
        numbers = [tick.number for tick in rows]
        moves = [
            (move, position)
            for position, (before, after) in enumerate(pairwise(numbers))
            if (move := abs(after / before - 1) * 100) > terms.tick_hold_percent
            and not all(map(is_confirmed, rows[position : position + 2]))
        ]
        if moves:
            # Of the two, the one that no other source shows is the suspect, or else the one further from the rest.
            worst, middle = max(moves)[1], median_high(numbers)
            pair = rows[worst : worst + 2]
            sound, suspect = sorted(pair, key=lambda row: (not is_confirmed(row), abs(row.number - middle)))
            yield _moved(used, [suspect], suspect.number, sound)
    if used.before:
        level = sum(row.number for row in rows) / Decimal(len(rows))
        limit = terms.hold_percent if len(rows) == 1 else terms.mean_hold_percent
        is_far = abs(level / used.before.number - 1) * 100 > limit
        if is_far and 2 * sum(map(is_confirmed, rows)) <= len(rows):
            yield _moved(used, rows, level, used.before)


def _moved(used: Input, rows: Sequence[Observation], level: Decimal, before: Observation) -> Contradiction:
    change = (level / before.number - 1) * 100
    mean = f"a mean of {round_to(level, Decimal('0.01'))}" if len(rows) > 1 else None
    return Contradiction(
        check="jump",
        subject=f"the {used.name} moved {round_to(change, Decimal('0.01')):+}%",
        used=_side(rows[-1], mean),
        against=_side(before),
        remedy=_remedy(rows[-1]),
        other_remedy=_remedy(before) if before.evidence.is_file else None,
    )


def _disagreement(case: Case, used: Input) -> Iterator[Contradiction]:
    rivals = (
        Clash(f"the {used.name}", row, other)
        for row in used.found
        if row.others and kind_of(row.series) in _RANGE_NAMES and (other := rival(row))
    )
    for subject, row, other, figures in chain(used.clashes, rivals):
        if not row.evidence.is_correction or other.evidence.by_hand:
            yield Contradiction(
                check="disagreement",
                subject=f"two sources differ on {subject}",
                used=_side(row, figures and figures[0]),
                against=_side(other, figures and figures[1]),
                remedy=_remedy(row),
                other_remedy=_remedy(other) if other.evidence.is_file else None,
            )
            return


def _is_enough(case: Case, said_by: Sequence[Evidence]) -> bool:
    """Whether this is more than one person's word, or one person's is enough."""
    people = {witness.importer for witness in said_by if witness.is_signed}
    return not case.four_eyes or len(people) > 1 or not all(witness.by_hand for witness in said_by)


def _second_operator(case: Case, used: Input) -> Iterator[Contradiction]:
    if not case.four_eyes:
        return
    corroborating = _corroborating(used)
    for row in used.found:
        if not _is_enough(case, [*witnesses(row), *corroborating[row.stamp]]):
            subject = f"the {used.name} must be imported by two operators, each with their own token"
            nobody = Side(figure="nothing", source="anyone else", evidence=None)
            yield _doubted("second-operator", subject, row, nobody, used.value)
            return


def _market(case: Case, fixing: Fixing) -> Iterator[Contradiction]:
    if fixing.price is None:
        return
    code, day = case.contract.code, fixing.execution_date
    for band in case.facts.latest(Kind.PRICE_BANDS.of(code), day_end(day)):
        low, high = map(Decimal, band.value.split())
        if case.calendar.age(band.day, day) <= _BAND_SERVES_DAYS and not low <= fixing.price <= high:
            yield Contradiction(
                check="market",
                subject="the price is outside the exchange's band",
                used=Side(figure=plain(fixing.price), source="the rule", evidence=None),
                against=_side(band, f"{plain(low)} to {plain(high)} of {band.day}"),
                remedy=f"fixings override {code} --price PRICE {SIGNED}",
            )


def _wording(description: Observation) -> Side:
    source = f"ISS, for {split_series(description.series)[1]}"
    return Side(figure=f'"{description.value}"', source=source, evidence=description.evidence.sha256)


def _description(case: Case) -> Iterator[Contradiction]:
    if change := unacknowledged_change(case):
        yield Contradiction(
            check="description",
            subject="the exchange's description of the execution has changed",
            used=_wording(change.current),
            against=_wording(change.accepted),
            remedy=f"fixings acknowledge {case.contract} --seen {fingerprint(change.current)} {SIGNED}",
        )
