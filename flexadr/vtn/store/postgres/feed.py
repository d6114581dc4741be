"""How each worker's memory follows the others' commits.

A transaction writes its shared effects into `changes`, last of all and under its locks. So two that
touch the same thing have their keys in commit order, and each worker applies them in that order,
its own among them. Keys do not commit in order otherwise, so a worker's position is no key but a
snapshot: it asks for the rows of the transactions that its last snapshot could not see.

NOTIFY only hastens the next look. It is sent after the commit, since within one it would queue
every commit behind a single lock.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import psycopg
from sqlalchemy import Connection

from flexadr.vtn.errors import StorageError
from flexadr.vtn.store.database import Transaction, cause_of
from flexadr.vtn.store.location import Postgres
from flexadr.vtn.store.peers import Method, Peers
from flexadr.vtn.store.postgres.calls import Call, Calls
from flexadr.vtn.store.postgres.engine import Driver, Line, connect

log = logging.getLogger(__name__)

KEPT_S = 600
_LOOK_PERIOD_S = 0.4
_LEAST_PAUSE_S = 0.005  # between looks that nobody here waits for
_PATIENCE_S = 10
_NOW_US = "(extract(epoch FROM clock_timestamp()) * 1e6)::bigint"
_ADD = f"""
    INSERT INTO changes (xid, origin, at, calls)
    VALUES (pg_current_xact_id()::text::bigint, %s, {_NOW_US}, %s) RETURNING key
"""
_UNSEEN = """
    SELECT pg_current_snapshot()::text, key, CASE WHEN origin <> %s THEN calls END
    FROM (SELECT) AS one LEFT JOIN changes ON xid >= %s OR xid = ANY(%s::bigint[]) ORDER BY key
"""
_FORGET = f"DELETE FROM changes WHERE at < {_NOW_US} - {KEPT_S * 10**6}"
_SESSION = """
    SET synchronous_commit = off; SET enable_seqscan = off; SET plan_cache_mode = force_generic_plan
"""


def out_of_step() -> StorageError:
    return StorageError("the database is out of reach, and nothing was stored; try again soon")


class Position(NamedTuple):
    """It has seen every transaction below `next_xid`, but for those `running`."""

    next_xid: int
    running: list[int]
    taken_at_s: float

    @classmethod
    def of(cls, snapshot: str) -> "Position":
        _, next_xid, running = snapshot.split(":")
        return cls(int(next_xid), [int(x) for x in running.split(",") if x], time.monotonic())


class Feed(Peers):
    """`lost` is set whenever it stops following."""

    possible = True

    def __init__(self, place: Postgres) -> None:
        self.in_step = False
        self.lost = asyncio.Event()
        self._place, self._calls, self._origin = place, Calls(), secrets.randbits(63)
        self._threads = ThreadPoolExecutor(2, "flexadr-feed")
        self._lines: list[Line] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._wake = asyncio.Event()
        self._waiting: list[asyncio.Future[None]] = []
        self._told: list[bytes] = []
        self._is_telling = self._has_committed = False
        self._own: dict[int, Call] = {}

    def share(self, name: str, method: Method, *shapes: Any) -> None:
        self._calls.add(name, method, shapes)

    def tell(self, method: Method, *arguments: Any) -> None:
        if self.in_step:
            self._told.append(self._calls.line(method, arguments))
            self._wake.set()

    async def catch_up(self) -> None:
        if not self.in_step:
            raise out_of_step()
        await self._next_look()

    async def hand_over(self) -> None:
        if self._told or self._is_telling:
            with suppress(StorageError):
                await self.catch_up()

    def append(self, connection: Connection, effects: Iterable[Call], own: Call) -> int | None:
        """On the writer's thread. This worker calls `own` where the others call the effects.

        Returns a key for `announce`, or None if none of them is shared.
        """
        if not (lines := self._calls.written(effects)):
            return None
        key: int = connection.exec_driver_sql(_ADD, (self._origin, lines)).scalar_one()
        self._own[key] = own
        return key

    async def announce(self, key: int) -> None:
        """After the commit, whatever its outcome. Returns once this worker has followed it."""
        self._has_committed = True
        with suppress(StorageError):
            await self.catch_up()
        self._own.pop(key, None)

    @staticmethod
    def forget_old(transaction: Transaction) -> None:
        transaction.connection.exec_driver_sql(_FORGET)

    async def follow(self, position: Position) -> None:
        """Returns once it is in step. Raises `StorageError`, or psycopg's errors."""
        loop = asyncio.get_running_loop()
        listener = await loop.run_in_executor(self._threads, self._connect, "LISTEN flexadr")
        self._tasks.append(asyncio.create_task(self._listen(listener)))
        asker = await loop.run_in_executor(self._threads, self._connect, _SESSION)
        self._tasks.append(asyncio.create_task(self._keep_looking(asker, position)))
        await self._next_look()
        self.in_step = not self.lost.is_set()

    def lose(self, why: str = "") -> None:
        if self.in_step and why:
            log.error("lost the database (%s); answering 503 until it is back", why)
        self.in_step = False
        self.lost.set()
        self._wake.set()
        self._told.clear()
        while self._lines:
            self._lines.pop().cut()
        _release(self._waiting, out_of_step)

    async def stop(self) -> None:
        self.lose()
        tasks, self._tasks = self._tasks, []
        await asyncio.gather(*tasks)

    async def close(self) -> None:
        await self.stop()
        await asyncio.to_thread(self._threads.shutdown)
        self.lose()  # one may have been connecting

    def _connect(self, first: str) -> Driver:
        driver = connect(self._place, autocommit=True)
        self._lines.append(Line(driver))
        driver.execute(first)
        return driver

    async def _next_look(self) -> None:
        if self.lost.is_set():
            raise out_of_step()
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.append(done)
        self._wake.set()
        await done

    async def _listen(self, driver: Driver) -> None:
        loop, own = asyncio.get_running_loop(), str(self._origin)

        def listen() -> None:
            with driver:
                for notice in driver.notifies():
                    if notice.payload != own and not self._wake.is_set():
                        loop.call_soon_threadsafe(self._wake.set)

        try:
            await loop.run_in_executor(self._threads, listen)
        except psycopg.Error as error:
            self.lose(cause_of(error))

    async def _keep_looking(self, driver: Driver, position: Position) -> None:
        loop, waiting = asyncio.get_running_loop(), list[asyncio.Future[None]]()
        try:
            while not self.lost.is_set():
                self._wake.clear()
                waiting, self._waiting = self._waiting, []
                position = await self._look(driver, position)
                _release(waiting, out_of_step if self.lost.is_set() else None)
                if self._wake.is_set() and not self._waiting:
                    await asyncio.sleep(_LEAST_PAUSE_S)
                timer = loop.call_later(_LOOK_PERIOD_S, self._wake.set)
                await self._wake.wait()
                timer.cancel()
        except Exception as error:
            if not isinstance(error, psycopg.Error | StorageError):
                log.exception("cannot follow another worker's change")
            self.lose(cause_of(error))
            _release(waiting, out_of_step)
        finally:
            driver.close()

    async def _look(self, driver: Driver, position: Position) -> Position:
        loop, told, self._told = asyncio.get_running_loop(), b"".join(self._told), []
        rings, self._has_committed = self._has_committed or bool(told), False

        def exchange() -> tuple[Position, list[Call]]:
            if told:
                driver.execute(_ADD, (self._origin, told))
            if rings:
                driver.execute(f"NOTIFY flexadr, '{self._origin}'")
            rows = driver.execute(_UNSEEN, (self._origin, *position[:2]), binary=True).fetchall()
            calls: list[Call] = []
            for _, key, lines in rows:
                if lines is not None:
                    calls += self._calls.read(lines)
                elif own := self._own.get(key):
                    calls.append(own)
            return Position.of(rows[0][0]), calls

        self._is_telling = bool(told)
        watchdog = loop.call_later(_PATIENCE_S, self.lose, f"no answer in {_PATIENCE_S} s")
        try:
            reached, calls = await loop.run_in_executor(self._threads, exchange)
        finally:
            watchdog.cancel()
            self._is_telling = False
        if reached.taken_at_s - position.taken_at_s > 0.9 * KEPT_S:
            raise StorageError("this worker fell too far behind the others")
        for call in calls:
            call()
        return reached


def _release(waiting: list[asyncio.Future[None]], fault: Callable[[], Exception] | None) -> None:
    for done in waiting:
        if done.done():
            continue
        if fault:
            done.set_exception(fault())
        else:
            done.set_result(None)
    waiting.clear()
