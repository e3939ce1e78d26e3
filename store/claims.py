"""A daemon's claim to the path of a SQLite store. It outlasts the file, the lock file and even their folder.

A claim is a lock on one byte of each folder above the store, at an offset that is a hash of what is claimed. So it
creates nothing, it can be looked for without taking it, and the kernel drops it when the daemon dies.
"""

import fcntl
import hashlib
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from store.sqlite_file import identity, real_path

_FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid

_Mark = tuple[Path, str]  # a folder, and what is claimed in it


def claim(path: Path) -> ExitStack:
    """Claim a store until the result is closed. A folder that cannot be read or locked is passed over."""
    held = ExitStack()
    for folder, what in dict.fromkeys([*_as_a_whole(path), *_by_name_or_file(path)]):
        with suppress(OSError):
            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _byte(fcntl.F_RDLCK, what))
    return held


def is_claimed(path: Path) -> bool:
    """Whether a daemon was started on this path, or on the file that is now at it."""
    return any(map(_is_marked, _by_name_or_file(path)))


def is_parted(path: Path) -> bool:
    """Whether the path is claimed, but does not lead to the very file and log that the daemon has open."""
    # Asked again at the end, as a daemon that stops in between leaves neither mark.
    return is_claimed(path) and not any(map(_is_marked, _as_a_whole(path))) and is_claimed(path)


def _by_name_or_file(path: Path) -> Iterator[_Mark]:
    for name in (path.absolute(), real_path(path)):
        yield from ((folder, f"name {name.relative_to(folder)}") for folder in name.parents)
    if file := identity(path).file:
        yield from ((folder, f"file {file}") for folder in real_path(path).parents)


def _as_a_whole(path: Path) -> list[_Mark]:
    whole = f"whole {tuple(identity(path))}"
    return [(folder, whole) for folder in real_path(path).parents]


def _is_marked(mark: _Mark) -> bool:
    folder, what = mark
    with suppress(OSError), ExitStack() as stack:
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        in_the_way = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, _byte(fcntl.F_WRLCK, what))
        return bool(_FLOCK.unpack(in_the_way)[0] != fcntl.F_UNLCK)
    return False


def _byte(kind: int, what: str) -> bytes:
    offset = int.from_bytes(hashlib.sha256(os.fsencode(what)).digest()[:7])
    return _FLOCK.pack(kind, os.SEEK_SET, offset, 1, 0)
