"""Evidence counts the observations in which it repeats another file or source."""

from alembic import op
from sqlalchemy import Column

from store.tables import LONG

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("evidence", Column("repeated", LONG, nullable=False, server_default="0"))
