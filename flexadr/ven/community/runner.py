"""Runs the re-planner between a community's feeds, its programmes and its devices."""

import asyncio
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

from flexadr.adapters.devices.interface import Devices, Setpoint
from flexadr.adapters.devices.link import DeviceError
from flexadr.adapters.stored_json import load_record, save_record
from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import EPOCH, HOUR, MINUTE, floor_time
from flexadr.portfolio.community.day_ahead import plan_programme
from flexadr.portfolio.community.outlook import complete
from flexadr.portfolio.community.replanner import Commands, Readings, Replanner
from flexadr.ven.community.file import CommunityFile
from flexadr.ven.community.meter_log import MeterLog
from flexadr.ven.community.parts import commanded_parts
from flexadr.ven.community.plant import Plant, number
from flexadr.ven.community.programmes import Programmes
from flexadr.ven.community.sources import (
    Feed,
    Points,
    PricePoints,
    coming_hours,
    past_prices,
    whole_span,
)
from flexadr.ven.control.troubles import Troubles

log = logging.getLogger("flexadr.ven")

MEMORY_VERSION = 1
T = TypeVar("T")
_DEVICE_TIMEOUT_S = 20.0
_TIME_TO_ANSWER = MINUTE  # before a programme is made without some of the devices


@dataclass(frozen=True, slots=True)
class Connections:
    """`services` run for as long as the community does."""

    devices: Devices
    points: Points
    forecast: Feed
    imbalance: Feed | None
    services: Sequence[AbstractAsyncContextManager[object]]


class CommunityRunner:
    """Runs for the length of an `async with` block, and then hands the devices back.

    `folder` holds the programmes, the meter and the memory; if `passive`, it is only read.
    Entering raises `InputError` for a file there that is damaged or of a newer version.
    """

    def __init__(
        self,
        file: CommunityFile,
        connections: Connections,
        folder: Path,
        clock: Clock,
        *,
        passive: bool,
        on_step: Callable[[Readings, Commands], None],
    ) -> None:
        community, control = self._community, self._control = file.community, file.control
        self._to, self._clock, self._passive, self._on_step = connections, clock, passive, on_step
        self._memory = folder / "memory.json"
        self._replanner = Replanner(community, control.tick)
        self._plant = Plant(community, commanded_parts(community, file.devices), passive=passive)
        self._meter = MeterLog(folder / "meter.csv", community.timezone)
        self._programmes = Programmes(
            community, folder / "programmes", control.trade_at, passive=passive
        )
        self._prices = PricePoints(connections.points, file.price_factors)
        self._wakeup = Wakeup()
        self._started_at = self._read_at = self._booked_tick = EPOCH
        self._setpoints: Mapping[str, Setpoint] | None = None
        self._setpoints_for: object = None
        self._is_on_plan = self._islanded = False
        self._troubles = Troubles()

    def on_grid_reading(self, value: float, time: datetime) -> None:
        """For the grid-present point to call, so that a change does not wait for the next read."""
        if (value == 0) != self._islanded:
            self._wakeup.set()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as running:
            for service in self._to.services:
                await running.enter_async_context(service)
            self._started_at = now = self._clock.now()
            self._recall(now)
            self._running = running.pop_all()
        self._task = self._clock.start(self._keep_controlling(), self._community.name)
        return self

    async def __aexit__(self, *error: object) -> None:
        async with self._running:
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
            await self._release()
            self._remember()

    async def _keep_controlling(self) -> None:
        every = self._control.read_every
        while True:
            now = self._clock.now()
            if now != self._read_at:
                try:
                    await self._steer(now)
                    self._troubles.note("control", "control has resumed", None)
                except Exception as error:
                    await self._give_up(error)
                await self._keep_books(now)
            await self._clock.sleep_until(floor_time(now, every) + every, self._wakeup)

    async def _steer(self, now: datetime) -> None:
        if now < self._read_at:
            self._begin_again()
        await self._read(now)
        situation = floor_time(now, self._control.tick), self._plant.situation
        stepped = None
        if self._setpoints is None or situation != self._setpoints_for:
            stepped = await self._step(now)
            self._setpoints, self._setpoints_for = self._plant.setpoints(stepped[1]), situation
        async with asyncio.timeout(_DEVICE_TIMEOUT_S):
            await self._to.devices.write(self._setpoints)
        if stepped:
            self._on_step(*stepped)

    async def _read(self, now: datetime) -> None:
        since, self._read_at, grid_kw = self._read_at, now, math.nan
        if not since < now <= since + self._control.lease_length:
            since = now
        try:
            async with asyncio.timeout(_DEVICE_TIMEOUT_S):
                reading = await self._to.devices.read()
            grid_kw = number(reading.grid_kw)
            self._look_at_grid()
            if self._islanded and math.isnan(grid_kw):  # the meter may go dark with the grid
                grid_kw = 0.0
        finally:
            self._meter.add(since, now, grid_kw)
        if self._control.price_points:
            self._prices.look(now)
        if math.isnan(grid_kw):
            raise DeviceError("the connection's meter has no fresh reading")
        self._plant.take(reading, grid_kw, self._islanded, (now - since) / HOUR)

    def _look_at_grid(self) -> None:
        if name := self._control.grid_present:
            if math.isnan(present := number(self._to.points(name))):
                raise DeviceError(f"{name} is neither true nor false")
            if (present == 0) != self._islanded:
                self._islanded = present == 0
                log.warning("the grid is %s", "gone: running islanded" if present == 0 else "back")

    async def _step(self, now: datetime) -> tuple[Readings, Commands]:
        replanner, forecast = self._replanner, coming_hours(self._to.forecast, now)
        replanner.expect(forecast)
        expected = complete(self._community, forecast, forecast.grid)
        readings = self._plant.readings(now, expected.outdoor_c[0], expected.pv_kw[0])
        prices = past_prices(self._to.imbalance or self._prices, now)
        commands = await self._think(partial(replanner.step, readings, prices))
        if fault := commands.fault:
            self._troubles.note(
                "plan", "only the tanks' guards and the limit are kept", InputError(fault)
            )
        else:
            self._troubles.note("plan", "there is a plan again", None)
        self._is_on_plan = not (fault or readings.islanded)
        return readings, commands

    async def _keep_books(self, now: datetime) -> None:
        """Once in each tick, whether or not the devices are under command."""
        tick = floor_time(now, self._control.tick)
        is_known = self._is_on_plan and self._plant.is_whole
        if tick == self._booked_tick or (
            not is_known and abs(now - self._started_at) < _TIME_TO_ANSWER
        ):
            return
        self._booked_tick, is_on_plan = tick, self._is_on_plan
        for day, span in self._programmes.due(now).items():
            try:
                await self._trade(day, span, is_on_plan)
                self._troubles.note(str(day), f"there is a programme for {day} after all", None)
                is_on_plan = False  # the latest plan does not know of this programme
            except Exception as error:
                self._troubles.note(str(day), f"there is no programme for {day} yet", error)
        self._remember()

    async def _trade(self, day: date, span: TimeGrid, is_on_plan: bool) -> None:
        if (programme := self._programmes.find(day)) is None:
            stores = self._programmes.left_by_day_before(day)
            if is_on_plan:
                stores = self._replanner.stores_at(span.start)
            elif self._read_at.astimezone(self._community.timezone).date() == day:
                raise DeviceError(
                    "the rest of today is only planned while the grid and the devices are there"
                )
            forecast = whole_span(self._to.forecast, span)
            programme = await self._think(
                partial(plan_programme, self._community, forecast, stores)
            )
            self._programmes.keep(day, programme)
        self._replanner.follow(programme)

    async def _think(self, work: Callable[[], T]) -> T:
        """A thread cannot be stopped, so one that hangs is waited for with the devices let go."""
        patience_s = self._control.lease_length.total_seconds()
        thinking = asyncio.get_running_loop().run_in_executor(None, work)
        await asyncio.wait([thinking], timeout=patience_s)
        if thinking.done():
            return thinking.result()
        too_late = TimeoutError(f"the planner has taken over {patience_s:g} s")
        await self._give_up(too_late)
        await thinking
        raise too_late

    async def _give_up(self, error: Exception) -> None:
        self._setpoints, self._is_on_plan = None, False
        self._plant.forget()
        self._troubles.note("control", "the devices run under their own control", error)
        await self._release()

    async def _release(self) -> None:
        try:
            async with asyncio.timeout(_DEVICE_TIMEOUT_S):
                await self._to.devices.release()
            self._troubles.note("release", "the devices have been handed back", None)
        except Exception as error:
            self._troubles.note("release", "could not hand the devices back", error)

    def _begin_again(self) -> None:
        """The host's clock has been set back, and a re-planner's time only goes on."""
        learnt = self._replanner.memory()
        self._replanner, self._setpoints = Replanner(self._community, self._control.tick), None
        self._replanner.recall(learnt)
        for programme in self._programmes.by_day.values():
            self._replanner.follow(programme)

    def _recall(self, now: datetime) -> None:
        for programme in self._programmes.recall(now):
            self._replanner.follow(programme)
        if record := load_record(self._memory, MEMORY_VERSION):
            try:
                self._replanner.recall(record["replanner"])
                self._meter.recall(record["meter"], now)
            except (InputError, KeyError, TypeError, ValueError, AttributeError):
                raise InputError(
                    f"{self._memory} is damaged; move it away to start afresh"
                ) from None

    def _remember(self) -> None:
        if self._passive:
            return
        try:
            self._meter.flush()
            record = {"replanner": self._replanner.memory(), "meter": self._meter.memory()}
            save_record(self._memory, MEMORY_VERSION, record)
            self._troubles.note("disk", "the meter and the memory are written again", None)
        except OSError as error:
            self._troubles.note("disk", "cannot write the meter and the memory", error)
