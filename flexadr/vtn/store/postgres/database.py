"""One worker's transactions on a database that others share.

A worker writes on one connection, which also holds its lead if it has it. So a worker that has lost
the lead can store nothing more, however late it finds out.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TypeVar

import psycopg
from sqlalchemy import Connection, NullPool
from sqlalchemy.exc import DBAPIError, InterfaceError, InternalError, OperationalError

from flexadr.core.errors import InputError, RefusedError
from flexadr.vtn.errors import StorageError
from flexadr.vtn.store.database import (
    READER_THREADS,
    Database,
    TooNarrow,
    Transaction,
    Write,
    cause_of,
    storage_error,
)
from flexadr.vtn.store.location import Postgres
from flexadr.vtn.store.postgres.engine import Line, postgres_engine
from flexadr.vtn.store.postgres.feed import Feed, Position, out_of_step
from flexadr.vtn.store.postgres.locks import Locks, mark_of
from flexadr.vtn.store.schema import migrate, version_of, versions

T = TypeVar("T")

# The server ends the session of a worker that hangs, and so frees its locks.
LEAD_LAPSES_S, _WRITE_LAPSES_S = 15, 60
_EFFECTS_PER_TURN = 5000
_TOO_LONG, _READ_ONLY = "54000", "25006"


def unreachable(place: Postgres, error: Exception) -> RefusedError:
    cause = cause_of(error).rpartition("failed: ")[2].removeprefix("FATAL: ")
    is_missing = cause.startswith("database") and cause.endswith("does not exist")
    cure = "create it with `createdb`" if is_missing else "check the URL and the server"
    return RefusedError(f"cannot use the database {place}: {cause}; {cure}")


class SharedDatabase(Database):
    """It takes no write until `join` and `rebuild`, and none once `peers.lost` is set."""

    peers: Feed
    _most_writes_per_commit = 60  # past 64 savepoints, every session's snapshots slow down

    def __init__(self, place: Postgres, token: str) -> None:
        pool = {"pool_size": READER_THREADS, "max_overflow": 0}
        reading = postgres_engine(place, isolation_level="REPEATABLE READ", **pool)
        super().__init__(reading, postgres_engine(place, poolclass=NullPool))
        self.place, self._mark = place, mark_of(token)
        self.peers = Feed(place)
        self._session: tuple[Connection, Locks] | None = None
        self._line: Line | None = None
        self.leads = False

    @staticmethod
    @asynccontextmanager
    async def shared(place: Postgres, token: str) -> AsyncIterator["SharedDatabase"]:
        """`token` is the operator's, which all workers must have in common."""
        database = SharedDatabase(place, token)
        try:
            yield database
        finally:
            await database._close()

    async def join(self) -> None:
        """Connect anew, and migrate if need be. Raises `RefusedError` or `InputError`."""
        await self._leave()
        self.peers.lost.clear()
        try:
            await self._on_writer(self._connect)
        except (DBAPIError, psycopg.Error) as error:
            raise unreachable(self.place, error) from None

    async def rebuild(self, work: Callable[[Transaction], None]) -> None:
        def look(connection: Connection) -> tuple[Position, Transaction]:
            snapshot = connection.exec_driver_sql("SELECT pg_current_snapshot()::text").scalar_one()
            position, transaction = Position.of(snapshot), Transaction(connection)
            work(transaction)
            return position, transaction

        position, transaction = await super().read(look)
        for count, effect in enumerate(transaction.effects, start=1):
            effect()
            if not count % _EFFECTS_PER_TURN:
                await asyncio.sleep(0)
        try:
            await self.peers.follow(position)
        except psycopg.Error as error:
            raise unreachable(self.place, error) from None

    async def read(self, work: Callable[[Connection], T]) -> T:
        if not self.peers.in_step:
            raise out_of_step()
        return await super().read(work)

    async def try_to_lead(self) -> bool:
        """Whether this worker runs the jobs. Call it every second or so, or its session lapses."""

        def ask() -> bool:
            if self._session is None:
                raise out_of_step()
            connection, locks = self._session
            with connection.begin():
                connection.exec_driver_sql(f"SET idle_session_timeout = '{LEAD_LAPSES_S}s'")
                self.leads = self.leads or locks.try_to_lead()
            return self.leads

        try:
            return await self._on_writer(ask)
        except (DBAPIError, StorageError) as error:
            self.peers.lose(cause_of(error))
            return False

    def abandon(self) -> None:
        """Give up the locks now, even in the middle of a write."""
        self.peers.lose()
        if self._line is not None:
            self._line.cut()

    async def _on_writer(self, work: Callable[[], T]) -> T:
        def guarded() -> T:
            try:
                return work()
            finally:
                if self._session and self._session[0].invalidated:
                    self._disconnect()  # or SQLAlchemy would connect again, without the locks

        return await asyncio.get_running_loop().run_in_executor(self._writer, guarded)

    def _connect(self) -> None:
        connection = self._write_engine.connect()
        try:
            self._line = Line(connection.connection.driver_connection)  # type: ignore[arg-type]
            with connection.begin():
                locks = Locks(connection, self.place)
                self._enter(connection, locks)
        except BaseException:
            connection.invalidate()
            connection.close()
            raise
        self._session = connection, locks

    def _enter(self, connection: Connection, locks: Locks) -> None:
        connection.exec_driver_sql(
            f"SET idle_in_transaction_session_timeout = '{_WRITE_LAPSES_S}s'"
        )
        if connection.exec_driver_sql("SHOW transaction_read_only").scalar() == "on":
            raise RefusedError(f"{self.place} is read-only; name the primary server")
        locks.exclude_all()
        others = locks.marks()
        if set(others) - {self._mark}:
            raise InputError(
                f"workers with another operator's token are running on {self.place}; "
                "give every host the same FLEXADR_TOKEN, or stop them all to change it"
            )
        if others and version_of(connection, self.place) != versions()[0]:
            raise RefusedError(
                f"workers of an older flexadr are running on {self.place}; "
                "stop them all, so that this one can bring the database up to date"
            )
        migrate(connection, self.place)
        locks.show_mark(self._mark)

    def _disconnect(self) -> None:
        session, self._session, self.leads = self._session, None, False
        if session is not None:
            with suppress(DBAPIError):
                session[0].invalidate()
                session[0].close()

    async def _leave(self) -> None:
        await self.peers.stop()
        await self._on_writer(self._disconnect)
        self.abandon()
        if self._draining is not None:
            await asyncio.shield(self._draining)
        await asyncio.get_running_loop().run_in_executor(self._writer, self._engine.dispose)

    async def _store(self, batch: list[Write]) -> None:
        keys, again = list[int](), list[Write]()
        if self.peers.in_step:
            await self._on_writer(partial(self._commit_shared, batch, keys, again))
            if self._session is None:
                self.peers.lose("a write broke off")
        else:
            _fail(batch, out_of_step())
        for key in keys:
            await self.peers.announce(key)
        self._queue[:0] = [Write(each.work, None, each.done) for each in again]
        for write in batch:
            write.finish()

    def _commit_shared(self, batch: list[Write], keys: list[int], again: list[Write]) -> None:
        """Moves to `again` the writes that must exclude all, and adds to `keys` the feed's."""
        if self._session is None:
            _fail(batch, out_of_step())
            return
        (connection, locks), outcome = self._session, "nothing was stored"
        try:
            with connection.begin():
                self._attempt_all(connection, locks, batch, again)
                effects = (each for write in batch if not write.error for each in write.effects)
                if key := self.peers.append(connection, effects, partial(_take_effect, batch)):
                    keys.append(key)
                outcome = "the request may or may not have been stored"
        except TooNarrow:
            again.append(batch.pop())
        except Exception as error:
            _fail(batch, storage_error(error, outcome) if self._is_breakdown(error) else error)
            if _state_of(error) == _READ_ONLY:
                self._disconnect()
        for write in batch:
            if _state_of(write.error) == _TOO_LONG:
                write.error = InputError("a name or an ID is too long to be stored; shorten it")

    def _attempt_all(
        self, connection: Connection, locks: Locks, batch: list[Write], again: list[Write]
    ) -> None:
        excludes_all, alone = any(write.sites is None for write in batch), len(batch) == 1
        if excludes_all:
            locks.exclude_all()
        else:
            locks.exclude_sites({ven_id for write in batch for ven_id in write.sites or ()})
        for write in list(batch):
            try:
                self._attempt(write, Transaction(connection, write.effects, excludes_all), alone)
            except TooNarrow:
                if alone:
                    raise
                batch.remove(write)
                again.append(write)

    def _is_breakdown(self, error: Exception) -> bool:
        kinds = OperationalError | InterfaceError | InternalError
        return isinstance(error, kinds) and _state_of(error) != _TOO_LONG

    async def _close(self) -> None:
        if self._draining is not None:
            await self._draining
        await self.peers.hand_over()
        await self._leave()
        await self.peers.close()
        await super()._close()


def _state_of(error: Exception | None) -> str | None:
    return getattr(getattr(error, "orig", None), "sqlstate", None)


def _fail(batch: list[Write], error: Exception) -> None:
    for write in batch:
        write.error = write.error or error


def _take_effect(batch: list[Write]) -> None:
    for write in batch:
        write.take_effect()
