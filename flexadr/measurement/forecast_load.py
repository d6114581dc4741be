"""The load of the next day or two: a profile from like days, corrected by the latest readings.

`fit_load` is the slow half, to be run about once a day; `LoadModel.predict` is cheap.
"""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.measurement.calendar import Calendar, wall_slots, weekday_of
from flexadr.measurement.daytable import fold, known_mean, ratio

LOOK_BACK = 56 * DAY
STEP = 15 * MINUTE
_PER_DAY = DAY // STEP


@dataclass(frozen=True, slots=True, eq=False)
class LoadModel:
    """What `fit_load` learned. It never changes, so copies may share it."""

    zone: tzinfo
    week_kw: Floats
    floor_kw: float

    def predict(self, history: Series, grid: TimeGrid, outdoor: Series | None = None) -> Floats:
        """Mean kW in each step of `grid`, never NaN, from the readings that end by its start."""
        start = floor_time(grid.start, STEP) - DAY
        own = TimeGrid.covering(start, grid.end, STEP)
        days, slots = np.divmod(wall_slots(own, self.zone), _PER_DAY)
        kw = self.week_kw[weekday_of(days), slots]
        misses = history.on(TimeGrid(start, STEP, _PER_DAY)) - kw[:_PER_DAY]
        known = np.flatnonzero(np.isfinite(misses))
        if len(known):
            lead_h = np.maximum(np.arange(own.count) - known[-1], 0) * (STEP / HOUR)
            kw = kw + misses[known[-4:]].mean() * 0.9 * np.exp(-lead_h / 4)
        return Series(own, np.maximum(kw, self.floor_kw)).on(grid)


def fit_load(
    history: Series,
    zone: tzinfo,
    outdoor: Series | None = None,
    *,
    country: str | None = None,
    default_kw: float = 0.0,
) -> LoadModel:
    """Learn from the last eight weeks of load in kW; NaN is left out. None gives `default_kw`."""
    start = floor_time(max(history.grid.start, history.grid.end - LOOK_BACK), STEP)
    grid = TimeGrid.covering(start, history.grid.end, STEP)
    values = history.on(grid)
    if not np.isfinite(values).any():
        return LoadModel(zone, np.full((7, _PER_DAY), default_kw), -np.inf)
    slots = wall_slots(grid, zone)
    days = np.arange(slots.min() // _PER_DAY, slots.max() // _PER_DAY + 1)
    load_kw = fold(Series(grid, values), zone, STEP, days)
    alike = (np.arange(7) < 5)[:, None] == Calendar(country).working(days)
    weights = np.where(alike, 1, 0.01) * 0.5 ** ((days[-1] - days) / 10)
    week_kw = ratio(weights @ np.nan_to_num(load_kw), weights @ np.isfinite(load_kw))
    week_kw = np.where(np.isfinite(week_kw), week_kw, known_mean(values))
    return LoadModel(zone, week_kw, -np.inf if (values < 0).any() else 0.0)


def forecast_load(
    history: Series,
    grid: TimeGrid,
    zone: tzinfo,
    outdoor: Series | None = None,
    *,
    country: str | None = None,
    default_kw: float = 0.0,
) -> Floats:
    """Fit and predict in one go. `outdoor` runs from the history on into the forecast."""
    known = history.before(grid.start)
    model = fit_load(known, zone, outdoor, country=country, default_kw=default_kw)
    return model.predict(known, grid, outdoor)
