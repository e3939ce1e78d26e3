"""Which series there are, and paging through one."""

from typing import NamedTuple

from sqlalchemy import func, select

from store.database import Tx
from store.tables import observation, series


class Extent(NamedTuple):
    name: str
    first: int
    last: int


def extents(tx: Tx) -> list[Extent]:
    """Each series that holds an observation, by name."""
    own = observation.c.series_id == series.c.id
    edges = (select(edge(observation.c.stamp)).where(own).scalar_subquery() for edge in (func.min, func.max))
    rows = tx.execute(select(series.c.name, *edges).order_by(series.c.name))
    return [Extent(*row) for row in rows if row[1] is not None]


def stamps(tx: Tx, name: str, first: int, last: int, count: int, newest: bool = False) -> list[int]:
    """A series' first so many stamps in a range, or its last, in order."""
    query = (
        select(observation.c.stamp)
        .where(observation.c.series_id == select(series.c.id).where(series.c.name == name).scalar_subquery())
        .where(observation.c.stamp.between(first, last))
        .distinct()
        .order_by(observation.c.stamp.desc() if newest else observation.c.stamp)
    )
    return sorted(tx.scalars(query.limit(count)))
