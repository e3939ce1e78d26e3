"""Fetching on demand: each request once, until the answers raise no new one."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from fixings.observations import Kind, Outcome
from fixings.prices import Need
from ingest.app import App
from ingest.intake.collect import Collector, Request, Result, source_of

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
        self._unreachable: Counter[str] = Counter()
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
        if self._unreachable[source] >= _GIVE_UP_AFTER:
            failed = (result for result in reversed(self.results.values()) if result.error)
            last = next(result for result in failed if source_of(result.request.series) == source)
            self.results[request] = Result(request, error=last.error)
            failures.append(f"{request.series}: not asked, as {source} cannot be reached")
            return
        result = self.results[request] = self._collector.fetch(request)
        failures += filter(None, [result.failure])
        lost = result.error is not None and result.error.outcome is Outcome.UNREACHABLE
        self._unreachable[source] = self._unreachable[source] + (not is_optional) if lost else 0
