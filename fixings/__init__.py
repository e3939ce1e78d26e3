"""Contracts, calendars and settlement rules. Nothing here reads a network, a database or a clock."""
