"""Transactions, kept off the event loop.

All writes run on one thread, in order. Those that queue up while a commit is under way share the
next one, each behind a savepoint, so one that fails leaves nothing and spoils no other.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from flexadr.core.errors import InputError
from flexadr.vtn.errors import StorageError
from flexadr.vtn.folder import sole_use
from flexadr.vtn.store.schema import migrate

T = TypeVar("T")
log = logging.getLogger(__name__)

_MAX_WRITES_PER_COMMIT = 256
_READER_THREADS = 2
_PRAGMAS = ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "busy_timeout = 5000")


@dataclass(slots=True)
class Transaction:
    connection: Connection
    effects: list[Callable[[], object]] = field(default_factory=list)

    def after_commit(self, effect: Callable[[], object]) -> None:
        """Run `effect` on the event loop, in commit order, if and only if this is stored."""
        self.effects.append(effect)


@dataclass(slots=True)
class _Write:
    work: Callable[[Transaction], Any]
    done: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None
    effects: list[Callable[[], object]] = field(default_factory=list)


def sqlite_file(url: str) -> Path:
    """The file that a database URL names. Refuses any other kind of database."""
    example = "such as sqlite:////var/lib/flexadr/vtn.db"
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"--db takes a database URL, {example}") from None
    if parsed.get_backend_name() != "sqlite":
        raise InputError(f"{parsed.get_backend_name()} is not supported; use SQLite, {example}")
    if parsed.database in (None, "", ":memory:") or parsed.query:
        raise InputError(f"--db must name a file and nothing else, {example}")
    return Path(str(parsed.database)).resolve()


def _engine(file: Path) -> Engine:
    engine = create_engine(URL.create("sqlite", database=str(file)), hide_parameters=True)

    @event.listens_for(engine, "connect")
    def prepare(driver: Any, _: object) -> None:
        driver.isolation_level = None  # the driver's own BEGIN comes too late for savepoints
        for pragma in _PRAGMAS:
            driver.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


class Database:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._write_engine = engine.execution_options(writes=True)
        self._writer = ThreadPoolExecutor(1, "flexadr-write")
        self._readers = ThreadPoolExecutor(_READER_THREADS, "flexadr-read")
        self._queue: list[_Write] = []
        self._draining: asyncio.Task[None] | None = None

    @classmethod
    @asynccontextmanager
    async def opened(cls, file: Path) -> AsyncIterator["Database"]:
        """The database in `file`, created or migrated as needed, for this server alone."""
        with sole_use(file.with_name(f"{file.name}.lock"), file):
            database = cls(_engine(file))
            try:
                try:
                    await database.write(lambda transaction: migrate(transaction.connection))
                except (StorageError, DBAPIError) as error:
                    cause = getattr(error, "orig", error)
                    raise InputError(f"cannot open the database {file}: {cause}") from None
                yield database
            finally:
                await database._close()

    async def read(self, work: Callable[[Connection], T]) -> T:
        """Run `work` on one consistent view of the database."""

        def run() -> T:
            try:
                with self._engine.connect() as connection:
                    return work(connection)
            except OperationalError as error:
                raise _storage_error(error) from error

        return await asyncio.get_running_loop().run_in_executor(self._readers, run)

    async def write(self, work: Callable[[Transaction], T]) -> T:
        """Run `work`, and return once it is on disk. If it raises, none of it is stored."""
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queue.append(_Write(work, done))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        return await done

    async def _drain(self) -> None:
        while self._queue:
            batch = self._queue[:_MAX_WRITES_PER_COMMIT]
            del self._queue[:_MAX_WRITES_PER_COMMIT]
            await asyncio.get_running_loop().run_in_executor(self._writer, self._commit, batch)
            for write in batch:
                _finish(write)

    def _commit(self, batch: list[_Write]) -> None:
        try:
            with self._write_engine.begin() as connection:
                for write in batch:
                    _attempt(write, connection, alone=len(batch) == 1)
        except Exception as error:
            failure = _storage_error(error) if isinstance(error, OperationalError) else error
            for write in batch:
                write.error = write.error or failure

    async def _close(self) -> None:
        if self._draining is not None:
            await self._draining
        await asyncio.to_thread(self._readers.shutdown)
        await asyncio.get_running_loop().run_in_executor(self._writer, self._engine.dispose)
        self._writer.shutdown()


def _attempt(write: _Write, connection: Connection, alone: bool) -> None:
    transaction = Transaction(connection, write.effects)
    if alone:
        write.result = write.work(transaction)
        return
    savepoint = connection.begin_nested()
    try:
        write.result = write.work(transaction)
    except OperationalError:
        raise  # the database may have rolled back the whole transaction
    except Exception as error:
        write.error = error
        savepoint.rollback()
    else:
        savepoint.commit()


def _finish(write: _Write) -> None:
    if write.error is None:
        try:
            for effect in write.effects:
                effect()
        except Exception as error:
            write.error = error
    if write.done.cancelled():
        return
    if write.error is None:
        write.done.set_result(write.result)
    else:
        write.done.set_exception(write.error)


def _storage_error(error: OperationalError) -> StorageError:
    log.error("the database failed: %s", error.orig)
    return StorageError(f"the database failed ({error.orig}); nothing was stored")
