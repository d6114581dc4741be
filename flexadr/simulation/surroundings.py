"""What happens to a simulated building whatever its controller does, and the forecast of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.simulation.noise import drift

TICK = 5 * MINUTE  # of control without a runner
_FULL_ERROR_AT = 12 * HOUR
_OUTDOOR_ERROR_K, _SOLAR_ERROR_SHARE = 1.2, 0.25
_LOAD_RIPPLE = 0.03


@dataclass(frozen=True, slots=True, eq=False)
class Surroundings:
    """Means over each tick of `grid`. All chance is drawn beforehand, so a run can be repeated."""

    grid: TimeGrid
    load_kw: Floats
    outdoor_c: Floats
    solar_w_m2: Floats
    outdoor_error_k: Floats
    solar_error: Floats

    @classmethod
    def from_series(
        cls,
        load_kw: Series,
        outdoor_c: Series,
        solar_w_m2: Series,
        random: np.random.Generator,
        tick: timedelta = MINUTE,
    ) -> Self:
        """Over the load's span. Within each interval the load varies and keeps its energy."""
        grid = TimeGrid.covering(load_kw.grid.start, load_kw.grid.end, tick)
        rippled = _smooth(load_kw, grid) * (1 + _LOAD_RIPPLE * drift(random, grid, 10 * MINUTE))
        lacking = Series(load_kw.grid, load_kw.values - Series(grid, rippled).on(load_kw.grid))
        return cls(
            grid,
            rippled + lacking.on(grid),
            _smooth(outdoor_c, grid),
            np.maximum(_smooth(solar_w_m2, grid), 0),
            _OUTDOOR_ERROR_K * drift(random, grid, 8 * HOUR),
            _SOLAR_ERROR_SHARE * drift(random, grid, 3 * HOUR),
        )

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def weather_forecast(self, grid: TimeGrid) -> Mapping[str, Floats]:
        """As issued at the grid's start: the truth, with an error that grows with the lead."""
        lead = np.minimum(0.2 + np.arange(grid.count) * (grid.step / _FULL_ERROR_AT), 1.0)
        outdoor_c, solar_w_m2, outdoor_error_k, solar_error = (
            Series(self.grid, values).on(grid)
            for values in (self.outdoor_c, self.solar_w_m2, self.outdoor_error_k, self.solar_error)
        )
        return {
            "outdoor_c": outdoor_c + lead * outdoor_error_k,
            "solar_w_m2": solar_w_m2 * np.maximum(1 + lead * solar_error, 0),
        }


def _smooth(series: Series, grid: TimeGrid) -> Floats:
    """A line through the middle of each step."""

    def middles_h(of: TimeGrid) -> Floats:
        offset: timedelta = of.start - grid.start
        return offset / HOUR + (np.arange(of.count, dtype=np.float64) + 0.5) * of.step_h

    return np.interp(middles_h(grid), middles_h(series.grid), series.values)
