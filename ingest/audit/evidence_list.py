"""The files and replies that the store holds, and whether each is in use."""

from collections.abc import Iterator
from itertools import islice

from fixings.actions import Action
from fixings.errors import InputError, quoted
from fixings.inputs.statements import is_withdrawn
from fixings.observations import Evidence, Outcome, split_series
from fixings.values import Moment, Value
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts


class Withdrawn(Value):
    by: str
    reason: str
    at: Moment


class ListedEvidence(Value):
    sha256: str
    learnt_at: Moment
    source: str
    series: str
    url: str
    outcome: Outcome
    values: int  # A reply counts only those in which its source said something new.
    by: str | None
    reason: str | None
    correction: bool
    withdrawn: Withdrawn | None


def list_evidence(tx: Tx, series: str | None, limit: int) -> list[ListedEvidence]:
    """Newest first. A reply that came again and said nothing new is listed once."""
    facts = StoredFacts(tx)
    distinct = _distinct(evidence_store.newest_first(tx, None if series is None else _named(tx, series)))
    return [listed(facts, evidence) for evidence in islice(distinct, limit)]


def listed(facts: StoredFacts, evidence: Evidence) -> ListedEvidence:
    withdrawn = None
    if is_withdrawn(evidence, facts.withdrawn):
        last = [row for row in facts.withdrawals if row.key == evidence.sha256][-1]
        action = Action.model_validate_json(last.value)
        withdrawn = Withdrawn(by=action.by, reason=action.reason, at=last.moment)
    return ListedEvidence(
        sha256=str(evidence.sha256),
        learnt_at=evidence.learnt_at,
        source=evidence.source,
        series=evidence.series,
        url=evidence.url,
        outcome=evidence.outcome,
        values=evidence.news,
        by=evidence.importer,
        reason=evidence.context.get("reason"),
        correction=evidence.is_correction,
        withdrawn=withdrawn,
    )


def _distinct(newest_first: Iterator[Evidence]) -> Iterator[Evidence]:
    seen = set()
    for evidence in newest_first:
        if evidence.news or evidence.sha256 not in seen:
            yield evidence
        seen.add(evidence.sha256)


def _named(tx: Tx, text: str) -> list[str]:
    """A series by its full name, its kind or its subject."""
    wanted = text.strip().casefold()
    spellings = {name: (name, *split_series(name)) for name in evidence_store.series_names(tx)}
    names = [name for name in spellings if wanted in map(str.casefold, spellings[name])]
    if not names:
        raise InputError(f"no series is named {quoted(text)}; write one like RGBI or index-closes:RGBI")
    return names
