"""The front page: the overview, with its expiries sorted into today's, the coming and the earlier."""

from ingest.app import App
from ingest.watch.overview import overview


def view(app: App) -> dict[str, object]:
    found = overview(app)
    others = [each for each in found.expiries if not each.current]
    earlier = [each for each in others if each.execution_date < app.today()]
    return dict(found) | {
        "current": [each for each in found.expiries if each.current],
        "coming": [each for each in others if each not in earlier],
        "earlier": earlier[::-1],
    }
