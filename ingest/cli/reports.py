"""Prices and their working, as text."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING

from fixings.times import to_second
from ingest.cli.output import section, table

if TYPE_CHECKING:
    from fixings.prices import Price
    from ingest.audit.explain import Explained
    from ingest.pricing.effects import Effect

_OLD_STEPS = "Steps, with the clause numbers that release 0.1.0 recorded; some are wrong"
_HASHES_SHOWN = 3
_EFFECTS_SHOWN = 10


def headline(price: "Price") -> str:
    amount = f"{price.price:f} {price.unit}" if price.price else "no price"
    unusable = "a rehearsal, not for clearing" if price.rehearsal else "not for clearing"
    use = "clearing may use it" if price.usable else unusable
    revision = f", revision {price.revision}" if price.revision else ""
    return f"{price.contract}  {amount}  {price.status} ({use}{revision})"


def _dates(price: "Price") -> str:
    return f"Last trading day {price.last_trade_date}, execution {price.execution_date} ({price.date_source})"


def summary(price: "Price") -> list[str]:
    inputs = table((), ((cited.name, cited.value, cited.date, cited.source) for cited in price.inputs))
    return [headline(price), _dates(price), *section("Inputs", inputs), *section("Notes", price.notes)]


def contradictions(price: "Price") -> list[str]:
    """The two figures of each side by side, with the commands that settle the price either way."""
    from fixings.gate.checks import SIGNED

    lines = []
    for contradiction in price.contradictions:
        sides = (("used", contradiction.used), ("against", contradiction.against))
        rows = ((role, side.figure, side.source, (side.evidence or "")[:12]) for role, side in sides)
        lines += [f"{contradiction.subject[0].upper()}{contradiction.subject[1:]}", *table((), rows, "  ")]
    if price.contradictions and not price.usable:
        lines += [f"{when}: {command}" for command, when in price.ways_out.items()]
        approve = f"fixings approve {price.contract} --price {price.price} {SIGNED}"
        lines += [f"To sign the price off as it stands: {approve}"] if price.price else []
    return lines


def effects(changes: Sequence["Effect"]) -> list[str]:
    def outcome(price: "Price") -> str:
        return f"{price.price or 'no price'} ({price.status})"

    rows = []
    for effect in changes[-_EFFECTS_SHOWN:]:
        remark = "its released price stays until it is restated" if effect.released else ""
        rows.append((effect.contract, f"{outcome(effect.before)} -> {outcome(effect.after)}", remark))
    more = len(changes) - len(rows)
    return table((), rows) + ([f"and {more} earlier, which --json lists"] if more else [])


def proposal(by: str, what: str) -> list[str]:
    return [
        f"{by} proposes to {what}. Nothing has changed yet.",
        "A second operator must run the same command with their own token within 24 hours.",
    ]


def price_table(prices: Iterable["Price"]) -> list[str]:
    cells = attrgetter("contract", "status", "price", "last_trade_date", "execution_date", "revision")
    return table(("CONTRACT", "STATUS", "PRICE", "LAST TRADE", "EXECUTION", "REVISION"), map(cells, prices))


def explanation(price: "Explained") -> list[str]:
    working, inputs = price.working, []
    for cited in price.inputs:
        inputs.append(f"{cited.name}: {cited.value}, of {cited.date}, from {cited.source}")
        hashes = working.evidence[cited.name]
        for sha256 in hashes[:_HASHES_SHOWN]:
            origin = price.evidence.get(sha256)
            inputs.append(f"  sha256 {sha256}")
            if origin and len(hashes) == 1:
                inputs.append(f"    {origin.url} at {to_second(origin.learnt_at)}")
        if len(hashes) > _HASHES_SHOWN:
            inputs.append(f"  and {len(hashes) - _HASHES_SHOWN} more, which --json lists")
    unrounded, held = price.unrounded, {contradiction.text for contradiction in price.contradictions}
    steps_title = _OLD_STEPS if price.release == "0.1.0" else "Steps, by clause of the specification"
    other_readings = (f"{other.reading} gives {other.price}" for other in price.other_readings)
    return [
        headline(price),
        _dates(price),
        *([f"Unrounded {unrounded:f}"] if unrounded not in (None, price.price) else []),
        f"Recorded at {to_second(price.recorded_at)} by release {price.release}"
        if price.recorded_at
        else "Computed now; not recorded",
        *section("Inputs", inputs),
        *section(steps_title, table((), working.steps)),
        *section("Notes", (note for note in price.notes if note not in held)),
        *section("Held" if not price.usable else "Signed off in spite of", contradictions(price)),
        *section("Disregarded", working.disregarded),
        *section("Assumed", price.assumptions),
        *section("Other readings", other_readings),
    ]
