"""Reading stored bytes again, and computing a recorded price again. `verify` and audit bundles share this."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from tempfile import SpooledTemporaryFile
from typing import BinaryIO, cast

from fixings import settlement
from fixings.actions import Action
from fixings.basis import Basis
from fixings.case import METHOD
from fixings.errors import InputError
from fixings.exact import exactly
from fixings.observations import Batch, Evidence, Facts, Kind
from fixings.prices import Fixing, Price, Status, Worksheet
from fixings.rules.editions import window_of
from fixings.times import stamp
from ingest.audit import earlier_prices
from ingest.audit.cited_inputs import cited_rows
from ingest.audit.figures import figures_in, has_arithmetic, working_differences
from ingest.audit.findings import EarlierPrice, Findings
from sources import cbr, files
from sources.ice import folder
from sources.ice import parse as ice
from sources.iss import parse as iss
from sources.replies import RETRACTIONS_PARSER, read_retractions

PARSERS = iss.PARSERS | ice.PARSERS | folder.PARSERS | cbr.PARSERS | {RETRACTIONS_PARSER: read_retractions}

# Wording may improve from release to release; these may not differ.
_OUTCOME = {"contract", "status", "usable", "price", "unrounded", "unit", "action", "recalls"}
_DATES = {"last_trade_date", "execution_date", "date_source"}


def scratch_file() -> BinaryIO:
    return cast(BinaryIO, SpooledTemporaryFile(32 << 20))


def parse_again(evidence: Evidence, body: BinaryIO) -> Iterable[Batch]:
    """The observations in a piece of evidence. A failed request has none."""
    body.seek(0)
    if evidence.parser == "file":
        options = files.ReadOptions(**evidence.context["options"])
        return files.read_observations(body, Kind(evidence.context["kind"]), evidence.url, options)
    if evidence.parser == "operator":
        return Action.model_validate_json(body.read()).batches(stamp(evidence.learnt_at))
    if not evidence.parser:
        return ()
    return PARSERS[evidence.parser](body.read(), evidence.context, evidence.made_at)


def price_problems(
    price: Price, working: Worksheet, basis: Basis, facts: Facts, findings: Findings
) -> Iterator[str]:
    """What is wrong with a recorded price. One of an earlier method that differs today is listed in `findings`."""
    action = _action(price.contract, basis, facts)
    if action and action.price and price.price != Decimal(action.price):
        yield f"it is recorded at {price.price}, but {action.by} signed off {action.price}"
    if basis.method == METHOD:
        yield from differences(price, working, basis, facts)
    elif not _is_repeated(price, working, basis, facts):
        with exactly():
            problems = list(_earlier_problems(price, working, basis, facts))
        yield from problems
        if not problems:
            today = settlement.settle(basis.case(price.contract, facts))
            findings.earlier.append(EarlierPrice.of(price, basis, today))


def differences(recorded: Price, working: Worksheet, basis: Basis, facts: Facts) -> Iterator[str]:
    """How a recorded price differs from the one that today's rules give on its evidence and parameters."""
    fixing = _after_the_action(settlement.settle(basis.case(recorded.contract, facts)), basis, facts)
    again = fixing.summary()
    yield from _other_fields(recorded, again, _OUTCOME | _DATES)
    inputs = [[cited.model_dump(exclude={"name"}) for cited in price.inputs] for price in (recorded, again)]
    if inputs[0] != inputs[1]:
        yield "the recorded inputs are not those that the evidence gives"
    if _contradiction_figures(recorded) != _contradiction_figures(again):
        yield "the recorded contradictions are not those that the evidence gives"
    yield from working_differences(working, fixing.worksheet())


def _is_repeated(price: Price, working: Worksheet, basis: Basis, facts: Facts) -> bool:
    try:
        return not any(differences(price, working, basis, facts))
    except InputError:  # Today's rules may leave nothing for its operator to approve.
        return False


def _earlier_problems(price: Price, working: Worksheet, basis: Basis, facts: Facts) -> Iterator[str]:
    case = earlier_prices.with_its_calendar(basis.case(price.contract, facts))
    inputs = cited_rows(price, working, facts)
    if absent := [cited for cited, rows in inputs if not rows]:
        for cited in absent:
            yield f"the evidence that it cites does not give the {cited.name} as {cited.value}"
        return
    if sorted(working.evidence) != sorted(cited.name for cited in price.inputs):
        yield "its working cites other evidence than the price rests on"
    today = settlement.before_the_gate(case)
    if not earlier_prices.inputs_fit(working, case, inputs, today):
        yield "it does not cite the inputs that its rule takes"
        return
    own = _after_the_action(earlier_prices.from_its_own_inputs(price, working, case, inputs), basis, facts)
    yield from _other_fields(price, own.summary(), {*_OUTCOME, "contradictions"})
    is_a_mean = window_of(case) and has_arithmetic(working)
    if is_a_mean and not earlier_prices.windows_fit(price, working, case, inputs):
        yield "its mean is not taken over the time that its charts and its terms give"
    is_a_usable_mean = price.status is Status.FINAL and is_a_mean
    has_a_gap = is_a_usable_mean and not earlier_prices.may_be_usable(working, case, inputs)
    if has_a_gap or not earlier_prices.status_fits(price, working, today):
        yield f"status is recorded as {price.status}, which its inputs do not give"
    if not earlier_prices.dates_fit(price, working, case):
        yield f"its dates, {price.last_trade_date} and {price.execution_date}, are not those that the evidence gives"
    yield from earlier_prices.working_problems(working, case, inputs, own, today)


def _action(code: str, basis: Basis, facts: Facts) -> Action | None:
    if not basis.action:
        return None
    at, key = basis.action
    actions = {row.key: row.value for row in facts.between(Kind.ACTIONS.of(code), at, at)}
    return Action.model_validate_json(actions[key])


def _after_the_action(fixing: Fixing, basis: Basis, facts: Facts) -> Fixing:
    action = _action(fixing.contract.code, basis, facts)
    return action.applied_to(fixing) if action else fixing


def _other_fields(recorded: Price, again: Price, fields: set[str]) -> Iterator[str]:
    was, now = (price.model_dump(mode="json", include=fields) for price in (recorded, again))
    for field in was:
        if was[field] != now[field]:
            yield f"{field} is recorded as {was[field]}, but the evidence gives {now[field]}"


def _contradiction_figures(price: Price) -> list[list[str]]:
    held_by = price.contradictions
    return [[held.check, *figures_in([held.used.figure, held.against.figure])] for held in held_by]
