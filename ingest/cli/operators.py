"""Operators' commands. Each is kept as evidence, with who and why."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fixings.errors import InputError, quoted
from ingest.cli import reports
from ingest.cli.arguments import AsJson, Code, argument, day, flag, open_app, operator, option, positive
from ingest.cli.output import group, say, section, show_json

if TYPE_CHECKING:
    from fixings.contracts import Contract
    from ingest.app import App
    from ingest.intake.operator_identity import Operator
    from ingest.pricing.operators import ActionResult

commands = group()

Reason = Annotated[str, option("TEXT", "Why. It is kept, and goes to the feed.")]
By = Annotated[
    str | None, option("NAME", "Who, unless FIXINGS_TOKEN holds an operator's token.", "--by", "--name")
]
Publish = Annotated[
    bool, typer.Option(help="Put it on the feed. A contract that is on the feed always goes.")
]
Expected = Annotated[str | None, option("PRICE", "Refuse unless this is the price.", "--price")]


def _act(
    context: typer.Context,
    prices: Sequence[tuple[str, str | None]],
    who: "Operator",
    as_json: bool,
    **options: Any,
) -> None:
    """Take the command's action on each contract, which comes with the text of its --price, if any."""
    from ingest.pricing.operators import ActionRequest, take_actions

    amounts = [(code, None if price is None else positive("--price", price)) for code, price in prices]
    app, kind = open_app(context), str(context.info_name)
    requests = [ActionRequest(kind, app.contract(code), who, amount, **options) for code, amount in amounts]
    results = take_actions(app, *requests)
    if as_json:
        shown = [result.record or result.action.model_dump() for result in results]
        show_json(shown if len(shown) > 1 else shown[0])
        return
    for request, result in zip(requests, results, strict=True):
        _tell(app, request.contract, result)


def _tell(app: "App", contract: "Contract", result: "ActionResult") -> None:
    from ingest.audit.explain import current_price
    from ingest.pricing.expiries import dates_of

    action, record = result.action, result.record
    if action.proposal:
        fields = ", ".join(f"{key} {value or 'withdrawn'}" for key, value in action.fields.items())
        say(*reports.proposal(action.by, f"{action.kind} {contract}: {action.price or fields}"))
    elif record and record.recalls:
        say(f"The decision is kept, and revision {record.recalls} of {contract} is recalled.")
        say(f"A new price is due on {record.execution_date}.")
    elif record:
        say(reports.headline(record))
        if record.action and record.action.rule_price not in (None, record.price):
            say(f"The rule gives {record.action.rule_price}.")
        if result.their_price not in (None, record.price):
            say(f"The exchange has {result.their_price}.")
    elif app.catalogue.terms(contract).traits.delivered:
        dates = dates_of(app, contract)
        say("The decision is kept.")
        say(f"Last trading day {dates.last_trade_date}, delivery {dates.execution_date}")
    else:
        with app.db.read() as tx:
            say("The decision is kept.", *reports.summary(current_price(app, tx, contract)))
    if record and record.seq:
        say(f"On the feed as event {record.seq}.")


_Insist = Annotated[bool, flag("--insist", "Allow it 20% or more from the rule's or the exchange's price.")]
_Seen = Annotated[str | None, option("ID", "Refuse unless it is the description that an alert gave this id.")]


@commands.command()
def override(
    context: typer.Context,
    code: Code,
    price: Annotated[str, option("PRICE", "The price, in the contract's unit.", "--price")],
    reason: Reason,
    by: By = None,
    publish: Publish = True,
    early: Annotated[bool, flag("--early", "Allow it before the last trading day.")] = False,
    insist: _Insist = False,
    as_json: AsJson = False,
) -> None:
    """Set a price by hand and release it."""
    _act(context, [(code, price)], operator(reason, by), as_json, publish=publish, early=early, insist=insist)


@commands.command()
def approve(
    context: typer.Context,
    codes: Annotated[list[str], argument("CODE...", "One contract, or several such as MIX and MXI.")],
    reason: Reason,
    by: By = None,
    price: Annotated[
        list[str] | None,
        option("PRICE", "Refuse unless this is the price; one for each contract, in order.", "--price"),
    ] = None,
    publish: Publish = True,
    as_json: AsJson = False,
) -> None:
    """Sign off provisional prices and release them: all, or none."""
    if price and len(price) != len(codes):
        raise InputError(f"give one --price for each of the {len(codes)} contract(s), in order, or none")
    _act(context, list(zip_longest(codes, price or ())), operator(reason, by), as_json, publish=publish)


@commands.command()
def restate(
    context: typer.Context,
    code: Code,
    reason: Reason,
    by: By = None,
    price: Expected = None,
    publish: Publish = True,
    as_json: AsJson = False,
) -> None:
    """Release a new revision from late or corrected input."""
    _act(context, [(code, price)], operator(reason, by), as_json, publish=publish)


Date = Annotated[str | None, option("DATE", "The date that the exchange has set.")]
Limit = Annotated[str | None, option("NUMBER", "A limit that the exchange has set.")]


@commands.command()
def decide(
    context: typer.Context,
    code: Code,
    reason: Reason,
    by: By = None,
    last_trade_date: Date = None,
    execution_date: Date = None,
    window: Annotated[str | None, option("HH:MM-HH:MM", "The index window, in Moscow time.")] = None,
    rate_min: Limit = None,
    rate_max: Limit = None,
    price_min: Limit = None,
    price_max: Limit = None,
    as_json: AsJson = False,
) -> None:
    """Record the exchange's decision: a moved date or window, or a limit.

    The value `none` withdraws an earlier decision. A moved date recalls a released price; after any other
    decision it stays as it is until it is restated.
    """
    dates = {"last_trade_date": last_trade_date, "execution_date": execution_date}
    limits = {"rate_min": rate_min, "rate_max": rate_max, "price_min": price_min, "price_max": price_max}
    fields = {}
    for key, text in (dates | limits).items():
        if text is not None:
            parse, option_name = day if key in dates else positive, f"--{key.replace('_', '-')}"
            fields[key] = "" if text == "none" else str(parse(option_name, text))
    if window is not None:
        edges = ["", ""] if window == "none" else [edge.strip() for edge in window.split("-")]
        if len(edges) != 2 or (window != "none" and not all(":" in edge for edge in edges)):
            raise InputError(f"--window {quoted(window)} is not a window; write it like 12:30-13:30")
        fields |= {"window_start": edges[0], "window_end": edges[1]}
    _act(context, [(code, None)], operator(reason, by), as_json, fields=fields)


@commands.command()
def withdraw(
    context: typer.Context,
    sha256: Annotated[str, argument("SHA256", "Its hash, or a start of it that no other has.")],
    reason: Reason,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Take a file or a reply out of use.

    Its bytes stay, and recorded prices still replay. `fixings evidence` lists the hashes.
    """
    from ingest.pricing.withdrawals import withdraw as take_out

    result = take_out(open_app(context), sha256, operator(reason, by))
    action, evidence = result.action, result.evidence
    what = f"{str(evidence.sha256)[:12]} ({evidence.url})"
    if as_json:
        show_json({"sha256": evidence.sha256, "proposal": action.proposal, "prices": result.effects})
    elif action.proposal:
        say(*reports.proposal(action.by, f"withdraw {what}"))
    else:
        say(f"Withdrew {what}, which gave {result.values} value(s).")
        if not evidence.is_file:
            say("Values that later replies only repeated are out too, until they are fetched again.")
        say(*section("Prices that this changes", reports.effects(result.effects)))


@commands.command()
def acknowledge(
    context: typer.Context,
    code: Code,
    reason: Reason,
    by: By = None,
    seen: _Seen = None,
    as_json: AsJson = False,
) -> None:
    """Accept a change in the exchange's description of a contract, so that it holds the price no more."""
    from ingest.pricing.operators import acknowledge as accept

    app = open_app(context)
    action, change = accept(app, app.contract(code), operator(reason, by), seen)
    if as_json:
        show_json(action.model_dump() | {"was": change.accepted.value, "now": change.current.value})
        return
    say(f"It was: {change.accepted.value}", f"It is:  {change.current.value}")
    what = f"acknowledge the description of {action.contract}"
    say(*reports.proposal(action.by, what) if action.proposal else ["The change is acknowledged."])
