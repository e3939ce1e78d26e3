"""Fetching on demand: each request once, until the answers raise no new one."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from fixings.observations import Kind, Outcome
from fixings.prices import Need
from ingest.app import App
from ingest.intake.collect import Collector, Request, Result, source_of
from sources.errors import SourceError

Track = Callable[[Sequence[Request]], Iterable[Request]]

# After this many series in a row could not be reached, a source is not asked for the rest.
_GIVE_UP_AFTER = 4

# A price can do without these, so their failure is not the command's.
_OPTIONAL = (Kind.DESCRIPTIONS, Kind.SHARE_CANDLES)


class Gathering:
    def __init__(
        self, app: App, track: Track = iter, is_needless: Callable[[Request], bool] = lambda _: False
    ) -> None:
        self._collector, self._track, self._is_needless = Collector(app), track, is_needless
        self._unreachable: dict[str, list[SourceError]] = defaultdict(list)  # by source, in a row
        self.results: dict[Request, Result] = {}
        self.failures: list[str] = []
        self.passed_over: list[str] = []  # failures that no price depends on

    def exhaust(self, wanted: Callable[[], Iterable[Request]]) -> None:
        """An answer can raise a new need, as a failed condition does for the next day."""
        while requests := [request for request in dict.fromkeys(wanted()) if request not in self.results]:
            for request in self._track(requests):
                self._fetch(request)

    def results_for(self, need: Need) -> list[Result]:
        return [result for request, result in self.results.items() if request.series in need.series]

    def _fetch(self, request: Request) -> None:
        source, is_optional = source_of(request.series), request.kind in _OPTIONAL
        failures = self.passed_over if is_optional or self._is_needless(request) else self.failures
        errors = self._unreachable[source]
        if len(errors) >= _GIVE_UP_AFTER:
            self.results[request] = Result(request, error=errors[-1])
            failures.append(f"{request.series}: not asked, as {source} cannot be reached")
            return
        result = self.results[request] = self._collector.fetch(request)
        failures += filter(None, [result.failure])
        if result.error is None or result.error.outcome is not Outcome.UNREACHABLE:
            errors.clear()
        elif not is_optional:
            errors.append(result.error)
