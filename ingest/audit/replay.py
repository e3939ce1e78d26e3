"""Reading stored bytes again, and computing a recorded price again. `verify` and audit bundles share this."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

from fixings import rules
from fixings.actions import Action
from fixings.basis import Basis
from fixings.observations import Batch, Evidence, Facts, Kind
from fixings.prices import Price, Worksheet
from fixings.times import stamp
from ingest.audit.figures import figures_in, working_differences
from sources import cbr, files
from sources.ice import folder
from sources.ice import parse as ice
from sources.iss import parse as iss

PARSERS = iss.PARSERS | ice.PARSERS | folder.PARSERS | cbr.PARSERS

# Wording may improve from release to release; these may not differ.
_COMPARED = {
    *("contract", "status", "usable", "price", "unrounded"),
    *("last_trade_date", "execution_date", "date_source", "unit", "action", "recalls"),
}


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


def differences(recorded: Price, working: Worksheet, basis: Basis, facts: Facts) -> Iterator[str]:
    """How a recorded price differs from the one that its evidence and parameters give."""
    code = recorded.contract
    fixing = rules.settle(basis.case(code, facts))
    if basis.action:
        at, key = basis.action
        actions = {each.key: each.value for each in facts.between(Kind.ACTIONS.of(code), at, at)}
        fixing = Action.model_validate_json(actions[key]).applied_to(fixing)
    again = fixing.summary()
    was, now = (each.model_dump(mode="json", include=_COMPARED) for each in (recorded, again))
    for field in was:
        if was[field] != now[field]:
            yield f"{field} is recorded as {was[field]}, but the evidence gives {now[field]}"
    cited = [[each.model_dump(exclude={"name"}) for each in price.inputs] for price in (recorded, again)]
    if cited[0] != cited[1]:
        yield "the recorded inputs are not those that the evidence gives"
    if _held(recorded) != _held(again):
        yield "the recorded contradictions are not those that the evidence gives"
    yield from working_differences(working, fixing.worksheet())


def _held(price: Price) -> list[list[str]]:
    return [
        [each.check, *figures_in([each.used.figure, each.against.figure])] for each in price.contradictions
    ]
