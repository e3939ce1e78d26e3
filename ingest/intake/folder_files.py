"""Reading the files of the ICE folder, so that the latest content counts and an old file undoes no newer one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple, Self, cast

from fixings.errors import InputError
from fixings.observations import Evidence, Kind, Observation
from fixings.statements import agree
from fixings.times import MINUTE, SECOND, stamp
from ingest.app import App
from ingest.intake.importing import copy_up_to_the_limit, import_file
from ingest.intake.inspection import Spans
from sources.files import ReadOptions
from sources.files.endings import ends_whole
from store import evidence as evidence_store
from store import payloads
from store.database import Tx
from store.facts import StoredFacts

# Files that are saved again within this time of each other come from one copy of the folder.
_ONE_COPY = 10 * MINUTE
# Which of two files was written first says nothing, if they were this close.
_TOGETHER = 5 * SECOND


class Version(NamedTuple):
    """What changes whenever a file's content does. Its times are stamps, by the file system's clock."""

    written_at: int
    touched_at: int
    size: int
    inode: int
    dated_at: int  # the time that the sender gave it

    @classmethod
    def of(cls, status: os.stat_result) -> Self:
        """A sender can give a file any time, but it was not written later than it came."""
        written, touched = status.st_mtime_ns // 1000, status.st_ctime_ns // 1000
        return cls(min(written, touched), touched, status.st_size, status.st_ino, written)


class FileChanged(Exception):
    """The file is no longer the version that was to be read."""


def printable_name(path: Path) -> str:
    """A file's name as text that can be stored and mailed, whatever bytes it is made of."""
    return "".join(letter if letter.isprintable() else "?" for letter in path.name)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return payloads.digest(file)


@dataclass
class _Trial:
    """What importing a file would do."""

    rivals: list[Evidence] = field(default_factory=list)  # the other files whose values it would replace
    own_earlier: list[Evidence] = field(default_factory=list)  # the same, of those that had its name
    has_new_values: bool = False  # whether it gives any that the folder has never given


class FolderFiles:
    """For one look into the folder. `present` has every file that is in it."""

    def __init__(self, app: App, present: Mapping[Path, Version]) -> None:
        self._app, self._present = app, present
        self._by_url = {_url(path): version for path, version in present.items()}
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
        context: dict[str, object] = {"written_at": version.written_at, "dated_at": version.dated_at}
        with _copy_of(path, version) as copy:
            digest = payloads.digest(copy)
            try:
                trial = self._try(path, copy)
            except InputError:
                if any(item.by_hand and item.sha256 == digest for item in self._imports):
                    return None  # An operator has imported it, with the option that it needs.
                raise
            if self._is_only_a_copy(path, digest, trial):
                return None
            self._refuse_if_unusable(path, copy, digest, trial.rivals)
            context |= {"out_of_order": True} if self._is_out_of_order(path, digest, trial) else {}
            return self._import(path, copy, context)

    def _is_only_a_copy(self, path: Path, digest: str, trial: _Trial) -> bool:
        """An old file that was renamed or packed, or any file of a folder that was copied again whole."""
        is_older = self._is_older(path, trial.rivals)
        if not self._holds_the_same(path, digest):
            return is_older and not self._is_put_back(path, digest) and not trial.has_new_values
        return is_older or self._is_one_copy(path, trial.rivals)

    def _is_one_copy(self, path: Path, rivals: Sequence[Evidence]) -> bool:
        written_at = self._present[path].written_at
        return any(
            self._was_saved_again(rival) and written_at - self._last_written(rival) < _ONE_COPY
            for rival in rivals
        )

    def _was_saved_again(self, item: Evidence) -> bool:
        """Since it was read, or before: then that reading only repeated the one before it."""
        before = [each.sha256 for each in self._imports if each.url == item.url and each.id < item.id]
        return before[-1:] == [item.sha256] or self._saved_again_at(item) is not None

    def _is_out_of_order(self, path: Path, digest: str, trial: _Trial) -> bool:
        """Whether nothing shows which is the later word: the file came last, but may be the older."""
        written_at = self._present[path].written_at
        if any(written_at < self._last_written(rival) + _TOGETHER for rival in trial.rivals):
            return True
        if not trial.has_new_values and self._is_one_copy(path, trial.rivals):
            return True
        if self._holds_the_same(path, digest):
            return any(rival.url not in self._by_url for rival in trial.rivals)
        return self._is_older(path, trial.own_earlier) and not self._is_put_back(path, digest)

    def _is_put_back(self, path: Path, digest: str) -> bool:
        return any(item.sha256 == digest and item.url == _url(path) for item in self._imports)

    def _refuse_if_unusable(
        self, path: Path, copy: BinaryIO, digest: str, rivals: Sequence[Evidence]
    ) -> None:
        name = printable_name(path)
        if digest in self._withdrawn:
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
        return any(self._present[path].written_at < self._last_written(rival) for rival in rivals)

    def _last_written(self, item: Evidence) -> int:
        """Earlier releases did not record it, and read a file seconds after it came."""
        return max(
            int(item.context.get("written_at", stamp(item.learnt_at))), self._saved_again_at(item) or 0
        )

    def _holds_the_same(self, path: Path, digest: str) -> bool:
        last = self._last_read.get(_url(path))
        return last is not None and last.sha256 == digest

    def _saved_again_at(self, item: Evidence) -> int | None:
        dated_at, version = item.context.get("dated_at"), self._by_url.get(item.url)
        return version.written_at if version and dated_at not in (None, version.dated_at) else None

    def _try(self, path: Path, copy: BinaryIO) -> _Trial:
        trial = _Trial()

        @contextmanager
        def comparing(tx: Tx, spans: Spans) -> Iterator[None]:
            before = StoredFacts(tx).watermark
            yield
            for *earlier, new in _said_since(tx, spans, before):
                trial.has_new_values |= not any(agree(each.value, new.value) for each in earlier)
                if earlier and not agree(earlier[-1].value, new.value):
                    replaced = earlier[-1].evidence
                    (trial.own_earlier if replaced.url == _url(path) else trial.rivals).append(replaced)

        copy.seek(0)
        kind, name = Kind.ICE_SETTLEMENTS, printable_name(path)
        import_file(self._app, kind, copy, name, ReadOptions(), dry_run=True, live=True, around=comparing)
        return trial

    def _import(self, path: Path, copy: BinaryIO, context: Mapping[str, object]) -> Evidence:
        copy.seek(0)
        kind, name = Kind.ICE_SETTLEMENTS, printable_name(path)
        item = import_file(self._app, kind, copy, name, ReadOptions(), live=True, context=context).evidence
        self._imports.append(item)
        return item


def _url(path: Path) -> str:
    return f"file:{printable_name(path)}"


def _said_since(tx: Tx, spans: Spans, before: int) -> Iterator[list[Observation]]:
    """For each value that the folder has given since the evidence `before`, all that it has said of it."""
    facts = StoredFacts(tx)
    for value in (value for series, span in spans.items() for value in facts.between(series, *span)):
        said = [each for each in value.statements if each.evidence.voice == "folder"]
        if said and said[-1].evidence.id > before:
            yield said


@contextmanager
def _copy_of(path: Path, version: Version) -> Iterator[BinaryIO]:
    with TemporaryFile() as copy:
        with path.open("rb") as file:
            copy_up_to_the_limit(file, copy)
            if Version.of(os.fstat(file.fileno())) != version:
                raise FileChanged
        yield cast(BinaryIO, copy)
