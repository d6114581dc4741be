"""Which values of a new map differ enough from what the VTN holds to be worth sending."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.flexmap import BASELINE_POINT, FlexibilityMap, map_points
from flexadr.core.reading import Reading
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats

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
    grid, columns = new.grid, new.columns()
    before = held.columns() if held is not None and held.grid.step == grid.step else {}
    lead_h = np.arange(grid.count) * grid.step_h
    allowed = tolerance * (1 + lead_h / _DOUBLES_AFTER_H)
    shrinking = np.minimum(allowed / 2, np.where(lead_h < _DOUBLES_AFTER_H, _WITHDRAWN, np.inf))
    readings, after = [], []
    for point in map_points(grid.step):
        values = _rounded(columns[point.name])
        old = np.full(grid.count, np.nan)
        if before and held is not None:
            old = Series(held.grid, before[point.name]).on(grid)
        change = _relative_change(old, values, _SMALLEST[point.unit])
        if point.name == BASELINE_POINT:
            matters = abs(change) > _BASELINE * allowed
        elif point.unit == "kW":
            matters = (change > allowed) | (-change > shrinking)
        else:
            offered = columns[point.name.partition("_")[0]] > 0
            matters = offered & (abs(change) > (_DETAIL * allowed if point.unit else 0.5))
        send: Bools = matters | (np.isnan(old) != np.isnan(values))
        after.append(np.where(send, values, old))
        for index, value in zip(np.flatnonzero(send).tolist(), values[send].tolist(), strict=True):
            known = None if np.isnan(value) else value
            readings.append(Reading(point.name, grid.time(index), known, point.unit, grid.step))
    return MapChanges(readings, FlexibilityMap.from_columns(grid, after))


def _rounded(values: Floats) -> Floats:
    """To a watt, or a hundredth of a cent: digits cost bytes."""
    return np.round(values, 4) + 0.0


def _relative_change(old: Floats, new: Floats, smallest: float) -> Floats:
    size = np.fmax(abs(old), abs(new))
    floor = max(smallest, _SMALL_SHARE * np.nan_to_num(size).max(initial=0))
    change: Floats = (new - old) / np.fmax(size, floor)
    return change
