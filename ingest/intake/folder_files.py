"""Importing the files of the ICE folder. `fixings.inputs.statements` says which of two that differ counts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from stat import S_ISREG
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple, Self, cast

from fixings.errors import InputError
from fixings.observations import Evidence, Kind
from ingest.app import App
from ingest.intake.deliveries import Deliveries
from ingest.intake.importing import Origin, Upload, copy_up_to_the_limit, store_file
from sources.files.endings import ends_whole
from store import evidence as evidence_store
from store import payloads
from store.facts import StoredFacts

_PARTIAL_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_MARKER_SUFFIXES = (".done", ".ok", ".ready", ".lock", ".md5", ".sha256")


class Version(NamedTuple):
    """What changes whenever a file's content does. Its times are stamps, by the file system's clock."""

    written_at: int
    touched_at: int
    size: int
    inode: int
    dated_at: int  # the time that the sender gave it

    @property
    def content(self) -> tuple[int, int, int]:
        """What stays the same when a file is only renamed, or its mode is changed."""
        return self.inode, self.size, self.dated_at

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        """A sender can give a file any time, but it was not written later than it came."""
        written, touched = status.st_mtime_ns // 1000, status.st_ctime_ns // 1000
        is_dated = written > 0  # rsync gives the time 0 to a part that it keeps.
        return cls(
            min(written, touched) if is_dated else touched, touched, status.st_size, status.st_ino, written
        )


class FileChanged(Exception):
    """The file is no longer the version that was to be read."""


def files_in(folder: Path) -> dict[Path, Version]:
    versions = {}
    os.stat(f"{folder}/.")  # noqa: PTH116  (It fails for a folder that may be listed, but not entered.)
    for path in folder.iterdir():
        is_hidden = path.name.startswith((".", "~"))
        if not is_hidden and path.suffix.lower() not in (*_PARTIAL_SUFFIXES, *_MARKER_SUFFIXES):
            with suppress(OSError):  # It has just gone, or is a link that leads nowhere.
                if S_ISREG((status := path.stat()).st_mode):
                    versions[path] = Version.of(status)
    return versions


def printable_name(path: Path) -> str:
    """A file's name as text that can be stored and mailed, whatever bytes it is made of."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in path.name)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return payloads.digest(file)


class FolderFiles:
    """What has been imported, as known at one look into the folder."""

    def __init__(self, app: App) -> None:
        self._app = app
        with app.db.read() as tx:
            imports = evidence_store.of_series(tx, Kind.ICE_SETTLEMENTS.of("*"))
            self._withdrawn = StoredFacts(tx).withdrawn
        self._imports = [earlier for earlier in imports if earlier.is_from_folder]
        self._by_hand = [earlier for earlier in imports if earlier.by_hand]

    def is_known(self, path: Path, version: Version, digest: str, has_changed: bool = False) -> bool:
        """Whether the file says nothing new: it is as it was last read, or is a file that was read, renamed."""
        last = self.last_read(path)
        if last is None:
            same = (old for old in self._imports if old.sha256 == digest and _bears_its_time(old, version))
            originals = (path.with_name(old.url.removeprefix("file:")) for old in same)
            return not has_changed and any(not self._still_holds(original, digest) for original in originals)
        if last.sha256 != digest:
            return False
        return (_bears_its_time(last, version) and not has_changed) or not self._has_a_correction_since(last)

    def unread(self, folder: Path) -> list[str]:
        """The names of the files that neither the daemon nor an operator has imported."""
        files = files_in(folder)
        digests = {path: digest_of(path) for path in sorted(files)}
        others = (
            path
            for path in digests
            if not (ends_whole(path) and self._is_imported_by_hand(path, digests[path]))
        )
        unknown = (path for path in others if not self.is_known(path, files[path], digests[path]))
        return [printable_name(path) for path in unknown]

    def read(
        self, path: Path, version: Version, has_changed: bool, begun_at: int | None, deliveries: Deliveries
    ) -> Evidence | None:
        """Import a file. Returns None if it is refused, and an operator has imported it with the option it needs."""
        written_at = min(begun_at or version.written_at, version.written_at)  # A copy is as old as its start.
        name, times = printable_name(path), {"written_at": written_at, "dated_at": version.dated_at}
        seen = {
            "seen_to_change": has_changed,
            "older_than": deliveries.later_than(self._imports, name, **times),
        }
        context = times | {key: value for key, value in seen.items() if value}
        with _copy_of(path, version) as copy:
            digest = payloads.digest(copy)
            try:
                if digest in self._withdrawn:
                    raise InputError(f"{name} has the bytes of a file that was withdrawn")
                self._refuse_a_failed_copy(path, version, copy)
                copy.seek(0)
                upload = Upload(Kind.ICE_SETTLEMENTS, copy, name)
                evidence = store_file(self._app, upload, Origin(live=True, context=context)).evidence
            except InputError:
                if self._is_imported_by_hand(path, digest):
                    return None
                raise
        self._imports.append(evidence)
        return evidence

    def _is_imported_by_hand(self, path: Path, digest: str) -> bool:
        """Whether an operator has imported these bytes, and no others under the file's name since."""
        for earlier in reversed(self._by_hand):
            if earlier.sha256 == digest or Path(earlier.url.removeprefix("file:")).name == path.name:
                return earlier.sha256 == digest
        return False

    def _still_holds(self, path: Path, digest: str) -> bool:
        last = self.last_read(path)
        return path.exists() and last is not None and last.sha256 == digest

    def last_read(self, path: Path) -> Evidence | None:
        url = f"file:{printable_name(path)}"
        return next((earlier for earlier in reversed(self._imports) if earlier.url == url), None)

    def _has_a_correction_since(self, earlier: Evidence) -> bool:
        """Only then does it matter that a file is saved again. A correction that is saved again is not a new one."""
        last_digests: dict[str, str | None] = {}
        for later in self._imports:
            if later.id >= earlier.id and later.revised and last_digests.get(later.url) != later.sha256:
                return True
            last_digests[later.url] = later.sha256
        return False

    def _refuse_a_failed_copy(self, path: Path, version: Version, copy: BinaryIO) -> None:
        """A whole copy may have come before it under the same name, or after it under another."""
        if ends_whole(path):
            return
        newer = [old for old in self._imports if (old.written_at or 0) >= version.written_at]
        if any(self._is_the_start_of(old, copy) for old in (self.last_read(path), *newer) if old):
            cause = f"{printable_name(path)} is only the start of a file that was read before"
            raise InputError(f"{cause}; its copy may have failed")

    def _is_the_start_of(self, evidence: Evidence, copy: BinaryIO) -> bool:
        with self._app.db.read() as tx:
            payloads.write_out(tx, str(evidence.sha256), whole := BytesIO())
        copy.seek(0)
        return whole.getvalue().startswith(part := copy.read()) and len(part) < whole.tell()


def _bears_its_time(evidence: Evidence, version: Version) -> bool:
    """Earlier releases did not record a file's time, so any will do for their imports."""
    return evidence.context.get("dated_at") in (None, version.dated_at)


@contextmanager
def _copy_of(path: Path, version: Version) -> Iterator[BinaryIO]:
    with TemporaryFile() as copy:
        with path.open("rb") as file:
            copy_up_to_the_limit(file, copy)
            if Version.of(os.fstat(file.fileno())) != version:
                raise FileChanged
        yield cast(BinaryIO, copy)
