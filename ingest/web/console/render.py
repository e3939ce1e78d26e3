"""Filling a template. Every value is escaped, and nothing marks one as safe."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse

from fixings.times import MOSCOW, readable
from ingest.app import App
from ingest.watch.problems.wording import counted


def _to_second(moment: datetime) -> str:
    return f"{moment.astimezone(MOSCOW):%Y-%m-%d %H:%M:%S} MSK"


_TEMPLATES = Environment(
    loader=PackageLoader("ingest.web.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {"counted": counted, "to_minute": readable, "to_second": _to_second}


def page(app: App, template: str, values: Mapping[str, Any], status: int = 200) -> HTMLResponse:
    frame = {"banner": app.settings.banner, "now": app.clock.now()}
    return HTMLResponse(_TEMPLATES.get_template(template).render(frame | dict(values)), status)
