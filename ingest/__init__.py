"""The application. Each folder is a stage of a price's journey; docs/architecture.md draws it."""

import fixings  # noqa: F401  It makes the old paths and names work.
