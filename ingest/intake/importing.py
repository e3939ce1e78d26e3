"""Files in and out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from itertools import chain
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO, cast

from fixings.errors import InputError, quoted
from fixings.observations import SHARE_BOARD, Batch, Evidence, Kind, Observation, split_series
from fixings.times import END_OF_TIME, day_end, day_stamp
from ingest.app import App
from sources import files
from sources.files import ReadOptions
from sources.files.layouts import LAYOUTS
from sources.files.limits import MAX_FILE_BYTES
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts


@dataclass(frozen=True)
class Imported:
    evidence: Evidence
    rows: dict[str, int]  # by series


class _DryRun(Exception):
    pass


def import_kind(text: str) -> Kind:
    for kind in files.IMPORT_KINDS:
        if kind == text.strip().lower():
            return kind
    raise InputError(f"unknown kind {quoted(text)}; the kinds are {', '.join(files.IMPORT_KINDS)}")


def import_file(
    app: App,
    kind: Kind,
    source: BinaryIO,
    name: str,
    options: ReadOptions,
    dry_run: bool = False,
    live: bool = False,
) -> Imported:
    """Keep a file and its observations: all of them, or on any error none."""
    # A private copy, so that the bytes that are parsed are the bytes that are kept, even if the file is changing.
    with NamedTemporaryFile() as copy, Path(copy.name).open("rb") as to_parse:
        while copy.tell() <= MAX_FILE_BYTES and (chunk := source.read(1 << 20)):
            copy.write(chunk)
        copy.flush()
        # The reader goes through the whole file before its first batch, so that is done outside the write lock.
        batches = files.read_observations(to_parse, kind, name, options)
        first = next(batches)
        rows: Counter[str] = Counter()

        def counted() -> Iterator[Batch]:
            for batch in chain([first], batches):
                rows[batch.series] += len(batch.rows)
                yield batch

        chosen = {key: value for key, value in asdict(options).items() if value}
        context = {"kind": kind.value, "options": chosen}
        url = f"file:{name.encode(errors='replace').decode()}"
        item = Evidence(kind.of("*"), "file", "file", context, url, app.clock.now(), live=live)
        with suppress(_DryRun), app.db.write() as tx:
            item = evidence_store.add(tx, item, None if dry_run else cast(BinaryIO, copy), counted())
            if dry_run:
                raise _DryRun
    return Imported(item, dict(rows))


def export_rows(
    app: App, kind: Kind, subject: str | None, first: date | None, last: date | None
) -> Iterator[list[str]]:
    """A kind's canonical header and rows, in time order."""
    span = (day_stamp(first) if first else 0, day_end(last) if last else END_OF_TIME)
    with app.db.read() as tx:
        facts = StoredFacts(tx)
        found = facts.scan(_chosen(facts.names(kind), kind, subject), *span)
        yield from files.write_observations(
            kind, _with_polls(tx, found, span) if kind is Kind.TRADING_STATUS else found
        )


def _with_polls(tx: Tx, imported: Iterable[Observation], span: tuple[int, int]) -> list[Observation]:
    """Imported stretches, and on the days that have none, the stretches that the daemon's polls show."""
    from fixings.rules.condition import polled_spans  # An import need not load the rules.

    rows = list(imported)
    polls = StoredFacts(tx).scan([Kind.STATUS_SNAPSHOTS.of(SHARE_BOARD)], *span)
    polled = {each.day: each.evidence for each in polls}
    for day in polled.keys() - {each.day for each in rows}:
        for ticker, start, end, status, _ in polled_spans(StoredFacts(tx), (day_stamp(day), day_end(day)))[0]:
            rows.append(
                Observation(
                    Kind.TRADING_STATUS.of(SHARE_BOARD), start, ticker, f"{status} {end}", 1, polled[day]
                )
            )
    return sorted(rows, key=lambda each: (each.stamp, each.key))


def _chosen(stored: list[str], kind: Kind, subject: str | None) -> list[str]:
    subjects = [split_series(name)[1] for name in stored]
    if kind in (Kind.ICE_SETTLEMENTS, Kind.FUTURES_SETTLEMENTS):  # Their rows name the contract.
        return [kind.of(each) for each in subjects if each.startswith((subject or "").strip().upper())]
    subject = subject or LAYOUTS[kind].default_series
    if subject is None and len(stored) > 1:
        raise InputError(f"{kind} holds {', '.join(subjects)}; name one with --series")
    return [kind.of(subject.strip().upper())] if subject else stored
