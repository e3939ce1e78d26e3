"""Telling an outside watchdog that the leader is well. Its silence is an alert that needs nothing of ours."""

import logging

from ingest.app import App
from ingest.audit.checkpoints import DailyCheckpoint
from ingest.outbound.calling import Caller
from ingest.settings import reveal
from sources.http import NETWORK_ERRORS, describe

log = logging.getLogger(__name__)

_DEADLINE_SECONDS = 10


def beat(app: App, caller: Caller, checkpoints: DailyCheckpoint) -> None:
    """The day's first beat posts the checkpoint. A watchdog that refuses a POST gets a GET instead."""
    url, today = str(reveal(app.settings.heartbeat_url)), checkpoints.latest
    body = today.document() if today and today is not checkpoints.sent else None
    try:
        status, _ = caller.call("POST" if body else "GET", url, _DEADLINE_SECONDS, json=body)
        if body and 400 <= status < 500:
            status, _ = caller.call("GET", url, _DEADLINE_SECONDS)
    except NETWORK_ERRORS as error:
        log.warning("heartbeat not sent", extra={"cause": describe(error)})
        return
    if status < 500:
        checkpoints.sent = today
    if status >= 300:
        log.warning("heartbeat refused", extra={"status": status})
