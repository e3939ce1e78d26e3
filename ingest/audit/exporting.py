"""A stored series as canonical rows."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date
from difflib import get_close_matches

from fixings.errors import InputError, quoted
from fixings.inputs.statuses import polled_spans
from fixings.observations import Kind, Observation, split_series
from fixings.times import END_OF_TIME, day_end, day_stamp
from ingest.app import App
from sources import files
from sources.files.layouts import LAYOUTS
from sources.files.names import find_subject, is_short_code
from store.database import Tx
from store.facts import StoredFacts


def export_rows(
    app: App,
    kind: Kind,
    subject: str | None,
    first: date | None,
    last: date | None,
    warn: Callable[[str], None],
) -> Iterator[list[str]]:
    """A kind's canonical header and rows, in time order."""
    span = (day_stamp(first) if first else 0, day_end(last) if last else END_OF_TIME)
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        names = facts.names(kind)
        if kind is Kind.TRADING_STATUS:
            names += facts.names(Kind.STATUS_SNAPSHOTS)
        stored = sorted({split_series(name)[1] for name in names})
        if kind is Kind.FUTURES_SETTLEMENTS and subject and is_short_code(subject):
            with suppress(InputError):
                subject = app.catalogue.contract(subject, app.today(), facts).code
        chosen = _chosen(stored, kind, subject)
        if not {*chosen} & {*stored}:
            warn(_absence(stored, kind, subject or LAYOUTS[kind].default_series))
        rows = facts.scan([kind.of(name) for name in chosen], *span)
        if kind is Kind.TRADING_STATUS:
            rows = iter(_with_polls(tx, chosen[0], rows, span))
        yield from files.write_observations(kind, rows)


def _absence(stored: list[str], kind: Kind, subject: str | None) -> str:
    if not stored or not subject:
        return f"the store has no {kind}; `fixings import {kind} FILE` adds some"
    nearest = get_close_matches(subject.upper(), stored, 5, 0)
    return f"the store has no {kind} of {quoted(subject)}; the nearest that it has: {', '.join(nearest)}"


def _with_polls(
    tx: Tx, board: str, imported: Iterable[Observation], span: tuple[int, int]
) -> list[Observation]:
    """Imported stretches, and on the days that have none, the stretches that the daemon's polls show."""
    rows = list(imported)
    polls = StoredFacts(tx).scan([Kind.STATUS_SNAPSHOTS.of(board)], *span)
    series, polled = Kind.TRADING_STATUS.of(board), {poll.day: poll.evidence for poll in polls}
    for day in polled.keys() - {row.day for row in rows}:
        spans, _ = polled_spans(StoredFacts(tx), (day_stamp(day), day_end(day)), board)
        for ticker, start, end, status, _rank in spans:
            rows.append(Observation(series, start, ticker, f"{status} {end}", 1, polled[day]))
    return sorted(rows, key=lambda row: (row.stamp, row.key))


def _chosen(stored: list[str], kind: Kind, subject: str | None) -> list[str]:
    """The subjects to export, given those that are stored."""
    if subject and not any(name.startswith(subject.strip().upper()) for name in stored):
        subject = find_subject(kind, subject) or subject
    if kind in (Kind.ICE_SETTLEMENTS, Kind.FUTURES_SETTLEMENTS):  # Their rows name the contract.
        return [name for name in stored if name.startswith((subject or "").strip().upper())]
    subject = subject or LAYOUTS[kind].default_series
    if subject is None and len(stored) > 1:
        raise InputError(f"{kind} holds {', '.join(stored)}; name one with --series")
    return [subject.strip().upper()] if subject else stored
