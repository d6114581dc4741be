"""The clock that the VTN and the VEN are handed, so that simulated time drives the real code.

Long-lived tasks are started with `Clock.start` and wait only through `Clock.sleep_until`. That
lets `SimulatedClock` tell when all work for an instant is done, HTTP and threads included, and
only then move on: a simulated run gives the same result however slow the machine is.
"""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

T = TypeVar("T")


class Wakeup:
    """Cuts one task's sleep short. Set while that task is awake, it ends its next sleep at once."""

    def __init__(self) -> None:
        self._pending = False
        self._sleep: asyncio.Future[None] | None = None

    def set(self) -> None:
        if self._sleep is not None and not self._sleep.done():
            self._sleep.set_result(None)
        else:
            self._pending = True

    def arm(self, sleep: asyncio.Future[None]) -> None:
        self._sleep = sleep
        if self._pending:
            self._pending = False
            sleep.set_result(None)


class Clock(ABC):
    @abstractmethod
    def now(self) -> datetime:
        """The present, in UTC."""

    @abstractmethod
    async def sleep_until(self, when: datetime | None, wakeup: Wakeup | None = None) -> None:
        """Return at `when` (None: never), or as soon as `wakeup` is set.

        It also returns once it notices that the clock has been set back, since `when` was worked
        out from a time that no longer holds.
        """

    async def sleep(self, duration: timedelta, wakeup: Wakeup | None = None) -> None:
        await self.sleep_until(self.now() + duration, wakeup)

    def start(self, work: Coroutine[Any, Any, T], name: str) -> asyncio.Task[T]:
        """Run `work` as a task whose waiting is done on this clock."""
        return asyncio.create_task(work, name=name)


def _new_sleep(wakeup: Wakeup | None) -> asyncio.Future[None]:
    sleep: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    if wakeup is not None:
        wakeup.arm(sleep)
    return sleep


class SystemClock(Clock):
    """The host's clock."""

    # The host's time can jump (NTP, suspend), so a long sleep looks at it again this often.
    _RECHECK_S = 30.0
    _SET_BACK_S = 2.0  # less is not worth a fresh start

    def now(self) -> datetime:
        return datetime.now(UTC)

    async def sleep_until(self, when: datetime | None, wakeup: Wakeup | None = None) -> None:
        sleep, offset_s = _new_sleep(wakeup), self._offset_s()
        try:
            await asyncio.sleep(0)
            while not sleep.done():
                left_s = self._RECHECK_S if when is None else (when - self.now()).total_seconds()
                if left_s <= 0 or (when and self._offset_s() < offset_s - self._SET_BACK_S):
                    return
                await asyncio.wait([sleep], timeout=min(left_s, self._RECHECK_S))
        finally:
            sleep.cancel()

    def _offset_s(self) -> float:
        """From a clock that nobody sets."""
        return self.now().timestamp() - time.monotonic()


class SimulatedClock(Clock):
    """A clock that stands still until it is advanced, and then runs as fast as the work allows."""

    def __init__(self, start: datetime) -> None:
        self._now = start.astimezone(UTC)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._sleepers: dict[object, tuple[datetime | None, asyncio.Future[None]]] = {}
        self._changed = asyncio.Event()

    def now(self) -> datetime:
        return self._now

    def start(self, work: Coroutine[Any, Any, T], name: str) -> asyncio.Task[T]:
        task = super().start(work, name)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    async def sleep_until(self, when: datetime | None, wakeup: Wakeup | None = None) -> None:
        sleep, task = _new_sleep(wakeup), asyncio.current_task()
        if sleep.done() or (when is not None and when <= self._now):
            sleep.cancel()
            await asyncio.sleep(0)
            return
        self._sleepers[task] = (when, sleep)
        self._changed.set()
        try:
            await sleep
        finally:
            del self._sleepers[task]

    async def settle(self) -> None:
        """Wait until every task started on this clock is asleep or finished."""
        await asyncio.sleep(0)
        while not all(self._is_asleep(task) for task in self._tasks):
            self._changed.clear()
            await self._changed.wait()

    async def advance(self, duration: timedelta) -> None:
        await self.advance_to(self._now + duration)

    async def advance_to(self, end: datetime) -> None:
        """Move to `end`, stopping at each instant that a task waits for until its work is done."""
        await self.settle()
        while self._now < end:
            alarms = [(when, sleep) for when, sleep in self._sleepers.values() if when is not None]
            self._now = min([end, *(when for when, sleep in alarms if not sleep.done())])
            for when, sleep in alarms:
                if when <= self._now and not sleep.done():
                    sleep.set_result(None)
            await self.settle()

    def _is_asleep(self, task: asyncio.Task[Any]) -> bool:
        return task in self._sleepers and not self._sleepers[task][1].done()

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        self._changed.set()
