"""Noticing a daily value, or a month of the calendar, that its service gave, and no longer gives."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from io import BytesIO

from fixings.inputs.statements import words
from fixings.observations import GONE, Kind, kind_of
from fixings.times import day_end, day_stamp, moment_of
from sources.replies import RETRACTIONS_PARSER, Reading, read_retractions
from store import evidence as evidence_store
from store.database import Database
from store.facts import StoredFacts

MAY_BE_RETRACTED = (Kind.ICE_SETTLEMENTS, Kind.INDEX_CLOSES, Kind.FX_FIXINGS, Kind.CBR_RATES, Kind.CALENDAR)


def note_retractions(
    database: Database, series: str, last: date, pages: Sequence[Reading], asked_after: int
) -> bool:
    """`pages` are the whole answer to one request up to `last`. Returns whether anything has gone or come back.

    It cannot take back what was stored later than the evidence `asked_after`, as it may have been made before.
    An answer with no value at all is likelier a fault than a retraction, and a cache's copy may only be old.
    """
    given = {row[0] for page in pages for name, rows in page.batches if name == series for row in rows}
    if not given or any(page.evidence.context.get("age") for page in pages):
        return False
    reply, span, retractions = pages[0].evidence, _covered(series, given, last), Kind.RETRACTIONS.of(series)
    with database.read() as tx:
        was_gone = {row.stamp for row in StoredFacts(tx).between(retractions, *span) if row.value == GONE}
        said = (word for row in StoredFacts(tx, asked_after).between(series, *span) for word in words(row))
        gone = {word.stamp for word in said if word.evidence.parser == reply.parser} - given
    if not (changes := dict.fromkeys(gone - was_gone, GONE) | dict.fromkeys(was_gone & given, "back")):
        return False
    body, context = json.dumps(changes, sort_keys=True).encode(), {"series": retractions}
    note = replace(reply, series=retractions, parser=RETRACTIONS_PARSER, context=context)
    with database.write() as tx:
        evidence_store.add(tx, note, BytesIO(body), read_retractions(body, context, note.learnt_at))
    return True


def _covered(series: str, given: set[int], last: date) -> tuple[int, int]:
    """The stamps that an answer speaks for. A calendar speaks for the rest of each year that it lists."""
    if kind_of(series) is Kind.CALENDAR:
        return day_stamp(last.replace(day=1)), day_end(date(moment_of(max(given)).year, 12, 31))
    return min(given), day_end(last)
