"""Pushing events to clearing, and alerts to people."""
