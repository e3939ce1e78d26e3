"""The watched folder of ICE subscription files: which of them are whole, and when each is read."""

import json
import logging
import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, TypeVar

from fixings.errors import InputError
from fixings.inputs.ice_folder import DOUBTFUL_FILES, UNFINISHED_FILES, Files, is_unreadable, listed_files
from fixings.observations import Evidence, Outcome
from ingest.app import App
from ingest.intake.deliveries import Deliveries
from ingest.intake.folder_files import FileChanged, FolderFiles, Version, digest_of, files_in, printable_name
from sources.clock import Instant
from sources.files.endings import ends_whole
from sources.http import in_background
from sources.ice.folder import UNFINISHED_PARSER, read_unfinished
from store import evidence as evidence_store
from store.facts import StoredFacts

log = logging.getLogger(__name__)

_LOOK_VALID = timedelta(seconds=20)
# A copy that has stalled looks the same as a file that was saved with no line end. Only time tells them apart.
_STALL_SECONDS = 600
# A copy may also stall at the end of a line, and then looks whole.
_QUIET_SECONDS, _LONGEST_ACTIVITY_SECONDS = 30, 120
# A file that never stops changing, such as a log, holds no price for longer than this.
_LONGEST_COPY_SECONDS = 3600
_LONGEST_STREAM_LOOKS = 60  # for which new files that keep coming hold a price back
_RETRY_SECONDS = _HUNG_SECONDS = 30

_Result = TypeVar("_Result")


@dataclass
class _File:
    """Its times are the monotonic clock's."""

    version: Version
    changed_at: float
    troubled_since: float  # since when it has been unread or refused, with no pause
    is_unread: bool = True
    looks: int = 0  # at which it has been seen
    is_cut_short: bool = False
    has_changed: bool = False  # or has come, while this daemon was looking
    refusal: str | None = None
    begun_at: int | None = None  # the stamp of the first part that we saw, if it came in parts
    written_at: int = 0  # the stamp of the content that was last read or refused

    @property
    def first_written_at(self) -> int:
        return self.begun_at or self.version.written_at

    def changed(self, version: Version, now: float) -> "_File":
        is_partial = self.is_unread or self.is_cut_short or self.refusal
        begun_at = self.first_written_at if is_partial else None
        if self.is_unread or (self.refusal and self.may_have_stalled(now)):
            refusal = None if self.is_unread else self.refusal
            unread = _File(version, now, self.troubled_since, looks=self.looks, refusal=refusal)
            return replace(unread, written_at=self.written_at, begun_at=begun_at)
        return _File(version, now, now, begun_at=begun_at)

    def is_given_up(self, now: float) -> bool:
        return now - self.troubled_since >= _LONGEST_COPY_SECONDS

    def is_unfinished(self, now: float) -> bool:
        """An archive or a workbook that is cut short is refused, and may yet be finished."""
        is_just_refused = self.refusal is not None and self.may_have_stalled(now)
        return ((self.is_unread and self.looks > 1) or is_just_refused) and not self.is_given_up(now)

    def is_doubtful(self, now: float) -> bool:
        """Whether we have stopped waiting for it, and still do not know that we have read all of it."""
        return self.never_settles(now) or bool(self.refusal) or (self.is_cut_short and not self.is_unread)

    def never_settles(self, now: float) -> bool:
        return self.is_unread and self.is_given_up(now)

    def fault(self, name: str, now: float) -> str | None:
        if not self.refusal and self.never_settles(now):
            return f"{name} has not been whole and steady for an hour"
        return self.refusal or None

    def awaits_its_end(self, now: float) -> bool:
        return self.is_cut_short and self.may_have_stalled(now)

    def may_have_stalled(self, now: float) -> bool:
        return now - self.changed_at < _STALL_SECONDS


class Folder:
    """Reads each file once it has stood unchanged from one look to the next. Files are never moved or changed."""

    def __init__(self, app: App, path: Path, on_news: Callable[[], None]) -> None:
        self._app, self._path, self._on_news = app, path, on_news
        self._files: dict[Path, _File] = {}
        self._contents: dict[Path, tuple[str, float]] = {}  # each file's digest, and since when it has had it
        self._vanished: set[Version] = set()  # If one is back untouched, the folder was only mounted again.
        self._complete_look: Instant | None = None
        self._last_look: Instant | None = None
        self._retry_at = self._active_at = self._active_since = -math.inf
        self._has_new_file = self._is_forgotten = False
        self._recorded: dict[str, Files] = {}  # by series
        self._deliveries = Deliveries(app.db)
        self._last_call: Future[Any] | None = None
        self.looks = self._looks_with_a_new_file = 0
        self.refused: dict[str, str] = {}  # the cause, by name

    @property
    def is_behind(self) -> bool:
        """Whether the folder may have a file that is neither read nor listed as unfinished."""
        has_looked = self.has_looked_since(self._app.clock.now() - _LOOK_VALID)
        return self._is_forgotten or self._has_new_file or not has_looked

    @property
    def unread(self) -> list[str]:
        return [printable_name(path) for path, file in self._files.items() if file.is_unread]

    def has_looked_since(self, moment: datetime) -> bool:
        return self._complete_look is not None and self._complete_look.is_since(moment, self._app.clock)

    @property
    def may_grow(self) -> bool:
        """Whether a file was read, or an unfinished one removed, so lately that more may follow."""
        now = self._app.clock.monotonic()
        return now - self._active_at < _QUIET_SECONDS and now - self._active_since < _LONGEST_ACTIVITY_SECONDS

    def _note_activity(self, now: float) -> None:
        if now - self._active_at >= _QUIET_SECONDS:
            self._active_since = now
        self._active_at = now

    def forget(self) -> None:
        """Another daemon may have led meanwhile, or the store may have been restored."""
        self._recorded, self.looks, self._is_forgotten = {}, 0, True

    def run(self) -> None:
        look = Instant.now(self._app.clock)
        try:
            self._look(look.monotonic)
        except OSError as error:
            # A folder that cannot be read keeps no price waiting.
            self._record_failure(str(error.strerror))
            self._contents = {}
            for file in self._files.values():  # A copy cannot go on while the folder is away.
                file.changed_at = look.monotonic if file.is_unread else file.changed_at
            self._has_new_file, self._looks_with_a_new_file = False, 0
            raise
        finally:  # A file that has just come is not read yet, so only the look before this one is complete.
            self._complete_look = self._last_look if self._looks_with_a_new_file else look
            self._last_look = look

    def _unless_hung(self, call: Callable[[Path], _Result], path: Path) -> _Result:
        """A call to a dead network mount may never end. No other is made while it lasts."""
        if not self._last_call or self._last_call.done():
            self._last_call = begun = in_background(partial(call, path))
            if wait([begun], _HUNG_SECONDS).done:
                return begun.result()
        raise TimeoutError(0, "the folder does not answer")

    def _look(self, now: float) -> None:
        if self._is_forgotten:
            self._files, self._deliveries, self._has_new_file = {}, Deliveries(self._app.db), True
            self._is_forgotten = False
        present = self._unless_hung(files_in, self._path)
        steady = self._notice_changes(present, now)
        due = [path for path, file in steady.items() if not file.awaits_its_end(now)]
        self._has_new_file = bool(due) or self._sees_a_new_file()
        if due:
            reader = FolderFiles(self._app)
            for path in sorted(due, key=lambda path: (present[path].written_at, path)):
                self._read(reader, path, now)
        self._deliveries.save()
        files = {printable_name(path): file for path, file in sorted(self._files.items())}
        if self.looks:  # The first look cannot tell which files are unfinished.
            doubtful = {name: file.written_at for name, file in files.items() if file.is_doubtful(now)}
            self._record(DOUBTFUL_FILES, doubtful)
            unfinished = {
                name: file.first_written_at for name, file in files.items() if file.is_unfinished(now)
            }
            self._record(UNFINISHED_FILES, unfinished)
        self.refused = {name: cause for name, file in files.items() if (cause := file.fault(name, now))}
        self._looks_with_a_new_file = self._looks_with_a_new_file + 1 if self._sees_a_new_file() else 0
        self._has_new_file = 0 < self._looks_with_a_new_file <= _LONGEST_STREAM_LOOKS
        self.looks += 1

    def _sees_a_new_file(self) -> bool:
        return not self.looks or any(file.looks < 2 for file in self._files.values())

    def _notice_changes(self, present: dict[Path, Version], now: float) -> dict[Path, _File]:
        """Returns the files to read, of those that are as they were at the last look."""
        files, steady, begun = {}, {}, {} if self.looks else self._left_unfinished()
        removed = [file for path, file in self._files.items() if path not in present]
        maybe_renamed = {file.version.content for file in removed}
        self._vanished |= {file.version for file in removed if not file.is_unread}
        for path, version in present.items():
            file = self._files.get(path)
            if file is None:
                is_old = version.content in maybe_renamed or version in self._vanished
                file = _File(version, now, now, begun_at=begun.get(printable_name(path)))
                file.has_changed = bool(self.looks) and not is_old
            elif file.version != version:
                has_changed = file.has_changed or file.version.content != version.content
                file = replace(file.changed(version, now), has_changed=has_changed)
            elif file.is_unread or (file.refusal and now >= self._retry_at):
                steady[path] = file
            file.looks += 1
            files[path] = file
        if any(file.is_unfinished(now) for file in removed):
            self._note_activity(now)
        self._files = files
        self._contents = {path: content for path, content in self._contents.items() if path in files}
        return steady

    def _left_unfinished(self) -> Files:
        """When each copy began that had not ended at the last look before this start."""
        with self._app.db.read() as tx:
            facts = StoredFacts(tx)
            return listed_files(facts, DOUBTFUL_FILES) | listed_files(facts, UNFINISHED_FILES)

    def _read(self, reader: FolderFiles, path: Path, now: float) -> None:
        name, file = printable_name(path), self._files[path]
        try:
            file.changed_at = self._content_changed_at(path, digest := self._unless_hung(digest_of, path))
            file.is_cut_short = not ends_whole(path)
            if reader.is_known(path, file.version, digest, file.has_changed):
                self._deliveries.note(reader.last_read(path), file.version.written_at, file.version.dated_at)
            elif file.awaits_its_end(now):
                return
            elif kept := reader.read(path, file.version, file.has_changed, file.begun_at, self._deliveries):
                log.info("imported", extra={"file": name, "added": kept.added, "revised": kept.revised})
                self._note_activity(now)
                self._on_news()
            imported = reader.last_read(path)
            file.refusal, file.written_at = None, (imported and imported.written_at) or 0
        except FileChanged:
            return
        except InputError as error:
            file.refusal, file.written_at = str(error), file.version.written_at
        except OSError as error:
            if isinstance(error, FileNotFoundError) and error.filename == str(path):
                return  # It has just been removed.
            file.refusal, file.written_at = f"cannot read {name}: {error}", file.version.written_at
        file.is_unread, ended = False, self._app.clock.monotonic()
        if file.refusal:  # The cause may pass, as when a slow clock is put right. Prices wait during a try.
            self._retry_at = ended + max(_RETRY_SECONDS, 10 * (ended - now))

    def _content_changed_at(self, path: Path, digest: str) -> float:
        """A job that copies the same bytes again and again does not begin the wait anew."""
        if path not in self._contents or self._contents[path][0] != digest:
            self._contents[path] = digest, self._files[path].changed_at
        return self._contents[path][1]

    def _record_failure(self, cause: str) -> None:
        """So that a fallback can give it as its reason."""
        now, failed = self._app.clock.now(), Outcome.UNREACHABLE
        failure = Evidence(DOUBTFUL_FILES, "folder", "", {}, "folder:", now, failed, cause, live=True)
        with self._app.db.write() as tx:
            if not is_unreadable(StoredFacts(tx), now):
                evidence_store.add(tx, failure, None, [])
        self._recorded = {}

    def _record(self, series: str, files: Files) -> None:
        if files != self._recorded.get(series):
            if record_files(self._app, series, files):
                self._on_news()
            self._recorded[series] = files


def record_files(app: App, series: str, files: Files) -> bool:
    """A list of the folder's files is evidence, as it holds a price. Returns whether it has changed."""
    now, context = app.clock.now(), {"series": series}
    with app.db.read() as tx:
        if files == listed_files(facts := StoredFacts(tx), series) and not is_unreadable(facts, now):
            return False
    body = json.dumps(files).encode()
    listing = Evidence(series, "folder", UNFINISHED_PARSER, context, "folder:", now, live=True)
    with app.db.write() as tx:
        evidence_store.add(tx, listing, BytesIO(body), read_unfinished(body, context, now))
    return True
