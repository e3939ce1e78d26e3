"""Holding each piece of evidence against its bytes, and the stored observations against those."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from operator import itemgetter
from types import SimpleNamespace
from typing import NamedTuple

from fixings.inputs.statements import Withdrawn
from fixings.observations import Batch, same_value
from fixings.times import iso, moment_of
from ingest.audit.findings import DAMAGE, Findings
from ingest.audit.replay import parse_again, scratch_file
from store import chain, payloads, readings
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts


class _Stored(NamedTuple):
    value: str
    revision: int
    evidence_id: int


def _fault(value: str, history: Sequence[_Stored], is_own: bool) -> str | None:
    """What is wrong with how a value is stored. With `is_own`, the last statement is that of its evidence."""
    if is_own and history[-1].revision != len(history):
        return f"is its statement number {len(history)}, but is stored as number {history[-1].revision}"
    if history[-1].value == value if is_own else any(same_value(row.value, value) for row in history):
        return None
    return f"is {value[:60]} in its bytes, but {history[-1].value[:60] if history else 'absent'} in the store"


class Readings:
    def __init__(self, tx: Tx, findings: Findings) -> None:
        self._tx, self._findings = tx, findings
        self._ids = readings.series_ids(tx)
        self._names = {number: name for name, number in self._ids.items()}
        self._bases: dict[str | None, bytes] = {}

    @cached_property
    def _withdrawn(self) -> Withdrawn:
        with suppress(*DAMAGE):  # The check of the withdrawal itself names it.
            return StoredFacts(self._tx).withdrawn
        return {}

    def problems(self, row: chain.Row) -> Iterator[str]:
        self._findings.evidence += 1
        evidence = evidence_store.of_row(SimpleNamespace(**row), self._names[row["series_id"]])
        own = 0
        if evidence.sha256:
            # A reply that comes again after its withdrawal is kept, and not read.
            is_new = evidence.is_file or evidence.news
            is_read = is_new or self._withdrawn.get(evidence.sha256, evidence.id) >= evidence.id
            with scratch_file() as body:
                payloads.write_out(self._tx, evidence.sha256, body, self._bases)
                for batch in parse_again(evidence, body) if is_read else ():
                    count, problems = self._compare(evidence.id, batch)
                    own += count
                    self._findings.observations += count
                    yield from problems
        if own != evidence.news:
            yield f"it gave {evidence.news} observation(s), but {own} of those in its bytes point to it"

    def _compare(self, number: int, batch: Batch) -> tuple[int, list[str]]:
        """How many observations of evidence `number` rest on these rows, and which are not stored as they read."""
        stamps = sorted(set(map(itemgetter(0), batch.rows)))
        stored = readings.at_stamps(self._tx, self._ids.get(batch.series, 0), stamps)
        firsts = {(at, key, text) for at, key, text, revision, by in stored if by == number and revision == 1}
        rest = [row for row in batch.rows if row not in firsts]
        if not rest:
            return len(batch.rows), []
        history: dict[tuple[int, str], list[_Stored]] = {}
        for at, key, *statement in sorted((row for row in stored if row[4] <= number), key=itemgetter(4)):
            history.setdefault((at, key), []).append(_Stored(*statement))
        own, problems = len(batch.rows) - len(rest), []
        for at, key, value in rest:
            earlier = history.get((at, key), [])
            is_own = bool(earlier) and earlier[-1].evidence_id == number
            own += is_own
            if fault := _fault(value, earlier, is_own):
                when = iso(moment_of(at)) if at else ""
                problems.append(" ".join(filter(None, (batch.series, key, when, fault))))
        return own, problems

    def check_for_strays(self) -> None:
        """After all the evidence is checked: any observation beyond those in its bytes."""
        stored = readings.count(self._tx)
        if stored != self._findings.observations:
            for number, gave, pointing in readings.miscounted(self._tx):
                if gave is None or pointing > gave:
                    why = "it is gone" if gave is None else "are not in its bytes"
                    problem = f"{pointing - (gave or 0)} observation(s) point to it, yet {why}"
                    self._findings.fault(f"evidence {number}", problem)
        self._findings.observations = stored
