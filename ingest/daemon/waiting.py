"""When the daemon may record a price that it has worked out.

A price rests on what is stored, and a source may know more by now. So the price waits until its sources have been
asked, until the ICE folder has been read, and until candles that may decide it have had their chance.
"""

from collections.abc import Collection
from datetime import datetime, timedelta

from fixings.inputs.ice_folder import ice_needs
from fixings.prices import Need, Status
from fixings.times import moscow
from ingest.app import App
from ingest.daemon import timetable
from ingest.daemon.fetcher import Fetcher
from ingest.daemon.folder import Folder
from ingest.intake import plan
from ingest.watch.watchlist import ContractState
from sources.clock import is_in_doubt, is_untold, skew_of, sources_time
from store.alerts import open_alerts

# After a start or a pause, a price waits this long at most for its sources to be asked once.
CATCH_UP = timedelta(seconds=20)
# How long after the statuses are due a price waits for candles that were asked for and have not come.
_RETRIES_AWAITED = timedelta(minutes=3)


class Waiting:
    def __init__(self, app: App, fetcher: Fetcher, folder: Folder | None) -> None:
        self._app, self._fetcher, self._folder = app, fetcher, folder
        self._started_at = app.clock.monotonic()

    def restart(self) -> None:
        """The daemon has just taken the lead, or is back from a pause."""
        self._started_at = self._app.clock.monotonic()

    def must_wait(self, state: ContractState) -> bool:
        now = self._app.clock.now()
        if state.is_news and (
            self._has_a_source_to_ask(state, now)
            or self._awaits_the_folder(state)
            or self._doubts_the_time(state)
            or _awaits_candles(state, now)
        ):
            return True
        series = set(plan.reference_series(self._app, [state.fixing.contract.asset]))
        if state.fixing.status is not Status.FINAL:
            series |= {name for need in state.fixing.needs for name in need.series}
        return self.is_catching_up(series)

    def is_catching_up(self, series: Collection[str]) -> bool:
        """Whether the daemon has just started, and has yet to ask for one of these series."""
        if not self.has_just_started:
            return False
        return self._fetcher.is_behind(series) or bool(self._folder and self._folder.looks < 2)

    @property
    def has_just_started(self) -> bool:
        return self._app.clock.monotonic() < self._started_at + CATCH_UP.total_seconds()

    def _has_a_source_to_ask(self, state: ContractState, now: datetime) -> bool:
        return not all(map(self._fetcher.has_asked, timetable.before_acting(self._app, state, now)))

    def _awaits_the_folder(self, state: ContractState) -> bool:
        folder, needs = self._folder, ice_needs(state.fixing)
        if not (folder and needs):
            return False
        if state.fixing.status is not Status.FALLBACK:
            return folder.is_behind
        cutoff = max(need.cutoff for need in needs)
        has_looked = all(need.met for need in needs) or folder.has_looked_since(cutoff)
        return folder.is_behind or folder.may_grow or not has_looked

    def _doubts_the_time(self, state: ContractState) -> bool:
        """A source that may not correct the clock can still show that the day, or a cut-off, has not come."""
        clock = self._app.clock
        if state.fixing.status is Status.FALLBACK and (is_untold(clock) or skew_of(clock)):
            with self._app.db.read() as tx:
                was_wrong = is_untold(clock) and any(alert.key == "clock" for alert in open_alerts(tx))
            if was_wrong or self.is_catching_up({task.request.series for task in self._fetcher.tasks}):
                return True
        moments = [moscow(state.execution), *(need.cutoff for need in state.awaited)]
        return is_in_doubt(clock) and any(sources_time(clock) < moment <= clock.now() for moment in moments)


def _awaits_candles(state: ContractState, now: datetime) -> bool:
    """Nobody is called for a provisional price that the shares' candles may make final in a moment."""

    def may_be_filled(need: Need) -> bool:
        is_unasked = bool(need.fillers) and now <= need.cutoff + timetable.GIVE_UP
        return is_unasked or (bool(need.retries) and now < need.due + _RETRIES_AWAITED)

    return state.fixing.status is Status.PROVISIONAL and any(map(may_be_filled, state.fixing.needs))
