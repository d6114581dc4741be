"""The SQLite file in which a VEN keeps what must outlast a restart.

While the disk takes no more, a copy in memory is used in its place, so that the site goes on
following events and reporting. The copy is written back as soon as there is room.
"""

import json
import logging
import sqlite3
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH

log = logging.getLogger("flexadr.ven")

T = TypeVar("T")
FORMAT_VERSION = 1
_WRITE_BACK_EVERY_S = 60  # real seconds
_DISK_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY)
_APPLICATION_ID = 0x66787665  # "fxve"
_MICROSECOND = timedelta(microseconds=1)
_TABLES = f"""
BEGIN;
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE events (id TEXT PRIMARY KEY, entry TEXT NOT NULL);
CREATE TABLE readings (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    point TEXT NOT NULL,
    time_us INTEGER NOT NULL,
    duration_us INTEGER,
    value REAL,
    unit TEXT NOT NULL,
    expires_us INTEGER,
    sent INTEGER NOT NULL DEFAULT 0,
    UNIQUE (point, time_us)
);
CREATE INDEX readings_by_expiry ON readings (expires_us) WHERE expires_us IS NOT NULL;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class JournalError(InputError):
    """The journal cannot be opened, read or written."""


def to_us(value: datetime | timedelta) -> int:
    """A duration, or a time since 1970, in microseconds."""
    return (value - EPOCH if isinstance(value, datetime) else value) // _MICROSECOND


def time_from_us(microseconds: int) -> datetime:
    return EPOCH + timedelta(microseconds=microseconds)


class Journal:
    """One VEN's journal, locked against others while open. Without a path it is in memory."""

    def __init__(self, path: Path | None, owner: str) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._stand_in: sqlite3.Connection | None = None
        self._write_back_at_s = 0.0
        known_owner = self.note("owner")
        if known_owner is None:
            self.set_note("owner", owner)
        elif known_owner != owner:
            self.close()
            raise self.unusable(f"it belongs to the VEN {known_owner!r}, not to {owner!r}")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits at the end, or rolls back. Changes go through `write`. Raises `JournalError`."""
        try:
            if self._connection is None:
                self._connection = self._open()
            with self._stand_in or self._connection as db:
                yield db
        except (sqlite3.Error, OSError) as error:
            if "locked" in str(error):
                raise JournalError(
                    f"the journal {self.path} is in use; stop the VEN that has it, "
                    "or give each VEN a journal of its own"
                ) from None
            raise self.unusable(str(error)) from None

    def write(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """`work` is one transaction, and is run again if the disk refuses it."""
        if self._stand_in is not None and time.monotonic() >= self._write_back_at_s:
            self._write_back()
        with self.transaction() as db:
            try:
                with db:
                    return work(db)
            except sqlite3.OperationalError as error:
                is_file = self.path is not None and db is self._connection
                if not is_file or error.sqlite_errorcode & 0xFF not in _DISK_FAULTS:
                    raise
                with self._go_on_in_memory(db, error) as copy:
                    return work(copy)

    def note(self, name: str) -> Any:
        """What `set_note` stored, and None if it never did."""
        with self.transaction() as db:
            row = db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        try:
            return None if row is None else json.loads(row[0])
        except ValueError:
            raise self.unusable(f"its note {name!r} is damaged") from None

    def set_note(self, name: str, value: Any) -> None:
        row = name, json.dumps(value)
        self.write(lambda db: db.execute("REPLACE INTO notes VALUES (?, ?)", row))

    def close(self) -> None:
        """Release the file, which the next use opens again."""
        if self.path is not None and self._connection is not None:
            self._write_back()
            if self._stand_in is not None:
                log.error("the journal %s lacks what came since its disk was full", self.path)
            self._connection.close()
            self._connection = None

    def unusable(self, cause: str) -> JournalError:
        return JournalError(
            f"cannot use the journal {self.path}: {cause}; "
            "mend that, or name another file to start afresh"
        )

    def _go_on_in_memory(self, file: sqlite3.Connection, error: Exception) -> sqlite3.Connection:
        copy = sqlite3.connect(":memory:", check_same_thread=False)
        weakref.finalize(self, copy.close)
        file.backup(copy)
        self._stand_in, self._write_back_at_s = copy, time.monotonic() + _WRITE_BACK_EVERY_S
        log.error(
            "cannot write the journal %s: %s; going on in memory, which a restart loses, "
            "until there is room",
            self.path,
            error,
        )
        return copy

    def _write_back(self) -> None:
        """All of it or, if there is no room yet, nothing."""
        if self._stand_in is None or self._connection is None:
            return
        self._write_back_at_s = time.monotonic() + _WRITE_BACK_EVERY_S
        with suppress(sqlite3.OperationalError):
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with suppress(sqlite3.OperationalError):
            self._stand_in.backup(self._connection)
            self._stand_in.close()
            self._stand_in = None
            log.info("the journal %s is written again, and lacks nothing", self.path)

    def _open(self) -> sqlite3.Connection:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(self.path or ":memory:", timeout=0, check_same_thread=False)
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            is_new = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if not is_new:
                self._check_format(db)
            # A commit then survives SIGKILL without a wait for the disk, which would hold the loop.
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = NORMAL")
            db.executescript(_TABLES if is_new else "BEGIN EXCLUSIVE; COMMIT;")
        except BaseException:
            db.close()
            raise
        weakref.finalize(self, db.close)
        return db

    def _check_format(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self.unusable("it is some other program's database")
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise JournalError(
                f"the journal {self.path} has format {version}, and this flexadr reads up to "
                f"{FORMAT_VERSION}; upgrade flexadr"
            )
