"""Posting an event to clearing, signed as the Standard Webhooks specification says."""

from datetime import timedelta

from standardwebhooks.webhooks import Webhook

from ingest.app import App
from ingest.outbound.calling import Caller
from ingest.outbound.delivery import NotDelivered
from ingest.settings import reveal
from ingest.settings.checks import webhook_key
from sources.http import NETWORK_ERRORS, describe, retry_after
from store.prices import Event

WEBHOOK_DEADLINE_SECONDS = 15


def post_webhook(app: App, event: Event, caller: Caller | None = None) -> None:
    now, settings = app.clock.now(), app.settings
    assert settings.webhook_secret
    # The key is passed as bytes, so that it is the one that the settings checked, whatever its padding.
    signature = Webhook(webhook_key(settings.webhook_secret)).sign(event.message_id, now, event.body)
    headers = {
        "Content-Type": "application/json",
        "webhook-id": event.message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signature,
    }
    url, caller = str(reveal(settings.webhook_url)), caller or Caller(app)
    try:
        # A redirect would turn the POST into a GET, whose 200 says nothing of the event.
        status, answer = caller.call(
            "POST", url, WEBHOOK_DEADLINE_SECONDS, headers, data=event.body.encode(), allow_redirects=False
        )
    except NETWORK_ERRORS as error:
        raise NotDelivered(describe(error)) from None
    if not 200 <= status < 300:
        wait = timedelta(seconds=max(0, min(retry_after(answer, now), settings.retry_cap_seconds)))
        raise NotDelivered(f"the receiver answered with HTTP status {status}", wait)
