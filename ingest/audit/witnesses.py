"""Reading checkpoints and events that were kept outside the store.

A file holds a checkpoint, an event or a reply of `/v1/feed`, or else lines of JSON among which some do, as the
daemon's log has. A folder holds such files, named `*.json`.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from fixings.catalogue import validated
from fixings.errors import InputError
from fixings.prices import Price
from fixings.values import Moment, Value
from ingest.audit.checkpoints import Checkpoint, Count, Hash

_MAX_BYTES = 64 << 20  # of one document


class Recorded(Price):
    revision: int = Field(ge=1, le=10_000)
    recorded_at: Moment


class Event(Value):
    seq: Count = Field(ge=1)
    type: Literal["fixing.released", "fixing.restated", "fixing.notice"]
    data: Recorded
    chain: Hash | None = None  # The first release's events have none.


@dataclass(frozen=True)
class Witness:
    place: str  # its file
    said: Checkpoint | Event
    document: dict[str, Any]  # as it was written, which is what a signature covers
    feed_end: int = 0  # the `last_seq` of the reply that it came in


def load(paths: Iterable[Path]) -> list[Witness]:
    witnesses = []
    for path in paths:
        try:
            names = sorted(path.glob("[!.]*.json")) if path.is_dir() else [path]
            own = [witness for name in names for witness in _read(name)]
        except OSError as error:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        if not own:
            raise InputError(f"{path} is a folder with no events or checkpoints in it")
        witnesses += own
    return witnesses


def _read(path: Path) -> list[Witness]:
    witnesses = [witness for document in _documents(path) for witness in _within(str(path), document)]
    if not witnesses:
        raise InputError(f"{path} holds no checkpoint and no event; `fixings checkpoint` prints one")
    return witnesses


def _documents(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        start = file.read(_MAX_BYTES)
        with suppress(ValueError, RecursionError):
            yield json.loads(start)
            return
        *lines, rest = start.split(b"\n")
        lines.append(rest + file.readline(_MAX_BYTES))
        for line in chain(lines, iter(lambda: file.readline(_MAX_BYTES), b"")):
            with suppress(ValueError, RecursionError):
                yield json.loads(line)


def _within(place: str, document: Any) -> Iterator[Witness]:
    match document:
        case {"events": list(events), "last_seq": int(last)}:
            for event in events:
                yield Witness(place, validated(Event, event, f"{place}: event"), event, last)
        case {"seq": _, "data": _}:
            yield Witness(place, validated(Event, document, f"{place}: event"), document)
        case {"checkpoint": {"links": _} as inner} | ({"links": _, "chain": _} as inner):
            yield Witness(place, validated(Checkpoint, inner, f"{place}: checkpoint"), inner)
