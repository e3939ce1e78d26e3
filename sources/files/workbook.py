"""An xlsx workbook: a grid for each sheet, with the values that the spreadsheet last computed."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from typing import Any, BinaryIO
from xml.parsers import expat

import openpyxl

from fixings.errors import InputError, quoted
from sources.files.archives import XLSX_PART
from sources.files.grids import Grid, check_depth, too_large
from sources.files.limits import MAX_CELLS, MAX_UNPACKED_BYTES, MIB
from sources.files.sheets import Sheet, cell_text, sheet_grids


def load_workbook(stream: BinaryIO, name: str) -> list[Grid]:
    try:
        with zipfile.ZipFile(stream) as archive:
            if XLSX_PART not in archive.namelist():
                raise InputError(f"{name}: this is an archive within an archive; unpack it first")
            # zipfile never unpacks more than the size that a member declares.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(name, "the unpacked size", f"{MAX_UNPACKED_BYTES // MIB} MiB")
            for member in archive.infolist():
                _check_markup(archive, member, name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                return sheet_grids(_sheets(book), name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to raise
        cause = f"not a readable xlsx workbook: {quoted(error)}"
        raise InputError(f"{name}: {cause}; save it again, or as CSV") from None


def _check_markup(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> None:
    """openpyxl builds trees of the parts without bound, so they are measured first."""
    depth = count = 0

    def start(tag: str, attributes: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        check_depth(name, depth)
        if count > MAX_CELLS:
            raise too_large(name, "the number of XML elements in one part", f"{MAX_CELLS:,}")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*declaration: object) -> None:
        cause = "XML that declares entities is not read"
        raise InputError(f"{name}: {cause}; save the workbook again, or as CSV")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    with archive.open(member) as part, suppress(expat.ExpatError):  # pictures and the like are not XML
        parser.ParseFile(part)


def _sheets(book: openpyxl.Workbook) -> Iterator[Sheet]:
    sheet: Any
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs understate them, which would cut rows off
        yield sheet.title, (list(map(_text, cells)) for cells in sheet.iter_rows())


def _text(cell: Any) -> str:
    value = cell.value
    has_format = isinstance(value, int | float | datetime) and not isinstance(value, bool)
    return "" if value is None else cell_text(value, cell.number_format if has_format else "")
