"""The day on which a daemon first led the store. The contracts that were executed before it are left to backfill."""

from datetime import date

from fixings.times import moscow_date
from ingest.app import App
from sources.clock import is_confirmed, sources_time
from store import state

_UNSURE_SECONDS = 600


class FirstDay:
    """The host's clock may be wrong at a first start, so for ten minutes the day follows the sources' time.

    Later it is changed only if a source shows that it has not come yet.
    """

    def __init__(self, app: App) -> None:
        self._app = app
        self._day: date | None = None
        self._unsure_until = float("-inf")

    def keep(self) -> bool:
        """Call this often while leading. Returns whether the day has changed."""
        clock = self._app.clock
        if self._day is None:
            with self._app.db.read() as tx:
                stored = state.get(tx, state.FIRST_DAY)
            self._day = date.fromisoformat(stored) if stored else date.max
            self._unsure_until = self._unsure_until if stored else clock.monotonic() + _UNSURE_SECONDS
        today, is_new = moscow_date(sources_time(clock)), clock.monotonic() < self._unsure_until
        is_ahead = self._day > today and (is_new or is_confirmed(clock))
        is_behind = is_new and (today - self._day).days > 1  # Midnight alone moves nothing.
        if is_ahead or is_behind:
            with self._app.db.write() as tx:
                state.put(tx, state.FIRST_DAY, str(today))
            self._day = today
        return is_ahead or is_behind
