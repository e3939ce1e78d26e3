"""Prices and their working, as text."""

from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING

from ingest.cli.output import section, table

if TYPE_CHECKING:
    from fixings.prices import Price
    from ingest.audit.explain import Explained

_HASHES_SHOWN = 3


def _to_second(moment: datetime) -> str:
    from fixings.times import iso

    return f"{iso(moment)[:19]} MSK"


def headline(price: "Price") -> str:
    amount = f"{price.price:f} {price.unit}" if price.price else "no price"
    use = "clearing may use it" if price.usable else "not for clearing"
    revision = f", revision {price.revision}" if price.revision else ""
    return f"{price.contract}  {amount}  {price.status} ({use}{revision})"


def _dates(price: "Price") -> str:
    return f"Last trading day {price.last_trade_date}, execution {price.execution_date} ({price.date_source})"


def summary(price: "Price") -> list[str]:
    inputs = table((), ((each.name, each.value, each.date, each.source) for each in price.inputs))
    return [headline(price), _dates(price), *section("Inputs", inputs), *section("Notes", price.notes)]


def price_table(prices: Iterable["Price"]) -> list[str]:
    return table(
        ("CONTRACT", "STATUS", "PRICE", "LAST TRADE", "EXECUTION", "REVISION"),
        (
            (each.contract, each.status, each.price, each.last_trade_date, each.execution_date, each.revision)
            for each in prices
        ),
    )


def explanation(price: "Explained") -> list[str]:
    working, inputs = price.working, []
    for each in price.inputs:
        inputs.append(f"{each.name}: {each.value}, of {each.date}, from {each.source}")
        hashes = working.evidence[each.name]
        for sha256 in hashes[:_HASHES_SHOWN]:
            origin = price.evidence.get(sha256)
            inputs.append(f"  sha256 {sha256}")
            inputs += (
                [f"    {origin.url} at {_to_second(origin.learnt_at)}"] if origin and len(hashes) == 1 else []
            )
        if len(hashes) > _HASHES_SHOWN:
            inputs.append(f"  and {len(hashes) - _HASHES_SHOWN} more, which --json lists")
    unrounded = price.unrounded
    return [
        headline(price),
        _dates(price),
        *([f"Unrounded {unrounded:f}"] if unrounded not in (None, price.price) else []),
        f"Recorded at {_to_second(price.recorded_at)}" if price.recorded_at else "Computed now; not recorded",
        *section("Inputs", inputs),
        *section("Steps, by clause of the specification", table((), working.steps)),
        *section("Notes", price.notes),
        *section("Disregarded", working.disregarded),
        *section("Assumed", price.assumptions),
        *section(
            "Other readings",
            (f"{each.reading} gives {each.price}" for each in price.other_readings),
        ),
    ]
