"""The command that computes variation margin."""

from collections.abc import Mapping
from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from fixings.errors import InputError, quoted
from ingest.cli import arguments
from ingest.cli.arguments import MAX_QUANTITY, AsJson, Fetch, argument, day, flag, open_app, option, positive
from ingest.cli.output import group, say, show_json

if TYPE_CHECKING:
    from decimal import Decimal

    from fixings.contracts import Contract
    from ingest.app import App
    from ingest.money.clearings import MarginRequest
    from ingest.money.price_options import Values
    from sources.files import ReadOptions
    from sources.positions import Book

commands = group()

_Figures = list[str] | None


class Clearing(StrEnum):
    DAY = "day"
    INTRADAY = "intraday"
    EVENING = "evening"


_Previous = Annotated[_Figures, option("P", "The previous evening's settlement price, or the trade's.")]
_Positions = Annotated[str | None, option("FILE", "Positions and trades, in place of CODE; - is stdin.")]
_Day = Annotated[str | None, option("DATE", "The trading day, whose stored figures are used.", "--date")]


@commands.command()
def margin(
    context: typer.Context,
    code: Annotated[str | None, argument("CODE", "The contract of one position.")] = None,
    price: Annotated[_Figures, option("SP", "The settlement price.")] = None,
    previous: _Previous = None,
    quantity: Annotated[int | None, option("N", "Contracts; by default 1.", min=1, max=MAX_QUANTITY)] = None,
    initial_margin: Annotated[_Figures, option("M", "Roubles a contract: MIX's cap on its last day.")] = None,
    positions: _Positions = None,
    on: _Day = None,
    final: Annotated[bool, flag("--final", "The final settlement obligation.")] = False,
    clearing: Annotated[
        Clearing | None, typer.Option(help="One clearing of a day that had two, or the whole day.")
    ] = None,
    intraday_price: Annotated[_Figures, option("SP1", "The intraday clearing's price, for VM - VM1.")] = None,
    rate: Annotated[_Figures, option("RATE", "Roubles for a unit of the tick value's currency.")] = None,
    intraday_rate: Annotated[_Figures, option("RATE", "The same at the intraday clearing.")] = None,
    rate_min: Annotated[_Figures, option("RATE", "The rate's lower limit.")] = None,
    rate_max: Annotated[_Figures, option("RATE", "The rate's upper limit.")] = None,
    tick: Annotated[_Figures, option("R", "The tick, if the catalogue has none.")] = None,
    tick_value: Annotated[_Figures, option("W", "Its value in its own currency, likewise.")] = None,
    fetch: Fetch = False,
    by_contract: Annotated[bool, flag("--by-contract", "A row for each account and contract.")] = False,
    date_order: arguments.DateOrder = None,
    decimal: arguments.DecimalMark = None,
    encoding: arguments.Encoding = None,
    sheet: arguments.Sheet = None,
    as_csv: Annotated[bool, flag("--csv", "Print the accounts as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compute the variation margin of one position, or of each account in a file.

    For one position, a positive amount is paid by the seller. For an account, a positive amount is received.
    With several contracts, name each figure's own: --price MIX-12.24=244800, --rate USD=83.76.
    Exits with 3 if it needs a final price that clearing may not use.
    """
    from ingest.cli.margin_reports import position_lines, print_csv, print_json, print_table
    from ingest.money.accounts import statement
    from ingest.money.position import position_margin
    from ingest.money.stored import with_store
    from sources.files import ReadOptions

    if (code is None) == (positions is None):
        raise InputError("give either a contract, as in `fixings margin SUGR-3.24`, or --positions FILE")
    if as_csv and as_json:
        raise InputError("choose one of --csv and --json")
    if final and clearing:
        raise InputError("--final is the contract's last clearing, so leave out --clearing")
    if positions is not None:
        _check_file_options(quantity, on, final)
    elif any((as_csv, by_contract, date_order, decimal, encoding, sheet)):
        raise InputError("--csv, --by-contract and the options for reading a file go with --positions")
    request = _request(on, clearing, final, has_intraday_price=bool(code and intraday_price))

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
    values = _values(app, figures, request.day)
    if code is not None:
        contract = _contract(app, code, request.day)
        position = with_store(
            app, fetch, lambda tx: position_margin(app, tx, contract, quantity or 1, request, values)
        )
        if as_json:
            show_json(position)
        else:
            say(*position_lines(position))
        return
    options = ReadOptions(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet)
    book = _read(str(positions), options)
    accounts = with_store(app, fetch, lambda tx: statement(app, tx, book, request, values, by_contract))
    (print_csv if as_csv else print_json if as_json else print_table)(accounts)


def _check_file_options(quantity: int | None, on: str | None, final: bool) -> None:
    if quantity:
        raise InputError("--quantity is for one position; a file has its own quantities")
    if on is None and not final:
        raise InputError("--positions needs the trading day, as in --date 2024-12-02, or --final")


def _request(
    on: str | None, clearing: Clearing | None, final: bool, has_intraday_price: bool
) -> "MarginRequest":
    from ingest.money.clearings import MarginRequest

    usual = Clearing.EVENING if has_intraday_price and not final else Clearing.DAY
    return MarginRequest(None if on is None else day("--date", on), (clearing or usual).value, final)


def _contract(app: "App", code: str, near: date | None) -> "Contract":
    """A short code's year is the one nearest to the day of the margin."""
    from store.facts import StoredFacts

    with app.db.read() as tx:
        return app.catalogue.contract(code, near or app.today(), StoredFacts(tx))


def _values(app: "App", figures: Mapping[str, _Figures], near: date | None) -> "Values":
    from ingest.money.price_options import RATE_OPTIONS

    values: dict[tuple[str, str | None], Decimal] = {}
    for option_name, texts in figures.items():
        for text in texts or ():
            name, _, number = text.rpartition("=")
            subject = name.strip().upper() or None
            if subject and option_name not in RATE_OPTIONS:
                subject = _contract(app, name, near).code
            value = positive(option_name, number)
            if values.setdefault((option_name, subject), value) != value:
                raise InputError(f"{option_name} is given twice, the second time as {quoted(text)}")
    return values


def _read(file: str, options: "ReadOptions") -> "Book":
    import shutil
    from tempfile import TemporaryFile

    from sources.positions import read_positions

    source, name = arguments.input_file(file)
    with source:
        if source.seekable():
            return read_positions(source, name, options)
        with TemporaryFile() as copy:
            shutil.copyfileobj(source, copy)
            return read_positions(copy, name, options)
