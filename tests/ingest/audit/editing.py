"""Editing a scratch store or bundle as someone with the database's own tools could."""

import json
import zipfile

from store import tables

SIGNED = ("--by", "ann", "--reason", "checked")


def unlock(tx):
    for table in tables.APPEND_ONLY:
        if tx.dialect.name == "sqlite":
            for verb in ("update", "delete"):
                tx.exec_driver_sql(f"DROP TRIGGER IF EXISTS {table}_no_{verb}")
        else:
            tx.exec_driver_sql(f"DROP TRIGGER IF EXISTS {table}_append_only ON {table}")


def tamper(app, statement, *values):
    with app.db.write() as tx:
        unlock(tx)
        assert tx.exec_driver_sql(
            statement if app.db.is_sqlite else statement.replace("?", "%s"), values
        ).rowcount


def rewritten(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["manifest.json"])
    edit(manifest, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, body in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, body)
