"""The watched folder of ICE subscription files: which of them are whole, and when each is read."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from stat import S_ISREG

from fixings.errors import InputError
from fixings.observations import UNFINISHED_FILES, Evidence
from fixings.unfinished import unfinished_files
from ingest.app import App
from ingest.intake.folder_files import FileChanged, FolderFiles, Version, ends_whole, printable_name
from sources.ice.folder import UNFINISHED_PARSER, read_unfinished
from store import evidence as evidence_store
from store.facts import StoredFacts

log = logging.getLogger(__name__)

_PARTIAL_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_LOOK_SERVES_SECONDS = 20
# A copy that has stalled looks the same as a file that was saved with no line end. Only time tells them apart.
_STALL_SECONDS = 600
# A file that never stops changing, such as a log, holds no price for longer than this.
_LONGEST_COPY_SECONDS = 3600


@dataclass
class _File:
    """Its times are the monotonic clock's."""

    version: Version
    changed_at: float
    unread_since: float | None
    looks: int = 0  # at which it was seen unread
    is_cut_short: bool = False
    refusal: str | None = None


class Folder:
    """Reads each file once it has stood unchanged from one look to the next. Files are never moved or changed."""

    def __init__(self, app: App, path: Path, on_news: Callable[[], None]) -> None:
        self._app, self._path, self._on_news = app, path, on_news
        self._reader = FolderFiles(app)
        self._files: dict[Path, _File] = {}
        self._looked_at: float | None = None
        self._has_new_file = False
        self._recorded: list[str] | None = None
        self.looks = 0
        self.unfinished: list[str] = []  # the names of the files that may still be being copied
        self.refused: dict[str, str] = {}  # the cause, by name

    @property
    def is_behind(self) -> bool:
        """Whether the next look may find a file to read."""
        if self._looked_at is None:
            return True
        return self._has_new_file or self._app.clock.monotonic() - self._looked_at > _LOOK_SERVES_SECONDS

    def forget(self) -> None:
        """Another daemon may have led meanwhile."""
        self._recorded, self._looked_at, self.looks = None, None, 0

    def run(self) -> None:
        now = self._app.clock.monotonic()
        try:
            self._look(now)
        except OSError:
            self._has_new_file, self.unfinished = False, []  # A folder that cannot be read holds no price.
            raise
        finally:
            self._looked_at = now

    def _look(self, now: float) -> None:
        steady = self._notice_changes(now)
        self._has_new_file = any(file.unread_since is not None for file in self._files.values())
        just_steady = {path: file.version for path, file in steady.items() if not file.is_cut_short}
        for path in self._reader.known(just_steady) if just_steady else ():
            steady.pop(path).unread_since = None
        for path in sorted(steady, key=lambda path: (steady[path].version.written_at, path)):
            self._read(path, steady[path], now)
        self._sum_up(now)
        self.looks += 1

    def _notice_changes(self, now: float) -> dict[Path, _File]:
        """Returns the unread files that are as they were at the last look."""
        before, steady = self._files, {}
        self._files = {}
        for path, version in self._versions().items():
            file = before.get(path)
            if file is None or (file.version != version and file.unread_since is None):
                file = _File(version, now, now)
            elif file.version != version:
                file = _File(version, now, file.unread_since, file.looks)
            elif file.unread_since is not None:
                steady[path] = file
            file.looks += 1
            self._files[path] = file
        return steady

    def _versions(self) -> dict[Path, Version]:
        versions = {}
        for path in self._path.iterdir():
            if not path.name.startswith((".", "~")) and path.suffix.lower() not in _PARTIAL_SUFFIXES:
                with suppress(OSError):  # It has just gone, or is a link that leads nowhere.
                    if S_ISREG((status := path.stat()).st_mode):
                        versions[path] = Version.of(status)
        return versions

    def _read(self, path: Path, file: _File, now: float) -> None:
        name = printable_name(path)
        try:
            file.is_cut_short = file.is_cut_short or not ends_whole(path)
            if file.is_cut_short and now - file.changed_at < _STALL_SECONDS:
                return
            imported = self._reader.read(path, file.version)
        except (FileChanged, FileNotFoundError):
            return
        except InputError as error:
            file.refusal = str(error)
        except OSError as error:
            file.refusal = f"cannot read {name}: {error.strerror}"
        else:
            counts = {"added": imported.added, "revised": imported.revised} if imported else {}
            log.info("imported", extra={"file": name, **counts})
            self._on_news()
        file.unread_since = None

    def _sum_up(self, now: float) -> None:
        files = {printable_name(path): file for path, file in sorted(self._files.items())}
        unread = {
            name: file
            for name, file in files.items()
            if file.unread_since is not None and now - file.unread_since < _LONGEST_COPY_SECONDS
        }
        unfinished = [name for name, file in unread.items() if file.looks > 1]
        # An archive or a workbook that is cut short is refused, and may yet be finished.
        just_refused = [
            name for name, file in files.items() if file.refusal and now - file.changed_at < _STALL_SECONDS
        ]
        self._record(sorted(unfinished + just_refused))
        self.refused = {name: file.refusal for name, file in files.items() if file.refusal}
        self.unfinished, self._has_new_file = unfinished, len(unread) > len(unfinished)

    def _record(self, names: list[str]) -> None:
        """The list is evidence, as it decides whether a fallback is usable."""
        app = self._app
        if self._recorded is None:
            with app.db.read() as tx:
                self._recorded = unfinished_files(StoredFacts(tx), app.clock.now())
        if names != self._recorded:
            body, now = json.dumps(names).encode(), app.clock.now()
            listing = Evidence(UNFINISHED_FILES, "folder", UNFINISHED_PARSER, {}, "folder:", now, live=True)
            with app.db.write() as tx:
                evidence_store.add(tx, listing, BytesIO(body), read_unfinished(body, {}, now))
            self._recorded = names
            self._on_news()
