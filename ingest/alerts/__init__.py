"""Alerts: `problems` says what is wrong now, `desk` keeps the record of it, and `channels` tells people."""
