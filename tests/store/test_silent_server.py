"""A proxy in front of PostgreSQL that keeps its connections open, and passes nothing on."""

import select
import socket
from contextlib import ExitStack, contextmanager, suppress
from threading import Event, Thread

import pytest
from sqlalchemy import make_url

from sources.http import in_background
from store import postgres, prices
from store.leadership import leadership
from tests.support import eventually


@contextmanager
def proxy(url):
    """Gives its own URL, and a function that silences the connections that are open by then."""
    url, silences = make_url(url), []

    def relay(client, is_silent):
        with suppress(OSError), socket.create_connection((url.host, url.port or 5432)) as server:
            while not is_silent.is_set():
                for ready in select.select([client, server], [], [], 0.01)[0]:
                    if not (data := ready.recv(1 << 16)):
                        return
                    (server if ready is client else client).sendall(data)

    def accept():
        with suppress(OSError):
            while True:
                client = stack.enter_context(listener.accept()[0])
                silences.append(Event())
                relays.append(Thread(target=relay, args=(client, silences[-1]), daemon=True))
                relays[-1].start()

    def silence():
        for is_silent, thread in zip(silences, relays, strict=True):
            is_silent.set()
            thread.join()

    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as stack:
        relays = []
        Thread(target=accept, daemon=True).start()
        stack.callback(silence)
        yield url.set(host="127.0.0.1", port=listener.getsockname()[1]).render_as_string(False), silence


@pytest.mark.parametrize("db_url", ["postgres"], indirect=True)
def test_a_daemon_whose_connections_go_silent_makes_new_ones(db_url, make_app, monkeypatch):
    monkeypatch.setattr(postgres, "_ANSWER_SECONDS", 1)

    def read():
        with app.db.read() as tx:
            return prices.last_seq(tx)

    with proxy(db_url) as (url, silence):
        app = make_app(db=url)
        lead = leadership(app.db)
        assert (eventually(lead.hold), read()) == (True, 0)
        silence()
        reading = in_background(read)
        assert in_background(lead.hold).result(20) is False
        assert (reading.result(20), eventually(lead.hold)) == (0, True)
        silence()  # The lock's own connection may be well, so a silent one of the pool must be noticed by itself.
        assert in_background(read).result(20) == 0
        lead.release()
