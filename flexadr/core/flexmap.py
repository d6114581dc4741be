"""A site's baseline and what it could do instead, period by period."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from enum import StrEnum

import numpy as np

from flexadr.core.reading import Point, PointKind, Reading
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE, format_duration

HOLDS = (15 * MINUTE, HOUR, 2 * HOUR, 4 * HOUR)
BASELINE_POINT = "baseline"
OWN_PLAN_POINT = "own_plan"


class Direction(StrEnum):
    """Of the power taken from the grid."""

    INCREASE = "increase"
    DECREASE = "decrease"

    @property
    def sign(self) -> int:
        return 1 if self is Direction.INCREASE else -1


@dataclass(frozen=True, slots=True, eq=False)
class Offers:
    """One direction of a map; every array has a row for each start period.

    `power_kw` has a column for each of `HOLDS`: the distance from the baseline, never negative,
    that can be held that long. Cost and rebound are those of the one-hour hold. `rebound_kwh` is
    the energy that comes back afterwards, positive against the direction, within `rebound_h`.
    """

    power_kw: Floats
    cost_per_kwh: Floats
    partial: Bools
    rebound_kwh: Floats
    rebound_h: Floats

    def power_held_kw(self, duration: timedelta) -> Floats:
        """Per start period, the power that lasts `duration`; past the longest hold, its energy."""
        for column, hold in enumerate(HOLDS):
            if duration <= hold:
                return self.power_kw[:, column]
        return self.power_kw[:, -1] * (HOLDS[-1] / duration)


@dataclass(frozen=True, slots=True, eq=False)
class FlexibilityMap:
    """The entries are alternatives: taking one voids the others. NaN marks what is not known."""

    grid: TimeGrid
    baseline_kw: Floats
    increase: Offers
    decrease: Offers

    def offers(self, direction: Direction) -> Offers:
        return self.increase if direction is Direction.INCREASE else self.decrease

    def rebased(self, grid: TimeGrid, baseline_kw: Floats) -> "FlexibilityMap":
        """Under a newer baseline. Where that has moved toward an offer, less is left of it."""
        columns = [Series(self.grid, each).on(grid) for each in self.columns().values()]
        moved = FlexibilityMap.from_columns(grid, columns)
        shift_kw = np.nan_to_num(baseline_kw - moved.baseline_kw)[:, None]
        offers = []
        for direction in Direction:
            old, used_kw = moved.offers(direction), np.maximum(direction.sign * shift_kw, 0)
            offers.append(replace(old, power_kw=np.maximum(old.power_kw - used_kw, 0)))
        return FlexibilityMap(grid, baseline_kw, *offers)

    def columns(self) -> dict[str, Floats]:
        """The map as one array for each of `map_points`."""
        arrays = [self.baseline_kw]
        for offers in (self.increase, self.decrease):
            partial = offers.partial.astype(np.float64)
            arrays += [*offers.power_kw.T, offers.cost_per_kwh, partial]
            arrays += [offers.rebound_kwh, offers.rebound_h]
        names = (point.name for point in map_points(self.grid.step))
        return dict(zip(names, arrays, strict=True))

    @classmethod
    def from_readings(cls, readings: Iterable[Reading], grid: TimeGrid) -> "FlexibilityMap":
        """What the readings of `map_points` say about `grid`, whatever their own period."""
        columns = {point.name: np.full(grid.count, np.nan) for point in map_points(grid.step)}
        for reading in readings:
            if reading.point in columns and reading.value is not None:
                end = reading.time + (reading.duration or grid.step)
                first, last = (
                    max(0, -((grid.start - t) // grid.step)) for t in (reading.time, end)
                )
                columns[reading.point][first:last] = reading.value
        return cls.from_columns(grid, columns.values())

    @classmethod
    def from_columns(cls, grid: TimeGrid, columns: Iterable[Floats]) -> "FlexibilityMap":
        """From one array for each of `map_points`, in their order."""
        baseline_kw, *rest = columns
        half = len(rest) // 2
        return cls(grid, baseline_kw, _offers(rest[:half]), _offers(rest[half:]))


def _offers(columns: list[Floats]) -> Offers:
    *holds, cost_per_kwh, partial, rebound_kwh, rebound_h = columns
    return Offers(np.stack(holds, axis=-1), cost_per_kwh, partial != 0, rebound_kwh, rebound_h)


def own_plan_point(step: timedelta) -> Point:
    """What the meter would show if the site dropped the setpoint that it holds."""
    return Point(OWN_PLAN_POINT, "kW", step, PointKind.MAP_DETAIL)


def map_points(step: timedelta) -> list[Point]:
    """The points as which a map travels: `baseline`, `decrease`, `decrease_1h` and so on."""
    points = [Point(BASELINE_POINT, "kW", step, PointKind.BASELINE)]
    details = [(format_duration(hold), "kW") for hold in HOLDS[1:]]
    details += [("cost", "/kWh"), ("partial", ""), ("rebound", "kWh"), ("rebound_time", "h")]
    for direction in Direction:
        points.append(Point(direction.value, "kW", step, PointKind(direction.value)))
        points += [
            Point(f"{direction}_{name}", unit, step, PointKind.MAP_DETAIL) for name, unit in details
        ]
    return points
