"""Creating the schema, and migrating an older one."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from fixings.errors import InputError
from store import tables

HEAD = "0002"


def version(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def bring_up_to_date(connection: Connection, name: str) -> None:
    stored = version(connection)
    if stored is None:
        _create(connection, name)
    elif not (stored.isdecimal() and len(stored) == len(HEAD)):
        raise _not_ours(name, "alembic_version")
    elif stored > HEAD:
        raise InputError(f"{name} has schema {stored}, from a later release; this release reads up to {HEAD}")
    elif stored != HEAD:
        migrate(connection)


def _not_ours(name: str, table: str) -> InputError:
    return InputError(f"{name} has a table '{table}' that is not ours; set FIXINGS_DB to an empty database")


def _create(connection: Connection, name: str) -> None:
    """A new store is built from the models, which is quicker than loading Alembic and gives the same schema."""
    if taken := set(inspect(connection).get_table_names()) & set(tables.metadata.tables):
        raise _not_ours(name, min(taken))
    tables.metadata.create_all(connection, checkfirst=False)
    tables.forbid_changes(connection, tables.APPEND_ONLY)
    connection.exec_driver_sql("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)")
    connection.exec_driver_sql(f"INSERT INTO alembic_version VALUES ('{HEAD}')")


def migrate(connection: Connection, to: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, to)
