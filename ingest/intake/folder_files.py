"""Reading the files of the ICE folder, so that the latest content counts and an old file undoes no newer one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple, Self, cast

from fixings.errors import InputError
from fixings.observations import Evidence, Kind
from fixings.statements import agree
from fixings.times import MINUTE, stamp
from ingest.app import App
from ingest.intake.importing import import_file
from ingest.intake.inspection import Spans
from sources.files import ReadOptions
from sources.files.endings import ends_whole
from sources.files.limits import MAX_FILE_BYTES
from store import evidence as evidence_store
from store import payloads
from store.database import Tx
from store.facts import StoredFacts

# Files that are saved again within this time of each other come from one copy of the folder.
_ONE_COPY = 10 * MINUTE


class Version(NamedTuple):
    """What changes whenever a file's content does. Its times are stamps, by the file system's clock."""

    written_at: int
    touched_at: int
    size: int
    inode: int

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        """A sender can give a file any time, but it was not written later than it came."""
        written, touched = status.st_mtime_ns // 1000, status.st_ctime_ns // 1000
        return cls(min(written, touched), touched, status.st_size, status.st_ino)


class FileChanged(Exception):
    """The file is no longer the version that was to be read."""


def printable_name(path: Path) -> str:
    """A file's name as text that can be stored and mailed, whatever bytes it is made of."""
    return "".join(letter if letter.isprintable() else "?" for letter in path.name)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return payloads.digest(file)


class FolderFiles:
    """For one look into the folder. `present` has every file that is in it."""

    def __init__(self, app: App, present: Mapping[Path, Version]) -> None:
        self._app, self._present = app, present
        self._written_at = {_url(path): version.written_at for path, version in present.items()}
        with app.db.read() as tx:
            self._imports = evidence_store.of_series(tx, Kind.ICE_SETTLEMENTS.of("*"))
            self._withdrawn = StoredFacts(tx).withdrawn
        self._last_read = {item.url: item for item in self._imports if item.live}

    def is_known(self, path: Path, digest: str) -> bool:
        """Whether the file is as it was when it was read, as all are after a restart."""
        return (
            self._holds_the_same(path, digest) and self._saved_again_at(self._last_read[_url(path)]) is None
        )

    def read(self, path: Path) -> Evidence | None:
        """Import a file, unless it says nothing new."""
        version = self._present[path]
        context: dict[str, object] = {"written_at": version.written_at}
        with _copy_of(path, version) as copy:
            digest = payloads.digest(copy)
            try:
                rivals = self._rivals(path, copy)
            except InputError:
                if any(item.by_hand and item.sha256 == digest for item in self._imports):
                    return None  # An operator has imported it, with the option that it needs.
                raise
            if self._is_only_a_copy(path, digest, rivals):
                return None
            self._refuse_if_unusable(path, copy, rivals)
            context |= {"out_of_order": True} if self._is_out_of_order(path, digest, rivals) else {}
            return self._import(path, copy, context)

    def _is_only_a_copy(self, path: Path, digest: str, rivals: Sequence[Evidence]) -> bool:
        """An old file that was renamed or packed, or any file of a folder that was copied again whole."""
        written_at = self._present[path].written_at
        if self._is_older(path, rivals):
            same = [
                item for item in self._imports if item.sha256 == digest or _written_at(item) == written_at
            ]
            return self._holds_the_same(path, digest) or bool(same and same[-1].url != _url(path))
        saved_again = filter(None, map(self._saved_again_at, rivals))
        is_one_copy = any(written_at - at < _ONE_COPY for at in saved_again)
        return self._holds_the_same(path, digest) and (not rivals or is_one_copy)

    def _is_out_of_order(self, path: Path, digest: str, rivals: Sequence[Evidence]) -> bool:
        """Whether nothing shows which is the later word: the file came last, but may be the older."""
        is_rival_gone = any(rival.url not in self._written_at for rival in rivals)
        return self._is_older(path, rivals) or (self._holds_the_same(path, digest) and is_rival_gone)

    def _refuse_if_unusable(self, path: Path, copy: BinaryIO, rivals: Sequence[Evidence]) -> None:
        name = printable_name(path)
        if payloads.digest(copy) in self._withdrawn:
            raise InputError(f"{name} has the bytes of a file that was withdrawn")
        if ends_whole(path):
            return
        if self._is_older(path, rivals):
            raise InputError(
                f"{name} has no line end, and a newer file gives other values; its copy may have failed"
            )
        earlier = [*rivals, *filter(None, [self._last_read.get(_url(path))])]
        if any(self._is_the_start_of(item, copy) for item in earlier):
            raise InputError(
                f"{name} is only the start of a file that was read before; its copy may have failed"
            )

    def _is_the_start_of(self, item: Evidence, copy: BinaryIO) -> bool:
        with self._app.db.read() as tx:
            payloads.write_out(tx, str(item.sha256), whole := BytesIO())
        copy.seek(0)
        return whole.getvalue().startswith(part := copy.read()) and len(part) < whole.tell()

    def _is_older(self, path: Path, rivals: Sequence[Evidence]) -> bool:
        return any(self._present[path].written_at < _written_at(rival) for rival in rivals)

    def _holds_the_same(self, path: Path, digest: str) -> bool:
        last = self._last_read.get(_url(path))
        return last is not None and last.sha256 == digest

    def _saved_again_at(self, item: Evidence) -> int | None:
        then, now = item.context.get("written_at"), self._written_at.get(item.url)
        return now if then is not None and now != then else None

    def _rivals(self, path: Path, copy: BinaryIO) -> list[Evidence]:
        """The other files of the folder whose values this one would replace."""
        rivals: list[Evidence] = []

        @contextmanager
        def comparing(tx: Tx, spans: Spans) -> Iterator[None]:
            before = StoredFacts(tx).watermark
            yield
            rivals.extend(item for item in _replaced(tx, spans, before) if item.url != _url(path))

        copy.seek(0)
        name = printable_name(path)
        import_file(self._app, Kind.ICE_SETTLEMENTS, copy, name, ReadOptions(), True, True, around=comparing)
        return rivals

    def _import(self, path: Path, copy: BinaryIO, context: Mapping[str, object]) -> Evidence:
        copy.seek(0)
        kind, name = Kind.ICE_SETTLEMENTS, printable_name(path)
        item = import_file(self._app, kind, copy, name, ReadOptions(), live=True, context=context).evidence
        self._imports.append(item)
        return item


def _url(path: Path) -> str:
    return f"file:{printable_name(path)}"


def _written_at(item: Evidence) -> int:
    """Earlier releases did not record it, and read a file seconds after it came."""
    return int(item.context.get("written_at", stamp(item.learnt_at)))


def _replaced(tx: Tx, spans: Spans, before: int) -> Iterator[Evidence]:
    """For each value that the folder has changed since the evidence `before`, the file that had given it."""
    facts = StoredFacts(tx)
    for value in (value for series, span in spans.items() for value in facts.between(series, *span)):
        said = [each for each in value.statements if each.evidence.voice == "folder"]
        if len(said) > 1 and said[-1].evidence.id > before and not agree(said[-1].value, said[-2].value):
            yield said[-2].evidence


@contextmanager
def _copy_of(path: Path, version: Version) -> Iterator[BinaryIO]:
    with TemporaryFile() as copy:
        with path.open("rb") as file:
            while copy.tell() <= MAX_FILE_BYTES and (chunk := file.read(1 << 20)):
                copy.write(chunk)
            if Version.of(os.fstat(file.fileno())) != version:
                raise FileChanged
        yield cast(BinaryIO, copy)
