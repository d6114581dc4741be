"""Runs a controller between a VEN and a building's devices."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeVar

from flexadr.adapters.devices.interface import Devices, Setpoint, SiteReading
from flexadr.core.clock import Clock, Wakeup
from flexadr.core.event import Event, Opt
from flexadr.core.flexmap import FlexibilityMap
from flexadr.core.reading import PointKind
from flexadr.core.signal import SignalSpan
from flexadr.core.times import EPOCH, HOUR, floor_time
from flexadr.flexibility.signals.targets import asks, asks_for_change
from flexadr.flexibility.signals.verdict import CannotHelpError
from flexadr.ven.client import Ven
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.memory import recall, remember
from flexadr.ven.control.own_control import no_offers
from flexadr.ven.control.reporter import Reporter
from flexadr.ven.control.settings import ControlSettings
from flexadr.ven.control.troubles import Troubles
from flexadr.ven.journal import JournalError

if TYPE_CHECKING:
    from flexadr.ven.fast.control import FastControl

log = logging.getLogger("flexadr.ven")

T = TypeVar("T")
_DEVICE_TIMEOUT_S = 20.0
_REMEMBER_EVERY = HOUR


class Runner:
    """Runs for the length of an `async with` block, and then hands the devices back.

    All planning is done in a thread, so the VEN polls on. A `meter` of kind ESTIMATE tells the VTN
    that the devices are a model. `memory` is the file that outlasts a restart. `on_plan` is given
    the first setpoints of each new plan. `services` run for as long as it does. With `farewell_s`
    it withdraws its offers when it stops, and waits that long for the VTN to hear it. Unless the
    `map_is_by_asset`, one offline asset withdraws it all. `fast` is the fast control that runs
    on the same devices, as one of the services.
    """

    def __init__(
        self,
        ven: Ven,
        controller: Controller,
        devices: Devices,
        clock: Clock,
        settings: ControlSettings,
        *,
        memory: Path | None = None,
        meter: PointKind = PointKind.USAGE,
        on_plan: Callable[[Mapping[str, Setpoint]], None] = lambda setpoints: None,
        services: Sequence[AbstractAsyncContextManager[object]] = (),
        farewell_s: float = 0.0,
        map_is_by_asset: bool = True,
        fast: "FastControl | None" = None,
    ) -> None:
        self._fast = fast
        if fast is not None:
            fast.on_interlock = self._on_interlock
        self._is_started = False
        self._services, self._farewell_s = services, farewell_s
        self._map_is_by_asset = map_is_by_asset
        self._offline: set[str] = set()
        self._is_stopping = False
        self._may_be_commanded, self._release_fault = False, ""
        self._ven, self._controller, self._devices = ven, controller, devices
        self._clock, self._settings, self._memory = clock, settings, memory
        self._reporter = Reporter(ven, controller.site, settings.meter_period, meter)
        self._on_plan = on_plan
        self._turn, self._wakeup = asyncio.Lock(), Wakeup()
        self._last: tuple[datetime, SiteReading] = (EPOCH, SiteReading())
        self._mapped_at = self._remembered_at = EPOCH
        self._map_is_void = self._plan_is_new = False
        self._events: set[str] = set()
        self._troubles = Troubles()
        if memory is not None:
            recall(controller, memory)
        ven.on_event(self._decide)
        ven.on_change(self._on_change)

    @property
    def devices(self) -> Devices:
        return self._devices

    async def __aenter__(self) -> Self:
        self._is_stopping = False
        async with AsyncExitStack() as running:
            for service in self._services:
                await running.enter_async_context(service)
            await self._ven.__aenter__()
            self._running = running.pop_all()
        self._is_started = True
        self._task = self._clock.start(self._keep_controlling(), self._controller.site.name)
        return self

    async def __aexit__(self, *error: object) -> None:
        self._is_stopping, self._is_started = True, False
        try:
            await self._running.aclose()  # the equipment does not wait for the planner
        finally:
            await self._stop(*error)

    async def _stop(self, *error: object) -> None:
        async with self._turn:  # so that no thread is still planning
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
            await self._release()
            await self._remember()
            try:
                if self._farewell_s:
                    self._reporter.readings(now := self._clock.now(), SiteReading())
                    self._withdraw(now)
                    await self._ven.flush(self._farewell_s)
            finally:
                await self._ven.__aexit__(*error)

    def _spans(
        self, start: datetime, end: datetime | None, including: Event | None = None
    ) -> list[SignalSpan]:
        return self._ven.spans(start, end, including)

    def _opt_out(self, event_id: str) -> None:
        self._ven.opt(event_id, Opt.OUT)

    def _on_change(self) -> None:
        """A VTN that steers changes its event every minute; that is not worth a new map."""
        events = {span.event_id for span in self._spans(self._clock.now(), None)}
        self._map_is_void |= events != self._events
        self._events = events
        self._wakeup.set()

    @property
    def _refusal(self) -> str:
        return self._fast.refusal if self._fast else ""

    def _on_interlock(self) -> None:
        """The VTN is told at once, however busy the planner is."""
        if self._is_started:
            if self._refusal:
                self._end_requests(now := self._clock.now())
                self._withdraw(now)
            self._map_is_void = True
            self._wakeup.set()

    def _end_requests(self, now: datetime) -> None:
        if self._fast and self._fast.ends_requests:
            spans = self._spans(now, now + self._settings.tick)
            for event_id in {e.event_id for e in spans if asks_for_change(e) and e.start <= now}:
                log.warning("opting out of event %r after all: %s", event_id, self._refusal)
                self._opt_out(event_id)

    def _check_interlock(self, event: Event, spans: Sequence[SignalSpan]) -> None:
        if self._refusal and any(e.event_id == event.id and asks_for_change(e) for e in spans):
            raise CannotHelpError(self._refusal)

    async def _write(self, setpoints: Mapping[str, Setpoint]) -> None:
        self._may_be_commanded = True  # a write that fails may have got part of the way
        async with asyncio.timeout(_DEVICE_TIMEOUT_S):
            await self._devices.write(setpoints)
        if self._fast:  # before any device is given the plan without the answer on top of it
            self._fast.follow_plan()

    async def _keep_controlling(self) -> None:
        while not self._is_stopping:
            async with self._turn:
                now = self._clock.now()
                if await self._control(now) and not self._is_stopping:
                    await self._offer(now)
                if floor_time(now, _REMEMBER_EVERY) != floor_time(
                    self._remembered_at, _REMEMBER_EVERY
                ):
                    await self._remember()
            await self._clock.sleep_until(self._next_tick(now), self._wakeup)

    def _next_tick(self, now: datetime) -> datetime:
        tick, idle_tick = self._settings.tick, self._settings.idle_tick or self._settings.tick
        spans = self._spans(now, now + max(tick, idle_tick))
        period = tick if any(asks(span) and span.start <= now for span in spans) else idle_tick
        due = floor_time(now, period) + period
        edges = [edge for span in spans for edge in (span.start, span.end)]
        return min([due, *(edge for edge in edges if edge is not None and edge > now)])

    async def _control(self, now: datetime) -> bool:
        """Read, plan and write. On any failure the devices are handed back, and False returned."""
        try:
            if now != self._last[0]:
                async with asyncio.timeout(_DEVICE_TIMEOUT_S):
                    self._take(now, await self._devices.read())
            self._end_requests(now)
            window = self._controller.window(now)
            spans = self._spans(window.start, window.end)
            tick = await self._think(lambda: self._controller.tick(now, self._last[1], spans))
            is_wanted = self._settings.command == "always" or any(
                span.end is None or span.end > now for span in spans
            )
            setpoints = {} if self._is_stopping else tick.setpoints if is_wanted else tick.rooms
            await self._write(setpoints)
        except Exception as error:
            await self._give_up(error)
            return False
        self._troubles.note("control", "control has resumed", None)
        for event_id, reason in tick.withdrawn.items():
            log.warning("opting out of event %r after all: %s", event_id, reason)
            self._opt_out(event_id)
        self._map_is_void |= tick.overrides_changed
        if tick.replanned:
            self._plan_is_new = True
            self._on_plan(tick.setpoints)
            self._reporter.shortfalls(self._controller.situation.plan)
        return True

    def _take(self, now: datetime, reading: SiteReading) -> None:
        """The controller plans around an offline asset as it does around an override."""
        offline = {name for name, each in reading.assets.items() if each.offline}
        self._map_is_void |= offline != self._offline
        self._offline = offline
        online = {name: each for name, each in reading.assets.items() if not each.offline}
        lost = {name: replace(reading.assets[name], overridden=True) for name in offline}
        planned_from = replace(reading, assets=online | lost)
        self._last = (now, self._fast.for_controller(planned_from) if self._fast else planned_from)
        self._reporter.readings(now, replace(reading, assets=online))

    async def _think(self, work: Callable[[], T]) -> T:
        """A thread cannot be stopped, so one that hangs is waited for with the devices let go."""
        patience_s = self._settings.lease_length.total_seconds()

        async def watch() -> None:
            await asyncio.sleep(patience_s)
            await self._give_up(TimeoutError(f"the planner has taken over {patience_s:g} s"))

        watcher = asyncio.create_task(watch())
        try:
            return await _in_thread(work)
        finally:
            watcher.cancel()

    async def _give_up(self, error: Exception) -> None:
        is_new = self._troubles.note("control", "the devices run under their own control", error)
        if is_new:
            self._map_is_void = True
            try:
                self._withdraw(self._clock.now())
            except JournalError as failure:  # it must not keep the devices from being let go
                log.error("could not withdraw the offers: %s", failure)
        if is_new or self._may_be_commanded:
            self._controller.plants.release()
            await self._release()

    def _withdraw(self, now: datetime) -> None:
        if self._mapped_at == EPOCH:  # the VTN may still hold the offers of an earlier run
            self._reporter.flexibility(now, no_offers(self._controller.window(now)))
        self._reporter.withdraw(now)

    async def _map(self) -> FlexibilityMap:
        if not self._refusal and (self._map_is_by_asset or not self._offline):
            offered = await self._think(self._controller.flexibility)
            if not self._refusal:  # it may have come meanwhile
                return offered
        plan = self._controller.situation.plan
        return no_offers(plan.grid, plan.grid_kw)

    async def _offer(self, now: datetime) -> None:
        every = self._settings.map_every
        replanned, self._plan_is_new = self._plan_is_new, False
        try:
            if self._map_is_void or floor_time(now, every) != floor_time(self._mapped_at, every):
                self._map_is_void, self._mapped_at = False, now
                self._reporter.flexibility(now, await self._map())
                self._troubles.note("map", "the flexibility map is made again", None)
            elif replanned:
                self._reporter.baseline(now, self._controller.situation.plan)
            own_kw = await _in_thread(lambda: self._controller.own_plan(now))
            self._reporter.own_plan(now, own_kw)
        except Exception as error:
            if self._troubles.note("map", "the flexibility map is withdrawn", error):
                self._reporter.withdraw(now)

    async def _decide(self, event: Event) -> Opt:
        if event.cancelled:
            return Opt.IN
        async with self._turn:
            now = self._clock.now()
            self._wakeup.set()
            try:
                if self._is_stopping:
                    raise CannotHelpError("it is shutting down")
                if not await self._control(now):
                    raise CannotHelpError("its devices or its planner have failed")
                spans = self._spans(self._controller.window(now).start, None, including=event)
                self._check_interlock(event, spans)
                await self._think(lambda: self._controller.decide(event.id, spans))
            except CannotHelpError as reason:
                log.warning("opting out of event %r: %s", event.id, reason)
                return Opt.OUT
            await self._remember()  # the frozen baseline, before the VTN hears the promise
        return Opt.IN

    async def _release(self) -> None:
        try:
            async with asyncio.timeout(_DEVICE_TIMEOUT_S):
                await self._devices.release()
            if self._fast:
                self._fast.follow_plan()
        except Exception as error:
            if repr(error) != self._release_fault or self._is_stopping:
                log.error("could not hand the devices back: %r", error)
            self._may_be_commanded, self._release_fault = True, repr(error)
        else:
            self._may_be_commanded, self._release_fault = False, ""

    async def _remember(self) -> None:
        self._remembered_at, path = self._clock.now(), self._memory
        if path is not None:
            try:
                await _in_thread(lambda: remember(self._controller, path))
            except OSError as error:
                log.error("cannot write %s: %s", path, error.strerror)


async def _in_thread(work: Callable[[], T]) -> T:
    """Even when cancelled it waits for the thread, since the controller takes one at a time."""
    done = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(done)
    except asyncio.CancelledError:
        await asyncio.wait([done])
        raise
