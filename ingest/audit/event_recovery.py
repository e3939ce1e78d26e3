"""Taking back, after a restore, the events that clearing received since the backup."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fixings.actions import Action
from fixings.basis import Basis
from fixings.case import BY_A_RESTORE
from fixings.chart import Chart
from fixings.contracts import Contract
from fixings.errors import InputError
from fixings.prices import Price, Status, Step, Worksheet
from fixings.times import moscow_date
from ingest.app import App
from ingest.audit.witnesses import Event, Witness
from ingest.pricing.actions import store_action
from store import memos, prices, state
from store.database import Tx
from store.facts import StoredFacts
from store.signing import BadSignature, signed_by


def recover_events(app: App, tx: Tx, received: Sequence[Witness]) -> list[Event]:
    """Put the events that the feed lacks back on it, with their prices. Gives those that were added."""
    last = prices.last_seq(tx)
    later = _later(tx, received, last)
    if later:
        span = {"first_event": last + 1, "last_event": last + len(later)}
        memos.add(tx, "restore", app.clock.now(), json.dumps(span))
        began = moscow_date(later[0][1].data.recorded_at)  # The backup may be older than the first daemon.
        state.put(tx, state.FIRST_DAY, state.get(tx, state.FIRST_DAY, str(began)))
    for witness, event in later:
        prices.publish_returned(tx, _price(app, tx, witness, event), witness.document, app.clock.now())
    for event in {event.data.contract: event for _, event in later}.values():
        if event.data.date_source == "postponement":
            store_action(app, tx, _moving_the_day(event))
    return [event for _, event in later]


def _moving_the_day(event: Event) -> Action:
    """The statuses that showed the failed condition are lost, so a decision keeps the day that clearing was told."""
    return Action(
        kind="decide",
        contract=event.data.contract,
        by=BY_A_RESTORE,
        reason=f"event {event.seq} told clearing of this postponement",
        replaces=event.data.revision,
        fields={"last_trade_date": str(event.data.last_trade_date)},
    )


def dropped_after(folder: Path | None, last: int) -> list[int]:
    """The numbers of the events in a drop folder that came after one."""
    with suppress(OSError):
        names = [path.stem for path in folder.glob("[0-9]" * 12 + ".json")] if folder else []
        return sorted(seq for seq in map(int, names) if seq > last)
    return []


def _later(tx: Tx, received: Sequence[Witness], last: int) -> list[tuple[Witness, Event]]:
    """The events after `last`, once they prove to go on from this feed without a gap."""
    later: dict[int, tuple[Witness, Event]] = {}
    for witness in received:
        if not isinstance(event := witness.said, Event):
            raise InputError(f"{witness.place} holds a checkpoint, and --events takes events")
        place = f"{witness.place}: event {event.seq}"
        try:
            signed_by("event", witness.document)
        except BadSignature as error:
            raise InputError(f"{place}: {error}") from None
        if not (event.type != "fixing.notice") == event.data.usable == event.data.status.usable:
            raise InputError(f"{place}: its type, its status and `usable` contradict each other")
        if stored := prices.find_event(tx, event.seq):
            if stored.document != witness.document:
                raise InputError(
                    f"{place} is not this store's event {event.seq}. If the store has published since it was "
                    "restored, restore the backup again into an empty one, with --events"
                )
        elif later.setdefault(event.seq, (witness, event))[0].document != witness.document:
            raise InputError(f"{place} differs from the one in {later[event.seq][0].place}")
    end = max([last, *later, *(witness.feed_end for witness in received)])
    if (gap := next((seq for seq in range(last + 1, end + 1) if seq not in later), None)) is not None:
        cause = f"event {gap} is not among those given, which must run from {last + 1} to {end}"
        raise InputError(f"{cause}; --events may be repeated")
    return [later[seq] for seq in sorted(later)]


def _price(app: App, tx: Tx, witness: Witness, event: Event) -> prices.Record:
    """The event's revision: the one that the backup holds, if it was recorded then and published later."""
    price, summary, now = event.data, witness.document["data"], app.clock.now()
    place, contract = f"{witness.place}: event {event.seq}", Contract.find(price.contract)
    if contract is None or contract.code != price.contract or contract.asset not in app.catalogue.assets:
        raise InputError(f"{place} is of a contract that the catalogue does not have")
    known = prices.revisions(tx, contract.code)
    if price.revision <= len(known):
        record = known[price.revision - 1]
        if record.seq or prices.find_summary(tx, record.id) != summary:
            raise InputError(f"{place} has another revision {price.revision} of {contract} than the store")
        return record
    facts = StoredFacts(tx)
    basis = Basis.of(app.case(contract, facts), facts.watermark)
    for revision in range(len(known) + 1, price.revision):
        lost = _lost_revision(price, revision)
        prices.add_returned(tx, lost.document(), _working(lost, lost.notes[0]), basis, now)
    text = f"Taken back from event {event.seq}, as clearing received it. Its working was lost with the store."
    return prices.add_returned(tx, summary, _working(price, text), basis, now)


def _lost_revision(later: Price, revision: int) -> Price:
    """A stand-in for a revision that never reached the feed, so that the numbering has no gap."""
    kept = {"contract", "unit", "last_trade_date", "execution_date", "date_source", "recorded_at"}
    empty = {"price": None, "unrounded": None, "inputs": (), "assumptions": (), "action": None}
    notes = ("This revision never reached the feed, and was lost with the store.",)
    fields: dict[str, Any] = later.model_dump(include=kept) | empty
    return Price(**fields, status=Status.PENDING, usable=False, notes=notes, revision=revision)


def _working(price: Price, text: str) -> Worksheet:
    evidence: dict[str, tuple[str, ...]] = {cited.name: (cited.evidence,) for cited in price.inputs}
    steps = (Step("-", text),)
    return Worksheet(steps=steps, disregarded=(), flags=(), needs=(), evidence=evidence, detail=Chart())
