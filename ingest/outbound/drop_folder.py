"""Writing an event to the folder that clearing reads."""

import json
from pathlib import Path

from ingest.atomic import replacing
from ingest.outbound.delivery import Forked, NotDelivered
from store.prices import Event

_MAX_BYTES = 16 << 20


def drop_file(folder: Path, event: Event) -> None:
    """Write one event under a name that sorts in feed order. A file that is there is never replaced."""
    path = folder / f"{event.seq:012}.json"
    try:
        for left_by_a_crash in folder.glob(f".{path.name}.*.tmp"):
            left_by_a_crash.unlink(missing_ok=True)
        if not _is_there(path, event):
            with replacing(path) as file:
                file.write(event.body.encode() + b"\n")
    except OSError as error:
        raise NotDelivered(f"cannot write {path}: {error.strerror}") from None


def _is_there(path: Path, event: Event) -> bool:
    try:
        with path.open("rb") as file:
            written = json.loads(file.read(_MAX_BYTES))
    except FileNotFoundError:
        return False
    except (ValueError, RecursionError):
        written = None
    if written != event.document:
        raise Forked(f"{path} holds something other than our event {event.seq}, and is left as it is")
    return True
