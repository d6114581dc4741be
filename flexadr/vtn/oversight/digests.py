"""Sums over many sites, which take seconds, for pages that must answer at once.

A small sum is made on the spot. A large one is made in the background, a slice at a time, and kept
in the database for every worker; a page shows the last one, with its time.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection, delete, insert, select, update

from flexadr.core.times import DAY, MINUTE
from flexadr.vtn.services.background import log_fault
from flexadr.vtn.services.context import Context
from flexadr.vtn.store.console_tables import digests
from flexadr.vtn.store.database import Transaction

T = TypeVar("T")
Read = Callable[[Callable[[Connection], Any]], Awaitable[Any]]

KEPT_FOR = 7 * DAY
_FRESH_FOR = timedelta(seconds=10)
_REST_PER_WORK = 4  # so one sum that is watched takes a tenth of a core at most
_CLAIM = 2 * MINUTE
_MAX_UNDER_WAY = 8
_GIVES_WAY_S, _A_MOMENT_S = 1.0, 0.25


@dataclass(frozen=True, slots=True)
class Sum(Generic[T]):
    """`make` does each slice of its work through the `Read` that it is given."""

    name: str
    shape: type[T]
    make: Callable[[Read], Awaitable[T]]
    is_small: bool


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class Digests:
    def __init__(self, context: Context) -> None:
        self._clock, self._database = context.clock, context.database
        self._under_way: dict[str, asyncio.Task[Any]] = {}
        self._pages, self._turn = 0, asyncio.Lock()
        self._no_pages = asyncio.Event()
        self._no_pages.set()

    @contextmanager
    def right_of_way(self) -> Iterator[None]:
        """No slice starts meanwhile: beside a busy thread, each row read waits for the GIL."""
        self._pages += 1
        self._no_pages.clear()
        try:
            yield
        finally:
            self._pages -= 1
            if not self._pages:
                self._no_pages.set()

    async def latest(self, wanted: Sum[T]) -> T | None:
        """Without waiting; None until the first has been made."""
        if wanted.is_small:
            return await wanted.make(self._database.read)
        value, is_due = await self.stored(wanted.name, wanted.shape)
        if is_due and len(self._under_way) < _MAX_UNDER_WAY:
            self._start(wanted, self._if_unclaimed)
        return value

    async def fresh(self, wanted: Sum[T]) -> T:
        """Waits for a new one if the last is due to be replaced."""
        if wanted.is_small:
            return await wanted.make(self._database.read)
        value, is_due = await self.stored(wanted.name, wanted.shape)
        if is_due or wanted.name in self._under_way:
            value = None
        while value is None:
            value = await asyncio.shield(self._start(wanted, self._make))
        return value

    async def renew(self, wanted: Sum[T]) -> None:
        """Make it anew if it is due, though nobody is looking."""
        await self._if_unclaimed(wanted, is_wanted=False)

    async def stored(self, name: str, shape: type[T]) -> tuple[T | None, bool]:
        """What there is, and whether it is due to be made."""
        query = select(digests.c.document, digests.c.due_at).where(digests.c.name == name)
        row = await self._database.read(lambda connection: connection.execute(query).first())
        is_due = row is None or row.due_at <= self._clock.now()
        if row is not None and row.document is not None:
            with suppress(ValidationError):  # another release's
                return _adapter(shape).validate_json(row.document), is_due
        return None, is_due

    async def wanted_at(self, name: str) -> datetime | None:
        """When somebody last had it made, if ever."""
        query = select(digests.c.wanted_at).where(digests.c.name == name)
        found: datetime | None = await self._database.read(lambda each: each.scalar(query))
        return found

    async def do(self, name: str, work: Callable[[Read], Awaitable[None]]) -> None:
        """Work that cannot wait for pages. It goes on in the background after a moment."""
        task = self._start(
            Sum(name, type(None), work, False), lambda each: each.make(self._read_and_rest)
        )
        await asyncio.wait([task], timeout=_A_MOMENT_S)

    async def close(self) -> None:
        tasks = list(self._under_way.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, wanted: Sum[T], how: Callable[[Sum[T]], Any]) -> asyncio.Task[T | None]:
        def finished(task: asyncio.Task[Any]) -> None:
            del self._under_way[wanted.name]
            if not task.cancelled() and isinstance(error := task.exception(), Exception):
                log_fault(f"cannot add up {wanted.name!r}", error)

        if wanted.name not in self._under_way:
            self._under_way[wanted.name] = task = asyncio.create_task(how(wanted))
            task.add_done_callback(finished)
        return self._under_way[wanted.name]

    async def _if_unclaimed(self, wanted: Sum[T], is_wanted: bool = True) -> T | None:
        await self._give_way()
        if await self._database.write(partial(self._claim, wanted.name, is_wanted)):
            return await self._made_and_stored(wanted)
        return None

    async def _make(self, wanted: Sum[T]) -> T:
        await self._database.write(partial(self._claim, wanted.name, True))
        return await self._made_and_stored(wanted)

    def _claim(self, name: str, is_wanted: bool, transaction: Transaction) -> bool:
        """Whether it falls to this worker. If that dies, another takes over after `_CLAIM`."""
        connection, now, each = transaction.connection, self._clock.now(), digests.c
        connection.execute(delete(digests).where(each.wanted_at < now - KEPT_FOR))
        row = {"due_at": now + _CLAIM} | ({"wanted_at": now} if is_wanted else {})
        if is_wanted and connection.scalar(select(each.name).where(each.name == name)) is None:
            connection.execute(insert(digests), row | {"name": name})
            return True
        claim = update(digests).where(each.name == name, each.due_at <= now)
        return bool(connection.execute(claim, row).rowcount)

    async def _made_and_stored(self, wanted: Sum[T]) -> T:
        began_s = time.monotonic()
        value = await wanted.make(self._read_slice)
        rest = max(_FRESH_FOR, timedelta(seconds=_REST_PER_WORK * (time.monotonic() - began_s)))
        now, document = self._clock.now(), _adapter(wanted.shape).dump_json(value).decode()
        row = {"document": document, "made_at": now, "due_at": now + rest}
        store = update(digests).where(digests.c.name == wanted.name)
        await self._database.write(
            lambda transaction: transaction.connection.execute(store, row), sites=()
        )
        return value

    async def _give_way(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._no_pages.wait(), _GIVES_WAY_S)

    async def _read_slice(self, work: Callable[[Connection], Any]) -> Any:
        async with self._turn:  # so that a page never finds more than one slice under way
            await self._give_way()
            return await self._read_and_rest(work)

    async def _read_and_rest(self, work: Callable[[Connection], Any]) -> Any:
        began_s = time.monotonic()
        result = await self._database.read(work)
        await asyncio.sleep(min(_GIVES_WAY_S, time.monotonic() - began_s))  # the VENs' turn
        return result
