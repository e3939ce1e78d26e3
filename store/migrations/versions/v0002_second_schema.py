"""Evidence counts the observations in which it repeats another file or source, and rehearsals are kept."""

from alembic import op
from sqlalchemy import Column

from store.tables import LONG, TEXT

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("evidence", Column("repeated", LONG, nullable=False, server_default="0"))
    op.create_table(
        "rehearsal",
        Column("id", LONG, primary_key=True, autoincrement=False),
        Column("day", LONG, nullable=False, index=True),
        *(Column(name, TEXT, nullable=False) for name in ("asset", "summary", "basis")),
    )
