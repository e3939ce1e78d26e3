"""Prices and their working, as text."""

from collections.abc import Iterable, Mapping
from typing import Any

from ingest.cli.output import section, table

Price = Mapping[str, Any]

_HASHES_SHOWN = 3


def headline(price: Price) -> str:
    amount = f"{price['price']} {price['unit']}" if price["price"] else "no price"
    use = "clearing may use it" if price["usable"] else "not for clearing"
    revision = f", revision {price['revision']}" if "revision" in price else ""
    return f"{price['contract']}  {amount}  {price['status']} ({use}{revision})"


def _dates(price: Price) -> str:
    return f"Last trading day {price['last_trade_date']}, execution {price['execution_date']} ({price['date_source']})"


def summary(price: Price) -> list[str]:
    inputs = table(
        (), ((each["name"], each["value"], each["date"], each["source"]) for each in price["inputs"])
    )
    return [headline(price), _dates(price), *section("Inputs", inputs), *section("Notes", price["notes"])]


def price_table(prices: Iterable[Price]) -> list[str]:
    keys = ("contract", "status", "price", "last_trade_date", "execution_date", "revision")
    return table(
        ("CONTRACT", "STATUS", "PRICE", "LAST TRADE", "EXECUTION", "REVISION"),
        ([price.get(key) for key in keys] for price in prices),
    )


def explanation(document: Price) -> list[str]:
    working, inputs = document["working"], []
    for each in document["inputs"]:
        inputs.append(f"{each['name']}: {each['value']}, of {each['date']}, from {each['source']}")
        hashes = working["evidence"][each["name"]]
        for sha256 in hashes[:_HASHES_SHOWN]:
            origin = document["evidence"].get(sha256)
            inputs.append(f"  sha256 {sha256}")
            inputs += (
                [f"    {origin['url']} at {origin['learnt_at'][:19]} MSK"]
                if origin and len(hashes) == 1
                else []
            )
        if len(hashes) > _HASHES_SHOWN:
            inputs.append(f"  and {len(hashes) - _HASHES_SHOWN} more, which --json lists")
    unrounded = document["unrounded"]
    return [
        headline(document),
        _dates(document),
        *([f"Unrounded {unrounded}"] if unrounded not in (None, document["price"]) else []),
        f"Recorded at {document['recorded_at'][:19]} MSK"
        if "recorded_at" in document
        else "Computed now; not recorded",
        *section("Inputs", inputs),
        *section(
            "Steps, by clause of the specification", table((), (each.values() for each in working["steps"]))
        ),
        *section("Notes", document["notes"]),
        *section("Disregarded", working["disregarded"]),
        *section("Assumed", document["assumptions"]),
        *section(
            "Other readings",
            (f"{each['reading']} gives {each['price']}" for each in document["other_readings"]),
        ),
    ]
