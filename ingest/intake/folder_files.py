"""Reading the files of the ICE folder, so that the latest content counts and an old file undoes no newer one."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple, Self, cast

from fixings.errors import InputError
from fixings.observations import Evidence, Kind
from ingest.app import App
from ingest.intake.importing import import_file
from sources.files import ReadOptions
from sources.files.limits import MAX_FILE_BYTES
from sources.files.table import PACKED
from store import evidence as evidence_store
from store import payloads, state

_NEWEST = (
    "ice-folder-newest"  # the state key of the latest time at which a file that we have read was written
)
# A line's end, or the end of JSON, XML or HTML.
_WHOLE_ENDS = (b"\n", b"\r", b"]", b"}", b">")


class Version(NamedTuple):
    """What changes whenever a file's content does."""

    written_at: int
    size: int
    inode: int
    touched_at: int

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        return cls(status.st_mtime_ns, status.st_size, status.st_ino, status.st_ctime_ns)


class FileChanged(Exception):
    """The file is no longer the version that was to be read."""


def printable_name(path: Path) -> str:
    """A file's name as text that can be stored and mailed, whatever bytes it is made of."""
    return "".join(letter if letter.isprintable() else "?" for letter in path.name)


def ends_whole(path: Path) -> bool:
    """Whether the file cannot be a copy that stopped within a line. A packed file that is cut short is refused."""
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(max(file.seek(0, os.SEEK_END) - 8, 0))
        # Zeros belong to a line end in UTF-16, and the other byte is DOS's end of file.
        return start.startswith(PACKED) or file.read().rstrip(b"\0\x1a").endswith(_WHOLE_ENDS)


class FolderFiles:
    def __init__(self, app: App) -> None:
        self._app = app

    def known(self, files: Mapping[Path, Version]) -> list[Path]:
        """Those that say nothing new: each holds what was last read under its name, as all do after a restart.

        One such file that is saved again alone is the source's latest word. Several are only a copy of the folder.
        """
        last_read = {item.url: item.sha256 for item in self._imports() if item.live}
        known = [path for path in files if _url(path) in last_read and last_read[_url(path)] == _digest(path)]
        newest = self._newest()
        saved_again = [path for path in known if files[path].written_at > newest]
        if saved_again:
            self._note_written_at(max(files[path].written_at for path in saved_again))
        if newest and len(saved_again) == 1 and self._would_revise(saved_again[0]):
            known.remove(saved_again[0])
        return known

    def read(self, path: Path, version: Version) -> Evidence | None:
        """Import a file. Returns nothing for one that only an operator could import, and has."""
        with _copy_of(path, version) as copy:
            digest = payloads.digest(copy)
            earlier = [item for item in self._imports() if item.sha256 == digest]
            has_moved = bool(earlier) and _url(path) not in (item.url for item in earlier if item.live)
            # A file that was renamed, or that waited for its line end, is read after files that are newer.
            is_outdated = (has_moved or not ends_whole(path)) and version.written_at < self._newest()
            if is_outdated and self._would_revise(path):
                raise InputError(
                    f"{printable_name(path)} is older than a file that was read before it, and would change a "
                    "stored value; if it is right, save it again"
                )
            try:
                imported = self._import(path, copy)
            except InputError:
                if any(item.by_hand for item in earlier):
                    return None
                raise
        self._note_written_at(version.written_at)
        return imported

    def _imports(self) -> list[Evidence]:
        with self._app.db.read() as tx:
            return evidence_store.of_series(tx, Kind.ICE_SETTLEMENTS.of("*"))

    def _import(self, path: Path, copy: BinaryIO, dry_run: bool = False) -> Evidence:
        copy.seek(0)
        kind, name = Kind.ICE_SETTLEMENTS, printable_name(path)
        return import_file(self._app, kind, copy, name, ReadOptions(), dry_run, live=True).evidence

    def _would_revise(self, path: Path) -> bool:
        with suppress(InputError, OSError), path.open("rb") as file:
            return self._import(path, file, dry_run=True).revised > 0
        return False

    def _newest(self) -> int:
        with self._app.db.read() as tx:
            return int(state.get(tx, _NEWEST, 0))

    def _note_written_at(self, written_at: int) -> None:
        with self._app.db.write() as tx:
            state.put(tx, _NEWEST, max(written_at, state.get(tx, _NEWEST, 0)))


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:  # Reading it names the cause.
        return payloads.digest(file)
    return None


def _url(path: Path) -> str:
    return f"file:{printable_name(path)}"


@contextmanager
def _copy_of(path: Path, version: Version) -> Iterator[BinaryIO]:
    with TemporaryFile() as copy:
        with path.open("rb") as file:
            while copy.tell() <= MAX_FILE_BYTES and (chunk := file.read(1 << 20)):
                copy.write(chunk)
            if Version.of(os.fstat(file.fileno())) != version:
                raise FileChanged
        yield cast(BinaryIO, copy)
