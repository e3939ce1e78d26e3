"""Holding each price against its replay, each event against its price, and each action against what it made."""

import json
from collections.abc import Iterator
from functools import cached_property
from io import BytesIO

from fixings.actions import Action
from fixings.basis import Basis
from fixings.prices import Price, Worksheet
from ingest.audit.findings import Findings
from ingest.audit.parameters import parameters_of
from ingest.audit.replay import price_problems
from store import chain, memos, payloads, prices
from store.database import Tx
from store.facts import StoredFacts


class Records:
    def __init__(self, tx: Tx, findings: Findings) -> None:
        self._tx, self._findings = tx, findings
        self._unpriced: dict[tuple[str, int], tuple[int, Action]] = {}  # by contract and stamp
        self._returned: list[str] = []

    @cached_property
    def _before_the_chain(self) -> dict[str, int]:
        """How many rows of each kind the store had when it was chained."""
        memo = memos.find_latest(self._tx, "migration")
        return json.loads(memo.body) if memo else {}

    def note_action(self, row: chain.Row) -> None:
        """If an operator's action made a price, that must come later in the chain."""
        payloads.write_out(self._tx, row["sha256"], body := BytesIO())
        action = Action.model_validate_json(body.getvalue())
        sets_a_price = action.kind in ("override", "approve", "restate")
        if not action.proposal and (sets_a_price or self._recalls(row["id"], action)):
            self._unpriced[action.contract, row["learnt_at"]] = row["id"], action

    def _recalls(self, number: int, action: Action) -> bool:
        """Whether a decision plainly moved a released price's dates. The first release recalled nothing."""
        if action.kind != "decide" or number <= self._before_the_chain.get("evidence", 0):
            return False
        return any(
            day and day != str(getattr(record, key))
            for record in prices.revisions(self._tx, action.contract)
            if record.revision == action.replaces and record.usable and record.date_source != "postponement"
            for key, day in action.fields.items()
            if key in ("last_trade_date", "execution_date")
        )

    def price_problems(self, link: chain.Link, row: chain.Row) -> Iterator[str]:
        self._findings.prices += 1
        summary, basis = json.loads(row["summary"]), Basis.model_validate_json(row["basis"])
        if basis.action:
            self._unpriced.pop((row["contract"], basis.action[0]), None)
        for column in ("contract", "revision", "status", "price"):
            if row[column] != summary[column]:
                yield f"{column} is both {row[column]} and {summary[column]} in its record"
        known = prices.revisions(self._tx, row["contract"])
        before = [record for record in known if record.id < row["id"]]
        if len(before) + 1 != row["revision"]:
            yield "a price recorded before it is gone"
        elif before and before[-1].seq and not known[len(before)].seq:
            yield "its contract is on the feed, but its event is gone"
        if link.kind == chain.Kind.RETURNED_PRICE:
            self._returned.append(f"{row['contract']} revision {row['revision']}")
            return
        if basis.method == 1 and row["id"] > self._before_the_chain.get("prices", 0):
            yield "it claims the first release's method, but was recorded by a later release"
        self._findings.used(parameters_of(row["contract"], basis))
        working = Worksheet.model_validate_json(row["working"])
        facts = StoredFacts(self._tx, basis.watermark)
        yield from price_problems(Price.model_validate(summary), working, basis, facts, self._findings)

    def event_problems(self, link: chain.Link, row: chain.Row) -> Iterator[str]:
        event, summary = json.loads(row["body"]), prices.find_summary(self._tx, row["price_id"])
        if summary is None:
            yield "its price is gone"
        else:
            carried = (event["seq"], event["data"], event["type"] != "fixing.notice")
            if carried != (row["seq"], summary, summary["usable"]):
                yield f"it does not carry its price, {summary['contract']} revision {summary['revision']}"
        if link.kind == chain.Kind.EVENT:
            if event["chain"] != link.hash.hex():
                yield f"its `chain` is not the hash of link {link.n}"
            if (row["body"], row["message_id"]) != (prices.event_body(event), prices.message_id(event)):
                yield "its text or its message id is not as it was written"

    def note_memo(self, row: chain.Row) -> None:
        if row["kind"] == "migration":
            old = json.loads(row["body"])
            self._findings.notes.append(
                f"The first {old['evidence']} piece(s) of evidence, {old['prices']} price(s) and {old['events']} "
                f"event(s) were chained as they stood, when the store was migrated from schema {old['schema']}."
            )

    def conclude(self) -> None:
        for number, action in self._unpriced.values():
            problem = f"{action.by}'s {action.kind} of {action.contract} made a price, which is gone"
            self._findings.fault(f"evidence {number}", problem)
        if self._returned:
            self._findings.notes.append(
                "Not replayed, as they were taken back from clearing after a restore and their evidence is lost: "
                f"{', '.join(self._returned)}."
            )
