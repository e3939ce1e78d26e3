"""Telling an outside watchdog that the leader is well. Its silence is an alert that needs nothing of ours."""

import logging

from ingest.app import App
from ingest.outbound.calling import Caller
from ingest.settings import reveal
from sources.http import NETWORK_ERRORS, describe

log = logging.getLogger(__name__)

_DEADLINE_SECONDS = 10


def beat(app: App, caller: Caller) -> None:
    try:
        status, _ = caller.call("GET", str(reveal(app.settings.heartbeat_url)), _DEADLINE_SECONDS)
    except NETWORK_ERRORS as error:
        log.warning("heartbeat not sent", extra={"cause": describe(error)})
        return
    if status >= 300:
        log.warning("heartbeat refused", extra={"status": status})
