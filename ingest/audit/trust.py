"""What an auditor brings from outside the store: witnesses of its history, and public keys."""

import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from fixings.errors import InputError
from ingest.audit.checkpoints import Checkpoint, row_counts
from ingest.audit.findings import Findings
from ingest.audit.witnesses import Event, Witness
from store import chain, prices, tables
from store.database import Tx
from store.signing import signed_by


def key_name(key: str) -> str:
    return f"key {key[:16]}"


def not_trusted(key: str | None) -> str:
    return f"it is signed by {key_name(key)}, which --key does not give" if key else "it is not signed"


class Trust:
    """A witness or a signature vouches for its own link, and so for every link before it."""

    def __init__(self, tx: Tx, findings: Findings, keys: Collection[str]) -> None:
        self._tx, self._findings, self._keys = tx, findings, keys
        self._witnessed = chain.START
        self._signed_from: int | None = None  # the first link that a given key vouches for
        self._signed_until = 0
        self._signers: Counter[str | None] = Counter()

    def hear(self, witnesses: Sequence[Witness]) -> chain.Link:
        """Hold the store against each witness. Gives the newest link that one of them vouches for."""
        returned: list[tuple[Witness, chain.Link]] = []
        for witness in witnesses:
            if isinstance(witness.said, Checkpoint):
                self._findings.check(witness.place, self._checkpoint_problems(witness, witness.said))
            else:
                self._findings.check(witness.place, self._event_problems(witness, witness.said, returned))
        for witness, link in returned:
            if link.n > self._witnessed.n:
                self._findings.fault(
                    witness.place,
                    f"event {link.ref} was taken back after a restore: the store has its price, but has lost "
                    "history that it witnesses. Give a later event or checkpoint as well",
                )
        return self._witnessed

    def _checkpoint_problems(self, witness: Witness, said: Checkpoint) -> Iterator[str]:
        key = signed_by("checkpoint", witness.document)
        if self._keys and key not in self._keys:
            yield not_trusted(key)
        if (link := chain.find(self._tx, said.links)) is None:
            evidence, recorded, events = row_counts(self._tx, chain.head(self._tx).n)
            yield (
                f"the store is cut short: it lacks link {said.links}. The checkpoint has {said.evidence} piece(s) of "
                f"evidence, {said.prices} price(s) and {said.events} event(s), and the store has "
                f"{evidence}, {recorded} and {events}"
            )
        elif link.hash.hex() != said.chain:
            yield f"the store's history up to link {said.links} is not the one that this checkpoint witnesses"
        else:
            self._vouch(link, key)

    def _event_problems(
        self, witness: Witness, said: Event, returned: list[tuple[Witness, chain.Link]]
    ) -> Iterator[str]:
        key = signed_by("event", witness.document)
        stored, link = prices.find_event(self._tx, said.seq), chain.find_of(self._tx, tables.event, said.seq)
        what = f"event {said.seq} ({said.data.contract} revision {said.data.revision})"
        if stored is None or link is None:
            yield f"the store is cut short: it lacks {what}"
        elif stored.document != witness.document:
            yield f"the store's history has another event in the place of {what}"
        elif link.hash.hex() == said.chain:
            self._vouch(link, key)
        elif link.kind == chain.Kind.RETURNED_EVENT:
            returned.append((witness, link))
        elif said.chain:
            yield f"the store's history up to {what} is not the one that the event witnesses"

    def _vouch(self, link: chain.Link, key: str | None) -> None:
        self._witnessed = max(self._witnessed, link, key=lambda vouched: vouched.n)
        if key in self._keys:
            self._note_signed(link.n)

    def _note_signed(self, n: int) -> None:
        self._signed_from = n if self._signed_from is None else min(self._signed_from, n)
        self._signed_until = max(self._signed_until, n)

    def signature_problems(self, link: chain.Link, row: chain.Row) -> Iterator[str]:
        """From the first signature of a given key on, each event needs one. That first one covers those before it."""
        key = signed_by("event", json.loads(row["body"]))
        self._signers[key] += 1
        if key in self._keys:
            if link.kind == chain.Kind.EVENT:
                self._note_signed(link.n)
        elif self._signed_from is not None and link.n > self._signed_from:
            yield not_trusted(key)

    def conclude(self, was_asked: bool) -> None:
        notes, head = self._findings.notes, chain.head(self._tx)
        signed = [f"{count} by {key_name(key)}" for key, count in self._signers.items() if key]
        if self._keys and self._signed_from is None:
            problem = "it has signed no event of this history and no checkpoint given"
            others = f"; of the events, {' and '.join(signed)}" if signed else ""
            self._findings.fault("--key", problem + others)
        if self._findings.problems:
            return
        if signed:
            whose = "" if self._keys else " Give --key to check that they are yours."
            notes.append(f"Events are signed: {', '.join(signed)}.{whose}")
        if self._keys:
            notes.append(f"A given key vouches for the first {self._signed_until} of {head.n} link(s).")
        if was_asked:
            notes.append(f"A witness vouches for the first {self._witnessed.n} of {head.n} link(s).")
        elif head.n:
            limit = "Only --against a checkpoint or an event kept elsewhere shows a store that was cut short."
            notes.append(limit)


def require_a_chain(witnesses: Sequence[Witness]) -> None:
    if witnesses and not any(witness.said.chain for witness in witnesses):
        raise InputError(f"{witnesses[0].place} is from before the chain, so --since cannot start from it")
