"""`flexadr vtn backup`, `restore` and `move`."""

import os
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexadr.cli.output import JsonFlag, print_json, printable, progress, tell
from flexadr.cli.vtn_config import Config
from flexadr.cli.vtn_options import Data, Db

if TYPE_CHECKING:
    from flexadr.vtn.folder import DataFolder
    from flexadr.vtn.safekeeping.backups import Copied

commands = typer.Typer()


@commands.command()
def backup(
    to: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    config: Config = None,
    data: Data = None,
    db: Db = None,
    as_json: JsonFlag = False,
) -> None:
    """Copy the database and the secrets as of one moment. The server may be running."""
    from flexadr.vtn.safekeeping.backups import back_up

    token = os.environ.get("FLEXADR_TOKEN", "").strip()
    with progress("Backing up") as report:
        copied = back_up(_folder(data), db, to, token, datetime.now(UTC), report)
    _show(copied, "Backed up", as_json)


@commands.command()
def restore(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="A backup.")],
    config: Config = None,
    data: Data = None,
    db: Db = None,
    as_json: JsonFlag = False,
) -> None:
    """Put a backup into a new data folder and an empty database, of either kind."""
    from flexadr.vtn.safekeeping import backups

    with progress("Restoring") as report:
        copied = backups.restore(source, _folder(data), db, datetime.now(UTC), report)
    _show(copied, "Restored", as_json)


@commands.command()
def move(
    to: Annotated[str, typer.Option(metavar="URL", help="An empty PostgreSQL database.")],
    data: Data = None,
    db: Annotated[
        str | None, typer.Option(metavar="URL", help="The SQLite file, if not in the folder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Move a stopped server's data from SQLite to PostgreSQL, and check every row."""
    from flexadr.vtn.safekeeping import backups

    with progress("Moving") as report:
        copied = backups.move(_folder(data), db, to, datetime.now(UTC), report)
    _show(copied, "Moved", as_json)


def _folder(data: Path | None) -> "DataFolder":
    from flexadr.adapters.data_folder import default_folder
    from flexadr.vtn.folder import DataFolder

    return DataFolder(data or default_folder())


def _show(copied: "Copied", done: str, as_json: bool) -> None:
    if as_json:
        print_json(asdict(copied))
        return
    counts = (f"{copied.rows.get(name, 0):,}" for name in ("vens", "events", "readings"))
    what = "VENs: {}, events: {}, readings: {}".format(*counts)
    print(printable(f"{done} to {copied.to}, as of {copied.as_of:%Y-%m-%dT%H:%M:%SZ} ({what})"))
    for note in copied.notes:
        tell(f"note: {note}")
