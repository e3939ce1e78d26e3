"""What `price`, `explain` and the console show for a contract."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from fixings import __version__, settlement
from fixings.case import METHOD
from fixings.contracts import Contract
from fixings.prices import Fixing, Price, Status, Worksheet
from fixings.values import Exact, Moment, Value
from ingest.app import App
from ingest.atomic import replacing
from ingest.audit.findings import Findings
from ingest.audit.past_case import past_case
from ingest.audit.replay import price_problems
from ingest.pricing.settle import compute, has_moved, same_outcome, would_change
from store import payloads, prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record


def _change_note(released: Record, would: Fixing) -> str:
    if has_moved(released, would) and would.date_source != "postponement":
        return (
            f"revision {released.revision} is released for {released.execution_date}, but the last trading day is "
            f"now {would.last_trade_date}; `fixings decide {released.contract}` with that day recalls it"
        )
    return (
        f"revision {released.revision} is released at {released.price} ({released.status}); the "
        f"evidence now stored gives {would.price or 'no price'} ({would.status}), which takes effect only "
        f"through `fixings restate {released.contract}`"
    )


def _still_tells(record: Record, fixing: Fixing) -> bool:
    """A held price gets no new revision when only the reasons for holding it change."""
    return same_outcome(record, fixing) and record.contradictions == fixing.contradictions


def current_price(app: App, tx: Tx, contract: Contract, as_of: datetime | None = None) -> Price:
    """The price that the evidence gives, or gave at `as_of`. An operator's override outranks it."""
    facts = StoredFacts(tx, as_of=as_of)
    known = [each for each in prices.revisions(tx, contract.code) if not as_of or each.recorded_at <= as_of]
    latest = known[-1] if known else None
    case = app.case(contract, facts, as_of, accept_late=bool(latest and latest.usable and latest.action))
    case, caveat = past_case(app, tx, case, as_of, latest) if as_of else (case, None)
    fixing = settlement.settle(case)
    # What an earlier method gave at the time is known only from its record.
    is_on_record = case.method < METHOD or (latest and latest.status is Status.OVERRIDE)
    stands = latest and (is_on_record or _still_tells(latest, fixing))
    price = latest if latest and stands else fixing.summary()
    if latest and latest.usable:
        would = settlement.settle(replace(case, accept_late=True))
        if would_change(latest, would) or has_moved(latest, would):
            price = price.noting(_change_note(latest, would))
    return price.noting(caveat) if caveat else price


class OtherReading(Value):
    reading: str
    price: Exact | None


class Origin(Value):
    source: str
    url: str
    learnt_at: Moment


class Explained(Price):
    """A price object with all that stands behind it."""

    working: Worksheet
    other_readings: tuple[OtherReading, ...]
    evidence: dict[str, Origin]  # by SHA-256
    release: str  # the version of this program that computed it


@dataclass(frozen=True)
class Explanation:
    price: Explained
    facts: StoredFacts  # the store as the price saw it


def explain(app: App, tx: Tx, contract: Contract, revision: int | None = None) -> Explanation:
    """A recorded revision's working; by default the released one's, or else what the evidence gives now."""
    facts = StoredFacts(tx)
    chosen = prices.find_revision(tx, contract.code, revision)
    now = compute(app, facts, contract, accept_late=bool(chosen and chosen.usable))
    price, working, case = now.fixing.summary(), now.fixing.worksheet(), now.case
    release = __version__
    if chosen and (revision or chosen.usable or _still_tells(chosen, now.fixing)):
        working, basis = prices.working_and_basis(tx, chosen)
        is_latest = chosen == prices.find_latest(tx, contract.code)
        changed = (
            is_latest
            and chosen.usable
            and (would_change(chosen, now.fixing) or has_moved(chosen, now.fixing))
        )
        price = chosen.noting(_change_note(chosen, now.fixing)) if changed else chosen
        facts = StoredFacts(tx, basis.watermark)
        case, release = basis.case(contract.code, facts), basis.release
        list(
            price_problems(chosen, working, basis, facts, Findings())
        )  # so that `facts.seen` holds the evidence
    hashes = {sha256 for each in working.evidence.values() for sha256 in each}
    hashes |= {
        side.evidence for each in price.contradictions for side in (each.used, each.against) if side.evidence
    }
    evidence = {
        each.sha256: Origin(source=each.source, url=each.url, learnt_at=each.learnt_at)
        for each in sorted(facts.seen.values(), key=lambda each: -each.id)
        if each.sha256 and each.sha256 in hashes
    }
    others = tuple(
        OtherReading(reading=reading, price=other.price)
        for reading, other in settlement.other_readings(case)
        if price.price not in (None, other.price)
    )
    fields = price.model_dump(exclude_unset=True)
    return Explanation(
        Explained(**fields, working=working, other_readings=others, evidence=evidence, release=release), facts
    )


def write_evidence(tx: Tx, price: Explained, folder: Path) -> int:
    """Write each reply or file behind a price under its SHA-256, and count them."""
    for sha256 in price.evidence:
        with replacing(folder / sha256) as out:
            payloads.write_out(tx, sha256, out)
    return len(price.evidence)
