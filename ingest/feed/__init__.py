"""The ways out: the HTTP API, webhooks and the drop folder."""
