"""JSON: a grid for each table in it.

{"history": {"columns": ["TRADEDATE", "CLOSE"], "data": [["2026-10-15", 111.68]]}}     ISS
[{"charsetinfo": {}}, {"history": [{"TRADEDATE": "2026-10-15", "CLOSE": 111.68}]}]     ISS, extended
{"marketId": 6227609, "bars": [["Fri Sep 25 00:00:00 2026", 1346.25]]}                 ICE
[{"date": "2026-10-15", "close": 111.68}]                                              records
{"Date": "2021-12-31T11:30:00+03:00", "Valute": {"USD": {"Nominal": 1, "Value": 74.2926}}}     the Bank's mirror
"""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from fixings.errors import InputError, quoted
from sources.files.grids import Grid, Typed, too_large
from sources.files.limits import MAX_CELLS, MAX_DEPTH
from sources.files.text import visible


def load_json(text: str, name: str) -> list[Grid]:
    _check_size(text, name)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) != value:
                raise InputError(f"{name}: an object has two values for {quoted(key)}; remove one")
        return found

    try:
        document = json.loads(
            text, parse_float=Typed, parse_int=Typed, parse_constant=str, object_pairs_hook=unique
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: not valid JSON: {error.msg}; download it again"
        ) from None
    return [
        Grid(title, [(line, [_text(cell) for cell in row]) for line, row in enumerate(rows)])
        for title, rows in list(_tables(name, "", document)) or _bank_rates(document)
    ]


def _check_size(text: str, name: str) -> None:
    if sum(map(text.count, ",[{")) > MAX_CELLS or text.count('"') > 4 * MAX_CELLS:
        raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    steps = (1 if bracket[0] in "[{" else -1 for bracket in re.finditer(r"[][{}]", outside_strings))
    if any(depth > MAX_DEPTH for depth in accumulate(steps)):
        raise too_large(name, "the nesting", f"{MAX_DEPTH} levels")


def _tables(name: str, title: str, node: Any) -> Iterator[tuple[str, list[list[Any]]]]:
    """Each table's title and rows, the header first."""
    if isinstance(node, dict):
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            yield title, [node["columns"], *map(_row, node["data"])]
        elif "marketId" in node and isinstance(node.get("bars"), list):
            yield "bars", [["date", "settle"], *map(_row, node["bars"])]
        else:
            for key, child in node.items():
                yield from _tables(name, key, child)
    elif isinstance(node, list) and node:
        if all(isinstance(item, list) and _has_cells(item) for item in node):
            yield title, node
        elif any(isinstance(item, dict) and _has_cells(item.values()) for item in node):
            if not all(isinstance(item, dict) for item in node):
                raise InputError(f"{name}: a list holds records and other values mixed; save it as CSV")
            keys = list({key: None for item in node for key in item})
            if len(keys) * len(node) > MAX_CELLS:
                raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")
            yield title, [keys, *([item.get(key) for key in keys] for item in node)]
        else:
            for child in node:
                yield from _tables(name, title, child)


def _bank_rates(document: Any) -> list[tuple[str, list[list[Any]]]]:
    rates = document.get("Valute") if isinstance(document, dict) else None
    if not isinstance(rates, dict) or not all(isinstance(rate, dict) for rate in rates.values()):
        return []
    rows = (
        [document.get("Date"), rate.get("CharCode", code), rate.get("Nominal"), rate.get("Value")]
        for code, rate in rates.items()
    )
    return [("Valute", [["date", "charcode", "nominal", "rate"], *rows])]


def _has_cells(values: Any) -> bool:
    return any(isinstance(value, str) for value in values)


def _row(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _text(value: Any) -> str:
    if isinstance(value, Typed):
        return value
    return "" if value is None else visible(value) if isinstance(value, str) else json.dumps(value)
