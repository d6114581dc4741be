"""For a site with a meter only: what it has done on like days is what it can do."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from flexadr.core.flexmap import Direction, FlexibilityMap, Offers
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, floor_time
from flexadr.flexibility.estimators import holds
from flexadr.flexibility.estimators.situation import Situation
from flexadr.measurement.calendar import Calendar, wall_slots
from flexadr.measurement.daytable import fold, known_mean

LEAST_DAYS = 3
LOOK_BACK = 84 * DAY
_REBOUND = 4 * HOUR


@dataclass(frozen=True, slots=True)
class HistoryEstimator:
    """The baseline is the mean of the last `days` like days, and the offers reach to their least
    and greatest load, less `trim` of the days at each end. A step with fewer than `LEAST_DAYS`
    like days has the plan as its baseline, and no offer."""

    days: int
    trim: float
    country: str | None

    def estimate(self, situation: Situation) -> FlexibilityMap:
        grid = situation.plan.grid
        like_kw = np.sort(self.like_days_kw(grid, situation.site.timezone, situation.meter), axis=0)
        counts = np.isfinite(like_kw).sum(axis=0)  # NaN has sorted last
        enough, steps = counts >= LEAST_DAYS, np.arange(grid.count)
        baseline_kw = np.where(enough, known_mean(like_kw, axis=0), situation.plan.grid_kw)
        trimmed = (self.trim * counts + 1e-9).astype(np.int64)

        def offers(direction: Direction) -> Offers:
            rank = counts - 1 - trimmed if direction is Direction.INCREASE else trimmed
            gap_kw = np.where(enough, direction.sign * (like_kw[rank, steps] - baseline_kw), 0.0)
            room_kw = situation.room_kw(direction, baseline_kw)
            power_kw = holds.least_over_holds(np.clip(gap_kw, 0, room_kw), grid)
            return _with_rebound(situation, direction, power_kw, baseline_kw)

        return holds.as_map(grid, baseline_kw, offers)

    def like_days_kw(self, grid: TimeGrid, zone: tzinfo, meter: Series | None) -> Floats:
        """A row for each earlier day: its load at each step's wall time; NaN if it is not alike."""
        if meter is None:
            return np.full((1, grid.count), np.nan)
        step = grid.step if not DAY % grid.step else HOUR
        past = TimeGrid(floor_time(grid.start, step) - LOOK_BACK, step, LOOK_BACK // step)
        days, slots = np.divmod(wall_slots(grid, zone, step), DAY // step)
        earlier = np.arange(days[0] - LOOK_BACK // DAY, days[0] + 1)
        load_kw = fold(Series(past, meter.on(past)), zone, step, earlier)[:, slots]
        calendar = Calendar(self.country)
        usable = np.isfinite(load_kw) & (
            calendar.working(earlier)[:, None] == calendar.working(days)
        )
        newer = np.cumsum(usable[::-1], axis=0)[::-1]
        return np.where(usable & (newer <= self.days), load_kw, np.nan)


def _with_rebound(
    situation: Situation, direction: Direction, power_kw: Floats, baseline_kw: Floats
) -> Offers:
    """A meter does not show what comes back: all of it is taken to, over the next four hours."""
    grid, taken = situation.plan.grid, holds.Activation(situation, direction, power_kw)
    rate_kw = np.ones(grid.count)
    shape = taken.soonest_kw(rate_kw * (_REBOUND / HOUR), rate_kw)
    rebound_kw = shape * (taken.energy_kwh / (_REBOUND / HOUR))[:, None]
    return taken.offers(taken.energy_kwh, rebound_kw, baseline_kw=baseline_kw)
