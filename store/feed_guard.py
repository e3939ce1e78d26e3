"""Keeping a daemon from leading a store that lacks an event which clearing may have received.

Such a store would give that event's number to another event. A *mark* names an event by its number and message id.
"""

from store import prices
from store.database import Tx


def newest_mark(tx: Tx) -> str:
    """Empty if there is no event."""
    event = prices.find_event(tx, prices.last_seq(tx))
    return f"{event.seq} {event.message_id}" if event else ""


def refusal(tx: Tx, name: str, mark: str) -> str | None:
    """What to tell the operator, if the store does not have the very event that a mark names."""
    number, _, message_id = mark.partition(" ")
    seq = int(number) if number.isascii() and number.isdigit() else 0
    if not seq:
        return None
    event = prices.find_event(tx, seq)
    if event and event.message_id == message_id:
        return None
    return (
        f"{name} lacks event {seq}, which it had before, so it is another store or an older copy. Put the store "
        "back, or restore a backup and run `fixings restore --events PATH` with the events that clearing has received"
    )
