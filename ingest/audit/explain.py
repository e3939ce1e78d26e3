"""What `price`, `explain` and the console show for a contract."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from fixings import rules
from fixings.contracts import Contract
from fixings.prices import Status, price_object
from fixings.times import iso
from ingest.app import App
from ingest.atomic import replacing
from ingest.pricing.settle import compute, recorded_case, same_outcome, would_change
from store import payloads, prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Json, Record


def _change_note(released: Record, would: Json) -> str:
    return (
        f"revision {released.revision} is released at {released.summary['price']} ({released.status}); the "
        f"evidence now stored gives {would['price'] or 'no price'} ({would['status']}), which takes effect only "
        f"through `fixings restate {released.contract}`"
    )


def current_price(app: App, tx: Tx, contract: Contract, as_of: datetime | None = None) -> Json:
    """The price that the evidence gives, or gave at `as_of`. An operator's override outranks it."""
    facts = StoredFacts(tx, as_of=as_of)
    known = [
        each
        for each in prices.revisions(tx, contract.code)
        if as_of is None or datetime.fromisoformat(each.summary["recorded_at"]) <= as_of
    ]
    latest = known[-1] if known else None
    fixing = compute(
        app, facts, contract, as_of, accept_late=bool(latest and latest.summary["action"])
    ).fixing
    stands = latest is not None and (latest.status is Status.OVERRIDE or same_outcome(latest, fixing))
    price = latest.summary if latest and stands else price_object(fixing.document())
    if latest and latest.status.usable:
        would = compute(app, facts, contract, as_of, accept_late=True).fixing
        if would_change(latest, would):
            price = price | {"notes": [*price["notes"], _change_note(latest, would.document())]}
    return price


@dataclass(frozen=True)
class Explanation:
    document: Json  # the price object, with `working`, `other_readings` and `evidence`
    facts: StoredFacts  # the store as the price saw it


def explain(app: App, tx: Tx, contract: Contract, revision: int | None = None) -> Explanation:
    """A recorded revision's working; by default the released one's, or else what the evidence gives now."""
    facts = StoredFacts(tx)
    chosen = prices.find_revision(tx, contract.code, revision)
    now = compute(app, facts, contract, accept_late=bool(chosen and chosen.status.usable))
    document, case = now.fixing.document(), now.case
    if chosen and (revision or chosen.status.usable or same_outcome(chosen, now.fixing)):
        working, basis = prices.working_and_basis(tx, chosen)
        is_latest = chosen == prices.find_latest(tx, contract.code)
        changed = is_latest and chosen.status.usable and would_change(chosen, now.fixing)
        notes = [*chosen.summary["notes"], *([_change_note(chosen, document)] if changed else [])]
        document = chosen.summary | {"notes": notes, "working": working}
        facts = StoredFacts(tx, basis["watermark"])
        case = recorded_case(contract.code, basis, facts)
        rules.settle(case)  # so that `facts.seen` holds the evidence
    hashes = {sha256 for each in document["working"]["evidence"].values() for sha256 in each}
    evidence = {
        each.sha256: {"source": each.source, "url": each.url, "learnt_at": iso(each.learnt_at)}
        for each in sorted(facts.seen.values(), key=lambda each: -each.id)
        if each.sha256 in hashes
    }
    readings = ((reading, other.document()["price"]) for reading, other in rules.other_readings(case))
    others = [
        {"reading": reading, "price": price}
        for reading, price in readings
        if document["price"] not in (None, price)
    ]
    return Explanation(document | {"other_readings": others, "evidence": evidence}, facts)


def write_evidence(tx: Tx, document: Json, folder: Path) -> int:
    """Write each reply or file behind a price under its SHA-256, and count them."""
    for sha256 in document["evidence"]:
        with replacing(folder / sha256) as out:
            payloads.write_out(tx, sha256, out)
    return len(document["evidence"])
