"""Requests to the user's own servers: the webhook's receiver and the watchdog."""

from collections.abc import Mapping
from typing import Any

import requests

from ingest.app import App
from sources.http import USER_AGENT, trust_also, within


class Caller:
    """It trusts the usual CAs and all that the settings name, as these servers are none of the sources."""

    def __init__(self, app: App) -> None:
        self._session = app.given_session or requests.Session()
        trust_also(self._session, app.settings.extra_ca, app.settings.ca_bundle)

    def call(
        self, method: str, url: str, seconds: float, headers: Mapping[str, str] | None = None, **options: Any
    ) -> tuple[int, Mapping[str, str]]:
        """The reply's status and headers. Its body is never read."""
        options["headers"] = {"User-Agent": USER_AGENT, **(headers or {})}

        def send() -> tuple[int, Mapping[str, str]]:
            with self._session.request(method, url, timeout=seconds, stream=True, **options) as reply:
                return reply.status_code, reply.headers

        return within(seconds, send)
