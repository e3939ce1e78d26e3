"""What `price`, `explain` and the console show for a contract."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from fixings import __version__, settlement
from fixings.case import METHOD
from fixings.contracts import Contract
from fixings.dates import require_sound_decision
from fixings.errors import InputError
from fixings.prices import Fixing, Price, Status, Worksheet
from fixings.values import Exact, Moment, Value
from ingest.app import App
from ingest.atomic import replacing
from ingest.audit.cited_inputs import cited_rows
from ingest.audit.past_case import past_case
from ingest.pricing.settle import compute, has_moved, same_outcome, would_change
from store import payloads, prices
from store.database import Tx
from store.facts import StoredFacts
from store.prices import Record


def _noting_change(price: Price, released: Record, would: Fixing) -> Price:
    """With a note if the evidence no longer gives the released price, or its dates."""
    moved = has_moved(released, would)
    if moved and would.date_source != "postponement":
        return price.noting(
            f"revision {released.revision} is released for {released.execution_date}, but the last trading day is "
            f"now {would.last_trade_date}; `fixings decide {released.contract}` with that day recalls it"
        )
    if moved or would_change(released, would):
        return price.noting(
            f"revision {released.revision} is released at {released.price} ({released.status}); the "
            f"evidence now stored gives {would.price or 'no price'} ({would.status}), which takes effect only "
            f"through `fixings restate {released.contract}`"
        )
    return price


def _still_tells(record: Record, fixing: Fixing) -> bool:
    """A held price gets no new revision when only the reasons for holding it change."""
    return same_outcome(record, fixing) and record.contradictions == fixing.contradictions


def current_price(app: App, tx: Tx, contract: Contract, as_of: datetime | None = None) -> Price:
    """The price that the evidence gives, or gave at `as_of`. An operator's override outranks it."""
    if as_of and as_of.tzinfo is None:
        raise InputError(f"as_of {as_of} has no time zone")
    facts = StoredFacts(tx, as_of=as_of)
    records = reversed(prices.revisions(tx, contract.code))
    latest = next((record for record in records if not as_of or record.recorded_at <= as_of), None)
    case = app.case(contract, facts, as_of, accept_late=bool(latest and latest.usable and latest.action))
    if not as_of:
        require_sound_decision(case)
    case, caveat = past_case(app, tx, case, as_of, latest) if as_of else (case, None)
    fixing = settlement.settle(case)
    # What an earlier method gave at the time is known only from its record.
    is_on_record = case.method < METHOD or (latest and latest.status is Status.OVERRIDE)
    price = latest if latest and (is_on_record or _still_tells(latest, fixing)) else fixing.summary()
    if latest and latest.usable:
        price = _noting_change(price, latest, settlement.settle(replace(case, accept_late=True)))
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
    if chosen and (revision or chosen.usable or _still_tells(chosen, compute(app, facts, contract).fixing)):
        working, basis = prices.working_and_basis(tx, chosen)
        is_released = chosen.usable and chosen == prices.find_latest(tx, contract.code)
        price = _against_today(app, facts, contract, chosen) if is_released else chosen
        facts = StoredFacts(tx, basis.watermark)
        case, release = basis.case(contract.code, facts), basis.release
        # These make `facts.seen` hold the evidence. An earlier method may cite some that today's rules do not read.
        settlement.settle(case)
        if basis.method < METHOD:
            cited_rows(chosen, working, facts)
    else:
        now = compute(app, facts, contract)
        price, working, case, release = now.fixing.summary(), now.fixing.worksheet(), now.case, __version__
    evidence = _origins(price, working, facts)
    others = tuple(
        OtherReading(reading=reading, price=other.price)
        for reading, other in settlement.other_readings(case)
        if price.price not in (None, other.price)
    )
    fields = price.model_dump(exclude_unset=True)
    shown = Explained(**fields, working=working, other_readings=others, evidence=evidence, release=release)
    return Explanation(shown, facts)


def _against_today(app: App, facts: StoredFacts, contract: Contract, released: Record) -> Price:
    try:
        return _noting_change(released, released, compute(app, facts, contract, accept_late=True).fixing)
    except InputError as error:
        return released.noting(f"it cannot be worked out today: {error}")


def _origins(price: Price, working: Worksheet, facts: StoredFacts) -> dict[str, Origin]:
    """Where each reply or file behind an input or a contradiction first came from."""
    cited = {sha256 for hashes in working.evidence.values() for sha256 in hashes}
    disputed = {side.evidence for held in price.contradictions for side in (held.used, held.against)}
    return {
        piece.sha256: Origin(source=piece.source, url=piece.url, learnt_at=piece.learnt_at)
        for piece in sorted(facts.seen.values(), key=lambda piece: -piece.id)
        if piece.sha256 and (piece.sha256 in cited or piece.sha256 in disputed)
    }


def write_evidence(tx: Tx, price: Explained, folder: Path) -> int:
    """Write each reply or file behind a price under its SHA-256, and count them."""
    for sha256 in price.evidence:
        with replacing(folder / sha256) as out:
            payloads.write_out(tx, sha256, out)
    return len(price.evidence)
