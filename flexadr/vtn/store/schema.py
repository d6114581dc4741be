"""Bringing a database up to this release's tables."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from flexadr.core.errors import InputError


def _config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@cache
def versions() -> list[str]:
    """The latest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def version_of(connection: Connection, where: object) -> str:
    """Empty for an empty database. Refuses what is not ours, which messages call `where`."""
    found = MigrationContext.configure(connection).get_current_revision()
    if found is None and inspect(connection).get_table_names():
        raise InputError(f"{where} holds another program's tables; give the VTN its own database")
    if found is not None and found not in versions():
        raise InputError(
            f"{where} was written by a newer flexadr (database version {found}); upgrade flexadr"
        )
    return found or ""


def migrate(connection: Connection, where: object = None, version: str = "") -> None:
    """Apply the missing migrations, up to `version` or all, in the caller's transaction."""
    wanted = version or versions()[0]
    if version_of(connection, where or connection.engine.url.database) != wanted:
        command.upgrade(_config(connection), wanted)
