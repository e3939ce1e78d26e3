"""Contracts, calendars and settlement rules. Nothing here reads a network, a database or a clock."""

import sys

from fixings.moved import Finder

__version__ = "0.2.0"

sys.meta_path.insert(0, Finder())
