"""The first schema."""

from typing import Any

from alembic import op
from sqlalchemy import Boolean, Column, LargeBinary, UniqueConstraint

from store.tables import LONG, TEXT, forbid_changes

revision = "0001"
down_revision = None


def _keys(kind: Any, names: str) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True, autoincrement=False) for name in names.split()]


def _columns(kind: Any, names: str, nullable: bool = False) -> list[Column[Any]]:
    return [Column(name, kind, nullable=nullable) for name in names.split()]


def upgrade() -> None:
    op.create_table("series", *_keys(LONG, "id"), *_columns(TEXT, "name"), UniqueConstraint("name"))
    op.create_table(
        "payload",
        *_keys(TEXT, "sha256"),
        *_keys(LONG, "part"),
        *_columns(TEXT, "base", nullable=True),
        *_columns(LargeBinary, "body"),
    )
    op.create_table(
        "evidence",
        *_keys(LONG, "id"),
        *_columns(LONG, "series_id learnt_at added revised"),
        *_columns(TEXT, "source parser context url outcome detail"),
        *_columns(Boolean, "live"),
        *_columns(TEXT, "sha256", nullable=True),
    )
    op.create_index("evidence_by_series", "evidence", ["series_id", "learnt_at"])
    op.create_index("ix_evidence_revised", "evidence", ["revised"])
    op.create_table(
        "observation",
        *_keys(LONG, "series_id stamp"),
        *_keys(TEXT, "key"),
        *_keys(LONG, "revision"),
        *_columns(TEXT, "value"),
        *_columns(LONG, "evidence_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "price",
        *_keys(LONG, "id"),
        *_columns(LONG, "revision"),
        *_columns(TEXT, "contract status summary working basis"),
        *_columns(TEXT, "price", nullable=True),
        UniqueConstraint("contract", "revision"),
    )
    op.create_table(
        "event",
        *_keys(LONG, "seq"),
        *_columns(LONG, "price_id created_at"),
        *_columns(TEXT, "message_id body"),
        UniqueConstraint("price_id"),
    )
    op.create_table(
        "alert",
        *_keys(LONG, "id"),
        *_columns(TEXT, "key kind severity title message"),
        *_columns(TEXT, "contract", nullable=True),
        *_columns(LONG, "raised_at noticed_at"),
        *_columns(LONG, "resolved_at", nullable=True),
    )
    op.create_index("ix_alert_resolved_at", "alert", ["resolved_at"])
    op.create_table(
        "notice",
        *_keys(LONG, "id"),
        *_columns(LONG, "alert_id attempts next_attempt_at"),
        *_columns(TEXT, "channel severity title body"),
        *_columns(LONG, "sent_at", nullable=True),
    )
    op.create_index("ix_notice_sent_at", "notice", ["sent_at"])
    op.create_table(
        "token",
        *_keys(TEXT, "name"),
        *_columns(TEXT, "sha256"),
        *_columns(Boolean, "operator"),
        *_columns(LONG, "created_at"),
        *_columns(LONG, "revoked_at", nullable=True),
        UniqueConstraint("sha256"),
    )
    op.create_table("state", *_keys(TEXT, "key"), *_columns(TEXT, "value"))
    forbid_changes(op.get_bind(), ("series", "payload", "evidence", "observation", "price", "event"))
