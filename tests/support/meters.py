"""Made-up meters for the tests of baselines and forecasts."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR

ZONE = ZoneInfo("Europe/Amsterdam")


def at(text):
    """A time of 2026 in Amsterdam, from "03-05 17:00"."""
    return datetime.fromisoformat(f"2026-{text}").replace(tzinfo=ZONE)


def series(value_at, start="01-05 00:00", end="03-07 00:00", step=HOUR):
    grid = TimeGrid.covering(at(start), at(end), step)
    return Series(grid, np.array([float(value_at(time)) for time in grid.times(ZONE)]))


def changed(meter, start, end, change):
    """A copy with `change(values)`, or the values given, from `start` to `end`."""
    values, chosen = meter.values.copy(), meter.grid.overlap(at(start), at(end)) > 0
    values[chosen] = change(values[chosen]) if callable(change) else change
    return Series(meter.grid, values)


def timetable_kw(time):
    """Tells the hour on the clock and the kind of day."""
    return (100 if time.weekday() < 5 else 30) + time.hour


def office(start="01-05 00:00", end="03-07 00:00", step=HOUR, seed=0):
    """Load and outdoor temperature of a heated office, with drift and 1.5 kW of noise."""
    random = np.random.default_rng(seed)
    busy = series(lambda time: time.weekday() < 5 and 8 <= time.hour < 20, start, end, step)
    days = np.arange(busy.grid.count) * (step / timedelta(days=1))

    def wander(size, every_days):
        knots = np.arange(0, days[-1] + 2 * every_days, every_days)
        return np.interp(days, knots, random.normal(0, size, len(knots)))

    outdoor_c = 6 + wander(4, 1) - 3 * np.cos(2 * np.pi * (days - 0.125))
    load_kw = 40 + busy.values * 50 + (1 + busy.values) * np.maximum(18 - outdoor_c, 0)
    load_kw += wander(3, 2) + random.normal(0, 1.5, len(days))
    return Series(busy.grid, load_kw), Series(busy.grid, outdoor_c)
