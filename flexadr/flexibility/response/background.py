"""What moves a load besides the price: the clock, the week, the season and the weather."""

from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from scipy import sparse

from flexadr.core.timegrid import Bools, Floats, Ints, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.calendar import Calendar, wall_slots, weekday_of

_DAY_MINUTES = 1440
_DAYS_FOR_WEEKDAYS = 20  # with fewer, days are only working or not
_DAYS_PER_SEASON_KNOT = 30
_MAX_SEASON_KNOTS = 14
_DAILY_HARMONICS = 3
_WEATHER_MEMORIES_H = (3, 12, 48)
# Between them, these change their clocks on the days that most of the world's zones do.
_SUMMER_TIMES = ("Europe/London", "America/New_York", "Australia/Sydney")
_CLEAR_SHIFT = 14.0  # a needless split costs little, and a missed one gives a false response


@dataclass(frozen=True, slots=True, eq=False)
class Background:
    """Steps of one `slot` share a mean; `columns` are regressors. `minute` is of the local day."""

    slot: Ints
    columns: Floats
    minute: Ints


def background(
    grid: TimeGrid,
    load_kw: Floats,
    price: Floats,
    outdoor_c: Floats | None,
    zone: tzinfo,
    calendar: Calendar,
) -> Background:
    """`outdoor_c` has no gaps."""
    wall_minutes = wall_slots(grid, zone, MINUTE)
    day, minute = np.divmod(wall_minutes, _DAY_MINUTES)
    kind = calendar.working(day).astype(np.int64)
    if np.isfinite(load_kw).sum() * grid.step >= _DAYS_FOR_WEEKDAYS * DAY:
        kind = np.where(calendar.holidays(day), 6, weekday_of(day))
    slot = _split_by_summer_time(grid, zone, kind * _DAY_MINUTES + minute, load_kw, price)
    turn = 2 * np.pi * minute / _DAY_MINUTES
    harmonics = range(1, min(_DAILY_HARMONICS, DAY // grid.step // 2) + 1)
    waves = [np.ones(grid.count), *(f(n * turn) for n in harmonics for f in (np.sin, np.cos))]
    days = (grid.end - grid.start) / DAY
    knots = np.linspace(
        0, grid.count, min(_MAX_SEASON_KNOTS, 2 + int(days / _DAYS_PER_SEASON_KNOT))
    )
    seasons = [np.interp(np.arange(grid.count), knots, row) for row in np.eye(len(knots))[1:]]
    columns = [season * wave for season in seasons for wave in waves]
    if outdoor_c is not None:
        columns += _weather(grid, outdoor_c, waves[1:5])
    return Background(slot, np.column_stack(columns), minute)


def slot_means(slot: Ints, values: Floats, weights: Floats) -> Floats:
    """For each step, the weighted mean of each column over its slot; 0 where it has no weight."""
    totals = np.bincount(slot, weights)
    shares = weights / np.where(totals > 0, totals, 1.0)[slot]
    averaging = sparse.csr_array((shares, (slot, np.arange(len(slot)))))
    return np.asarray(averaging @ values).take(slot, axis=0)


def smoothed(values: Floats, steps: float) -> Floats:
    """A first-order lag with that time constant."""
    kept, state, lagged = float(np.exp(-1 / steps)), float(values[0]), []
    for value in values.tolist():
        state = kept * state + (1 - kept) * value
        lagged.append(state)
    return np.array(lagged)


def _weather(grid: TimeGrid, outdoor_c: Floats, waves: list[Floats]) -> list[Floats]:
    lagged = [smoothed(outdoor_c, hours * HOUR / grid.step) for hours in _WEATHER_MEMORIES_H]
    columns = [outdoor_c, *lagged, *(outdoor_c * wave for wave in waves)]
    for each, shares in ((outdoor_c, (0.1, 0.3, 0.5, 0.7, 0.9)), (lagged[1], (0.25, 0.5, 0.75))):
        columns += [np.maximum(each - bend_c, 0) for bend_c in np.quantile(each, shares)]
    return columns


def _split_by_summer_time(grid: TimeGrid, zone: tzinfo, slot: Ints, *series: Floats) -> Ints:
    """Summer time gets means of its own, so that habits may follow either clock.

    Stamps in UTC hide a clock change that moves price and load together, which would pass for a
    response. So where the zone has none, the usual ones are tried on the data.
    """

    def summer_in(by: tzinfo) -> Bools:
        offset = wall_slots(grid, by, MINUTE) - np.arange(grid.count) * (grid.step // MINUTE)
        return np.asarray(offset > offset.min())

    summer = summer_in(zone)
    if not summer.any() and grid.step <= HOUR:
        candidates = [summer_in(ZoneInfo(name)) for name in _SUMMER_TIMES]
        scores = [sum(_shift_score(grid, slot, each, v) for v in series) for each in candidates]
        if max(scores) > _CLEAR_SHIFT:
            summer = candidates[int(np.argmax(scores))]
    return np.unique(2 * slot + summer, return_inverse=True)[1]


def _shift_score(grid: TimeGrid, slot: Ints, summer: Bools, values: Floats) -> float:
    """Chi-squared, for the daily pattern being earlier or later in `summer`."""
    hour = HOUR // grid.step
    rise = values - np.roll(values, hour)
    known = np.isfinite(rise) * 1.0
    rise = np.nan_to_num(rise)
    pattern = slot_means(slot, rise, known)
    score = 0.0
    for side in (hour, -hour):
        moved = summer * (np.roll(pattern, side) - pattern)
        moved = (moved - slot_means(slot, moved, known)) * known
        unusual = (rise - pattern) * known
        if (size := (moved @ moved) * (unusual @ unusual)) > 1e-24 * (rise @ rise) ** 2:
            score = max(score, float((moved @ unusual) ** 2 / size * known.sum() / hour))
    return score
