"""The record is chained, evidence counts the observations that it repeats, and rehearsals are kept."""

import json

from alembic import op
from sqlalchemy import Column, LargeBinary

from store import chain
from store.tables import LONG, ONLY_RARE_LINKS, TEXT, forbid_changes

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
    op.create_table(
        "memo",
        Column("id", LONG, primary_key=True, autoincrement=False),
        Column("kind", TEXT, nullable=False),
        Column("at", LONG, nullable=False),
        Column("body", TEXT, nullable=False),
    )
    op.create_table(
        "link",
        Column("n", LONG, primary_key=True, autoincrement=False),
        Column("kind", TEXT, nullable=False),
        Column("ref", LONG, nullable=False),
        Column("hash", LargeBinary, nullable=False),
    )
    op.create_index("link_by_row", "link", ["kind", "ref"], **ONLY_RARE_LINKS)
    forbid_changes(op.get_bind(), ("memo", "link"))
    _chain_as_it_stands()


def _chain_as_it_stands() -> None:
    """The memo bears the time of the newest evidence, so a store and its backup get the very same chain."""
    tx = op.get_bind()
    newest, evidence, prices, events = tx.exec_driver_sql(
        "SELECT max(learnt_at), count(*), (SELECT count(*) FROM price), (SELECT count(*) FROM event) FROM evidence"
    ).one()
    chain.link_all(tx)
    if evidence or prices:
        body = json.dumps({"schema": down_revision, "evidence": evidence, "prices": prices, "events": events})
        chain.append(tx, chain.Kind.MEMO, {"id": 1, "kind": "migration", "at": newest or 0, "body": body})
