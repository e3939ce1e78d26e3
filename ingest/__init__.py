"""The application. Each folder is a stage of a price's journey; docs/architecture.md draws it."""

import sys

from ingest.moved import Finder

sys.meta_path.append(Finder())
