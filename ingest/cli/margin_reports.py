"""Variation margin, as text, CSV and JSON."""

import csv
import sys
from operator import itemgetter

from ingest.cli.output import complain, say, section, show_json, table
from ingest.money.accounts import Statement
from ingest.money.position import PositionMargin
from ingest.money.sheet import Marked
from sources.files import safe_cell


def _title(found: Marked) -> str:
    part = "" if found.clearing == "day" else f"{found.clearing} clearing"
    last = "its last day" if found.last_day else ""
    return ", ".join(filter(None, (found.contract, str(found.date or ""), last, part)))


def _inputs(found: Marked) -> list[str]:
    return table((), ((each.name, each.value, each.source) for each in found.inputs))


def position_lines(found: PositionMargin) -> list[str]:
    who = f"the {found.payer} pays {found.amount.copy_abs()} RUB" if found.payer else "nobody pays"
    parts = found.per_contract_by_clearing.items()
    return [
        f"{_title(found)}: {who}",
        f"Variation margin {found.per_contract} a contract x {found.quantity} = {found.amount}",
        *section("A contract, by clearing", table((), parts)),
        *section("Inputs", _inputs(found)),
        *section("Notes", found.notes),
    ]


def _notes(accounts: Statement) -> list[str]:
    own = [f"{each.contract}: {note}" for each in accounts.contracts for note in each.notes]
    return own + accounts.notes


def print_table(accounts: Statement) -> None:
    amounts = accounts.columns["amount"]
    width = max(map(len, amounts))
    columns = accounts.columns | {"amount": [each.rjust(width) for each in amounts]}
    say(*table([name.upper() for name in columns], zip(*columns.values(), strict=True)))
    say("", f"Total {accounts.total} RUB. An account receives a positive amount and pays a negative one.")
    for each in accounts.contracts:
        say(*section(_title(each), _inputs(each)))
    say(*section("Notes", _notes(accounts)))


def print_json(accounts: Statement) -> None:
    columns = {
        name: map(int, cells) if name == "position" else cells for name, cells in accounts.columns.items()
    }
    rows = zip(*columns.values(), strict=True)
    show_json(
        {
            "accounts": [dict(zip(columns, row, strict=True)) for row in rows],
            "total": str(accounts.total),
            "contracts": accounts.contracts,
            "notes": accounts.notes,
        }
    )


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
