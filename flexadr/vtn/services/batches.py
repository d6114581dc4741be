"""Requests of one kind that arrive together are stored together, by a few statements for all."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

from flexadr.vtn.errors import StorageError
from flexadr.vtn.store.database import Database, Transaction

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MAX_ITEMS = 500
# A commit costs as much as twenty answers, so in a rush the next batch is given time to fill.
_RUSH = 4
_LINGER_S = 0.02


class Batches(Generic[Item, Outcome]):
    """`work` stores the items in order, and returns an outcome for each.

    `site_of` gives the id of the VEN whose rows an item changes.
    """

    def __init__(
        self,
        database: Database,
        work: Callable[[Sequence[Item], Transaction], Sequence[Outcome]],
        site_of: Callable[[Item], str],
    ) -> None:
        self._database, self._work, self._site_of = database, work, site_of
        self._waiting: list[tuple[Item, asyncio.Future[Outcome]]] = []
        self._draining: asyncio.Task[None] | None = None

    def submit(self, item: Item) -> asyncio.Future[Outcome]:
        """Done once the item is on disk. One that makes `work` raise spoils no other."""
        done: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, done))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        return done

    async def _drain(self) -> None:
        while batch := self._waiting[:_MAX_ITEMS]:
            del self._waiting[:_MAX_ITEMS]
            await self._store(batch)
            if len(batch) >= _RUSH and 0 < len(self._waiting) < _MAX_ITEMS // 5:
                await asyncio.sleep(_LINGER_S)

    async def _store(self, batch: Sequence[tuple[Item, asyncio.Future[Outcome]]]) -> None:
        items = [item for item, _ in batch]
        try:
            sites = set(map(self._site_of, items))
            outcomes = await self._database.write(partial(self._work, items), sites=sites)
        except Exception as error:
            if len(batch) > 1 and not isinstance(error, StorageError):
                await asyncio.gather(*(self._store([each]) for each in batch))
            for _, done in batch:
                if not done.done():
                    done.set_exception(error)
            return
        for (_, done), outcome in zip(batch, outcomes, strict=True):
            if not done.done():
                done.set_result(outcome)
