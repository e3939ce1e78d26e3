"""The watched folder of ICE subscription files."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from fixings.errors import InputError
from fixings.observations import Kind
from ingest.app import App
from ingest.intake.importing import import_file
from sources.files import ReadOptions
from store import payloads

log = logging.getLogger(__name__)

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_LATELY = timedelta(seconds=20)


class Folder:
    """Reads each file once it has stood unchanged from one look to the next. Files are never moved or changed."""

    def __init__(self, app: App, path: Path, on_news: Callable[[], None]) -> None:
        self._app = app
        self._path = path
        self._on_news = on_news
        self._last_look: dict[Path, tuple[int, int]] = {}
        self._read: dict[Path, tuple[int, int]] = {}
        self.refused: dict[str, str] = {}
        self.looks = 0
        self._looked_at: datetime | None = None
        self._unread_since: datetime | None = None

    def is_behind(self, now: datetime) -> bool:
        """Whether a file may be waiting to be read. One that never stops changing holds nothing up for long."""
        is_stale = self._looked_at is None or now - self._looked_at > _LATELY
        return is_stale or (self._unread_since is not None and now - self._unread_since < _LATELY)

    def run(self) -> None:
        now = self._app.clock.now()
        try:
            self._look()
        finally:
            has_unread = self._last_look.items() - self._read.items()
            self._looked_at, self._unread_since = now, (self._unread_since or now) if has_unread else None

    def _look(self) -> None:
        look = {}
        for path in self._path.iterdir():
            if (
                path.is_file()
                and not path.name.startswith((".", "~"))
                and path.suffix.lower() not in _UNFINISHED
            ):
                status = path.stat()
                look[path] = (status.st_mtime_ns, status.st_size)
        refused = {
            name: cause for name, cause in self.refused.items() if any(_name(path) == name for path in look)
        }
        for path in sorted(look, key=lambda each: (look[each], each)):
            if look[path] == self._last_look.get(path) and look[path] != self._read.get(path):
                refused.pop(_name(path), None)
                if cause := self._import(path):
                    refused[_name(path)] = cause
                self._read[path] = look[path]
        self._last_look, self.refused = look, refused
        self.looks += 1

    def _import(self, path: Path) -> str | None:
        try:
            with path.open("rb") as file:
                # After a restart, an old file must not undo a correction that came since.
                with self._app.db.read() as tx:
                    if payloads.holds(tx, payloads.digest(file)):
                        return None
                file.seek(0)
                done = import_file(
                    self._app, Kind.ICE_SETTLEMENTS, file, _name(path), ReadOptions(), live=True
                )
        except InputError as error:
            return str(error)
        except PermissionError as error:
            return f"cannot read {_name(path)}: {error.strerror}"
        log.info(
            "imported",
            extra={"file": _name(path), "added": done.evidence.added, "revised": done.evidence.revised},
        )
        self._on_news()
        return None


def _name(path: Path) -> str:
    """A file's name as text that can be stored and mailed, whatever bytes it is made of."""
    return "".join(each if each.isprintable() else "?" for each in path.name)
