"""Variation margin, as text, CSV and JSON."""

import csv
import sys
from operator import itemgetter

from ingest.cli.output import complain, say, section, show_json, table
from ingest.money.accounts import Statement
from ingest.money.position import PositionMargin
from ingest.money.sheet import Marked
from sources.files import safe_cell


def _title(marked: Marked) -> str:
    part = "" if marked.clearing == "day" else f"{marked.clearing} clearing"
    last = "its last day" if marked.last_day else ""
    return ", ".join(filter(None, (marked.contract, str(marked.date or ""), last, part)))


def _inputs(marked: Marked) -> list[str]:
    return table((), ((figure.name, figure.value, figure.source) for figure in marked.inputs))


def position_lines(margin: PositionMargin) -> list[str]:
    who = f"the {margin.payer} pays {margin.amount.copy_abs()} RUB" if margin.payer else "nobody pays"
    parts = margin.per_contract_by_clearing.items()
    return [
        f"{_title(margin)}: {who}",
        f"Variation margin {margin.per_contract} a contract x {margin.quantity} = {margin.amount}",
        *section("A contract, by clearing", table((), parts)),
        *section("Inputs", _inputs(margin)),
        *section("Notes", margin.notes),
    ]


def _notes(accounts: Statement) -> list[str]:
    own = [f"{marked.contract}: {note}" for marked in accounts.contracts for note in marked.notes]
    return own + accounts.notes


def print_table(accounts: Statement) -> None:
    amounts = accounts.columns["amount"]
    width = max(map(len, amounts))
    columns = accounts.columns | {"amount": [amount.rjust(width) for amount in amounts]}
    say(*table([name.upper() for name in columns], zip(*columns.values(), strict=True)))
    say("", f"Total {accounts.total} RUB. An account receives a positive amount and pays a negative one.")
    for marked in accounts.contracts:
        say(*section(_title(marked), _inputs(marked)))
    say(*section("Notes", _notes(accounts)))


def print_json(accounts: Statement) -> None:
    texts = accounts.columns
    columns = {name: map(int, cells) if name == "position" else cells for name, cells in texts.items()}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    total = str(accounts.total)
    show_json({"accounts": rows, "total": total, "contracts": accounts.contracts, "notes": accounts.notes})


def print_csv(accounts: Statement) -> None:
    names, *others = accounts.columns.values()
    print(*accounts.columns, sep=",")
    # Names seldom need quotes or disarming, and without either a plain join is several times as quick.
    joined = "".join(names)
    if "," in joined or '"' in joined or not "".join(map(itemgetter(0), names)).isalnum():
        rows = zip(map(safe_cell, names), *others, strict=True)
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    else:
        print("\n".join(map(",".join, zip(names, *others, strict=True))))
    complain(*(f"note: {note}" for note in _notes(accounts)))
