"""Alembic migrations. Each new one raises `store.schema.HEAD`."""
