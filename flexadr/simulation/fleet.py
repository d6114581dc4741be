"""Simulated buildings under a real VTN, over loopback HTTP on a fast clock."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import datetime
from tempfile import TemporaryDirectory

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
from flexadr.vtn.server import Vtn

POLL = 15 * MINUTE
# A real site makes its map every 15 minutes; that would be most of a simulation's work.
_CONTROL = ControlSettings(tick=TICK, meter_period=15 * MINUTE, map_every=2 * HOUR)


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
    def __init__(
        self,
        members: Sequence[Member],
        vens: Sequence[Ven],
        vtn: Vtn,
        clock: SimulatedClock,
        on_hour: Callable[[datetime], None],
    ) -> None:
        self.members, self.vtn, self.clock = members, vtn, clock
        self._vens, self._on_hour = vens, on_hour

    async def run_to(self, end: datetime) -> None:
        await self.clock.settle()
        while self.clock.now() < end:
            await self.clock.advance_to(min(end, self.clock.now() + HOUR))
            self._on_hour(self.clock.now())

    def twins(self) -> Twins:
        now = self.clock.now()
        pairs = zip(self.members, self._vens, strict=True)
        return Twins(now, [(member.twin(), ven.spans(now, None)) for member, ven in pairs])

    async def reported(self, grid: TimeGrid) -> list[FlexibilityMap]:
        """Each member's baseline and flexibility, as the VTN has them."""
        return [
            FlexibilityMap.from_readings(
                await self.vtn.readings(member.name, start=grid.start, end=grid.end), grid
            )
            for member in self.members
        ]


def total_grid_kw(members: Sequence[Member], grid: TimeGrid) -> Series:
    return Series(grid, np.sum([member.building.grid_kw.on(grid) for member in members], axis=0))


@asynccontextmanager
async def running_fleet(
    members: Sequence[Member],
    start: datetime,
    on_hour: Callable[[datetime], None] = lambda now: None,
    control: ControlSettings = _CONTROL,
) -> AsyncIterator[Fleet]:
    """Enrols every member with a VTN of its own, and starts their VENs."""
    clock = SimulatedClock(start)
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="flexadr-"))
        vtn = Vtn(folder, clock=clock, port=0, poll_period=POLL, rate_limit=0)
        await stack.enter_async_context(vtn)
        vens = []
        for member in members:
            await vtn.add_ven(member.name)
            vens.append(Ven(vtn.openadr2_url, name=member.name, clock=clock, seed=0))
            devices = SimulatedDevices(member.building, clock)
            runner = Runner(vens[-1], member.controller, devices, clock, control)
            await stack.enter_async_context(runner)
            await clock.settle()
        yield Fleet(members, vens, vtn, clock, on_hour)
