"""Checking the whole store: every hash, every observation against its bytes, every price against its rule."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from fixings.basis import Basis
from fixings.errors import FixingsError
from fixings.observations import Batch, Evidence, same_value
from fixings.prices import Price
from fixings.times import iso, moment_of
from ingest.audit.replay import differences, parse_again, scratch_file
from store import evidence as evidence_store
from store import payloads, prices
from store.database import Database, Tx
from store.facts import StoredFacts

# What a row that someone has edited can raise when it is decoded or computed from.
DAMAGE = (FixingsError, ValueError, LookupError, TypeError, ArithmeticError, AttributeError, AssertionError)


@dataclass
class Verdict:
    evidence: int = 0
    observations: int = 0
    prices: int = 0
    problems: list[str] = field(default_factory=list)

    def check(self, place: str, problems: Iterable[str]) -> None:
        """Note the first few problems found at one place."""
        try:
            for count, problem in enumerate(problems):
                self.problems.append(f"{place}: {problem if count < 5 else 'and more'}")
                if count == 5:
                    break
        except DAMAGE as error:
            cause = str(error) if isinstance(error, FixingsError) else f"{type(error).__name__}: {error}"
            self.problems.append(f"{place}: {' '.join(cause.split())[:300]}")


def verify(db: Database, track: Callable[[Sequence[int]], Iterable[int]] = iter) -> Verdict:
    verdict = Verdict()
    with db.snapshot() as tx:
        counts = evidence_store.observation_counts(tx)
        verdict.observations = sum(counts.values())
        verdict.evidence = evidence_store.watermark(tx)
        for number in track(range(1, verdict.evidence + 1)):
            verdict.check(f"evidence {number}", _evidence_problems(tx, number, counts.pop(number, 0)))
        verdict.problems += [
            f"{count} observation(s) point to evidence {n}, which is gone" for n, count in counts.items()
        ]

        revisions: dict[str, int] = {}
        numbers = []
        for row in prices.rows_to_audit(tx):
            verdict.prices += 1
            place = f"{row['contract']} revision {row['revision']}"
            if row["id"] != verdict.prices or row["revision"] != revisions.get(row["contract"], 0) + 1:
                verdict.problems.append(f"{place}: a price recorded before it is gone")
                verdict.prices = row["id"]
            revisions[row["contract"]] = row["revision"]
            numbers += [row["seq"]] if row["seq"] else []
            verdict.check(place, _price_problems(tx, row))
        if sorted(numbers) != list(range(1, prices.last_seq(tx) + 1)):
            verdict.problems.append("the feed has a gap, or an event whose price is gone")
    return verdict


def _evidence_problems(tx: Tx, number: int, stored: int) -> Iterator[str]:
    item = next(evidence_store.by_id(tx, [number]), None)
    if item is None:
        yield "it is gone"
        return
    if stored != item.news:
        yield f"it gave {item.news} observation(s), but {stored} point to it"
    own = 0
    if item.sha256:
        with scratch_file() as body:
            payloads.write_out(tx, item.sha256, body)
            for batch in parse_again(item, body):
                found, problems = _compare(tx, item, batch)
                own += found
                yield from problems
    if own < stored:
        yield f"{stored - own} observation(s) point to it, yet are not in its bytes"


def _compare(tx: Tx, item: Evidence, batch: Batch) -> tuple[int, list[str]]:
    """How many stored observations rest on these rows, and which rows the store does not hold as they read."""
    history = evidence_store.history(tx, evidence_store.find_series(tx, batch.series) or 0, batch.rows)
    own, problems = 0, []
    for at, key, value in batch.rows:
        earlier = [each for each in history.get((at, key), ()) if each.evidence_id <= item.id]
        if earlier and earlier[-1].evidence_id == item.id:
            own += 1
            holds = earlier[-1].value == value
        else:
            holds = any(same_value(each.value, value) for each in earlier)
        if not holds:
            place = " ".join(filter(None, (batch.series, key, iso(moment_of(at)) if at else "")))
            stored = earlier[-1].value[:60] if earlier else "absent"
            problems.append(f"{place} is {value[:60]} in its bytes, but {stored} in the store")
    return own, problems


def _price_problems(tx: Tx, row: dict[str, Any]) -> Iterator[str]:
    summary, basis = json.loads(row["summary"]), Basis.model_validate_json(row["basis"])
    for column in ("contract", "revision", "status", "price"):
        if row[column] != summary[column]:
            yield f"{column} is both {row[column]} and {summary[column]} in its record"
    if row["seq"]:
        event = json.loads(row["body"])
        if (event["seq"], event["data"], event["type"] != "fixing.notice") != (
            row["seq"],
            summary,
            summary["usable"],
        ):
            yield f"event {row['seq']} does not carry this price"
    yield from differences(Price.model_validate(summary), basis, StoredFacts(tx, basis.watermark))
