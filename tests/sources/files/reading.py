"""Shorthand for reading a file given as text or bytes."""

import io
from datetime import datetime

import openpyxl
import pytest

from fixings.errors import InputError
from fixings.observations import Kind
from sources.files import ReadOptions, read_observations
from sources.files.options import EDITION


def at(text):
    """The stamp of a time since October 2014, when Moscow settled on UTC+3."""
    moment = datetime.fromisoformat(f"{text}+03:00" if " " in text else f"{text} 00:00+03:00")
    return int(moment.replace(microsecond=0).timestamp()) * 10**6 + moment.microsecond


def read(kind, data, **options):
    """Subject, stamp, key and value of each row."""
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    batches = read_observations(stream, Kind(kind), "f.csv", ReadOptions(**{"edition": EDITION} | options))
    return [(batch.series.removeprefix(f"{kind}:"), *row) for batch in batches for row in batch.rows]


def values(kind, data, **options):
    return [row[-1] for row in read(kind, data, **options)]


def refusal(kind, data, **options):
    with pytest.raises(InputError) as caught:
        read(kind, data, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
