"""Released functions whose parameters have changed. Only `fixings.moved` leads here."""

from collections.abc import Sequence
from contextlib import nullcontext
from decimal import Decimal
from typing import Any, BinaryIO

from fixings.contracts import Contract
from fixings.observations import Kind
from ingest.app import App
from ingest.intake.importing import Around, Imported, Origin, Upload, store_file
from ingest.intake.operator_identity import Operator
from ingest.pricing.operators import ActionRequest, ActionResult, take_actions
from sources.files import ReadOptions


def act(app: App, *fields: Any, **named: Any) -> ActionResult:
    return take_actions(app, ActionRequest(*fields, **named))[0]


def approve_all(
    app: App, expected: Sequence[tuple[Contract, Decimal | None]], operator: Operator, publish: bool
) -> list[ActionResult]:
    requests = (ActionRequest("approve", code, operator, price, publish=publish) for code, price in expected)
    return take_actions(app, *requests)


def import_file(
    app: App,
    kind: Kind,
    source: BinaryIO,
    name: str,
    options: ReadOptions,
    dry_run: bool = False,
    live: bool = False,
    operator: Operator | None = None,
    correction: bool = False,
    around: Around = lambda *_: nullcontext(),
) -> Imported:
    upload, origin = Upload(kind, source, name, options), Origin(operator, correction, live)
    return store_file(app, upload, origin, dry_run, around)
