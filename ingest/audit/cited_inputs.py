"""Finding the inputs that a recorded price cites in the evidence that it cites. No rule chooses anything here."""

from collections.abc import Sequence
from datetime import date, datetime

from fixings.inputs.statuses import SNAPSHOT_SPEAKS_FOR
from fixings.observations import UNDATED, Facts, Kind, Observation, kind_of, split_series
from fixings.prices import Cited, Price, Worksheet
from fixings.times import MINUTE, day_stamp, iso, stamp

CitedRows = list[tuple[Cited, Sequence[Observation]]]

_UNDATED_KINDS = (Kind.DECISIONS, Kind.LISTINGS, Kind.ICE_EXPIRIES)


def cited_rows(price: Price, working: Worksheet, facts: Facts) -> CitedRows:
    """Each input with the stored rows that make it up. It has none if the evidence does not hold it as it is cited."""
    inputs: CitedRows = []
    shares: set[str] = set()
    for cited in price.inputs:
        hashes, is_a_set = working.evidence[cited.name], " " in cited.value
        rows = _rows_of_set(cited, working, facts, shares) if is_a_set else _single_row(cited, facts)
        if kind_of(cited.series) is Kind.INDEX_WEIGHTS:
            shares = {row.key for row in rows}
        stored = tuple(dict.fromkeys(row.evidence.sha256 for row in rows))
        sources = ", ".join(sorted({row.evidence.source for row in rows}))
        said = (hashes, hashes[0], len(hashes), cited.source, cited.series)
        holds = rows and said == (stored, cited.evidence, cited.evidence_count, sources, rows[0].series)
        inputs.append((cited, rows if holds else []))
    return inputs


def _single_row(cited: Cited, facts: Facts) -> list[Observation]:
    is_undated = kind_of(cited.series) in _UNDATED_KINDS
    at = UNDATED if is_undated else _stamp_of(cited.date)
    return [
        row
        for place in facts.between(cited.series, at, at)
        for row in place.statements
        if ((row.value or "withdrawn"), row.evidence.sha256) == (cited.value, cited.evidence)
        and (not is_undated or cited.date in (row.value, iso(row.evidence.learnt_at)))
    ][-1:]


def _stamp_of(text: str) -> int:
    return stamp(datetime.fromisoformat(text)) if "T" in text else day_stamp(date.fromisoformat(text))


def _rows_of_set(cited: Cited, working: Worksheet, facts: Facts, shares: set[str]) -> list[Observation]:
    """An input such as "240 values": the rows in force in the time that the price's own chart gives."""
    (kind, subject), day = split_series(cited.series), date.fromisoformat(cited.date)
    windows = [(stamp(start), stamp(end)) for start, end in working.detail.windows if start.date() == day]
    if kind is Kind.INDEX_WEIGHTS:
        rows = list(facts.between(cited.series, day_stamp(day), day_stamp(day)))
        what = f"shares, {sum(row.number for row in rows)}% in all"
    elif kind is Kind.INDEX_TICKS:
        rows = [row for start, end in windows for row in facts.between(cited.series, start + 1, end)]
        what = "values"
    elif kind is Kind.INDEX_CANDLES:
        rows = [row for start, end in windows for row in facts.between(cited.series, start, end - MINUTE)]
        what = "closes"
    else:
        session = {session.date: session for session in working.detail.sessions}[day]
        start, end = stamp(session.start), stamp(session.end)
        filed = facts.between(Kind.TRADING_STATUS.of(subject), day_stamp(day), end - 1)
        rows = [row for row in filed if row.key in shares and int(row.value.split()[1]) > start]
        rows += facts.between(Kind.STATUS_SNAPSHOTS.of(subject), start - SNAPSHOT_SPEAKS_FOR + 1, end - 1)
        what = "records"
    return rows if cited.value == f"{len(rows)} {what}" else []
