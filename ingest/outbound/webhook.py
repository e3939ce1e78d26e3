"""Posting an event to clearing."""

from standardwebhooks.webhooks import Webhook

from ingest.app import App
from ingest.outbound.delivery import NotDelivered
from ingest.settings import reveal
from sources.http import NETWORK_ERRORS, USER_AGENT, describe, within
from store.prices import Event

WEBHOOK_DEADLINE_SECONDS = 10


def post_webhook(app: App, event: Event) -> None:
    """Post one event, signed as the Standard Webhooks specification says."""
    now = app.clock.now()
    headers = {
        "Content-Type": "application/json",
        "User-Agent": USER_AGENT,
        "webhook-id": event.message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(str(reveal(app.settings.webhook_secret))).sign(
            event.message_id, now, event.body
        ),
    }

    def post() -> int:
        url, wait = str(reveal(app.settings.webhook_url)), WEBHOOK_DEADLINE_SECONDS
        # A redirect would turn the POST into a GET, whose 200 says nothing of the event.
        with app.session.post(
            url, event.body.encode(), headers=headers, timeout=wait, allow_redirects=False, stream=True
        ) as reply:
            return reply.status_code

    try:
        status = within(WEBHOOK_DEADLINE_SECONDS, post)
    except NETWORK_ERRORS as error:
        raise NotDelivered(describe(error)) from None
    if not 200 <= status < 300:
        raise NotDelivered(f"the receiver answered with HTTP status {status}")
