"""Observations as the rows of a canonical file."""

import csv
import re
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile

from fixings.observations import Kind, Observation
from fixings.times import iso, moment_of
from sources.files.layouts import LAYOUTS
from sources.files.limits import SPOOL_BYTES

_NUMBER = re.compile(r"[+-]?[0-9]+(?:\.[0-9]+)?")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def safe_cell(text: str) -> str:
    """Text that a spreadsheet would take for a formula, behind an apostrophe. Numbers stay as they are."""
    is_risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_risky and not _NUMBER.fullmatch(text) else text


def write_observations(kind: Kind, observations: Iterable[Observation]) -> Iterator[list[str]]:
    """The header, and a row for each observation.

    Where the canonical columns could not tell rows apart, more follow them: `series` if there are several,
    and `tradeno` if ticks share a time. So the rows are set aside until the last has been seen.
    """
    canonical = LAYOUTS[kind].canonical
    subjects, shares_times = set(), False
    with SpooledTemporaryFile(SPOOL_BYTES, "w+", encoding="utf-8", newline="") as spool:
        writer = csv.writer(spool)
        for number, observation in enumerate(observations, 1):
            subject = observation.series.partition(":")[2]
            subjects.add(subject)
            shares_times |= kind is Kind.INDEX_TICKS and bool(observation.key)
            writer.writerow([*_cells(kind, safe_cell(subject), observation), safe_cell(subject), number])
        has_series = len(subjects) > 1 and "contract" not in canonical
        yield [*canonical, *["series"] * has_series, *["tradeno"] * shares_times]
        spool.seek(0)
        for *cells, subject, position in csv.reader(spool):
            yield [*cells, *[subject] * has_series, *[position] * shares_times]


def _cells(kind: Kind, subject: str, observation: Observation) -> list[str]:
    moment, value = observation.moment, safe_cell(observation.value)
    match kind:
        case Kind.INDEX_TICKS | Kind.INDEX_CANDLES:
            return [moment.isoformat(), value]
        case Kind.ICE_SETTLEMENTS | Kind.FUTURES_SETTLEMENTS:
            return [subject, str(moment.date()), value]
        case Kind.INDICATIVE_RATES:
            return [str(moment.date()), str(moment.time()), value]
        case Kind.INDEX_WEIGHTS:
            return [str(moment.date()), safe_cell(observation.key), value]
        case Kind.TRADING_STATUS:
            status, _, end = value.rpartition(" ")
            return [safe_cell(observation.key), moment.isoformat(), iso(moment_of(int(end))), status]
    return [str(moment.date()), value]
