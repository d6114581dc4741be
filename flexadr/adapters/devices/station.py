"""One device at work: its link, bounded in time, and the loops that keep its points fresh."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from datetime import datetime, timedelta
from typing import Any, Protocol, TypeVar

from flexadr.adapters.devices.link import (
    Device,
    DeviceError,
    OfflineError,
    Raw,
    Surroundings,
    UnreachableError,
)
from flexadr.adapters.devices.points import Point, Value
from flexadr.core.clock import Wakeup
from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH

log = logging.getLogger("flexadr.ven")

T = TypeVar("T")
_SILENCES_BEFORE_BACKOFF = 3
_BACKOFF_TIMEOUTS = 5  # so that a dead device leaves a shared bus to the others


class Taker(Protocol):
    point: Point

    def take(self, result: Raw | DeviceError, asked_at: datetime) -> None: ...


class Station:
    """Whatever a link does, its calls end in time and raise nothing but `DeviceError`."""

    def __init__(self, device: Device, surroundings: Surroundings) -> None:
        self.device, self._clock = device, surroundings.clock
        try:
            self.link = device.link(surroundings)
        except InputError as error:
            raise InputError(f"device {device.name!r}: {error}") from None
        self.link.on_news = self._wake
        self.on_gone: list[Callable[[], None]] = []
        self._groups: dict[timedelta, list[Taker]] = {device.every: []}
        self._wakeups: list[Wakeup] = []
        self._answered_at, self._fault = EPOCH, "it has not answered yet"

    def add(self, taker: Taker) -> None:
        self._groups.setdefault(taker.point.every or self.device.every, []).append(taker)

    def loops(self) -> list[Coroutine[Any, Any, None]]:
        """One for each period, so that a quick point does not wait for the slow ones."""
        groups = {every: takers for every, takers in self._groups.items() if takers}
        return [self._keep_reading(*each) for each in (groups or self._groups).items()]

    def trouble(self, now: datetime) -> str:
        is_silent = self._fault and now - self._answered_at > self.device.age_limit()
        return self._fault if is_silent else ""

    async def read(self, point: Point) -> Value:
        [result] = await self._bounded(self.link.read([point]))
        if isinstance(result, DeviceError):
            raise result
        return result.value

    async def write(self, point: Point, value: Value) -> Value:
        return await self._bounded(self.link.write(point, value))

    async def relinquish(self, point: Point) -> None:
        await self._bounded(self.link.relinquish(point))

    def _wake(self) -> None:
        for wakeup in self._wakeups:
            wakeup.set()

    async def _keep_reading(self, every: timedelta, takers: Sequence[Taker]) -> None:
        self._wakeups.append(wakeup := Wakeup())
        silences = 0
        while True:
            asked_at = self._clock.now()
            silences = 0 if await self._poll(takers, asked_at) else silences + 1
            wait = every
            if silences >= _SILENCES_BEFORE_BACKOFF:
                wait = max(every, _BACKOFF_TIMEOUTS * self.device.timeout)
            # From the present, should the host's clock have been set back.
            await self._clock.sleep_until(min(asked_at, self._clock.now()) + wait, wakeup)

    async def _poll(self, takers: Sequence[Taker], asked_at: datetime) -> bool:
        try:
            results = await self._bounded(self.link.read([each.point for each in takers]))
        except DeviceError as error:
            self._fault = str(error)
            for taker in takers:
                taker.take(error, asked_at)
            if isinstance(error, OfflineError):
                self._answered_at = EPOCH
                for tell in self.on_gone:
                    tell()
            return False
        self._answered_at, self._fault = asked_at, ""
        for taker, result in zip(takers, results, strict=False):
            taker.take(result, asked_at)
        return True

    async def _bounded(self, call: Awaitable[T]) -> T:
        limit_s = self.device.timeout.total_seconds()
        try:
            async with asyncio.timeout(None if self.link.keeps_time else limit_s):
                return await call
        except TimeoutError:
            raise UnreachableError(f"it gives no answer in {limit_s:g} s") from None
        except DeviceError:
            raise
        except OSError as error:
            raise UnreachableError(str(error) or type(error).__name__) from None
        except Exception as error:  # a library's or a plug-in's fault stays with its device
            log.debug("device %r failed", self.device.name, exc_info=error)
            raise DeviceError(f"{type(error).__name__}: {error}") from None
