"""Which values of a new map differ enough from what the VTN holds to be worth sending."""

import math
from dataclasses import dataclass

import numpy as np

from flexadr.core.flexmap import BASELINE_POINT, FlexibilityMap, map_points
from flexadr.core.reading import Reading
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid

TOLERANCE = 0.1
_DOUBLES_AFTER_H = 4.0
_SMALL_SHARE = 0.25  # of the largest value: smaller ones are judged as if they were this large
_SMALLEST = {"kW": 0.1, "kWh": 0.1, "/kWh": 0.02, "h": 4.0, "": 1.0}
_BASELINE = 0.25  # delivery is measured against it
_DETAIL = 2.0
_WITHDRAWN = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class MapChanges:
    """`held` is what the VTN holds once it has `readings`: compare the next map with that, so
    that small changes cannot add up unseen."""

    readings: list[Reading]
    held: FlexibilityMap


def map_changes(
    new: FlexibilityMap, held: FlexibilityMap | None, tolerance: float = TOLERANCE
) -> MapChanges:
    """Readings of `map_points`, by point and then time; all known values if nothing is `held`.

    `tolerance` is the relative change that matters in the first period; it grows with the time
    ahead. The baseline counts fourfold, an offer that shrinks double, and cost and rebound half.
    At any tolerance, new periods are sent, and so is an offer in the next four hours that has
    halved.
    """
    grid, points = new.grid, map_points(new.grid.step)
    exact = np.array(list(new.columns().values()))  # a row for each point
    values, old = _rounded(exact), _held_on(held, grid, len(points))
    lead_h = np.arange(grid.count) * grid.step_h
    allowed = tolerance * (1 + lead_h / _DOUBLES_AFTER_H)
    shrinking = np.minimum(allowed / 2, np.where(lead_h < _DOUBLES_AFTER_H, _WITHDRAWN, np.inf))
    change = _relative_change(old, values, np.array([_SMALLEST[each.unit] for each in points]))
    names, units = [each.name for each in points], np.array([[each.unit] for each in points])
    offered = exact[[names.index(name.partition("_")[0]) for name in names]] > 0
    matters = np.where(
        units == "kW",
        (change > allowed) | (-change > shrinking),
        offered & (abs(change) > np.where(units == "", 0.5, _DETAIL * allowed)),
    )
    baseline = names.index(BASELINE_POINT)
    matters[baseline] = abs(change[baseline]) > _BASELINE * allowed
    send = matters | (np.isnan(old) != np.isnan(values))
    readings = []
    for (row, index), value in zip(np.argwhere(send).tolist(), values[send].tolist(), strict=True):
        known = None if math.isnan(value) else value
        readings.append(Reading(names[row], grid.time(index), known, points[row].unit, grid.step))
    return MapChanges(readings, FlexibilityMap.from_columns(grid, np.where(send, values, old)))


def _held_on(held: FlexibilityMap | None, grid: TimeGrid, count: int) -> Floats:
    """Its `count` columns as rows; NaN where it has nothing."""
    if held is None or held.grid.step != grid.step:
        return np.full((count, grid.count), np.nan)
    return np.array([Series(held.grid, each).on(grid) for each in held.columns().values()])


def _rounded(values: Floats) -> Floats:
    """To a watt, or a hundredth of a cent: digits cost bytes."""
    return np.round(values, 4) + 0.0


def _relative_change(old: Floats, new: Floats, smallest: Floats) -> Floats:
    size = np.fmax(abs(old), abs(new))
    floor = np.maximum(smallest, _SMALL_SHARE * np.nan_to_num(size).max(axis=1, initial=0))
    change: Floats = (new - old) / np.fmax(size, floor[:, None])
    return change
