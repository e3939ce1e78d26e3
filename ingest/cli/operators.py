"""Operators' commands. Each is kept as evidence, with who and why."""

import os
from collections.abc import Mapping
from typing import Annotated

import typer

from fixings.errors import InputError, quoted
from ingest.cli import reports
from ingest.cli.arguments import AsJson, Code, day, open_app, positive
from ingest.cli.output import group, say, show_json

commands = group()

Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept, and goes to the feed.")]
By = Annotated[
    str | None,
    typer.Option(
        "--by", "--name", metavar="NAME", help="Who, unless FIXINGS_TOKEN holds an operator's token."
    ),
]
Publish = Annotated[
    bool, typer.Option(help="Put it on the feed. A contract that is on the feed always goes.")
]
Expected = Annotated[
    str | None, typer.Option("--price", metavar="PRICE", help="Refuse unless this is the price.")
]


def _act(
    context: typer.Context,
    code: str,
    reason: str,
    by: str | None,
    as_json: bool,
    price: str | None = None,
    publish: bool = True,
    fields: Mapping[str, str] | None = None,
    early: bool = False,
) -> None:
    from ingest.audit.explain import current_price
    from ingest.pricing.operators import Operator, act

    amount = None if price is None else positive("--price", price)
    app = open_app(context)
    contract, kind = app.contract(code), str(context.info_name)
    operator = Operator(reason, by, os.environ.get("FIXINGS_TOKEN") or None)
    done = act(app, kind, contract, operator, amount, fields, publish, early)
    if as_json:
        show_json(done.record or done.action.model_dump())
    elif done.action.proposal:
        what = done.action.price or ", ".join(
            f"{key} {value or 'withdrawn'}" for key, value in done.action.fields.items()
        )
        say(
            f"{done.action.by} proposes to {kind} {contract}: {what}. Nothing has changed yet.",
            "A second operator must run the same command with their own token within 24 hours.",
        )
    elif done.record:
        by_rule = done.record.action and done.record.action.rule_price
        say(
            reports.headline(done.record),
            *[f"The rule gives {by_rule}."] if by_rule not in (None, done.record.price) else [],
            *[f"On the feed as event {done.record.seq}."] if done.record.seq else [],
        )
    else:
        with app.db.read() as tx:
            say("The decision is kept.", *reports.summary(current_price(app, tx, contract)))


@commands.command()
def override(
    context: typer.Context,
    code: Code,
    price: Annotated[
        str, typer.Option("--price", metavar="PRICE", help="The price, in the contract's unit.")
    ],
    reason: Reason,
    by: By = None,
    publish: Publish = True,
    early: Annotated[bool, typer.Option("--early", help="Allow it before the last trading day.")] = False,
    as_json: AsJson = False,
) -> None:
    """Set a price by hand and release it."""
    _act(context, code, reason, by, as_json, price, publish, early=early)


@commands.command()
def approve(
    context: typer.Context,
    code: Code,
    reason: Reason,
    by: By = None,
    price: Expected = None,
    publish: Publish = True,
    as_json: AsJson = False,
) -> None:
    """Sign off a provisional price and release it."""
    _act(context, code, reason, by, as_json, price, publish)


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
    _act(context, code, reason, by, as_json, price, publish)


Date = Annotated[str | None, typer.Option(metavar="DATE", help="The date that the exchange has set.")]
Limit = Annotated[str | None, typer.Option(metavar="NUMBER", help="A limit that the exchange has set.")]


@commands.command()
def decide(
    context: typer.Context,
    code: Code,
    reason: Reason,
    by: By = None,
    last_trade_date: Date = None,
    execution_date: Date = None,
    window: Annotated[
        str | None, typer.Option(metavar="HH:MM-HH:MM", help="The index window, in Moscow time.")
    ] = None,
    rate_min: Limit = None,
    rate_max: Limit = None,
    price_min: Limit = None,
    price_max: Limit = None,
    as_json: AsJson = False,
) -> None:
    """Record the exchange's decision: a moved date or window, or a limit.

    The value `none` withdraws an earlier decision. A released price stays as it is until it is restated.
    """
    dates = {"last_trade_date": last_trade_date, "execution_date": execution_date}
    limits = {"rate_min": rate_min, "rate_max": rate_max, "price_min": price_min, "price_max": price_max}
    fields = {
        key: ""
        if text == "none"
        else str((day if key in dates else positive)(f"--{key.replace('_', '-')}", text))
        for key, text in (dates | limits).items()
        if text is not None
    }
    if window is not None:
        edges = ["", ""] if window == "none" else [edge.strip() for edge in window.split("-")]
        if len(edges) != 2 or (window != "none" and not all(":" in edge for edge in edges)):
            raise InputError(f"--window {quoted(window)} is not a window; write it like 12:30-13:30")
        fields |= {"window_start": edges[0], "window_end": edges[1]}
    _act(context, code, reason, by, as_json, fields=fields)
