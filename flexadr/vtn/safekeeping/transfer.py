"""From one database to a new one, of either kind: all of it or nothing."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

import psycopg
from sqlalchemy import Connection, Engine, NullPool, func, select
from sqlalchemy.exc import DBAPIError

from flexadr.core.errors import InputError, RefusedError
from flexadr.vtn.safekeeping.copying import Progress, copy_rows, row_counts
from flexadr.vtn.store.database import cause_of, sqlite_engine
from flexadr.vtn.store.location import Location, Postgres
from flexadr.vtn.store.postgres import partitions
from flexadr.vtn.store.postgres.database import unreachable
from flexadr.vtn.store.postgres.engine import postgres_engine
from flexadr.vtn.store.postgres.locks import Locks
from flexadr.vtn.store.schema import migrate, version_of
from flexadr.vtn.store.tables import readings

_PAGES_AT_ONCE = 2048


@contextmanager
def _transaction(place: Location, engine: Engine) -> Iterator[Connection]:
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        try:
            connection = stack.enter_context(engine.connect())
        except DBAPIError as error:
            if isinstance(place, Postgres):
                raise unreachable(place, error) from None
            raise InputError(f"cannot open the database {place}: {cause_of(error)}") from None
        with connection.begin():
            yield connection


@contextmanager
def snapshot_of(place: Location) -> Iterator[Connection]:
    """One moment's view of a VTN's database. Its server may go on writing meanwhile."""
    if isinstance(place, Postgres):
        engine = postgres_engine(place, poolclass=NullPool, isolation_level="REPEATABLE READ")
    elif place.is_file():
        engine = sqlite_engine(place)
    else:
        raise InputError(f"there is no database {place}; name it with --data or --db")
    try:
        with _transaction(place, engine) as connection:
            if not version_of(connection, place):
                raise InputError(f"no VTN has used {place}; check --data and --db")
            yield connection
    except (DBAPIError, psycopg.Error, sqlite3.Error) as error:
        raise RefusedError(f"a database failed ({cause_of(error)}); nothing was kept") from None


def transfer(
    source: Connection, target: Location, now: datetime, progress: Progress
) -> dict[str, int]:
    """Returns the rows in each table. A target that holds anything is refused."""
    if isinstance(target, Postgres):
        return _to_postgres(source, target, now, progress)
    if any(target.with_name(target.name + ending).exists() for ending in ("", "-wal")):
        raise InputError(f"{target} exists already; choose a new place, or move it out of the way")
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        draft.touch(0o600)
        copy = _pages_to_file if source.dialect.name == "sqlite" else _rows_to_file
        counts = copy(source, draft, progress)
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    finally:
        for ending in ("", "-wal", "-shm", "-journal"):
            draft.with_name(draft.name + ending).unlink(missing_ok=True)
    return counts


def _to_postgres(
    source: Connection, place: Postgres, now: datetime, progress: Progress
) -> dict[str, int]:
    with _transaction(place, postgres_engine(place, poolclass=NullPool)) as target:
        Locks(target, place).exclude_all()  # a worker that starts meanwhile waits
        if version_of(target, place):
            raise InputError(
                f"a VTN has used {place} already; give an empty database, made with `createdb`"
            )
        migrate(target, place, version_of(source, "the source"))
        partitions.extend(target, now, source.scalar(select(func.min(readings.c.time))))
        counts = copy_rows(source, target, progress)
        migrate(target, place)
    return counts


def _rows_to_file(source: Connection, file: Path, progress: Progress) -> dict[str, int]:
    with _transaction(file, sqlite_engine(file)) as target:
        migrate(target, file, version_of(source, "the source"))
        return copy_rows(source, target, progress)


def _pages_to_file(source: Connection, file: Path, progress: Progress) -> dict[str, int]:
    driver = source.connection.driver_connection
    assert isinstance(driver, sqlite3.Connection)
    with closing(sqlite3.connect(file)) as copy:
        driver.backup(
            copy, pages=_PAGES_AT_ONCE, progress=lambda _, left, pages: progress(1 - left / pages)
        )
        (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise RefusedError(f"the database is damaged ({' '.join(verdict.split())})")
    return row_counts(source)
