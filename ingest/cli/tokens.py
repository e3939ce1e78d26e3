"""Commands for access tokens."""

from typing import Annotated

import typer

from ingest.cli.arguments import AsJson, argument, flag, open_app
from ingest.cli.output import group, say, show_json, table

commands = group()
token_commands = group("Make, list and revoke access tokens.")
commands.add_typer(token_commands, name="token")
TokenName = Annotated[str, argument("NAME", "Whose token it is.")]


@token_commands.command("create")
def create_token(
    context: typer.Context,
    name: TokenName,
    operator: Annotated[bool, flag("--operator", "It may act on prices, not only read them.")] = False,
) -> None:
    """Make a token and print it, once."""
    from store import tokens

    app = open_app(context)
    with app.db.write() as tx:
        # Printed before the commit, so that a token that nobody has seen does not use up its name.
        print(tokens.create(tx, name, operator, app.clock.now()), flush=True)


@token_commands.command("list")
def list_tokens(context: typer.Context, as_json: AsJson = False) -> None:
    """List the tokens by name."""
    from fixings.times import iso
    from store import tokens

    with open_app(context).db.read() as tx:
        listed = tokens.listing(tx)
    keys = ("name", "role", "created_at", "revoked_at")
    rows = []
    for token in listed:
        role = "operator" if token.operator else "reader"
        rows.append((token.name, role, iso(token.created_at), token.revoked_at and iso(token.revoked_at)))
    if as_json:
        show_json([dict(zip(keys, row, strict=True)) for row in rows])
    else:
        say(*table([key.upper() for key in keys], rows))


@token_commands.command("revoke")
def revoke_token(context: typer.Context, name: TokenName) -> None:
    """Revoke a token. It stops working at once."""
    from store import tokens

    app = open_app(context)
    with app.db.write() as tx:
        tokens.revoke(tx, name, app.clock.now())
    say(f"The token of {name} is revoked.")
