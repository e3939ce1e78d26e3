"""Keeping a file and its observations."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from itertools import chain
from operator import itemgetter
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO, cast

from pydantic import BaseModel

from fixings.actions import OneLine
from fixings.catalogue import validated
from fixings.checks import latest_stamp, plausible_range
from fixings.errors import InputError, quoted
from fixings.observations import Batch, Evidence, Kind
from fixings.times import day_or_time, moment_of
from ingest.app import App
from ingest.intake.people import Operator, login
from sources import files
from sources.files import ReadOptions
from sources.files.limits import MAX_FILE_BYTES
from store import evidence as evidence_store
from store.database import Tx


@dataclass(frozen=True)
class Imported:
    evidence: Evidence
    rows: dict[str, int]  # by series
    spans: dict[str, tuple[int, int]]  # the first and last stamp, by series
    warnings: list[str]


class _Importer(BaseModel):
    by: OneLine
    reason: OneLine | None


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
    operator: Operator | None = None,
    correction: bool = False,
    then: Callable[[Tx, Imported], object] = lambda tx, done: None,
) -> Imported:
    """Keep a file and its observations: all of them, or on any error none. `then` sees them before the commit."""
    if correction and not (operator and operator.reason):
        raise InputError("--correct needs --reason: a correction outranks a service, so say why")
    # A private copy, so that the bytes that are parsed are the bytes that are kept, even if the file is changing.
    with NamedTemporaryFile() as copy, Path(copy.name).open("rb") as to_parse:
        while copy.tell() <= MAX_FILE_BYTES and (chunk := source.read(1 << 20)):
            copy.write(chunk)
        copy.flush()
        # The reader goes through the whole file before its first batch, so that is done outside the write lock.
        batches = files.read_observations(to_parse, kind, name, options)
        first = next(batches)
        chosen = {key: value for key, value in asdict(options).items() if value}
        url = f"file:{name.encode(errors='replace').decode()}"
        with suppress(_DryRun), app.db.write() as tx:
            context = {
                "kind": kind.value,
                "options": chosen,
                **({} if live else _who(tx, operator, correction)),
            }
            item = Evidence(kind.of("*"), "file", "file", context, url, app.clock.now(), live=live)
            done = Imported(item, {}, {}, [])
            checked = (_looked_at(app, name, done, batch) for batch in chain([first], batches))
            item = evidence_store.add(tx, item, None if dry_run else cast(BinaryIO, copy), checked)
            done = replace(done, evidence=item)
            then(tx, done)
            if dry_run:
                raise _DryRun
    return done


def _who(tx: Tx, operator: Operator | None, correction: bool) -> dict[str, object]:
    operator = operator or Operator(None)
    signed = operator.signed_name(tx)
    who = validated(
        _Importer, {"by": signed or operator.name or login(), "reason": operator.reason}, "import"
    )
    said = {"by": who.by, "reason": who.reason, "signed": signed is not None, "correction": correction}
    return {key: value for key, value in said.items() if value}


def _looked_at(app: App, name: str, done: Imported, batch: Batch) -> Batch:
    """Count a batch, refuse it if it is dated in the future, and warn of the first value outside its range."""
    series, rows = batch
    if not rows:
        return batch
    stamps = [*map(itemgetter(0), rows), *done.spans.get(series, ())]
    done.rows[series] = done.rows.get(series, 0) + len(rows)
    _, last = done.spans[series] = min(stamps), max(stamps)
    if last > (latest_stamp(series, done.evidence) or last):
        raise InputError(
            f"{name}: {series} has a value of {day_or_time(moment_of(last))}, which is in the future"
        )
    limits = plausible_range(app.catalogue.ranges, series)
    if limits and not any(each.startswith(f"{series} ") for each in done.warnings):
        low, high = limits
        if odd := {value for value in set(map(itemgetter(2), rows)) if not low <= Decimal(value) <= high}:
            at, _, value = next(row for row in rows if row[2] in odd)
            done.warnings.append(
                f"{series} is {value} on {day_or_time(moment_of(at))}, outside its plausible range of {low} to "
                f"{high}; it is kept, and holds any price that uses it"
            )
    return batch
