"""Made-up weather, prices and loads: plausible for north-west Europe, and measured nowhere."""

from datetime import tzinfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR
from flexadr.simulation.noise import drift

_LATITUDE = np.radians(52.0)


def local_clock(grid: TimeGrid, zone: tzinfo) -> tuple[Floats, Floats, Floats]:
    """The hour of day, the day of the year and 1 on weekdays, at the middle of each step."""
    middles = TimeGrid(grid.start + grid.step / 2, grid.step, grid.count).times(zone)
    rows = [(at.hour + at.minute / 60, at.timetuple().tm_yday, at.weekday() < 5) for at in middles]
    hour, day, weekday = np.array(rows, np.float64).T
    return hour, day, weekday


def bump(hour: Floats, at_h: float, width_h: float) -> Floats:
    return np.exp(-0.5 * ((hour - at_h) / width_h) ** 2)


def made_up_outdoor_c(grid: TimeGrid, zone: tzinfo, random: np.random.Generator) -> Series:
    hour, day, _ = local_clock(grid, zone)
    season_c = 10.5 - 7.5 * np.cos(2 * np.pi * (day - 20) / 365)
    daily_k = 3.5 * np.cos(2 * np.pi * (hour - 15) / 24)
    return Series(grid, season_c + daily_k + 2.5 * drift(random, grid, 3 * DAY))


def made_up_solar_w_m2(grid: TimeGrid, zone: tzinfo, random: np.random.Generator) -> Series:
    clearness = np.clip(0.6 + 0.25 * drift(random, grid, 8 * HOUR), 0.15, 1.0)
    return Series(grid, clear_sky_w_m2(grid, zone) * clearness)


def clear_sky_w_m2(grid: TimeGrid, zone: tzinfo, latitude: float = _LATITUDE) -> Floats:
    """On the horizontal, with solar noon at 12:30; `latitude` is in radians."""
    hour, day, _ = local_clock(grid, zone)
    tilt = np.radians(23.44) * np.sin(2 * np.pi * (day - 81) / 365)
    turn = np.cos(2 * np.pi * (hour - 12.5) / 24)
    height = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * turn
    return np.asarray(1000 * np.maximum(height, 0) ** 1.15)


def made_up_price(grid: TimeGrid, zone: tzinfo, random: np.random.Generator) -> Series:
    hour, _, _ = local_clock(grid, zone)
    shape = 0.07 * bump(hour, 8, 1.3) - 0.05 * bump(hour, 13.5, 1.8) + 0.2 * bump(hour, 18.3, 1.4)
    return Series(grid, np.round(0.17 + shape + 0.015 * drift(random, grid, 5 * HOUR), 4))


def made_up_load_kw(grid: TimeGrid, zone: tzinfo, random: np.random.Generator) -> Series:
    """Somewhere between an office and a block of flats."""
    hour, _, weekday = local_clock(grid, zone)
    office = 0.5 + (0.15 + weekday) / (1 + np.exp(2 * (np.abs(hour - 13) - 4.7)))
    flats = 0.6 + 0.5 * bump(hour, 7.7, 1.2) + 1.0 * bump(hour, 19, 2.2)
    mix, size_kw = random.uniform(0.2, 1.0), random.uniform(15, 60)
    wander = 0.06 * drift(random, grid, 2 * HOUR) + 0.05 * drift(random, grid, DAY)
    return Series(grid, size_kw * (mix * office + (1 - mix) * flats) * np.exp(wander))
