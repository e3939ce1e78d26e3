"""An xlsx workbook: a grid for each sheet, with the values that the spreadsheet last computed."""

import warnings
import zipfile
from contextlib import closing, suppress
from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any, BinaryIO
from xml.parsers import expat

import openpyxl

from fixings.errors import InputError, quoted
from fixings.exact import exactly, trimmed
from sources.files.grids import Grid, Line, Typed, too_large
from sources.files.limits import MAX_CELLS, MAX_DEPTH, MAX_UNPACKED_BYTES, MIB
from sources.files.text import visible


def load_workbook(stream: BinaryIO, name: str) -> list[Grid]:
    try:
        with zipfile.ZipFile(stream) as archive:
            # zipfile never unpacks more than the size that a member declares.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(name, "the unpacked size", f"{MAX_UNPACKED_BYTES // MIB} MiB")
            for member in archive.infolist():
                _check_markup(archive, member, name)
        with warnings.catch_warnings(action="ignore"):
            return _sheets(stream, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to raise
        raise InputError(f"{name}: not a readable xlsx workbook: {quoted(error)}") from None


def _check_markup(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> None:
    """openpyxl builds trees of the parts without bound, so they are measured first."""
    depth = count = 0

    def start(tag: str, attributes: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH:
            raise too_large(name, "the nesting", f"{MAX_DEPTH} levels")
        if count > MAX_CELLS:
            raise too_large(name, "the number of XML elements in one part", f"{MAX_CELLS:,}")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*declaration: object) -> None:
        raise InputError(f"{name}: XML that declares entities is not read")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    with archive.open(member) as part, suppress(expat.ExpatError):  # pictures and the like are not XML
        parser.ParseFile(part)


def _sheets(stream: BinaryIO, name: str) -> list[Grid]:
    grids, count = [], 0
    with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as book:
        sheet: Any
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs understate them, which would cut rows off
            rows: list[Line] = []
            for line, cells in enumerate(sheet.iter_rows(), 1):
                count += len(cells) or 1
                if count > MAX_CELLS:
                    raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")
                if any(texts := [_text(cell) for cell in cells]):
                    rows.append((line, texts))
            width = max((len(texts) for _, texts in rows), default=0)
            if width * len(rows) > MAX_CELLS:
                raise too_large(name, "the number of cells", f"{MAX_CELLS:,}")
            grids.append(Grid(sheet.title, [(n, [*row, *[""] * (width - len(row))]) for n, row in rows]))
    return grids


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = Decimal(repr(value))
        if "%" in cell.number_format:
            # A sign in quotes or after a backslash is only a label; otherwise 0.0031 is shown as 0.31%.
            is_label = any(label in cell.number_format for label in ('%"', "\\%"))
            with exactly():
                return Typed(trimmed(number if is_label else number * 100) + "%")
        return Typed(trimmed(number))
    if isinstance(value, timedelta) and value.days == 0:
        value = (datetime.min + value).time()  # noqa: DTZ901
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        value = value.date()
    return visible(str(value))
