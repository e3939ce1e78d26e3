"""Reading observations as they were known at one moment."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from itertools import groupby
from operator import itemgetter

from sqlalchemy import bindparam, select

from fixings.inputs.statements import Withdrawn, in_force, withdrawn_hashes
from fixings.observations import WITHDRAWALS, Evidence, Kind, Observation
from fixings.times import END_OF_TIME, stamp
from store import evidence as evidence_store
from store.database import Tx
from store.prepared import Prepared
from store.tables import evidence, observation, series

_KNOWN = observation.join(series, series.c.id == observation.c.series_id)
_ORDER = (observation.c.stamp, observation.c.key, observation.c.revision)
_COLUMNS = (*_ORDER, observation.c.value, observation.c.evidence_id)
_UP_TO_WATERMARK = observation.c.evidence_id <= bindparam("watermark")
_UP_TO_LAST = observation.c.stamp <= bindparam("last")
_BETWEEN = Prepared(
    select(*_COLUMNS)
    .select_from(_KNOWN)
    .where(series.c.name == bindparam("name"), _UP_TO_LAST, _UP_TO_WATERMARK)
    .where(observation.c.stamp >= bindparam("first"), observation.c.evidence_id > bindparam("known"))
    .order_by(*_ORDER)
)
_LEARNT = select(evidence.c.learnt_at).where(evidence.c.id == observation.c.evidence_id).scalar_subquery()
_SERIES_ID = select(series.c.id).where(series.c.name == bindparam("name")).scalar_subquery()
_LATEST = Prepared(
    select(observation.c.stamp)
    .where(observation.c.series_id == _SERIES_ID, _UP_TO_LAST, _UP_TO_WATERMARK)
    .where(bindparam("as_of") >= _LEARNT)
    .order_by(observation.c.stamp.desc())
    .limit(1)
)


class StoredFacts:
    """The store up to an evidence id, and optionally only what had been learnt by `as_of`.

    What it shows never changes, whatever is written meanwhile. `seen` is the evidence behind every answer.
    """

    def __init__(self, tx: Tx, watermark: int | None = None, as_of: datetime | None = None) -> None:
        self._tx = tx
        self.watermark = evidence_store.watermark(tx) if watermark is None else watermark
        self._as_of = as_of
        self.seen: dict[int, Evidence] = {}
        self._statements: dict[tuple[str, int, int], list[Observation]] = {}
        self._answers: dict[tuple[str, int, int], Sequence[Observation]] = {}
        self._earlier: dict[tuple[str, int, int], list[Observation]] = {}
        self._earlier_watermark = 0

    def build_on(self, earlier: "StoredFacts") -> None:
        """Read only what has come since an earlier view, for the questions that it answered.

        The daemon asks for the same growing window every few seconds. `seen` then lacks the earlier evidence.
        """
        self._earlier, self._earlier_watermark = earlier._statements, earlier.watermark

    @cached_property
    def withdrawals(self) -> list[Observation]:
        return self.statements(WITHDRAWALS, 0, END_OF_TIME)

    @cached_property
    def withdrawn(self) -> Withdrawn:
        return withdrawn_hashes(self.withdrawals)

    def between(self, series: str, first: int, last: int) -> Sequence[Observation]:
        asked = (series, first, last)
        if asked not in self._answers:
            said = self.statements(*asked)
            self._answers[asked] = said and in_force(said, self.withdrawn)
        return self._answers[asked]

    def statements(self, series: str, first: int, last: int) -> list[Observation]:
        """Every revision in a range, those of withdrawn evidence too."""
        asked = (series, first, last)
        if asked not in self._statements:
            said = self._earlier.get(asked, [])
            known = self._earlier_watermark if asked in self._earlier else 0
            if known < self.watermark and (newer := self._between(series, first, last, known)):
                overlaps = said and said[-1][1:3] >= newer[0][1:3]
                said = sorted([*said, *newer], key=itemgetter(1, 2, 4)) if overlaps else said + newer
            self._statements[asked] = said
        return self._statements[asked]

    def _between(self, series: str, first: int, last: int, known: int) -> list[Observation]:
        ids = {"known": known, "watermark": self.watermark}
        rows = _BETWEEN.rows(self._tx, name=series, first=first, last=last, **ids)
        self._load({row[4] for row in rows})
        seen, as_of = self.seen, self._as_of
        return [
            Observation(series, at, key, value, revision, seen[source])
            for at, key, revision, value, source in rows
            if source in seen and (as_of is None or seen[source].learnt_at <= as_of)
        ]

    def latest(self, series: str, last: int) -> Sequence[Observation]:
        as_of = stamp(self._as_of) if self._as_of else END_OF_TIME
        bounds = {"name": series, "watermark": self.watermark, "as_of": as_of}
        while (at := _LATEST.value(self._tx, last=last, **bounds)) is not None:
            if observations := self.between(series, at, at):
                return observations
            last = at - 1  # All of that stamp is withdrawn.
        return []

    def last_request(self, series: str, until: datetime) -> Evidence | None:
        until = min(until, self._as_of or until)
        for request in evidence_store.requests(self._tx, series, until, 1, self.watermark):
            self.seen[request.id] = request
            return request
        return None

    def answers(self) -> set[tuple[str, int, int]]:
        """The series and range of every question that has been answered."""
        return set(self._statements)

    def _load(self, ids: set[int]) -> None:
        self.seen |= {loaded.id: loaded for loaded in evidence_store.by_id(self._tx, ids - self.seen.keys())}

    def names(self, kind: Kind) -> list[str]:
        """The series of a kind that hold any observation."""
        holds_any = select(observation.c.stamp).where(observation.c.series_id == series.c.id).exists()
        query = select(series.c.name).where(series.c.name.startswith(kind.of("")), holds_any)
        return sorted(self._tx.scalars(query))

    def scan(self, names: Sequence[str], first: int, last: int) -> Iterator[Observation]:
        """Stream several series in time order, however long they are."""
        order = (_ORDER[0], series.c.name, *_ORDER[1:]) if len(names) > 1 else _ORDER
        query = (
            select(series.c.name, *_COLUMNS)
            .select_from(_KNOWN)
            .where(series.c.name.in_(names), observation.c.stamp.between(first, last), _UP_TO_WATERMARK)
            .order_by(*order)
            .execution_options(yield_per=5_000)
        )
        withdrawn = self.withdrawn
        for _, group in groupby(self._tx.execute(query, {"watermark": self.watermark}), lambda row: row[:3]):
            rows = list(group)
            if not self.seen.keys() >= (ids := {row[-1] for row in rows}):
                self.seen.clear()
                self._load(ids)
            said = [
                Observation(name, at, key, value, revision, self.seen[source])
                for name, at, key, revision, value, source in rows
            ]
            yield from in_force(said, withdrawn)
