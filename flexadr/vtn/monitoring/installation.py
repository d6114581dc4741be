"""The figures that are of the whole installation, whichever worker is asked."""

import asyncio
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, func, select

from flexadr.vtn.errors import StorageError
from flexadr.vtn.oversight import overview
from flexadr.vtn.oversight.directory import SiteState, find_sites
from flexadr.vtn.services.context import Context
from flexadr.vtn.store import accounts, tables

CONCERNS = ("disputes", "offers", "messages", "opted-out", "unanswered", "unreliable")
_KEPT_FOR = timedelta(seconds=10)
_PATIENCE_S = 5  # Prometheus gives a scrape 10 s


@dataclass(frozen=True, slots=True)
class Figures:
    sites: dict[SiteState, int]
    attention: dict[str, int]
    outbox_letters: int
    outbox_failing_letters: int
    settlement_delay_s: float


class Installation:
    """However often it is asked, it looks once in ten seconds, and never twice at a time."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._look: tuple[datetime, asyncio.Task[Figures | None]] | None = None

    async def figures(self) -> Figures | None:
        """None while the database fails or is slow: an old figure would pass for a true one."""
        now = self._context.clock.now()
        if self._look is None or (self._look[1].done() and abs(now - self._look[0]) >= _KEPT_FOR):
            self._look = now, asyncio.create_task(self._gather(now))
        done, _ = await asyncio.wait([self._look[1]], timeout=_PATIENCE_S)
        return done.pop().result() if done else None

    async def close(self) -> None:
        if self._look is not None:
            self._look[1].cancel()
            await asyncio.gather(self._look[1], return_exceptions=True)

    async def _gather(self, now: datetime) -> Figures | None:
        sites = (await find_sites(self._context, in_order=False)).counts
        with suppress(StorageError):
            return await self._context.database.read(lambda each: _read(each, sites, now))
        return None


def _read(connection: Connection, sites: dict[SiteState, int], now: datetime) -> Figures:
    found = Counter[str]()
    for each in overview.look(connection, sites, None, now).attention:
        found[each.concern] += each.count
    tried = func.count().filter(tables.outbox.c.attempts > 0)
    letters, failing = connection.execute(select(func.count(), tried)).one()
    delay_s = max(0.0, (now - (accounts.next_work(connection) or now)).total_seconds())
    return Figures(sites, {each: found[each] for each in CONCERNS}, letters, failing, delay_s)
