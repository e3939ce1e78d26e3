"""Writing an event to the folder that clearing reads."""

from pathlib import Path

from ingest.atomic import replacing
from ingest.outbound.delivery import NotDelivered
from store.prices import Event


def drop_file(folder: Path, event: Event) -> None:
    """Write one event under a name that sorts in feed order."""
    path = folder / f"{event.seq:012}.json"
    try:
        for left_by_a_crash in folder.glob(f".{path.name}.*.tmp"):
            left_by_a_crash.unlink(missing_ok=True)
        with replacing(path) as file:
            file.write(event.body.encode() + b"\n")
    except OSError as error:
        raise NotDelivered(f"cannot write {path}: {error.strerror}") from None
