"""Filling a template. Every value is escaped, and nothing marks one as safe."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse

from fixings.times import MOSCOW, iso, readable
from ingest.app import App
from ingest.watch.today import counted


def _to_minute(moment: str) -> str:
    return readable(datetime.fromisoformat(moment))


def _to_second(moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone(MOSCOW):%Y-%m-%d %H:%M:%S} MSK"


_TEMPLATES = Environment(
    loader=PackageLoader("ingest.web.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {"counted": counted, "to_minute": _to_minute, "to_second": _to_second}


def page(app: App, template: str, values: Mapping[str, Any], status: int = 200) -> HTMLResponse:
    frame = {"banner": app.settings.banner, "now": iso(app.clock.now())}
    return HTMLResponse(_TEMPLATES.get_template(template).render(frame | dict(values)), status)
