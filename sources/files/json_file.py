"""JSON: a grid for each table in it.

{"history": {"columns": ["TRADEDATE", "CLOSE"], "data": [["2026-10-15", 111.68]]}}     ISS
[{"charsetinfo": {}}, {"history": [{"TRADEDATE": "2026-10-15", "CLOSE": 111.68}]}]     ISS, extended
{"marketId": 6227609, "bars": [["Fri Sep 25 00:00:00 2026", 1346.25]]}                 ICE
[{"date": "2026-10-15", "close": 111.68}]                                              records
{"Date": "2021-12-31T11:30:00+03:00", "Valute": {"USD": {"Nominal": 1, "Value": 74.2926}}}     the Bank's mirror
"""

import json
import math
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from fixings.errors import InputError, quoted
from sources.files.grids import Grid, Typed, check_cells, check_depth, rows_of_records
from sources.files.text import visible

_TitledRows = tuple[str, list[list[Any]]]  # a table's title and rows, the header first


def load_json(text: str, name: str) -> list[Grid]:
    _check_size(text, name)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if members.setdefault(key, value) != value:
                raise InputError(f"{name}: an object has two values for {quoted(key)}; remove one")
        return members

    try:
        document = json.loads(
            text, parse_float=Typed, parse_int=Typed, parse_constant=str, object_pairs_hook=unique
        )
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg}"
        raise InputError(f"{name}, line {error.lineno}: {cause}; download it again") from None
    return [
        Grid(title, [(line, [_text(cell) for cell in row]) for line, row in enumerate(rows)])
        for title, rows in list(_tables(name, "", document)) or _bank_rates(document)
    ]


def _check_size(text: str, name: str) -> None:
    check_cells(name, sum(map(text.count, ",[{")))
    check_cells(name, math.ceil(text.count('"') / 4))
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    steps = (1 if bracket[0] in "[{" else -1 for bracket in re.finditer(r"[][{}]", outside_strings))
    for depth in accumulate(steps):
        check_depth(name, depth)


def _tables(name: str, title: str, node: Any) -> Iterator[_TitledRows]:
    if isinstance(node, dict):
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            yield title, [node["columns"], *map(_row, node["data"])]
        elif "marketId" in node and isinstance(node.get("bars"), list):
            yield "bars", [["date", "settle"], *map(_row, node["bars"])]
        else:
            for key, child in node.items():
                yield from _tables(name, key, child)
    elif isinstance(node, list) and node:
        yield from _tables_in_list(name, title, node)


def _tables_in_list(name: str, title: str, members: list[Any]) -> Iterator[_TitledRows]:
    if all(isinstance(row, list) and _has_cells(row) for row in members):
        yield title, members
    elif any(isinstance(record, dict) and _has_cells(record.values()) for record in members):
        if not all(isinstance(record, dict) for record in members):
            raise InputError(f"{name}: a list holds records and other values mixed; save it as CSV")
        yield title, rows_of_records(name, members)
    else:
        for member in members:
            yield from _tables(name, title, member)


def _bank_rates(document: Any) -> list[_TitledRows]:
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


def _row(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node]


def _text(value: Any) -> str:
    if isinstance(value, Typed):
        return value
    return "" if value is None else visible(value) if isinstance(value, str) else json.dumps(value)
