"""Keeping a file and its observations."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass, replace
from itertools import chain
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, BinaryIO, cast

from pydantic import BaseModel

from fixings.actions import OneLine
from fixings.catalogue import validated
from fixings.errors import InputError, quoted
from fixings.observations import Evidence, Kind
from ingest.app import App
from ingest.intake.comparing import Compared, Comparer
from ingest.intake.file_checks import titled_series
from ingest.intake.inspection import Inspection, Spans
from ingest.intake.operator_identity import Operator, login
from sources import files
from sources.files import ReadOptions
from sources.files.appearance import Appearance
from sources.files.endings import ends_whole
from sources.files.limits import MAX_FILE_BYTES
from sources.files.options import EDITION
from store import evidence as evidence_store
from store.database import Tx


@dataclass(frozen=True)
class Imported:
    evidence: Evidence
    rows: dict[str, int]  # by series
    added: int  # of the rows
    revised: int
    compared: list[Compared]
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


def copy_up_to_the_limit(source: IO[bytes], copy: IO[bytes]) -> None:
    """It stops just past the limit, so the reader still refuses a file that is too large."""
    while copy.tell() <= MAX_FILE_BYTES and (chunk := source.read(1 << 20)):
        copy.write(chunk)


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
    around: Callable[[Tx, Spans], AbstractContextManager[object]] = lambda tx, spans: nullcontext(),
    context: Mapping[str, object] | None = None,
) -> Imported:
    """Keep a file and its observations: all of them, or on any error none.

    `around` sees the store before and after they are added, ahead of the commit. `context` is kept with the file.
    """
    if correction and not (operator and operator.reason):
        raise InputError("--correct needs --reason: a correction outranks a service, so say why")
    # A private copy, so that the bytes that are parsed are the bytes that are kept, even if the file is changing.
    with NamedTemporaryFile() as copy, Path(copy.name).open("rb") as to_parse:
        copy_up_to_the_limit(source, copy)
        copy.flush()
        # ICE's files are copied into a folder, and a copy may have stopped.
        may_be_cut_short = kind is Kind.ICE_SETTLEMENTS and not ends_whole(Path(copy.name))
        looks = _opened(app, kind, to_parse, name, options)
        reader, inspection = files.Reader(looks.table, kind), Inspection(app, looks)
        # The reader goes through the whole file before its first batch, so that is done outside the write lock.
        batches = reader.batches()
        first = next(batches)
        url = f"file:{name.encode(errors='replace').decode()}"
        with suppress(_DryRun), app.db.write() as tx:
            kept = {
                **(context or {}),
                **({"no_line_end": True} if may_be_cut_short else {}),
                "kind": kind.value,
                "options": {key: value for key, value in asdict(looks.table.options).items() if value},
                **({"unofficial": looks.unofficial} if looks.unofficial else {}),
                **({} if live else _who(tx, operator, correction)),
            }
            item = Evidence(kind.of("*"), "file", "file", kept, url, app.clock.now(), live=live)
            inspection.check_series(reader.spans, item)
            comparer = Comparer(tx, with_files=bool(item.unofficial))
            checked = inspection.passing(chain([first], batches), comparer)
            with around(tx, reader.spans):
                item = evidence_store.add(tx, item, None if dry_run else cast(BinaryIO, copy), checked)
            done = _imported(item, inspection, comparer.results(), reader.left_out())
            if dry_run:
                raise _DryRun
    return done


def _imported(
    item: Evidence, seen: Inspection, compared: list[Compared], left_out: Iterable[str]
) -> Imported:
    warnings = [*seen.warnings, *left_out, *(str(each) for each in compared if each.differing)]
    if item.lacks_line_end:
        warnings.append(
            "the last line has no line end; if the file was still being copied, its last value is cut short"
        )
    if item.unofficial:
        warnings.append(
            f"each value is {item.unofficial}, not the official figure; a price that uses one says so"
        )
    added, revised = item.added - seen.ranges_added, item.revised - seen.ranges_revised
    return Imported(item, seen.rows, added, revised, compared, warnings)


def _who(tx: Tx, operator: Operator | None, correction: bool) -> dict[str, object]:
    operator = operator or Operator(None)
    signed = operator.signed_name(tx)
    who = validated(
        _Importer, {"by": signed or operator.name or login(), "reason": operator.reason}, "import"
    )
    said = {"by": who.by, "reason": who.reason, "signed": signed is not None, "correction": correction}
    return {key: value for key, value in said.items() if value}


def _opened(app: App, kind: Kind, stream: BinaryIO, name: str, options: ReadOptions) -> Appearance:
    """What the catalogue or a title decides is put in the options, so that reading it again needs neither."""
    options = replace(options, edition=EDITION)
    if kind is Kind.FUTURES_SETTLEMENTS:
        prefixes = {
            app.catalogue.terms_on(asset, app.today()).prefix: asset for asset in app.catalogue.assets
        }
        options = replace(options, prefixes={prefix: asset for prefix, asset in prefixes.items() if prefix})
    looks = Appearance(files.open_file(stream, kind, name, options), kind)
    if series := titled_series(looks):
        return Appearance(replace(looks.table, options=replace(options, series=series)), kind)
    return looks
