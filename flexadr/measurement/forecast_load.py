"""The load of the next day or two: a profile from like days, corrected by the latest readings.

`fit_load` is the slow half, to be run about once a day; `LoadModel.predict` is cheap.
"""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, Ints, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE, floor_time
from flexadr.measurement.calendar import Calendar, wall_slots
from flexadr.measurement.daytable import (
    degree_features,
    fold,
    fold_weather,
    known_mean,
    weather_on,
)
from flexadr.measurement.forecast_profile import Profile, fit_profile, smoothed

LOOK_BACK = 42 * DAY
STEP = 15 * MINUTE
_PER_DAY = DAY // STEP
_DAYS_AHEAD = 10  # a model that is used for longer repeats its last week
_MEMORIES = np.array([1, 4, 16, _PER_DAY])  # the latest misses are averaged over so many steps
_LEADS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 72, 96, 144, 192])
_PRIOR_STEPS = 100  # the usual carry-over counts for as much as this many readings


@dataclass(frozen=True, slots=True, eq=False)
class LoadModel:
    """What `fit_load` learned. It never changes, so copies may share it."""

    zone: tzinfo
    first_day: int
    working: Bools
    profile: Profile
    spread_kw: Floats  # the usual size of a miss, by kind of day and slot
    carry_over: Floats  # how much of each mean of the latest misses remains at each lead
    floor_kw: float

    def predict(self, history: Series, grid: TimeGrid, outdoor: Series | None = None) -> Floats:
        """Mean kW in each step of `grid`, never NaN, from the readings that end by its start.

        Only the last 24 hours of `history` are read. `outdoor` should cover them and the grid.
        """
        own = TimeGrid.covering(floor_time(grid.start, STEP) - DAY, grid.end, STEP)
        rows, slots = np.divmod(wall_slots(own, self.zone) - self.first_day * _PER_DAY, _PER_DAY)
        last_week = len(self.working) - 7
        inside = (rows >= 0) & (rows < last_week)
        rows = np.where(inside, rows, last_week + (rows - last_week) % 7)
        kinds = self.working[rows] * 1
        kw = self.profile.usual_kw[rows, slots]
        if outdoor is not None:
            weather = degree_features(weather_on(outdoor, own)) - self.profile.usual_weather[slots]
            kw = kw + np.nansum(weather * self.profile.slopes_kw[kinds, slots], axis=1)

        spread_kw = self.spread_kw[kinds, slots]
        read_kw = history.on(TimeGrid(own.start, STEP, _PER_DAY))
        known = np.flatnonzero(np.isfinite(read_kw))
        if len(known):
            misses = ((read_kw - kw[:_PER_DAY]) / spread_kw[:_PER_DAY])[: known[-1] + 1]
            carried = self.carry_over @ _latest_means(misses, np.array([len(misses)]))[0]
            kw = kw + spread_kw * np.interp(np.arange(own.count) - known[-1], _LEADS, carried)
            if read_kw[known].min() < self.floor_kw:
                return Series(own, kw).on(grid)
        return Series(own, np.maximum(kw, self.floor_kw)).on(grid)


def fit_load(
    history: Series,
    zone: tzinfo,
    outdoor: Series | None = None,
    *,
    country: str | None = None,
    default_kw: float = 0.0,
) -> LoadModel:
    """Learn from the last six weeks of load in kW; NaN is left out.

    With no history at all, the model gives `default_kw` until there are readings to follow.
    """
    start = floor_time(max(history.grid.start, history.grid.end - LOOK_BACK), STEP)
    grid = TimeGrid.covering(start, max(history.grid.end, start + STEP), STEP)
    values = history.on(grid)
    spanned = wall_slots(grid, zone, DAY)
    days = np.arange(spanned.min(), spanned.max() + _DAYS_AHEAD + 1)
    working = Calendar(country).working(days)
    days_seen = np.isfinite(values).sum() / _PER_DAY
    if not days_seen:
        values = np.full(grid.count, float(default_kw))
    load_kw = fold(Series(grid, values), zone, STEP, days)
    profile = fit_profile(days, working, load_kw, fold_weather(outdoor, grid, zone, days))

    spread_kw = _spread_kw(profile.misses_kw, working, days_seen)
    misses = (profile.misses_kw / spread_kw[working * 1]).ravel()
    carry_over = _carry_over(misses, days_seen)
    floor_kw = -np.inf if (values < 0).any() else 0.0
    return LoadModel(zone, int(days[0]), working, profile, spread_kw, carry_over, floor_kw)


def _spread_kw(misses_kw: Floats, working: Bools, days_seen: float) -> Floats:
    """Misses are carried over in proportion to this, so that a busy day's fades at night."""
    sizes = np.abs(misses_kw)
    overall = float(known_mean(sizes.ravel()))
    if days_seen < 3 or overall < 1e-9:
        return np.ones((2, _PER_DAY))
    by_kind = np.stack([known_mean(sizes[working == kind], axis=0) for kind in (False, True)])
    return 0.7 * np.nan_to_num(smoothed(by_kind, 4), nan=overall) + 0.3 * overall


def _latest_means(misses: Floats, ends: Ints) -> Floats:
    """For each end, the mean of the known misses in each memory that stops before it."""
    sums = np.append(0, np.nancumsum(misses))
    counts = np.append(0, np.isfinite(misses).cumsum())
    ends = ends[:, None]
    starts = np.maximum(ends - _MEMORIES, 0)
    return np.asarray((sums[ends] - sums[starts]) / np.maximum(counts[ends] - counts[starts], 1))


def _carry_over(misses: Floats, days_seen: float) -> Floats:
    """A regression for each lead on the latest misses, shrunk toward a steady fading."""
    lead_h = _LEADS[:, None] * (STEP / HOUR)
    prior = np.array([0.55, 0.25, 0.1, 0.0]) * np.exp(-lead_h / np.array([2, 4, 8, 1]))
    # With little history the profile itself is in doubt, so a miss is likely to last.
    lasting = np.maximum(1 / (1 + days_seen), 0.3 * np.exp(-lead_h[:, 0] / 48))
    prior[:, -1] = lasting * (1 - prior.sum(axis=1))
    if days_seen < 3:
        return np.asarray(prior)
    # One wild reading must not decide the coefficients.
    misses = np.clip(misses, -8, 8)
    means, known = _latest_means(misses, np.arange(len(misses)) + 1), np.isfinite(misses)
    stiffness = (_PRIOR_STEPS * np.mean(misses[known] ** 2) + 1e-6) * np.eye(len(_MEMORIES))
    fitted = []
    for lead, usual in zip(_LEADS, prior, strict=True):
        both = known[:-lead] & known[lead:]
        x, y = means[:-lead][both], misses[lead:][both]
        fitted.append(usual + np.linalg.solve(x.T @ x + stiffness, x.T @ (y - x @ usual)))
    return np.array(fitted)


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
