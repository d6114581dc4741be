"""Transactions, kept off the event loop.

A worker's writes run on one thread, in order. Those that queue up while a commit is under way share
the next one, each behind a savepoint, so one that fails leaves nothing and spoils no other.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Engine, create_engine, event
from sqlalchemy.exc import DBAPIError, OperationalError

from flexadr.core.errors import InputError
from flexadr.vtn.errors import StorageError
from flexadr.vtn.folder import sole_use
from flexadr.vtn.store.peers import ALONE
from flexadr.vtn.store.schema import migrate

T = TypeVar("T")
log = logging.getLogger(__name__)

READER_THREADS = 4
_PRAGMAS = (
    *("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "busy_timeout = 5000"),
    "cache_size = -32000",  # KiB; it halves the cost of a look-up among 100,000 VENs
)


class TooNarrow(BaseException):
    """A write for some sites needs them all. No `except Exception` in its work may stop this."""


@dataclass(slots=True)
class Transaction:
    connection: Connection
    effects: list[Callable[[], object]] = field(default_factory=list)
    excludes_all: bool = True

    def after_commit(self, effect: Callable[[], object]) -> None:
        """Run `effect` on the event loop, in commit order, if and only if this is stored.

        It runs on every worker if it is a `partial` of a method given to `Peers.share`.
        """
        self.effects.append(effect)

    def exclude_all(self) -> None:
        """For work that finds it needs more than its `sites`. It may be undone and run again."""
        if not self.excludes_all:
            raise TooNarrow


@dataclass(slots=True, eq=False)
class Write:
    work: Callable[[Transaction], Any]
    sites: Collection[str] | None
    done: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None
    effects: list[Callable[[], object]] = field(default_factory=list)

    def take_effect(self) -> None:
        effects, self.effects = self.effects, []
        try:
            for effect in effects if self.error is None else ():
                effect()
        except Exception as error:
            self.error = error

    def finish(self) -> None:
        self.take_effect()
        if self.done.cancelled():
            return
        if self.error is None:
            self.done.set_result(self.result)
        else:
            self.done.set_exception(self.error)


def sqlite_engine(file: Path, begin: str = "BEGIN") -> Engine:
    engine = create_engine(URL.create("sqlite", database=str(file)), hide_parameters=True)

    @event.listens_for(engine, "connect")
    def prepare(driver: Any, _: object) -> None:
        driver.isolation_level = None  # the driver's own BEGIN comes too late for savepoints
        for pragma in _PRAGMAS:
            driver.execute(f"PRAGMA {pragma}")

    # A listener would do, but with one every statement costs more.
    engine.dialect.do_begin = lambda driver: driver.execute(begin)  # type: ignore[method-assign,assignment]
    return engine


def lock_file_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.lock")


class Database:
    """On SQLite. `postgres.database` has the one that several workers share."""

    leads = True  # whether this worker runs the jobs
    _most_writes_per_commit = 256

    def __init__(self, engine: Engine, write_engine: Engine) -> None:
        self.peers = ALONE
        self._engine, self._write_engine = engine, write_engine
        self._kept: Connection | None = None
        self._writer = ThreadPoolExecutor(1, "flexadr-write")
        self._readers = ThreadPoolExecutor(READER_THREADS, "flexadr-read")
        self._queue: list[Write] = []
        self.failed_writes = 0
        self._draining: asyncio.Task[None] | None = None

    @staticmethod
    @asynccontextmanager
    async def opened(file: Path) -> AsyncIterator["Database"]:
        """The database in `file`, created or migrated as needed, for this server alone."""
        with sole_use(lock_file_of(file), file):
            database = Database(sqlite_engine(file), sqlite_engine(file, "BEGIN IMMEDIATE"))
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
            except DBAPIError as error:
                if self._is_breakdown(error):
                    raise storage_error(error) from error
                raise

        return await asyncio.get_running_loop().run_in_executor(self._readers, run)

    async def write(
        self, work: Callable[[Transaction], T], *, sites: Collection[str] | None = None
    ) -> T:
        """Run `work`, and return once it is on disk. If it raises, none of it is stored.

        No other write runs meanwhile, on any worker. But work that keeps to the rows of the VENs
        with the ids in `sites` runs beside that for other sites.
        """
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._queue.append(Write(work, sites, done))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        try:
            return await done
        except StorageError:
            self.failed_writes += 1
            raise

    @property
    def queued_writes(self) -> int:
        return len(self._queue)

    async def rebuild(self, work: Callable[[Transaction], None]) -> None:
        """`work` only reads, and its effects fill this worker's memory and no other's."""
        await self.write(work)

    async def _drain(self) -> None:
        while batch := self._queue[: self._most_writes_per_commit]:
            del self._queue[: len(batch)]
            await self._store(batch)

    async def _store(self, batch: list[Write]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._writer, self._commit, batch)
        for write in batch:
            write.finish()

    def _commit(self, batch: list[Write]) -> None:
        try:
            connection = self._kept = self._kept or self._write_engine.connect()
            with connection.begin():
                for write in batch:
                    self._attempt(write, Transaction(connection, write.effects), len(batch) == 1)
        except Exception as error:
            self._give_back()  # which also ends a transaction whose commit failed
            failure = storage_error(error) if self._is_breakdown(error) else error
            for write in batch:
                write.error = write.error or failure

    def _give_back(self) -> None:
        kept, self._kept = self._kept, None
        if kept is not None:
            with suppress(DBAPIError):
                kept.close()

    def _dispose(self) -> None:
        self._give_back()
        self._engine.dispose()
        self._write_engine.dispose()

    def _attempt(self, write: Write, transaction: Transaction, alone: bool) -> None:
        if alone:
            write.result = write.work(transaction)
            return
        savepoint = transaction.connection.begin_nested()
        try:
            write.result = write.work(transaction)
        except TooNarrow:
            savepoint.rollback()
            raise
        except Exception as error:
            if self._is_breakdown(error):
                raise  # the database may have rolled back the whole transaction
            write.error = error
            savepoint.rollback()
        else:
            savepoint.commit()

    def _is_breakdown(self, error: Exception) -> bool:
        """Whether the database is at fault, and not the work."""
        return isinstance(error, OperationalError)

    async def _close(self) -> None:
        if self._draining is not None:
            await self._draining
        await asyncio.to_thread(self._readers.shutdown)
        await asyncio.get_running_loop().run_in_executor(self._writer, self._dispose)
        self._writer.shutdown()


def cause_of(error: BaseException) -> str:
    """The driver's first line. The rest may repeat a statement's values."""
    return " ".join(str(getattr(error, "orig", error)).partition("\n")[0].split())


def storage_error(error: Exception, outcome: str = "nothing was stored") -> StorageError:
    log.error("the database failed: %s", cause_of(error))
    return StorageError(f"the database failed ({cause_of(error)}); {outcome}")
