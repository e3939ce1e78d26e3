"""Files as people save them, read into observations; and observations written as canonical rows."""

from sources.files.dates import Dates, Moments
from sources.files.grids import Column
from sources.files.layouts import IMPORT_KINDS
from sources.files.numbers import Numbers
from sources.files.options import ReadOptions
from sources.files.reader import Reader, open_file, read_observations
from sources.files.table import Table, open_table
from sources.files.text import decode_text
from sources.files.writer import safe_cell, write_observations

__all__ = [
    "IMPORT_KINDS",
    "Column",
    "Dates",
    "Moments",
    "Numbers",
    "ReadOptions",
    "Reader",
    "Table",
    "decode_text",
    "open_file",
    "open_table",
    "read_observations",
    "safe_cell",
    "write_observations",
]
