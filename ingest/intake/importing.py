"""Keeping a file and its observations."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import BinaryIO, cast

from fixings.errors import InputError, quoted
from fixings.observations import Batch, Evidence, Kind
from ingest.app import App
from sources import files
from sources.files import ReadOptions
from sources.files.limits import MAX_FILE_BYTES
from store import evidence as evidence_store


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
