"""Filling a template. Every value is escaped, and nothing marks one as safe."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse

from fixings.times import readable, to_second
from ingest.app import App
from ingest.watch.problems.wording import counted

_TEMPLATES = Environment(
    loader=PackageLoader("ingest.web.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {"counted": counted, "to_minute": readable, "to_second": to_second}


def page(app: App, template: str, values: Mapping[str, Any], status: int = 200) -> HTMLResponse:
    frame = {"banner": app.settings.banner, "now": app.clock.now()}
    return HTMLResponse(_TEMPLATES.get_template(template).render(frame | dict(values)), status)
