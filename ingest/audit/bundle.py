"""The audit bundle: one zip file from which a price can be replayed with no database.

manifest.json     the price with its working, the rule's parameters, and the evidence and observations it read
evidence/SHA256   each reply or file, byte for byte
report.html       the same for a reader, from format 2 on. The manifest has its hash, and may be signed
"""

import hashlib
import json
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from operator import itemgetter
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from fixings.basis import Basis
from fixings.case import METHOD
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.memory import MemoryFacts
from fixings.observations import Evidence, Observation, Outcome, same_value
from fixings.prices import Price, Worksheet, price_object
from ingest.app import App
from ingest.atomic import replacing
from ingest.audit.checkpoints import Checkpoint, checkpoint
from ingest.audit.cited_inputs import cited_rows
from ingest.audit.findings import DAMAGE, Findings, damage_in_words
from ingest.audit.parameters import parameters_of
from ingest.audit.replay import parse_again, price_problems, scratch_file
from ingest.audit.trust import key_name, not_trusted
from ingest.audit.witnesses import Event, Witness
from ingest.intake.importing import copy_up_to_the_limit
from ingest.pricing.settle import compute
from sources.files.limits import MAX_FILE_BYTES
from store import payloads, prices
from store.database import StoreError, Tx
from store.facts import StoredFacts
from store.signing import signed_by

FORMAT = 2  # Format 1 has no report or signature, and lists only the revision in force of each observation.
MAX_MANIFEST_BYTES = 16 << 20
_REPORT = "report.html"


@dataclass(frozen=True)
class Contents:
    """What a bundle's report is drawn from."""

    price: Price
    working: Worksheet
    basis: Basis
    evidence: Sequence[Evidence]
    checkpoint: Checkpoint


def _open(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except KeyError:
        raise InputError(f"the file {name} is missing") from None


def write_bundle(
    app: App,
    contract: Contract,
    revision: int | None,
    path: Path,
    report: Callable[[App, Tx, Contents], bytes],
) -> Price:
    """Bundle a recorded revision, by default the latest. With none recorded, bundle what the evidence gives."""
    with app.db.snapshot() as tx:
        if record := prices.find_revision(tx, contract.code, revision):
            if prices.is_returned(tx, record):
                raise InputError(
                    f"revision {record.revision} of {contract} was taken back after a restore, and its evidence is "
                    "lost; clearing's event is the proof of it"
                )
            working, basis = prices.working_and_basis(tx, record)
            price: Price = record
        else:
            computed = compute(app, StoredFacts(tx), contract)
            price, working, basis = computed.fixing.summary(), computed.fixing.worksheet(), computed.basis()
        facts = StoredFacts(tx, basis.watermark)
        for problem in price_problems(price, working, basis, facts, Findings()):
            raise StoreError(f"{contract} does not replay, so run `fixings verify`: {problem}")
        read = {row[:5]: row.evidence.id for asked in facts.answers() for row in facts.statements(*asked)}
        evidence = [facts.seen[number] for number in sorted(facts.seen)]
        contents = Contents(price, working, basis, evidence, checkpoint(app, tx))
        page = report(app, tx, contents)
        manifest = {
            "format": FORMAT,
            "price": price.document() | {"working": working.document()},
            "basis": basis.document(),
            "evidence": [asdict(piece) | {"learnt_at": piece.learnt_at.isoformat()} for piece in evidence],
            "observations": sorted([*fields, number] for fields, number in read.items()),
            "checkpoint": contents.checkpoint.document(),
            "report": hashlib.sha256(page).hexdigest(),
        }
        manifest = app.signer.signed("bundle", manifest) if app.signer else manifest
        with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("manifest.json", json.dumps(manifest))
            archive.writestr(_REPORT, page)
            for sha256 in sorted({piece.sha256 for piece in evidence if piece.sha256}):
                with archive.open(f"evidence/{sha256}", "w") as member:
                    payloads.write_out(tx, sha256, cast(BinaryIO, member))
    return price


def verify_bundle(
    path: Path, against: Sequence[Witness] = (), keys: Collection[str] = ()
) -> tuple[Price, Findings]:
    """The bundle's price, and what is wrong with it."""
    if not all(isinstance(witness.said, Event) for witness in against):
        raise InputError("a bundle is checked --against its price's event, not against a checkpoint")
    try:
        with zipfile.ZipFile(path) as archive:
            with _open(archive, "manifest.json") as member:
                text = member.read(MAX_MANIFEST_BYTES + 1)
            if len(text) > MAX_MANIFEST_BYTES:
                raise ValueError(f"its manifest is over the limit of {MAX_MANIFEST_BYTES >> 20} MiB")
            manifest = json.loads(text)
            if (version := manifest["format"]) not in range(1, FORMAT + 1):
                raise ValueError(f"it has format {version}, and this release reads up to format {FORMAT}")
            price = Price.model_validate(manifest["price"])
            findings = _check(archive, manifest, price)
            findings.check("bundle", _member_problems(archive, manifest))
            findings.check("manifest", _signature_problems(manifest, keys, findings))
            findings.check("--against", _event_problems(manifest, against, findings) if against else ())
            return price, findings
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, *DAMAGE) as error:
        cause = damage_in_words(error) if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not an audit bundle that can be read: {cause}") from None


def _evidence_of(entry: dict[str, Any]) -> Evidence:
    learnt_at, outcome = datetime.fromisoformat(entry["learnt_at"]), Outcome(entry["outcome"])
    return replace(Evidence(**entry), learnt_at=learnt_at, outcome=outcome)


def _check(archive: zipfile.ZipFile, manifest: dict[str, Any], price: Price) -> Findings:
    evidence = {entry["id"]: _evidence_of(entry) for entry in manifest["evidence"]}
    listed = [Observation._make([*row[:5], evidence[row[5]], ()]) for row in manifest["observations"]]
    facts, findings = MemoryFacts(listed, evidence.values()), Findings(len(evidence), len(listed), 1)
    working = Worksheet.model_validate(manifest["price"]["working"])
    basis = Basis.model_validate(manifest["basis"])
    findings.used(parameters_of(price.contract, basis))
    if max(evidence, default=0) > basis.watermark:
        findings.fault("manifest", "it lists evidence that is newer than the newest that the price had seen")
    to_replay = facts
    if basis.method < METHOD:
        # It may list only what its own method read. That must hold its inputs, and its bytes give the rest.
        with findings.reading(price.contract):
            cited_rows(price, working, facts)
            unlisted = _unlisted(archive, evidence.values(), listed)
            to_replay = MemoryFacts([*listed, *unlisted], evidence.values())
    findings.check(price.contract, price_problems(price, working, basis, to_replay, findings))

    by_place: dict[Place, dict[int, Observation]] = defaultdict(dict)
    for row in listed:
        by_place[row[:3]][row.evidence.id] = row
    unproved = {(*row[:3], row.evidence.id) for row in listed}
    if len(unproved) < len(listed):
        findings.problems.append("manifest: an observation is listed twice")
    for piece in evidence.values():
        if piece.sha256:
            problems = _evidence_problems(archive, piece, facts, by_place, unproved)
            findings.check(f"evidence {piece.sha256}", problems)
    strays = (f"{series} {key} at stamp {at} is in no evidence" for series, at, key, _ in sorted(unproved))
    findings.check("manifest", strays)
    return findings


def _unlisted(
    archive: zipfile.ZipFile, evidence: Iterable[Evidence], listed: Sequence[Observation]
) -> Iterator[Observation]:
    places = {row[:3] for row in listed}
    for piece in (piece for piece in evidence if piece.sha256):
        with _bytes_of(archive, piece) as body:
            rows = ((series, *row) for series, batch in parse_again(piece, body) for row in batch)
            yield from (Observation(*row, piece.id, piece) for row in rows if row[:3] not in places)


@contextmanager
def _bytes_of(archive: zipfile.ZipFile, evidence: Evidence) -> Iterator[BinaryIO]:
    with scratch_file() as body, _open(archive, f"evidence/{evidence.sha256}") as member:
        copy_up_to_the_limit(member, body)
        yield body


def _member_problems(archive: zipfile.ZipFile, manifest: dict[str, Any]) -> Iterator[str]:
    """Whoever unpacks the bundle must find only what was checked."""
    names = Counter(member.filename for member in archive.infolist() if not member.is_dir())
    listed = {"manifest.json", *(f"evidence/{entry['sha256']}" for entry in manifest["evidence"])}
    if manifest["format"] > 1:
        listed.add(_REPORT)
        with _open(archive, _REPORT) as member:
            if hashlib.sha256(member.read(MAX_FILE_BYTES)).hexdigest() != manifest["report"]:
                yield f"{_REPORT} is not the one that the manifest names"
    yield from (f"the manifest does not list {name}" for name in names - Counter(listed))


def _signature_problems(manifest: dict[str, Any], keys: Collection[str], findings: Findings) -> Iterator[str]:
    key = signed_by("bundle", manifest)
    if keys and key not in keys:
        yield not_trusted(key)
    elif key:
        advice = "" if keys else " Give --key to check whose that is."
        findings.notes.append(f"Signed by {key_name(key)}.{advice}")
    else:
        note = "Not signed, so it shows only that the price follows from its own files and parameters."
        findings.notes.append(note)


def _event_problems(manifest: dict[str, Any], events: Sequence[Witness], findings: Findings) -> Iterator[str]:
    price = price_object(manifest["price"])
    wanted = (price.get("contract"), price.get("revision"))
    own = [event for event in events if itemgetter("contract", "revision")(event.document["data"]) == wanted]
    if not own:
        yield "no event that is given is of this contract and revision"
    for event in own:
        signed_by("event", event.document)
        if event.document["data"] != price:
            yield f"the event in {event.place} carries another price object"
        else:
            findings.notes.append(f"The event in {event.place} carries this price object.")


Place = tuple[str, int, str]


def _evidence_problems(
    archive: zipfile.ZipFile,
    evidence: Evidence,
    facts: MemoryFacts,
    listed: dict[Place, dict[int, Observation]],
    unproved: set[tuple[str, int, str, int]],
) -> Iterator[str]:
    with _bytes_of(archive, evidence) as body:
        if (digest := payloads.digest(body)) != evidence.sha256:
            yield f"its bytes hash to {digest}"
            return
        for series, rows in parse_again(evidence, body):
            ranges = [(first, last) for name, first, last in facts.asked if name == series]
            for at, key, value in rows:
                said = listed.get((series, at, key), {})
                own = said.get(evidence.id)
                if not said and any(first <= at <= last for first, last in ranges):
                    yield f"it holds {series} {key} at stamp {at}, which the manifest leaves out"
                elif own and same_value(own.value, value):
                    unproved.discard((series, at, key, evidence.id))
                elif own:
                    yield f"{series} {key} at stamp {at} is {value} in its bytes, but {own.value} in the manifest"
