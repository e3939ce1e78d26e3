"""Clients and readers that turn replies and files into observations."""

import fixings  # noqa: F401  It makes the old paths and names work.
