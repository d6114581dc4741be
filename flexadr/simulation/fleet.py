"""Simulated buildings under a real VTN, over loopback HTTP on a fast clock."""

from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np

from flexadr.core.clock import SimulatedClock
from flexadr.core.flexmap import FlexibilityMap
from flexadr.core.series import Series
from flexadr.core.signal import SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.simulation.building import SimulatedDevices
from flexadr.simulation.member import Member
from flexadr.simulation.surroundings import TICK
from flexadr.ven.client import Ven
from flexadr.ven.control.runner import Runner
from flexadr.ven.control.settings import ControlSettings
from flexadr.vtn.records import Credentials
from flexadr.vtn.server import Vtn

T = TypeVar("T")
# A real site makes its map every 15 minutes; that would be most of a simulation's work.
_CONTROL = ControlSettings(
    tick=MINUTE, idle_tick=TICK, meter_period=15 * MINUTE, map_every=2 * HOUR
)


@dataclass(frozen=True, slots=True)
class Twins:
    """The members as they were at `since`, with what was then in force for each."""

    since: datetime
    members: Sequence[tuple[Member, list[SignalSpan]]]

    def grid_kw(self, window: TimeGrid) -> Series:
        """What the fleet would have taken had no later event come."""
        for member, spans in self.members:
            member.run(self.since, window.end, spans)
        return total_grid_kw([member for member, _ in self.members], window)


class Fleet:
    """`vens` has the VEN of each member that is connected. Every second one speaks OpenADR 3.1."""

    def __init__(
        self, members: Sequence[Member], vtn: Vtn, clock: SimulatedClock, control: ControlSettings
    ) -> None:
        self.members, self.vtn, self.clock = members, vtn, clock
        self.on_hour: Callable[[datetime], None] = lambda now: None
        self.vens: dict[str, Ven] = {}
        self._control = control
        self._runners: dict[str, Runner] = {}
        self.logins: dict[str, Credentials] = {}

    def protocol_of(self, member: Member) -> str:
        return ("2.0b", "3.1")[self.members.index(member) % 2]

    async def connect(self, member: Member) -> None:
        """Start its VEN. While it is not connected, run it with `Member.run`."""
        name, clock = member.name, self.clock
        options: dict[str, Any] = {"name": name, "clock": clock, "seed": 0}
        url, login = self.vtn.openadr2_url, self.logins[name]
        if self.protocol_of(member) == "3.1":
            url = self.vtn.openadr3_url
            options |= {"client_id": login.client_id, "client_secret": login.client_secret}
            options |= {"poll_period": _poll_period(self._control)}
        self.vens[name] = ven = Ven(url, **options)
        devices = SimulatedDevices(member.building, clock)
        runner = Runner(ven, member.controller, devices, clock, self._control)
        self._runners[name] = await runner.__aenter__()
        await clock.settle()

    async def disconnect(self, member: Member) -> None:
        if runner := self._runners.pop(member.name, None):
            del self.vens[member.name]
            await runner.__aexit__()

    async def run_to(self, end: datetime) -> None:
        await self.clock.settle()
        while self.clock.now() < end:
            await self.clock.advance_to(min(end, self.clock.now() + HOUR))
            self.on_hour(self.clock.now())

    async def finish(self, work: Coroutine[Any, Any, T]) -> T:
        """Let time pass until `work`, which may wait on the clock, is done."""
        task = self.clock.start(work, "script")
        await self.clock.settle()
        while not task.done():
            await self.clock.advance(MINUTE)
        return task.result()

    def twins(self) -> Twins:
        now = self.clock.now()
        pairs = [(each.twin(), self.vens[each.name].spans(now, None)) for each in self.members]
        return Twins(now, pairs)

    async def reported(self, grid: TimeGrid) -> list[FlexibilityMap]:
        """Each member's baseline and flexibility, as the VTN has them."""
        return [
            FlexibilityMap.from_readings(
                await self.vtn.readings(member.name, start=grid.start - HOUR, end=grid.end), grid
            )
            for member in self.members
        ]


def _poll_period(control: ControlSettings) -> timedelta:
    return min(control.meter_period, TICK)


def total_grid_kw(members: Sequence[Member], grid: TimeGrid) -> Series:
    return Series(grid, np.sum([member.building.grid_kw.on(grid) for member in members], axis=0))


@asynccontextmanager
async def running_fleet(
    members: Sequence[Member],
    start: datetime,
    control: ControlSettings = _CONTROL,
    connected: bool = True,
) -> AsyncIterator[Fleet]:
    """With a VTN of its own, and every member enrolled."""
    clock = SimulatedClock(start)
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="flexadr-"))
        vtn = Vtn(folder, clock=clock, port=0, poll_period=_poll_period(control), rate_limit=0)
        fleet = Fleet(members, await stack.enter_async_context(vtn), clock, control)
        for member in members:
            stack.push_async_callback(fleet.disconnect, member)
            fleet.logins[member.name] = await vtn.add_ven(member.name)
            if connected:
                await fleet.connect(member)
        yield fleet
