"""What a plant under its own thermostats has done, step by step."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH

KEPT = 42 * DAY
LONGEST_MEMORY_H = 48  # of `smoothed`


class PlantSteps(NamedTuple):
    """Means over consecutive steps; NaN where unknown.

    `minute` counts from Monday on the site's wall clock, and `other_kw` is the site's uncontrolled
    load. `push_k` is how far the setpoints were moved, and `moved_k` how far the rooms followed;
    both are positive towards more power.
    """

    minute: Floats
    power_kw: Floats
    other_kw: Floats
    outdoor_c: Floats
    dew_point_c: Floats
    solar_w_m2: Floats
    push_k: Floats
    moved_k: Floats

    def last(self, count: int) -> "PlantSteps":
        return PlantSteps(*(each[-count:] for each in self))

    def then(self, later: "PlantSteps") -> "PlantSteps":
        return PlantSteps(*map(np.concatenate, zip(self, later, strict=True)))


class PlantHistory:
    """The last six weeks, up to `end`."""

    def __init__(self, step: timedelta) -> None:
        self.step, self.end = step, EPOCH
        self.steps = _blank(0)

    def add(self, start: datetime, means: Mapping[str, float]) -> None:
        """The step from `start`, by the names of `PlantSteps`. It replaces any later ones."""
        missed, most = (start - self.end) // self.step, KEPT // self.step
        kept = self.steps.then(_blank(missed)) if 0 < missed < most else self.steps
        if not -most < missed < most:
            kept = _blank(0)
        elif missed < 0:  # the clock was set back
            kept = PlantSteps(*(each[:missed] for each in kept))
        new = PlantSteps(*(np.array([means.get(key, np.nan)]) for key in PlantSteps._fields))
        self.steps, self.end = kept.then(new).last(most), start + self.step

    def to_record(self) -> dict[str, Any]:
        count = len(self.steps.minute)
        grid = TimeGrid(self.end - count * self.step, self.step, count)
        return {key: Series(grid, each).to_record() for key, each in self.steps._asdict().items()}

    def restore(self, record: Mapping[str, Any]) -> None:
        """What was recorded at another step is dropped."""
        columns = [Series.from_record(record[key]) for key in PlantSteps._fields]
        grid = columns[0].grid
        if grid.step == self.step:
            self.steps, self.end = PlantSteps(*(each.on(grid) for each in columns)), grid.end


def _blank(count: int) -> PlantSteps:
    return PlantSteps(*(np.full(count, np.nan) for _ in PlantSteps._fields))


def bridged(values: Floats, default: float) -> Floats:
    """With its gaps interpolated; `default` if nothing is known."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(values), default)
    places = np.arange(len(values))
    return values if known.all() else np.interp(places, places[known], values[known])


def earlier(values: Floats, steps: int = 1) -> Floats:
    """Each value as it was that many steps before; zero before the first."""
    return np.concatenate((np.zeros(steps), values))[: len(values)]


def smoothed(values: Floats, step_h: float, lag_h: float) -> Floats:
    """Through a first-order lag that starts at zero."""
    return np.convolve(values, _lag_weights(step_h, lag_h))[: len(values)]


@lru_cache(maxsize=64)
def _lag_weights(step_h: float, lag_h: float) -> Floats:
    weights = np.exp(-np.arange(0, min(8 * lag_h, LONGEST_MEMORY_H), step_h) / lag_h)
    return np.asarray(weights / weights.sum())
