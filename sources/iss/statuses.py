"""A board of trading statuses.

A row's SYSTIME is when ISS loaded it: its UPDATETIME plus the feed's delay. Both stand still while the row does.
"""

import hashlib
from datetime import datetime, timedelta

from fixings.observations import FROZEN, UNDATED, Batch, Kind, split_series
from fixings.times import DAY, day_stamp, moscow, moscow_date, stamp
from sources.iss.tables import Table, clock, moment
from sources.replies import Context, batch, token_cell

_STANDS_STILL_AFTER = timedelta(seconds=30)


def _board(table: Table, context: Context) -> tuple[Table, str, str]:
    """The board's own rows, their statuses as one text, and a name for that text."""
    own = table.only("BOARDID", split_series(context["series"])[1])
    rows = (
        (UNDATED, token_cell(share), token_cell(status))
        for share, status in own.select("SECID", "TRADINGSTATUS")
        if status
    )
    text = " ".join(f"{share}={status}" for _, share, status in sorted(batch(context["series"], rows).rows))
    return own, text, hashlib.sha256(text.encode()).hexdigest()[:16]


def _is_set(cell: object) -> bool:
    return bool(cell) and not str(cell).startswith("0000")


def _batches(context: Context, name: str, text: str, snapshots: dict[str, datetime]) -> list[Batch]:
    board = split_series(context["series"])[1]
    days = sorted({moscow_date(each) for each in snapshots.values()})
    return [
        Batch(Kind.STATUS_BOARDS.of(board), [(day_stamp(day), name, text) for day in days]),
        Batch(Kind.STATUS_SNAPSHOTS.of(board), [(stamp(at), key, name) for key, at in snapshots.items()]),
    ]


def with_given_delay(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A snapshot dated by the newest SYSTIME, less the delay that the settings gave."""
    own, text, name = _board(table, context)
    times = {str(cell) for cell in own.column("SYSTIME") if _is_set(cell)}
    if not text or not times:
        return []
    return _batches(context, name, text, {"": max(map(moment, times)) - timedelta(seconds=context["delay"])})


def measure(table: Table, assumed: int) -> tuple[datetime, timedelta] | None:
    """When the board last changed, and how much later ISS showed that. `assumed` serves a row with no UPDATETIME."""
    rows = {
        (str(loaded), updated if isinstance(updated, str) else None)
        for loaded, updated in zip(table.column("SYSTIME"), table.optional("UPDATETIME"), strict=True)
        if _is_set(loaded)
    }
    changes = []
    for loaded, updated in [row for row in rows if row[1]] or rows:
        at = moment(loaded)
        delay = (at - moscow(at.date(), clock(updated))) % DAY if updated else timedelta(seconds=assumed)
        # ISS's clock may be a moment behind the exchange's.
        delay = delay if delay < DAY - timedelta(minutes=1) else timedelta(0)
        changes.append((at - delay, delay))
    return max(changes, default=None)


def with_measured_delay(table: Table, context: Context, received: datetime) -> list[Batch]:
    """A snapshot dated by the board's last change.

    In a halt of the whole market every row stands still, as it does when the feed fails. So a board that has stood
    still gives a second snapshot, of the present less the delay, which speaks only for shares that are not trading.
    """
    own, text, name = _board(table, context)
    measured = measure(own, context["delay"])
    if not text or measured is None:
        return []
    changed, delay = measured
    snapshots = {"": changed}
    if received - delay - changed > _STANDS_STILL_AFTER and any(
        not each.endswith("=T") for each in text.split()
    ):
        snapshots[FROZEN] = (received - delay).replace(microsecond=0)
    return _batches(context, name, text, snapshots)
