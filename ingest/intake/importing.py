"""Keeping a file and its observations."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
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

Around = Callable[[Tx, Spans], AbstractContextManager[object]]
"""It sees the store before and after a file's rows are added, ahead of the commit."""

_CUT_SHORT = "the last line has no line end; if the file was still being copied, its last value is cut short"


@dataclass(frozen=True)
class Upload:
    """A file, and how to read it."""

    kind: Kind
    stream: BinaryIO
    name: str
    options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True)
class Origin:
    """Who brings a file: an operator, or if it is `live` the daemon."""

    operator: Operator | None = None
    correction: bool = False
    live: bool = False
    context: Mapping[str, object] = field(default_factory=dict)  # is kept with the file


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


def store_file(
    app: App, upload: Upload, origin: Origin, dry_run: bool = False, around: Around = lambda *_: nullcontext()
) -> Imported:
    """Keep a file and its observations: all of them, or on any error none."""
    if origin.correction and not (origin.operator and origin.operator.reason):
        raise InputError("--correct needs --reason: a correction outranks a service, so say why")
    kind, url = upload.kind, f"file:{upload.name.encode(errors='replace').decode()}"
    # A private copy, so that the bytes that are parsed are the bytes that are kept, even if the file is changing.
    with NamedTemporaryFile() as copy, Path(copy.name).open("rb") as to_parse:
        copy_up_to_the_limit(upload.stream, copy)
        copy.flush()
        # ICE's files are copied into a folder, and a copy may have stopped.
        may_be_cut_short = kind is Kind.ICE_SETTLEMENTS and not ends_whole(Path(copy.name))
        appearance = _opened(app, kind, to_parse, upload.name, upload.options)
        reader, inspection = files.Reader(appearance.table, kind), Inspection(app, appearance)
        # The reader goes through the whole file before its first batch, so that is done outside the write lock.
        batches = reader.batches()
        first = next(batches)
        with suppress(_DryRun), app.db.write() as tx:
            context = _context(tx, appearance, origin, may_be_cut_short)
            evidence = Evidence(kind.of("*"), "file", "file", context, url, app.clock.now(), live=origin.live)
            inspection.check_series(reader.spans, evidence)
            comparer = Comparer(tx, with_files=bool(evidence.unofficial))
            checked = inspection.passing(chain([first], batches), comparer)
            body = None if dry_run else cast(BinaryIO, copy)
            with around(tx, reader.spans):
                evidence = evidence_store.add(tx, evidence, body, checked)
            imported = _imported(evidence, inspection, comparer.results(), reader.left_out())
            if dry_run:
                raise _DryRun
    return imported


def _context(tx: Tx, appearance: Appearance, origin: Origin, may_be_cut_short: bool) -> dict[str, object]:
    return {
        **origin.context,
        **({"no_line_end": True} if may_be_cut_short else {}),
        "kind": appearance.kind.value,
        "options": {key: value for key, value in asdict(appearance.table.options).items() if value},
        **({"unofficial": appearance.unofficial} if appearance.unofficial else {}),
        **({} if origin.live else _who(tx, origin.operator or Operator(None), origin.correction)),
    }


def _imported(
    evidence: Evidence, inspection: Inspection, compared: list[Compared], left_out: Iterable[str]
) -> Imported:
    warnings = [*inspection.warnings, *left_out, *(str(result) for result in compared if result.differing)]
    if evidence.lacks_line_end:
        warnings.append(_CUT_SHORT)
    if what := evidence.unofficial:
        warnings.append(f"each value is {what}, not the official figure; a price that uses one says so")
    added, revised = evidence.added - inspection.ranges_added, evidence.revised - inspection.ranges_revised
    return Imported(evidence, inspection.rows, added, revised, compared, warnings)


def _who(tx: Tx, operator: Operator, correction: bool) -> dict[str, object]:
    signed = operator.signed_name(tx)
    name = signed or operator.name or login()
    who = validated(_Importer, {"by": name, "reason": operator.reason}, "import")
    said = {"by": who.by, "reason": who.reason, "signed": signed is not None, "correction": correction}
    return {key: value for key, value in said.items() if value}


def _opened(app: App, kind: Kind, stream: BinaryIO, name: str, options: ReadOptions) -> Appearance:
    """What the catalogue or a title decides is put in the options, so that reading it again needs neither."""
    options = replace(options, edition=EDITION)
    if kind is Kind.FUTURES_SETTLEMENTS:
        catalogue = app.catalogue
        prefixes = {catalogue.terms_on(asset, app.today()).prefix: asset for asset in catalogue.assets}
        options = replace(options, prefixes={prefix: asset for prefix, asset in prefixes.items() if prefix})
    appearance = Appearance(files.open_file(stream, kind, name, options), kind)
    if series := titled_series(appearance):
        return Appearance(replace(appearance.table, options=replace(options, series=series)), kind)
    return appearance
