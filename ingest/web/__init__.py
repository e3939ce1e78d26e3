"""Answering requests: the HTTP API and the console."""
