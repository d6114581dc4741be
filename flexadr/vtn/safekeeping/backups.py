"""A backup is a folder: the database as one SQLite file, the secrets, and a list that proves them.

It is the same from either kind of database, and can be restored to either.
"""

import hashlib
import os
import shutil
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError
from sqlalchemy import Connection, inspect

from flexadr.core.errors import InputError, RefusedError
from flexadr.vtn.folder import DataFolder, read_line, sole_use, write_private
from flexadr.vtn.safekeeping.copying import Progress
from flexadr.vtn.safekeeping.transfer import snapshot_of, transfer
from flexadr.vtn.store.database import lock_file_of
from flexadr.vtn.store.location import Location, Postgres, locate
from flexadr.vtn.store.peers import ALONE
from flexadr.vtn.store.shelves import PARTY
from flexadr.vtn.trading.sealed_vault import SealedVault

FORMAT = 1
_LIST = "backup.json"
_MAX_LIST_BYTES = 2**20


class _Format(BaseModel):
    format: int


class _List(_Format):
    made_at: datetime
    rows: dict[str, int]
    sha256: dict[str, str]


@dataclass(frozen=True, slots=True)
class Copied:
    """`rows` are by table. `to` names the place without any password."""

    to: str
    as_of: datetime
    rows: dict[str, int]
    notes: list[str]


def back_up(
    folder: DataFolder, db: str | None, to: Path, token: str, now: datetime, progress: Progress
) -> Copied:
    """The server may be running. `token` is the operator's, if the folder does not keep it."""
    backup = DataFolder(to)
    if backup.path.exists() and (not backup.path.is_dir() or any(backup.path.iterdir())):
        raise InputError(f"{backup.path} is not empty; give each backup a new folder")
    draft = DataFolder(backup.path.with_name(f".{backup.path.name}.{os.getpid()}.part"))
    try:
        with snapshot_of(_location(folder, db)) as source:
            draft.create()
            notes = _save_secrets(source, folder, draft, token)
            rows = transfer(source, draft.database_file, now, progress)
        digests = {file.name: _digest(file) for file in _files(draft) if file.exists()}
        listed = _List(format=FORMAT, made_at=now, rows=rows, sha256=digests)
        write_private(draft.path / _LIST, listed.model_dump_json(indent=2))
        draft.path.replace(backup.path)
    except OSError as error:
        raise InputError(f"cannot write {backup.path}: {error.strerror}") from None
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)
    return Copied(str(backup.path), now, rows, notes)


def restore(
    source: Path, folder: DataFolder, db: str | None, now: datetime, progress: Progress
) -> Copied:
    """Into an empty database. Nothing is ever overwritten."""
    backup, target = DataFolder(source), _location(folder, db)
    listed = _checked_list(backup)
    pairs = zip(_files(backup)[1:], _files(folder)[1:], strict=True)
    secrets = {to: read_line(file) for file, to in pairs if file.name in listed.sha256}
    for file, text in secrets.items():
        if read_line(file) not in ("", text):
            raise InputError(f"{file} differs from the backup's; restore to a new --data folder")
    folder.create()
    with snapshot_of(backup.database_file) as snapshot:
        rows = transfer(snapshot, target, now, progress)
        for file, text in secrets.items():
            write_private(file, text)
    lacking = (
        [] if folder.token_file in secrets else ["start it with the FLEXADR_TOKEN that it had"]
    )
    return Copied(str(target), listed.made_at, rows, lacking)


def move(folder: DataFolder, db: str | None, to: str, now: datetime, progress: Progress) -> Copied:
    """The server must be stopped. Its SQLite file stays as it is."""
    source, target = _location(folder, db), locate(to)
    if isinstance(source, Postgres) or not isinstance(target, Postgres):
        raise InputError(
            "this moves SQLite (--data or --db) to PostgreSQL (--to postgresql://...); "
            "any other way, use `flexadr vtn backup` and `flexadr vtn restore`"
        )
    with ExitStack() as stack:
        try:
            if source.is_file():
                stack.enter_context(sole_use(lock_file_of(source), source))
        except RefusedError:
            raise RefusedError(
                f"a VTN is running on {source}; stop it first, or its writes would be left behind"
            ) from None
        rows = transfer(stack.enter_context(snapshot_of(source)), target, now, progress)
    notes = [f"start it with the same --data and the new --db; {source} is no longer needed"]
    return Copied(str(target), now, rows, notes)


def _location(folder: DataFolder, db: str | None) -> Location:
    return locate(db) if db else folder.database_file


def _files(folder: DataFolder) -> list[Path]:
    return [folder.database_file, folder.token_file, folder.secrets_file]


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _save_secrets(
    source: Connection, folder: DataFolder, draft: DataFolder, token: str
) -> list[str]:
    """Returns what the operator should know."""
    notes, kept = [], read_line(folder.token_file)
    if kept:
        write_private(draft.token_file, kept)
    else:
        notes.append("the folder keeps no operator's token, so keep FLEXADR_TOKEN safe yourself")
    if secrets := read_line(folder.secrets_file):
        write_private(draft.secrets_file, secrets)
    tables = inspect(source).get_table_names()
    if "sealed_secrets" in tables:  # this host may have been away when one was changed
        SealedVault(draft.secrets_file, token or kept, ALONE).take_from(source)
    if "uftp_party" in tables and PARTY.find(source, "") and not draft.secrets_file.exists():
        notes.append("the UFTP signing key is not in it; name the server's folder with --data")
    return notes


def _checked_list(backup: DataFolder) -> _List:
    file = backup.path / _LIST
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_LIST_BYTES)
        if _Format.model_validate_json(content).format > FORMAT:
            raise InputError(f"{backup.path} was made by a newer flexadr; upgrade flexadr")
        listed = _List.model_validate_json(content)
        for each in _files(backup):
            is_due = each.name in listed.sha256 or each == backup.database_file
            if is_due and _digest(each) != listed.sha256.get(each.name):
                raise InputError(f"{each} has changed since the backup was made; use another")
    except OSError as error:
        raise InputError(
            f"cannot read {error.filename}: {error.strerror}; "
            "give a whole folder that `flexadr vtn backup` made"
        ) from None
    except ValidationError:
        raise InputError(f"{file} is damaged; use another backup") from None
    return listed
