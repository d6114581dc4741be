"""Work that goes on for as long as the server does."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import datetime

from flexadr.core.clock import Clock
from flexadr.core.times import MINUTE
from flexadr.vtn.errors import StorageError
from flexadr.vtn.settlement.alarm import Alarm

log = logging.getLogger(__name__)


def log_fault(what: str, error: Exception) -> None:
    log.error("%s: %s", what, error, exc_info=not isinstance(error, StorageError))


@asynccontextmanager
async def in_rounds(
    clock: Clock, alarm: Alarm, name: str, do_round: Callable[[], Awaitable[datetime | None]]
) -> AsyncIterator[None]:
    """Run a round at once, and whenever the alarm rings. Each returns when the next is due."""

    async def run() -> None:
        while True:
            try:
                alarm.set(await do_round())
            except Exception as error:
                log_fault(f"{name} is held up", error)
                alarm.set(clock.now() + MINUTE)
            await alarm.ringing()

    task = clock.start(run(), name)
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
