"""Taking a file or a reply out of use. Its bytes stay, and the prices that were recorded on it still replay."""

import re
from dataclasses import dataclass

from fixings.actions import Action
from fixings.errors import InputError, quoted
from fixings.inputs.statements import is_withdrawn
from fixings.observations import Evidence, kind_of
from ingest.app import App
from ingest.intake.operator_identity import Operator
from ingest.pricing.actions import keep_action, new_action
from ingest.pricing.effects import Effect, effects
from store import evidence as evidence_store
from store.database import Tx
from store.facts import StoredFacts


@dataclass(frozen=True)
class Withdrawal:
    action: Action
    evidence: Evidence  # its last import, or the last time that it was received
    values: int
    effects: list[Effect]


def withdraw(app: App, prefix: str, operator: Operator) -> Withdrawal:
    with app.db.write() as tx:
        copies = _in_use(tx, prefix)
        action = new_action(app, tx, "withdraw", "*", operator)
        action = action.model_copy(update={"fields": {"sha256": copies[0].sha256}})
        action, kept = keep_action(app, tx, action)
        with_news = [copy.id for copy in copies if copy.news]
        spans = evidence_store.days_given(tx, with_news, kind_of(copies[0].series))
        dated = {series: span for series, span in spans.items() if span[0]}
        values = max(copy.news for copy in copies)
        return Withdrawal(action, copies[-1], values, effects(app, tx, kept.id, dated))


def _in_use(tx: Tx, prefix: str) -> list[Evidence]:
    digits = prefix.strip().lower()
    if not re.fullmatch(r"[0-9a-f]{1,64}", digits):
        cause = f"{quoted(prefix)} is not the start of a SHA-256, which is hexadecimal"
        raise InputError(f"{cause}; see `fixings evidence`")
    copies = evidence_store.with_hash(tx, digits)
    if not copies:
        raise InputError(f"no file or reply has a hash that starts with {digits}; see `fixings evidence`")
    if (count := len({copy.sha256 for copy in copies})) > 1:
        raise InputError(f"{count} files or replies start with {digits}; give more of the hash")
    withdrawn = StoredFacts(tx).withdrawn
    if not (in_use := [copy for copy in copies if not is_withdrawn(copy, withdrawn)]):
        raise InputError(f"{digits} is withdrawn already; to bring a file back, import it again")
    return in_use
