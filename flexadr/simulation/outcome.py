"""What a run cost and how it felt, for flexadr and for the reference."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.flexibility.assets.battery import Battery
from flexadr.simulation.building import SimulatedBuilding
from flexadr.simulation.reference import Reference
from flexadr.simulation.surroundings import TICK

_SAME_K = 0.01
_MOST_TRIES = 6


@dataclass(frozen=True, slots=True)
class Outcome:
    """Cost and discomfort are sums over the buildings. Cost is at the meter, with no rewards;
    what a battery has lost or gained by the end counts at the mean price."""

    buildings: Sequence[SimulatedBuilding]
    cost: float
    discomfort_kh: float
    mean_temperature_c: float

    @classmethod
    def of(
        cls, buildings: Sequence[SimulatedBuilding], span: TimeGrid, prices: tuple[Series, Series]
    ) -> "Outcome":
        """`prices` are those of import and of export."""
        ticks = TimeGrid.covering(span.start, span.end, TICK)
        grid_kwh = np.array([each.grid_kw.on(ticks) for each in buildings]) * ticks.step_h
        price, export_price = (series.on(ticks) for series in prices)
        cost = (np.where(grid_kwh > 0, price, export_price) * grid_kwh).sum()
        cost += price.mean() * sum(_drawn_kwh(each, ticks) for each in buildings)
        air_c = [each.state(zone.name).on(ticks) for each in buildings for zone in each.zones]
        discomfort_kh = sum(each.discomfort_kh(span) for each in buildings)
        return cls(buildings, float(cost), discomfort_kh, float(np.mean(air_c)))


def _drawn_kwh(building: SimulatedBuilding, ticks: TimeGrid) -> float:
    step = building.around.grid.step
    edges = TimeGrid.covering(ticks.start - step, ticks.end, step)
    drawn_kwh = 0.0
    for battery in (asset for asset in building.site.assets if isinstance(asset, Battery)):
        soc = building.state(battery.name).on(edges)
        drawn_kwh += float(soc[0] - soc[-1]) * battery.capacity_kwh
    return drawn_kwh


def reference_outcome(
    at_start: Sequence[SimulatedBuilding],
    span: TimeGrid,
    prices: tuple[Series, Series],
    shift_k: float = 0.0,
) -> Outcome:
    """Runs copies of the buildings, with their thermostats moved by `shift_k`."""
    buildings = copy.deepcopy(at_start)
    for building in buildings:
        Reference().shifted(shift_k).run(building, span.start, span.end)
    return Outcome.of(buildings, span, prices)


def reference_as_warm_as(
    mean_temperature_c: float,
    at_start: Sequence[SimulatedBuilding],
    span: TimeGrid,
    prices: tuple[Series, Series],
) -> Outcome:
    """The reference with its thermostats moved until its mean temperature is the one given."""
    shift_k, outcome, gain = 0.0, reference_outcome(at_start, span, prices), 1.0
    for _ in range(_MOST_TRIES):
        off_k = mean_temperature_c - outcome.mean_temperature_c
        if abs(off_k) < _SAME_K:
            break
        move_k = off_k / gain
        shift_k += move_k
        moved = reference_outcome(at_start, span, prices, shift_k)
        gain = max(0.2, (moved.mean_temperature_c - outcome.mean_temperature_c) / move_k)
        outcome = moved
    return outcome
