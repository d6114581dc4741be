"""Bringing a database up to this release's tables."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from flexadr.core.errors import InputError


def migrate(connection: Connection) -> None:
    """Apply the missing migrations in the caller's transaction. Refuses what is not ours."""
    config = Config(attributes={"connection": connection})
    folder = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    found = MigrationContext.configure(connection).get_current_revision()
    where = connection.engine.url.database
    if found is None and inspect(connection).get_table_names():
        raise InputError(f"{where} holds another program's tables; give the VTN its own database")
    if found is not None and found not in known:
        raise InputError(
            f"{where} was written by a newer flexadr (database version {found}); upgrade flexadr"
        )
    command.upgrade(config, "head")
