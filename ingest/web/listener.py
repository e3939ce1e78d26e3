"""Opening the API's port."""

import socket

from fixings.errors import FixingsError, InputError
from ingest.app import App
from store import tokens


def listen(app: App) -> socket.socket:
    settings = app.settings
    if settings.needs_token:
        with app.db.read() as tx:
            if all(token.revoked_at for token in tokens.listing(tx)):
                advice = "make one with `fixings token create NAME`"
                raise InputError(f"serving on {settings.listen} needs a token; {advice}")
    family = socket.AF_INET6 if ":" in settings.address[0] else socket.AF_INET
    try:
        listener = socket.create_server(settings.address, family=family, backlog=512)
    except OSError as error:
        raise FixingsError(f"cannot listen on {settings.listen}: {error.strerror}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
