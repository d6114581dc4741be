"""A history folded into days by the site's wall clock, so that 17:00 lines up with 17:00."""

from dataclasses import dataclass
from datetime import timedelta, tzinfo

import numpy as np
from numpy.typing import ArrayLike

from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, Ints, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.calendar import wall_slots

WEATHER_REACH = 3 * HOUR


def known_mean(values: Floats, axis: int = -1) -> Floats:
    """The mean of what is known along an axis; NaN, without a warning, where nothing is."""
    known = np.isfinite(values)
    return ratio(np.where(known, values, 0.0).sum(axis), known.sum(axis))


def ratio(above: ArrayLike, below: ArrayLike) -> Floats:
    """NaN where the divisor is not positive."""
    return np.asarray(np.divide(above, np.where(np.greater(below, 0), below, np.nan)))


def even_step(step: timedelta) -> timedelta:
    """A step of up to an hour, lengthened unless it is whole minutes that divide an hour."""
    if not HOUR % step and not step % MINUTE:
        return step
    return next(each for each in (MINUTE, 15 * MINUTE, HOUR) if each >= step)


def fold(series: Series | None, zone: tzinfo, step: timedelta, days: Ints) -> Floats:
    """A row for each of the consecutive `days`, a column for each slot of `step`; NaN if unknown.

    The hour that the clocks repeat gets the mean of both; the hour that they skip, the value
    before it.
    """
    per_day = DAY // step
    size = len(days) * per_day
    if series is None or not series.grid.count:
        return np.full((len(days), per_day), np.nan)
    slots = wall_slots(series.grid, zone, step) - days[0] * per_day
    used = np.isfinite(series.values) & (slots >= 0) & (slots < size)
    sums = np.bincount(slots[used], series.values[used], size)
    folded = ratio(sums.astype(np.float64), np.bincount(slots[used], minlength=size) * 1.0)
    for before in np.flatnonzero(np.diff(slots) > 1):
        if 0 <= slots[before] < size:
            folded[slots[before] + 1 : slots[before + 1]] = series.values[before]
    return folded.reshape(len(days), per_day)


def weather_on(outdoor: Series, grid: TimeGrid) -> Floats:
    """Temperature on a grid, with short gaps bridged: a station often reports less than a meter."""
    exact = outdoor.on(grid)
    if np.isfinite(exact).all():
        return exact
    known = np.flatnonzero(np.isfinite(outdoor.values))
    if not len(known):
        return np.full(grid.count, np.nan)
    known_h = (outdoor.grid.start - grid.start) / HOUR + (known + 0.5) * outdoor.grid.step_h
    asked_h = (np.arange(grid.count) + 0.5) * grid.step_h
    nearest = np.rint(np.interp(asked_h, known_h, np.arange(len(known)))).astype(np.int64)
    near = np.abs(known_h[nearest] - asked_h) <= WEATHER_REACH / HOUR
    bridged = np.where(near, np.interp(asked_h, known_h, outdoor.values[known]), np.nan)
    return np.where(np.isfinite(exact), exact, bridged)


def fold_weather(outdoor: Series | None, grid: TimeGrid, zone: tzinfo, days: Ints) -> Floats:
    on_grid = None if outdoor is None else Series(grid, weather_on(outdoor, grid))
    return fold(on_grid, zone, grid.step, days)


def soft_excess(outdoor_c: Floats, base_c: float) -> Floats:
    """Degrees above a base, with the corner rounded over a few kelvin."""
    return 3 * np.log1p(np.exp(np.clip((outdoor_c - base_c) / 3, -50, 50)))


def degree_features(outdoor_c: Floats) -> Floats:
    """Along a new last axis: the temperature and its cooling degrees, in units of 5 K."""
    return np.asarray(np.stack([outdoor_c, soft_excess(outdoor_c, 16)], axis=-1) / 5)


def take(values: Floats, rows: Ints, columns: Ints) -> Floats:
    """Columns of a folded table, which may run over into other days; NaN outside the table."""
    places = rows[:, None] * values.shape[1] + columns
    inside = (places >= 0) & (places < values.size)
    return np.where(inside, values.ravel()[np.where(inside, places, 0)], np.nan)


@dataclass(frozen=True, slots=True, eq=False)
class DayTable:
    """A site's days as rows, oldest first. Load that may not be used is already NaN."""

    step: timedelta
    days: Ints  # counted from 1970-01-01
    load_kw: Floats
    outdoor_c: Floats
    working: Bools
    ordinary: Bools  # may stand as an example for other days

    @property
    def per_day(self) -> int:
        return DAY // self.step

    @property
    def per_hour(self) -> int:
        return HOUR // self.step
