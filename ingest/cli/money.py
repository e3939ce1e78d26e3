"""Commands that turn prices into amounts of money."""

import sys
from collections.abc import Mapping
from datetime import date
from enum import StrEnum
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fixings.errors import InputError, quoted
from ingest.cli.arguments import AsJson, Code, day, open_app, positive
from ingest.cli.data import DateOrder, DecimalMark, Encoding, Sheet
from ingest.cli.output import complain, group, say, section, show_json, table

if TYPE_CHECKING:
    from decimal import Decimal

    from fixings.contracts import Contract
    from ingest.app import App
    from ingest.money.accounts import Statement
    from ingest.money.given import Values
    from sources.files import ReadOptions
    from sources.positions import Book

commands = group()

_MAX_QUANTITY = 10**12
_Figures = list[str] | None
Fetch = Annotated[bool, typer.Option("--fetch", help="Ask ISS for what is neither given nor stored.")]


class Clearing(StrEnum):
    DAY = "day"
    INTRADAY = "intraday"
    EVENING = "evening"


def _figure(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@commands.command()
def margin(
    context: typer.Context,
    code: Annotated[
        str | None, typer.Argument(metavar="CODE", help="The contract of one position.", show_default=False)
    ] = None,
    price: Annotated[_Figures, _figure("SP", "The settlement price.")] = None,
    previous: Annotated[
        _Figures, _figure("P", "The previous evening's settlement price, or the trade's.")
    ] = None,
    quantity: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=_MAX_QUANTITY, help="Contracts; by default 1.")
    ] = None,
    initial_margin: Annotated[
        _Figures, _figure("M", "Roubles a contract: MIX's cap on its last day.")
    ] = None,
    positions: Annotated[
        str | None, typer.Option(metavar="FILE", help="Positions and trades, in place of CODE; - is stdin.")
    ] = None,
    on: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="The trading day, whose stored figures are used."),
    ] = None,
    final: Annotated[bool, typer.Option("--final", help="The final settlement obligation.")] = False,
    clearing: Annotated[
        Clearing | None, typer.Option(help="One clearing of a day that had two, or the whole day.")
    ] = None,
    intraday_price: Annotated[
        _Figures, _figure("SP1", "The intraday clearing's price, for VM - VM1.")
    ] = None,
    rate: Annotated[_Figures, _figure("RATE", "Roubles for a unit of the tick value's currency.")] = None,
    intraday_rate: Annotated[_Figures, _figure("RATE", "The same at the intraday clearing.")] = None,
    rate_min: Annotated[_Figures, _figure("RATE", "The rate's lower limit.")] = None,
    rate_max: Annotated[_Figures, _figure("RATE", "The rate's upper limit.")] = None,
    tick: Annotated[_Figures, _figure("R", "The tick, if the catalogue has none.")] = None,
    tick_value: Annotated[_Figures, _figure("W", "Its value in its own currency, likewise.")] = None,
    fetch: Fetch = False,
    by_contract: Annotated[
        bool, typer.Option("--by-contract", help="A row for each account and contract.")
    ] = False,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the accounts as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compute the variation margin of one position, or of each account in a file.

    For one position, a positive amount is paid by the seller. For an account, a positive amount is received.
    With several contracts, name each figure's own: --price MIX-12.24=244800, --rate USD=83.76.
    Exits with 3 if it needs a final price that clearing may not use.
    """
    from ingest.money.accounts import statement
    from ingest.money.position import position_margin
    from ingest.money.sheet import Question
    from ingest.money.stored import with_store
    from sources.files import ReadOptions

    if (code is None) == (positions is None):
        raise InputError("give either a contract, as in `fixings margin SUGR-3.24`, or --positions FILE")
    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")
    if final and clearing:
        raise InputError("--final is the contract's last clearing, so leave out --clearing")
    if positions is None and (as_csv or by_contract or date_order or decimal or encoding or sheet):
        raise InputError("--csv, --by-contract and the options for reading a file go with --positions")
    if positions is not None and quantity:
        raise InputError("--quantity is for one position; a file has its own quantities")
    if positions is not None and on is None and not final:
        raise InputError("--positions needs the trading day, as in --date 2024-12-02, or --final")
    if clearing is None:
        clearing = Clearing.EVENING if code and intraday_price and not final else Clearing.DAY
    question = Question(None if on is None else day("--date", on), clearing.value, final)

    app = open_app(context)
    figures = {
        "--price": price,
        "--previous": previous,
        "--intraday-price": intraday_price,
        "--initial-margin": initial_margin,
        "--tick": tick,
        "--tick-value": tick_value,
        "--rate": rate,
        "--intraday-rate": intraday_rate,
        "--rate-min": rate_min,
        "--rate-max": rate_max,
    }
    values = _values(app, figures, question.day)
    if code is not None:
        contract = _contract(app, code, question.day)
        found = with_store(
            app, fetch, lambda tx: position_margin(app, tx, contract, quantity or 1, question, values)
        )
        if as_json:
            show_json(found)
        else:
            say(*_position_lines(found))
        return
    options = ReadOptions(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet)
    book = _read(str(positions), options)
    accounts = with_store(app, fetch, lambda tx: statement(app, tx, book, question, values, by_contract))
    (_show_csv if as_csv else _show_json if as_json else _show_table)(accounts)


def _contract(app: "App", code: str, near: date | None) -> "Contract":
    """A short code's year is the one nearest to the day of the margin."""
    from store.facts import StoredFacts

    with app.db.read() as tx:
        return app.catalogue.contract(code, near or app.today(), StoredFacts(tx))


def _values(app: "App", figures: Mapping[str, _Figures], near: date | None) -> "Values":
    from ingest.money.given import RATE_OPTIONS

    values: dict[tuple[str, str | None], Decimal] = {}
    for option, texts in figures.items():
        for text in texts or ():
            name, _, number = text.rpartition("=")
            subject = name.strip().upper() or None
            if subject and option not in RATE_OPTIONS:
                subject = _contract(app, name, near).code
            value = positive(option, number)
            if values.setdefault((option, subject), value) != value:
                raise InputError(f"{option} is given twice, the second time as {quoted(text)}")
    return values


def _read(file: str, options: "ReadOptions") -> "Book":
    import shutil
    from tempfile import TemporaryFile

    from sources.positions import read_positions

    try:
        source = sys.stdin.buffer if file == "-" else Path(file).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    name = "stdin" if file == "-" else file
    with source:
        if source.seekable():
            return read_positions(source, name, options)
        with TemporaryFile() as copy:
            shutil.copyfileobj(source, copy)
            return read_positions(copy, name, options)


def _title(found: Mapping[str, Any]) -> str:
    part = "" if found["clearing"] == "day" else f"{found['clearing']} clearing"
    last = "its last day" if found["last_day"] else ""
    return ", ".join(filter(None, (found["contract"], found["date"], last, part)))


def _inputs(found: Mapping[str, Any]) -> list[str]:
    return table((), (each.values() for each in found["inputs"]))


def _position_lines(found: Mapping[str, Any]) -> list[str]:
    who = f"the {found['payer']} pays {found['amount'].lstrip('-')} RUB" if found["payer"] else "nobody pays"
    parts = found["per_contract_by_clearing"].items()
    return [
        f"{_title(found)}: {who}",
        f"Variation margin {found['per_contract']} a contract x {found['quantity']} = {found['amount']}",
        *section("A contract, by clearing", table((), parts)),
        *section("Inputs", _inputs(found)),
        *section("Notes", found["notes"]),
    ]


def _notes(accounts: "Statement") -> list[str]:
    own = [f"{each['contract']}: {note}" for each in accounts.contracts for note in each["notes"]]
    return own + accounts.notes


def _show_table(accounts: "Statement") -> None:
    amounts = accounts.columns["amount"]
    width = max(map(len, amounts))
    columns = accounts.columns | {"amount": [each.rjust(width) for each in amounts]}
    say(*table([name.upper() for name in columns], zip(*columns.values(), strict=True)))
    say("", f"Total {accounts.total} RUB. An account receives a positive amount and pays a negative one.")
    for each in accounts.contracts:
        say(*section(_title(each), _inputs(each)))
    say(*section("Notes", _notes(accounts)))


def _show_json(accounts: "Statement") -> None:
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


def _show_csv(accounts: "Statement") -> None:
    import csv

    from sources.files import safe_cell

    names, *others = accounts.columns.values()
    print(*accounts.columns, sep=",")
    # Names seldom need quotes or disarming, and without either a plain join is several times as quick.
    joined = "".join(names)
    if "," in joined or '"' in joined or not "".join(map(itemgetter(0), names)).isalnum():
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            zip(map(safe_cell, names), *others, strict=True)
        )
    else:
        print("\n".join(map(",".join, zip(names, *others, strict=True))))
    for note in _notes(accounts):
        complain(f"note: {note}")


@commands.command()
def delivery(
    context: typer.Context,
    code: Code,
    quantity: Annotated[
        int, typer.Option(metavar="N", min=1, max=_MAX_QUANTITY, help="Contracts, not tonnes.")
    ],
    vat: Annotated[
        bool | None, typer.Option("--vat/--no-vat", help="Whether the seller pays VAT. One is required.")
    ] = None,
    grade: Annotated[str | None, typer.Option(metavar="NAME", help="A grade in the catalogue.")] = None,
    basis: Annotated[
        str | None, typer.Option(metavar="NAME", help="A delivery basis in the catalogue.")
    ] = None,
    price: Annotated[
        str | None, typer.Option(metavar="SP", help="The last day's settlement price, if not the stored one.")
    ] = None,
    fetch: Fetch = False,
    as_json: AsJson = False,
) -> None:
    """Compute the price per tonne and the total of a delivery."""
    from fixings.delivery import Notice
    from ingest.money.delivery import delivery as compute
    from ingest.money.stored import with_store

    if vat is None:
        raise InputError("say whether the seller pays VAT, with --vat or --no-vat")
    notice, given = Notice(quantity, grade, basis, vat), None if price is None else positive("--price", price)
    app = open_app(context)
    contract = app.contract(code)
    found = with_store(app, fetch, lambda tx: compute(app, tx, contract, notice, given))
    if as_json:
        show_json(found)
        return
    per_tonne = [
        ("settlement price", found["settlement_price"], found["price_source"]),
        ("quality adjustment", found["quality_adjustment"], found["grade"] or ""),
        ("basis adjustment", found["basis_adjustment"], found["basis"] or ""),
        ("without VAT", found["price_without_vat"], ""),
        ("VAT", found["vat"], f"{found['vat_percent']}%" if vat else "the seller pays none"),
        ("price", found["price"], ""),
    ]
    totals = [
        ("without VAT", found["total_without_vat"]),
        ("VAT", found["total_vat"]),
        ("total", found["total"]),
    ]
    say(
        f"{contract}: the buyer pays {found['total']} RUB for {found['tonnes']} t at {found['price']} a tonne",
        f"Last trading day {found['last_trade_date']}, delivery {found['delivery_date']} ({found['date_source']})",
        *section("Roubles a tonne", table((), per_tonne)),
        *section(f"Roubles for {quantity} contract(s)", table((), totals)),
        *section("Notes", found["notes"]),
    )
