"""A simulated fleet that keeps running: some hours in fast motion, then in real time."""

import asyncio
import copy
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from flexadr.conformance.uftp.grid_operator import GridOperator
from flexadr.core.clock import Clock, SimulatedClock
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE, floor_time
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import Identity
from flexadr.simulation.control_room import GRID_OPERATOR, HISTORY, ControlRoom
from flexadr.simulation.fleet import Fleet
from flexadr.simulation.member import Member
from flexadr.simulation.scenario import MAX_DAYS, STEP, Inputs, Scenario
from flexadr.simulation.surroundings import TICK
from flexadr.ven.control.settings import ControlSettings
from flexadr.vtn.server import Vtn

log = logging.getLogger(__name__)

_SECOND = timedelta(seconds=1)
# Polls and readings would be most of the work of the fast part, so it has few of them.
_FAST = ControlSettings(tick=TICK, idle_tick=STEP, meter_period=STEP, map_every=4 * HOUR)
_LIVE = ControlSettings(tick=MINUTE, idle_tick=MINUTE, meter_period=MINUTE, map_every=HOUR)
_USUAL_SITES = 4
_LIVE_POLL = 10 * _SECOND
_COMMISSIONING_SHARE = 0.2  # of the work


@dataclass(frozen=True, slots=True)
class Served:
    """`link` logs a browser in. `token` is the operator's, for the commands."""

    url: str
    link: str
    token: str
    until: datetime


def live_scenario(inputs: Inputs, now: datetime) -> tuple[Scenario, datetime]:
    """With the simulated present: `now`, or noon on the first day if that or any file is given."""
    is_dated = bool(inputs.start or inputs.meters or inputs.prices or inputs.weather)
    inputs = replace(
        inputs, sites=inputs.sites if inputs.sites is not None or inputs.meters else _USUAL_SITES
    )
    scenario = Scenario(inputs)  # which checks them
    if is_dated:
        return scenario, scenario.at(0, 12)
    first = (now - HISTORY - STEP).astimezone(scenario.zone).date()
    return Scenario(replace(inputs, start=first, days=min(MAX_DAYS, inputs.days + 2))), now


@asynccontextmanager
async def live_demo(
    scenario: Scenario,
    present: datetime,
    wall: Clock,
    port: int = 0,
    progress: Callable[[float], None] = lambda share: None,
) -> AsyncIterator[Served]:
    """Simulated time is `present` at this call, and keeps step with `wall` once it has caught up.

    The scenario must begin `HISTORY` before that. Its clock stops at the scenario's end.
    """
    lag, mark = wall.now() - present, floor_time(present, STEP)
    scenario = copy.copy(scenario)
    scenario.span = TimeGrid.covering(mark - HISTORY, scenario.span.end, STEP)
    members, usual_kw, clock = list[Member](), 0.0, SimulatedClock(scenario.span.start)
    for number in range(scenario.site_count):
        member, mean_kw = scenario.member(number, step=HOUR / 2)
        members, usual_kw = [*members, member], usual_kw + max(mean_kw, 0.01)
        progress(_COMMISSIONING_SHARE * len(members) / scenario.site_count)
        await asyncio.sleep(0)

    def on_hour(now: datetime) -> None:
        share = min(1.0, (now - scenario.span.start) / HISTORY)
        progress(_COMMISSIONING_SHARE + (1 - _COMMISSIONING_SHARE) * share)

    market = Market(scenario.zone.key, STEP, scenario.currency)
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="flexadr-"))
        grid = GridOperator(Identity.generate(GRID_OPERATOR, Role.DSO), clock, market)
        room = ControlRoom(scenario, await stack.enter_async_context(grid), usual_kw)
        async with _fleet(folder, members, clock, port, _FAST, TICK) as fleet:
            fleet.on_hour = on_hour
            await room.set_up(fleet)
            await room.play_history(mark)
        port, logins = urlsplit(fleet.vtn.url).port or 0, fleet.logins
        fleet = await stack.enter_async_context(
            _fleet(folder, members, clock, port, _LIVE, _LIVE_POLL)
        )
        fleet.logins = logins
        await room.take_over(fleet)
        await room.play_present(wall.now() - lag)
        stack.push_async_callback(_stop, clock.start(room.keep_trading(), "grid operator"))
        pacing = asyncio.create_task(_keep_step(clock, wall, lag, scenario.span.end))
        stack.push_async_callback(_stop, pacing)
        vtn = fleet.vtn
        yield Served(vtn.url, vtn.url + await room.login_path(), vtn.token, scenario.span.end)


@asynccontextmanager
async def _fleet(
    folder: str,
    members: Sequence[Member],
    clock: SimulatedClock,
    port: int,
    control: ControlSettings,
    poll_period: timedelta,
) -> AsyncIterator[Fleet]:
    vtn = Vtn(
        folder, clock=clock, port=port, poll_period=poll_period, rate_limit=0, vtn_id="simulated"
    )
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(vtn)
        fleet = Fleet(members, vtn, clock, control)
        for member in members:
            stack.push_async_callback(fleet.disconnect, member)
        yield fleet


async def _keep_step(clock: SimulatedClock, wall: Clock, lag: timedelta, end: datetime) -> None:
    while clock.now() < end:
        await clock.advance_to(min(end, wall.now() - lag))
        await wall.sleep(_SECOND)
    log.error("the simulation has run to its end, and its clock now stands still")


async def _stop(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
