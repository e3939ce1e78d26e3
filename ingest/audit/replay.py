"""Reading stored bytes again, and computing a recorded price again. `verify` and audit bundles share this."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast

from fixings import rules
from fixings.actions import Action
from fixings.observations import Batch, Evidence, Facts, Kind
from fixings.times import stamp
from ingest.pricing.settle import recorded_case
from sources import cbr, files
from sources.ice import parse as ice
from sources.iss import parse as iss

PARSERS = iss.PARSERS | ice.PARSERS | cbr.PARSERS

# Wording may improve from release to release; these may not differ.
_COMPARED = (
    "contract",
    "status",
    "usable",
    "price",
    "unrounded",
    "last_trade_date",
    "execution_date",
    "action",
)
_OF_AN_INPUT = ("series", "value", "date", "source", "evidence", "evidence_count")


@contextmanager
def scratch_file() -> Iterator[BinaryIO]:
    with SpooledTemporaryFile(32 << 20) as file:
        yield cast(BinaryIO, file)


def parse_again(item: Evidence, body: BinaryIO) -> Iterable[Batch]:
    """The observations in a piece of evidence. A failed request has none."""
    body.seek(0)
    if item.parser == "file":
        options = files.ReadOptions(**item.context["options"])
        return files.read_observations(body, Kind(item.context["kind"]), item.url, options)
    if item.parser == "operator":
        return Action.model_validate_json(body.read()).batches(stamp(item.learnt_at))
    return PARSERS[item.parser](body.read(), item.context, item.learnt_at) if item.parser else ()


def differences(recorded: Mapping[str, Any], basis: Mapping[str, Any], facts: Facts) -> Iterator[str]:
    """How a recorded price differs from the one that its evidence and parameters give."""
    code = recorded["contract"]
    fixing = rules.settle(recorded_case(code, basis, facts))
    if "action" in basis:
        at, key = basis["action"]
        actions = {each.key: each.value for each in facts.between(Kind.ACTIONS.of(code), at, at)}
        fixing = Action.model_validate_json(actions[key]).applied_to(fixing)
    again = fixing.document()
    for field in _COMPARED:
        if recorded[field] != again[field]:
            yield f"{field} is recorded as {recorded[field]}, but the evidence gives {again[field]}"
    was, now = (
        [[each[key] for key in _OF_AN_INPUT] for each in price["inputs"]] for price in (recorded, again)
    )
    if was != now:
        yield "the recorded inputs are not those that the evidence gives"
