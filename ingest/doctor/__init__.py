"""`fixings doctor`: a live check of each route and of this host's set-up, with a remedy for each failure."""

import json
from collections.abc import Sequence
from pathlib import Path

from ingest.app import App
from ingest.doctor.check import Check
from ingest.doctor.host import check_host
from ingest.doctor.routes import check_routes
from ingest.intake.services import Services


def examine(app: App, test_alerts: bool) -> list[Check]:
    services = Services(app)
    routes = check_routes(app, services)
    return [*routes, *check_host(app, services, routes, test_alerts)]


def save_replies(checks: Sequence[Check], folder: Path) -> int:
    """Write each reply's body, and a report that names them. Headers, which may hold secrets, are left out."""
    report, count = [], 0
    for check in checks:
        files = {}
        for url, body in check.replies:
            count += 1
            files[f"{count:02}.reply"] = url
            (folder / f"{count:02}.reply").write_bytes(body)
        report.append(check.document() | {"replies": files})
    (folder / "report.json").write_text(json.dumps(report, indent=2), encoding="utf-8")
    return count
