"""The operator's events, and what each really delivered."""

from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from flexadr.core.event import Opt
from flexadr.core.flexmap import Direction, FlexibilityMap
from flexadr.core.signal import Interval, Signal, SignalKind
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.simulation.energyplus.building import Building
from flexadr.simulation.energyplus.engine import STEP, Trace
from flexadr.ven.control.controller import Controller
from flexadr.ven.control.reporter import METER_POINT
from flexadr.vtn.server import Vtn

NOTICE = 2 * STEP
_MORE, _LESS = Direction.INCREASE, Direction.DECREASE
# For working days in turn: the hour, the direction and the length in hours of two events. The
# increase comes first, since for 12 hours after an event a site offers none above its peak.
_PROGRAMME = (
    ((10, _MORE, 1), (15, _LESS, 2)),
    ((9, _MORE, 2), (14, _LESS, 1)),
    ((13, _MORE, 1), (16, _LESS, 1)),
    ((11, _MORE, 2), (15, _LESS, 2)),
    ((9, _MORE, 1), (12, _LESS, 2)),
)
_ASKED_AGAIN = 0.75  # of an amount that was turned down


@dataclass(frozen=True, slots=True)
class Dispatch:
    """Energies are positive in the direction asked.

    `measured_kwh` is the meter against the baseline that the site had reported. `true_kwh` is the
    meter against the same run without the event, and so is `potential_kwh`, with every setpoint
    at the edge of the band.
    """

    start: datetime
    end: datetime
    direction: Direction
    requested_kwh: float
    confirmed_kwh: float
    measured_kwh: float
    true_kwh: float
    potential_kwh: float


def programme(midnight: datetime) -> Iterator[tuple[TimeGrid, Direction]]:
    """Without end, from the day that starts at `midnight` on the site's clock."""
    while True:
        for events in _PROGRAMME:
            while midnight.weekday() > 4:
                midnight += DAY
            for hour, direction, hours in events:
                yield TimeGrid(midnight + hour * HOUR, STEP, hours * HOUR // STEP), direction
            midnight += DAY


@dataclass(frozen=True, slots=True)
class Operator:
    """Asks for all that the site's map offers. What it asks rests on the VTN's records alone."""

    vtn: Vtn
    building: Building
    controller: Controller
    comfort_c: tuple[float, float]
    run_to: Callable[[datetime], Awaitable[None]]

    async def dispatch(self, window: TimeGrid, direction: Direction) -> Dispatch:
        await self.run_to(window.start - NOTICE)
        name, hours = self.controller.site.name, window.count * window.step_h
        reported = await self.vtn.readings(name, start=window.start - HOUR, end=window.end)
        offers = FlexibilityMap.from_readings(reported, window)
        offered_kw = offers.offers(direction).power_held_kw(window.end - window.start)[0]
        asked_kw = round(float(np.nan_to_num(offered_kw)), 3)
        without = self._without_event(window)
        at_edge = self._at_edge(window, direction, without)
        confirmed_kw = await self._ask(window, direction, asked_kw)
        await self.run_to(window.end + 2 * STEP)  # until the readings are in
        readings = await self.vtn.readings(
            name, point=METER_POINT, start=window.start, end=window.end
        )
        metered_kw = np.array([each.value for each in readings], np.float64)
        changes_kw = (
            metered_kw.mean() - offers.baseline_kw.mean(),
            (self.building.trace(window).meter_kw - without.meter_kw).mean(),
            (at_edge.meter_kw - without.meter_kw).mean(),
        )
        return Dispatch(
            window.start,
            window.end,
            direction,
            asked_kw * hours,
            confirmed_kw * hours,
            *(float(direction.sign * each * hours) for each in changes_kw),
        )

    async def _ask(self, window: TimeGrid, direction: Direction, asked_kw: float) -> float:
        """The power that the site opts in to. Turned down, the operator asks once for less."""
        name = self.controller.site.name
        for share, answered in ((1.0, window.start - STEP), (_ASKED_AGAIN, window.start)):
            if not (power_kw := round(share * asked_kw, 3)):
                break
            interval = Interval(window.end - window.start, direction.sign * power_kw)
            signals = [Signal(SignalKind.DISPATCH, (interval,), "kW")]
            event = await self.vtn.create_event(window.start, signals, vens=[name])
            await self.run_to(answered)
            if (await self.vtn.event(event.id)).responses.get(name) is Opt.IN:
                return power_kw
            await self.vtn.cancel_event(event.id)
        return 0.0

    def _without_event(self, window: TimeGrid) -> Trace:
        with self.building.branch():
            self._run_twin(window.end)
            return self.building.trace(window)

    def _at_edge(self, window: TimeGrid, direction: Direction, without: Trace) -> Trace:
        """Every zone whose setpoint is within the band goes to its edge, with no margin."""
        (low_c, high_c), engine = self.comfort_c, self.building.engine
        edge_c = low_c if direction is Direction.INCREASE else high_c
        with self.building.branch():
            self._run_twin(window.start)
            for own_c in without.cooling_setpoint_c:
                zones = zip(engine.zones, own_c, strict=True)
                engine.run(1, {zone: edge_c for zone, at_c in zones if low_c <= at_c <= high_c})
            return self.building.trace(window)

    def _run_twin(self, end: datetime) -> None:
        """Under a copy of the controller that hears of no event."""
        building, twin = self.building, self.controller.fork()
        for now in TimeGrid.covering(building.time + STEP, end, STEP).times():
            building.setpoints = twin.tick(now, building.run_to(now), []).setpoints
        building.run_to(end)
