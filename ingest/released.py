"""Released functions whose parameters have changed. Only `fixings.moved` leads here."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from fixings.contracts import Contract
from ingest.app import App
from ingest.intake.operator_identity import Operator
from ingest.pricing.operators import ActionRequest, ActionResult, take_actions


def act(app: App, *fields: Any, **named: Any) -> ActionResult:
    return take_actions(app, ActionRequest(*fields, **named))[0]


def approve_all(
    app: App, expected: Sequence[tuple[Contract, Decimal | None]], operator: Operator, publish: bool
) -> list[ActionResult]:
    requests = (
        ActionRequest("approve", contract, operator, price, publish=publish) for contract, price in expected
    )
    return take_actions(app, *requests)
