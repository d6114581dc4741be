"""PV output of the next day or two, from its own history and an irradiance forecast if any.

Slots are in UTC, because the sun ignores clock changes. Output is positive kW.
"""

from dataclasses import dataclass
from datetime import UTC

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.measurement.calendar import wall_slots
from flexadr.measurement.daytable import fold, ratio

LOOK_BACK = 28 * DAY
STEP = 15 * MINUTE
_PER_DAY = DAY // STEP
_HALF_LIFE_DAYS = 7
_CLOUD_MEMORY_H = 3.0
_STANDARD_W_M2 = 1000.0
_UNSEEN_PERFORMANCE = 0.7  # cautious: output over rated power in standard sun, before any history


@dataclass(frozen=True, slots=True, eq=False)
class PvModel:
    """What `fit_pv` learned. It never changes, so copies may share it."""

    usual_kw: Floats  # for each slot of the day
    kw_per_w_m2: Floats  # for each slot, which takes in tilt, bearing and shade; NaN if unknown
    peak_kw: float

    def predict(self, history: Series, grid: TimeGrid, irradiance: Series | None = None) -> Floats:
        """Mean kW in each step of `grid`, never NaN, from the readings that end by its start."""
        past = 3 * HOUR // STEP
        own = TimeGrid.covering(floor_time(grid.start, STEP) - past * STEP, grid.end, STEP)
        slots = _slots(own) % _PER_DAY
        kw = self.usual_kw[slots]
        if irradiance is not None:
            from_sun = self.kw_per_w_m2[slots] * np.maximum(irradiance.on(own), 0)
            kw = np.where(np.isfinite(from_sun), from_sun, kw)
        seen_kw = history.on(TimeGrid(own.start, STEP, past))
        known = np.flatnonzero(np.isfinite(seen_kw))
        if len(known) and kw.max() > 0:
            # Today's sky: recent output against the expected. Dawn and dusk say little.
            weights = 0.5 ** (known[-1] - known)
            doubt_kw = 0.05 * kw.max()
            surplus = weights @ (seen_kw - kw[:past])[known] / (weights @ kw[known] + doubt_kw)
            lead_h = np.maximum(np.arange(own.count) - known[-1], 0) * (STEP / HOUR)
            kw = kw * (1 + np.clip(surplus, -1, 2) * np.exp(-lead_h / _CLOUD_MEMORY_H))
        return Series(own, np.clip(kw, 0, self.peak_kw)).on(grid)


def _slots(grid: TimeGrid) -> Ints:
    return wall_slots(grid, UTC)


def fit_pv(
    history: Series, irradiance: Series | None = None, *, peak_kw: float | None = None
) -> PvModel:
    """Learn from the last four weeks. Give curtailed or missing output as NaN: it is left out.

    `irradiance` is W/m2. `peak_kw` caps the forecast, and sizes it until there is a history.
    """
    start = floor_time(max(history.grid.start, history.grid.end - LOOK_BACK), DAY)
    grid = TimeGrid(start, STEP, ((history.grid.end - start) // DAY + 1) * _PER_DAY)
    days = _slots(grid)[::_PER_DAY] // _PER_DAY
    output_kw = np.maximum(fold(Series(grid, history.on(grid)), UTC, STEP, days), 0)
    weights = 0.5 ** ((days[-1] - days) / _HALF_LIFE_DAYS)
    usual_kw = ratio(weights @ np.nan_to_num(output_kw), weights @ np.isfinite(output_kw))

    overall = np.nan if peak_kw is None else _UNSEEN_PERFORMANCE * peak_kw / _STANDARD_W_M2
    gains = np.full(_PER_DAY, overall)
    if irradiance is not None:
        sun = np.maximum(irradiance.on(grid), 0).reshape(output_kw.shape)
        both = np.isfinite(sun + output_kw)
        made, shone = weights @ np.where(both, output_kw, 0), weights @ np.where(both, sun, 0)
        if shone.sum() > _STANDARD_W_M2:
            prior_w_m2 = 0.1 * _STANDARD_W_M2  # a slot that saw little sun takes the mean gain
            gains = (made + prior_w_m2 * made.sum() / shone.sum()) / (shone + prior_w_m2)
    return PvModel(_bridged(usual_kw), gains, np.inf if peak_kw is None else peak_kw)


def _bridged(usual_kw: Floats) -> Floats:
    """Slots curtailed on every day follow their neighbours; hours never seen count as dark."""
    known = np.flatnonzero(np.isfinite(usual_kw))
    if len(known) < _PER_DAY // 2:
        return np.nan_to_num(usual_kw)
    return np.interp(np.arange(_PER_DAY), known, usual_kw[known], period=_PER_DAY)


def forecast_pv(
    history: Series,
    grid: TimeGrid,
    irradiance: Series | None = None,
    *,
    peak_kw: float | None = None,
) -> Floats:
    """Fit and predict in one go. `irradiance` runs from the history on into the forecast."""
    known = history.before(grid.start)
    return fit_pv(known, irradiance, peak_kw=peak_kw).predict(known, grid, irradiance)
