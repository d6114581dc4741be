"""One of the processes that serve from a PostgreSQL database.

All serve requests, and the one that has the lead also runs the jobs. One that loses the database
stops its jobs, and comes back as if it had just started.
"""

import asyncio
import logging
import random
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count

from flexadr.core.errors import FlexadrError
from flexadr.core.times import MINUTE
from flexadr.vtn.errors import StorageError
from flexadr.vtn.services.background import log_fault
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.store.postgres.database import SharedDatabase

log = logging.getLogger(__name__)

# Real seconds, whatever the VTN's clock says: they are about processes and sockets.
_TICK_S, _BID_PERIOD_S = 0.25, 0.5
_BIDS_PER_TIDYING = 60
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0


class Worker:
    def __init__(self, services: Services, database: SharedDatabase) -> None:
        self._services, self._database, self._peers = services, database, database.peers
        self._jobs: AsyncExitStack | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises `RefusedError` or `InputError` if the database cannot be used at the start."""
        tasks: list[asyncio.Task[None]] = []
        try:
            await self._join()
            self._services.start_afresh()
            tasks += map(asyncio.create_task, (self._keep_bidding(), self._keep_telling()))
            if await self._database.try_to_lead():
                await self._start_jobs()
            tasks.append(asyncio.create_task(self._keep_going()))
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await self._stop_jobs()
            self._services.tell_peers()

    async def _join(self) -> None:
        await self._database.join()
        await self._services.recover()

    async def _keep_telling(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._services.tell_peers()

    async def _keep_bidding(self) -> None:
        """A task of its own, since this is also what keeps the worker's session alive."""
        for bids in count(1):
            await asyncio.sleep(_BID_PERIOD_S)
            if not self._peers.in_step:
                continue
            leads = await self._database.try_to_lead()
            if leads and not bids % _BIDS_PER_TIDYING:
                with suppress(StorageError):
                    await self._database.write(self._peers.forget_old, sites=())

    async def _keep_going(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await self._peers.lost.wait()
            try:
                if self._peers.lost.is_set():
                    await self._come_back()
                elif self._database.leads and self._jobs is None:
                    await self._start_jobs()
            except Exception as error:  # another worker may do better
                log_fault("cannot run the jobs", error)
                self._peers.lose()
                await asyncio.sleep(_LONGEST_RETRY_S)

    async def _come_back(self) -> None:
        self._database.abandon()
        await self._stop_jobs()
        wait_s, told, lost_at = _FIRST_RETRY_S, "", self._services.clock.now()
        while True:
            await asyncio.sleep(wait_s * random.uniform(0.5, 1))
            try:
                await self._join()
            except FlexadrError as error:
                self._peers.lose()
                if str(error) != told:
                    log.warning("%s; trying again", told := str(error))
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
            else:
                if self._services.clock.now() - lost_at > MINUTE:
                    self._services.start_afresh()
                log.info("the database is back")
                return

    async def _start_jobs(self) -> None:
        await self._peers.catch_up()
        self._jobs = AsyncExitStack()
        await self._jobs.enter_async_context(self._services.jobs())
        log.info("this worker runs the jobs")

    async def _stop_jobs(self) -> None:
        jobs, self._jobs = self._jobs, None
        if jobs is not None:
            await jobs.aclose()
