"""The command that makes a signing key."""

import os
from pathlib import Path
from typing import Annotated

from ingest.cli.arguments import argument, new_file
from ingest.cli.output import group, say

commands = group()
key_commands = group("Make the key that signs checkpoints, events and bundles.")
commands.add_typer(key_commands, name="key")


@key_commands.command("create")
def create_key(
    path: Annotated[Path, argument("[FILE]", "Where to write the private key.")] = Path("fixings.key"),
) -> None:
    """Write a new Ed25519 key to FILE, and its public half to FILE.pub.

    To rotate a key, make a new one, point `signing_key` at it and restart. Keep the old public key.
    """
    from ingest.atomic import replacing
    from store.signing import Signer

    public_path = Path(f"{new_file(path)}.pub")
    new_file(public_path)
    signer = Signer.new()
    private, public = signer.pems()
    with replacing(public_path) as file:
        file.write(public)
    # Nobody else may open it, even while it is still empty.
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as secret:
        secret.write(private)
        secret.flush()
        os.fsync(secret.fileno())
    say(
        f"Wrote the private key to {path}. Set `signing_key` to it, and keep it out of the store's backups.",
        f"Wrote the public key to {public_path}. Give it to clearing and to auditors, for `fixings verify --key`.",
        f"Key {signer.key}",
    )
