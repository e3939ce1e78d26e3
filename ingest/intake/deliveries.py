"""When the files of the ICE folder last came. One that only comes again is not imported again."""

from collections.abc import Iterable

from fixings.inputs.statements import TOGETHER
from fixings.observations import Evidence
from store import state
from store.database import Database

_KEY = "delivered-again"


class Deliveries:
    """For each import, the latest `written_at` and `dated_at` with which its bytes have come again."""

    def __init__(self, database: Database) -> None:
        self._database, self._is_saved = database, True
        with database.read() as tx:
            self._times: dict[str, tuple[int, int]] = state.get(tx, _KEY, {})

    def note(self, imported: Evidence | None, written_at: int, dated_at: int) -> None:
        if imported and dated_at != imported.context.get("dated_at"):
            before = self._times.get(key := str(imported.id), (0, 0))
            self._times[key], self._is_saved = (max(written_at, before[0]), max(dated_at, before[1])), False

    def save(self) -> None:
        if not self._is_saved:
            with self._database.write() as tx:
                state.put(tx, _KEY, self._times)
            self._is_saved = True

    def later_than(self, imports: Iterable[Evidence], name: str, written_at: int, dated_at: int) -> list[int]:
        """The imports that came again after a file was written, or under another name at about the same time."""
        later = []
        for old in imports:
            times, margin = self._times.get(str(old.id)), 0 if old.url == f"file:{name}" else TOGETHER
            if times and (times[0] > written_at - margin or times[1] > dated_at):
                later.append(old.id)
        return later
