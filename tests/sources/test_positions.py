from datetime import date
from decimal import Decimal
from io import BytesIO

import pytest
from openpyxl import Workbook

from fixings.errors import InputError
from sources import positions
from sources.files import ReadOptions

CLEAN = "account,contract,quantity,price,period\nИванов,MIX-12.24,1200,,\nB 2,SUGR-3.25,-4,49.35,after\n"
ROWS = [
    ("Иванов", 1200, "MIX-12.24", None, None, None),
    ("B 2", -4, "SUGR-3.25", Decimal("49.35"), "after", None),
]


def read(data, **options):
    stream = BytesIO(data.encode() if isinstance(data, str) else data)
    book = positions.read_positions(stream, "p.csv", ReadOptions(**options))
    rows = zip(book.accounts, book.quantities, book.entry_numbers, strict=True)
    return [(account, quantity, *book.entries[number][1:]) for account, quantity, number in rows]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("B 2", "B\xa02").replace("-4", "(4)").replace("1200", "1200.0"),
        "sep=|\nPositions\n\n" + CLEAN.replace(",", " | ").replace("after", "AFTER") + "\n\n",
        "Счёт;Инструмент;Направление;Кол-во;Цена, руб.;Период\r\nИванов;MIX-12.24;Купля;1 200;;\r\n"
        "B 2;SUGR-3.25;Продажа;4;49,35;после\r\n".encode("cp1251"),
        "qty,side,symbol,client,period,trade price,desk\n1200,long,MIX-12.24,Иванов,,,x\n"
        "-4,S,SUGR-3.25,B 2,after,49.35,y",
        '[{"account": "Иванов", "contract": "MIX-12.24", "quantity": 1200, "price": null, "period": null},'
        '{"account": "B 2", "contract": "SUGR-3.25", "quantity": -4, "price": 49.35, "period": "after"}]',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(data):
    assert read(data) == ROWS


@pytest.mark.parametrize("more", [("", ""), (";Дата погашения;Эффект. цена поз.", ";19.12.2024;245100")])
def test_quiks_table_of_positions_holds_carried_ones(more):
    text = "Торговый счет;Код инструмента;Тек. чист. поз.{}\r\nSPBFUT00A1;MXZ4;-1 200{}\r\n".format(*more)
    assert read(text.encode("cp1251")) == [("SPBFUT00A1", -1200, "MXZ4", None, None, None)]


def test_a_workbook():
    book, saved = Workbook(), BytesIO()
    book.active.append(["Account", "Contract", "Quantity", "Price", "Period"])
    book.active.append(["Иванов", "MIX-12.24", 1200])
    book.active.append(["B 2", "SUGR-3.25", -4, 49.35, "after"])
    book.save(saved)
    assert read(saved.getvalue()) == ROWS


def test_options_settle_what_is_ambiguous():
    text = "account;contract;quantity;price;date\nA;KCX6;1;3,125;02/11/2026 11:00\n"
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        read(text)
    with pytest.raises(InputError, match=r"line 2: .*--decimal"):
        read(text, date_order="dmy")
    assert read(text, date_order="dmy", decimal="comma") == [
        ("A", 1, "KCX6", Decimal("3.125"), None, date(2026, 11, 2))
    ]


def test_a_long_file_keeps_each_row_with_its_own_cells():
    rows = [(f"A{n}", n % 701 - 350, f"C{n % 3}", Decimal(1 + n // 7), None, None) for n in range(30_000)]
    assert (
        read("account,quantity,contract,price\n" + "\n".join(",".join(map(str, row[:4])) for row in rows))
        == rows
    )


@pytest.mark.parametrize(
    ("more", "rows", "cause"),
    [
        ("", "", "has no positions"),
        ("", ",MXZ4,1", "line 2: the account is empty"),
        ("", "A\x1b,MXZ4,1", "line 2: the account .* control character"),
        ("", "A,MXZ4,1\nTotal,,1", "line 3: the contract is empty"),
        ("", "A,MXZ4,", "line 2: the quantity is empty"),
        ("", "A,MXZ4,1.5\nB,MXZ4,1.5", "line 2: .*not a whole number"),
        (",price", "A,MXZ4,1,49,35", "line 2: 5 fields"),
        (",price", "A,MXZ4,1,0", "line 2: '0' is no price"),
        (",price", "A,MXZ4,1,soon", "line 2: 'soon' is not a number"),
        (",period", "A,MXZ4,1,evening", "line 2: the period is"),
        (",side", "A,MXZ4,1,", "line 2: the side is"),
        (",side", "A,MXZ4,-1,buy", "line 2: .*negative"),
        (",side", "A,MXZ4,-1,sell\nA,MXZ4,1,sell", "line 3: some sales have a minus"),
        (",date", "A,MXZ4,1,2024-12-02 19:05", "line 2: .*next trading day"),
        (",date,time", "A,MXZ4,1,2024-12-02,16:05Z", "line 2: .*next trading day"),
        (",avg price", "A,MXZ4,1,245100", "line 1: the column 'avg price'"),
        (",price,open date", "A,MXZ4,1,245100,2024-12-02", "line 1: the column 'open date'"),
        (",type", "A,MXZ4,1,Buy\nA,MXZ4,1,Sell", "line 1: the column 'type' .* side"),
    ],
)
def test_what_could_be_misread_is_refused(more, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(f"account,contract,quantity{more}\n{rows}\n")


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(positions, "MAX_ROWS", 1)
    with pytest.raises(InputError, match="number of rows is past the limit"):
        read(CLEAN)
