"""A board of trading statuses.

A row's SYSTIME is when ISS loaded it: its UPDATETIME plus the feed's delay. Both stand still while the row does.
"""

import hashlib
from datetime import datetime, time, timedelta
from functools import lru_cache

from fixings.observations import FROZEN, UNDATED, Batch, Kind, split_series
from fixings.times import DAY, MINUTE, day_stamp, moscow, moscow_date, stamp
from sources.iss.tables import Table, clock, is_set, moment
from sources.replies import Context, batch, token_cell

_STANDS_STILL_AFTER = timedelta(seconds=30)
_SESSION_OPENS = time(9, 50)

# One poll's statuses are nearly always the last one's, and so are most of its times.
_moment = lru_cache(maxsize=1024)(moment)


def _board(table: Table, context: Context) -> tuple[Table, str, str]:
    """The board's own rows, their statuses as one text, and a name for that text."""
    own = table.only("BOARDID", split_series(context["series"])[1])
    cells = context["series"], own.column("SECID"), own.column("TRADINGSTATUS")
    try:
        text = _text(*cells)
    except TypeError:  # A cell holds a list or an object, which cannot be remembered.
        text = _text.__wrapped__(*cells)
    return own, text, hashlib.sha256(text.encode()).hexdigest()[:16]


@lru_cache(maxsize=4)
def _text(series: str, shares: tuple[object, ...], statuses: tuple[object, ...]) -> str:
    cells = zip(shares, statuses, strict=True)
    rows = ((UNDATED, token_cell(share), token_cell(status)) for share, status in cells if status)
    return " ".join(f"{share}={status}" for _, share, status in sorted(batch(series, rows).rows))


def _batches(context: Context, name: str, text: str, snapshots: dict[str, datetime]) -> list[Batch]:
    board = split_series(context["series"])[1]
    days = sorted({moscow_date(at) for at in snapshots.values()})
    return [
        Batch(Kind.STATUS_BOARDS.of(board), [(day_stamp(day), name, text) for day in days]),
        Batch(Kind.STATUS_SNAPSHOTS.of(board), [(stamp(at), key, name) for key, at in snapshots.items()]),
    ]


def with_given_delay(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A snapshot dated by the newest SYSTIME, less the delay that the settings gave."""
    own, text, name = _board(table, context)
    times = list(filter(is_set, set(map(str, filter(None, own.column("SYSTIME"))))))
    if not text or not times:
        return []
    return _batches(context, name, text, {"": max(map(_moment, times)) - timedelta(seconds=context["delay"])})


def measure(table: Table, assumed: int) -> tuple[datetime, timedelta] | None:
    """When the board last changed, and how much later ISS showed that. `assumed` serves a row with no UPDATETIME."""
    rows = {
        (str(loaded), updated if isinstance(updated, str) else None)
        for loaded, updated in zip(table.column("SYSTIME"), table.optional("UPDATETIME"), strict=True)
        if is_set(loaded)
    }
    return max((_change(*row, assumed) for row in [row for row in rows if row[1]] or rows), default=None)


@lru_cache(maxsize=1024)
def _change(loaded: str, updated: str | None, assumed: int) -> tuple[datetime, timedelta]:
    at = moment(loaded)
    delay = (at - moscow(at.date(), clock(updated))) % DAY if updated else timedelta(seconds=assumed)
    # ISS's clock may be a moment behind the exchange's.
    delay = delay if delay < DAY - timedelta(minutes=1) else timedelta(0)
    return at - delay, delay


def with_measured_delay(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A snapshot dated by the board's last change.

    In a halt of the whole market every row stands still, as it does when the feed fails. So a board that has stood
    still gives a second snapshot, of the present less the delay, which speaks only for shares that are not trading.
    A board that has not changed since before the day's main session is likelier a stuck feed's, and gives none.
    """
    own, text, name = _board(table, context)
    measured = measure(own, context["delay"])
    if not text or measured is None:
        return []
    changed, delay = measured
    snapshots = {"": changed}
    present = received - delay
    stood_still = moscow(moscow_date(present), _SESSION_OPENS) <= changed < present - _STANDS_STILL_AFTER
    if stood_still and any(not status.endswith("=T") for status in text.split()):
        snapshots[FROZEN] = present.replace(microsecond=0)
    return _batches(context, name, text, snapshots)


def with_enough_rows_moving(table: Table, context: Context, received: datetime) -> list[Batch]:
    """The same, but a few rows that change do not speak for a board whose trading shares stand still.

    On a real board a quarter of those change within seconds, while a quiet one may stand still for hours.
    """
    batches = with_measured_delay(table, context, received)
    own = table.only("BOARDID", split_series(context["series"])[1]).only("TRADINGSTATUS", "T")
    rows = zip(own.column("SYSTIME"), own.optional("UPDATETIME"), strict=True)
    timed = (
        (str(loaded), updated)
        for loaded, updated in rows
        if is_set(loaded) and updated and isinstance(updated, str)
    )
    changes = sorted((_change(*row, context["delay"])[0] for row in timed), reverse=True)
    if not (batches and changes):
        return batches
    boards, (series, snapshots) = batches
    if snapshots[0][0] - stamp(changes[len(changes) // 4]) <= MINUTE:
        return batches
    at, _, name = snapshots[-1]
    return [boards, Batch(series, [(at, FROZEN, name)])]
