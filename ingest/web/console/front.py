"""The front page: the overview, with its expiries sorted into today's, the coming and the earlier."""

from ingest.app import App
from ingest.watch.overview import overview


def view(app: App) -> dict[str, object]:
    service = overview(app)
    others = [expiry for expiry in service.expiries if not expiry.current]
    earlier = [expiry for expiry in others if expiry.execution_date < app.today()]
    return dict(service) | {
        "current": [expiry for expiry in service.expiries if expiry.current],
        "coming": [expiry for expiry in others if expiry not in earlier],
        "earlier": earlier[::-1],
    }
