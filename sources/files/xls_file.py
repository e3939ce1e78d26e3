"""An xls workbook, the format of Excel up to 2003: a grid for each sheet."""

import io
from collections.abc import Iterator
from typing import Any, BinaryIO

import xlrd

from fixings.errors import InputError, quoted
from sources.files.grids import Grid
from sources.files.sheets import Sheet, cell_text, sheet_grids


def load_xls(stream: BinaryIO, name: str) -> list[Grid]:
    stream.seek(0)
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "logfile": io.StringIO()}
    try:
        with xlrd.open_workbook(file_contents=stream.read(), **options) as book:
            return sheet_grids(_sheets(book), name)
    except InputError:
        raise
    except Exception as error:  # xlrd passes on whatever a damaged record happens to raise
        cause = f"not a readable xls workbook, or one with a password: {quoted(error)}"
        raise InputError(f"{name}: {cause}; save it as xlsx or CSV") from None


def _sheets(book: Any) -> Iterator[Sheet]:
    for number in range(book.nsheets):
        sheet = book.sheet_by_index(number)
        yield sheet.name, ([_text(book, cell) for cell in row] for row in sheet.get_rows())
        book.unload_sheet(number)


def _text(book: Any, cell: Any) -> str:
    value = cell.value
    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return ""
    # xlrd gives these two as small numbers, which would pass for prices.
    if cell.ctype == xlrd.XL_CELL_ERROR:
        value = xlrd.error_text_from_code[value]
    elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
        value = bool(value)
    elif cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(value, book.datemode)
        value = moment.time() if 0 <= value < 1 else moment
    return cell_text(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "")
