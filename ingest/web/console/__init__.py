"""The operator's console: read-only pages, rendered on the server."""
