"""A site's forecast: what a feed gives, and for the rest what its own history suggests."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, EPOCH, HOUR, floor_time
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.forecast import RANGES, Forecast, filled
from flexadr.flexibility.site import Site
from flexadr.measurement.forecast import LoadModel, PvModel, fit_load, fit_pv

# Columns of `Forecast` on the grid that is asked for, NaN where the feed has nothing.
Feed = Callable[[TimeGrid], Mapping[str, Floats]]

RECORDED = ("grid_kw", "load_kw", "pv_kw", "outdoor_c", "solar_w_m2")
_KEPT = 56 * DAY
_RECENT_DAYS, _DAY_BEFORE = 7, 0.7
_UNUSUAL_FOR_H = {"outdoor_c": 8.0, "solar_w_m2": 4.0}
_DIM_W_M2 = 50.0  # at dawn and dusk the sun says little about the clouds
_WITHOUT_ANY_READING = {"outdoor_c": 10.0, "solar_w_m2": 0.0}


class Outlook:
    """Keeps eight weeks of each of `RECORDED`, at the site's step."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._peak_kw = sum(asset.power_kw for asset in site.assets if isinstance(asset, Pv))
        nothing = Series(TimeGrid(EPOCH, site.step, 0), np.empty(0))
        self.history = dict.fromkeys(RECORDED, nothing)
        self._models: tuple[datetime, LoadModel, PvModel] | None = None

    def record(self, start: datetime, means: Mapping[str, float]) -> None:
        """The step from `start`."""
        grid = TimeGrid(start, self._site.step, 1)
        if np.isnan(self.history["load_kw"].values).all():
            self._models = None  # they were fitted on nothing
        self.extend({key: Series(grid, np.array([means.get(key, np.nan)])) for key in RECORDED})

    def extend(self, newer: Mapping[str, Series]) -> None:
        step = self._site.step
        for key, series in newer.items():
            old, end = self.history[key], floor_time(series.grid.end, step)
            first = min(old.grid.start, series.grid.start) if old.grid.count else series.grid.start
            grid = TimeGrid.covering(floor_time(max(first, end - _KEPT), step), end, step)
            values = series.on(grid)
            self.history[key] = Series(grid, np.where(np.isnan(values), old.on(grid), values))

    def forecast(self, grid: TimeGrid, feed: Feed | None, load_now_kw: float) -> Forecast:
        """`load_now_kw` stands in until a first step has been recorded."""
        given = feed(grid) if feed else {}
        columns = {key: _plausible(key, given[key]) for key in RANGES if key in given}
        for key, default in _WITHOUT_ANY_READING.items():
            columns[key] = filled(columns.get(key), self._like_recent_days(key, grid, default))
        load_model, pv_model = self._fitted(grid.start)
        outdoor, solar = (self._with_past(key, grid, columns[key]) for key in _WITHOUT_ANY_READING)
        load_kw = load_model.predict(self.history["load_kw"], grid, outdoor)
        if np.isnan(self.history["load_kw"].values).all():
            load_kw = np.full(grid.count, load_now_kw)
        # Without a PV asset, what the site has learned as its load is already net of any PV.
        pv_kw = np.zeros(grid.count)
        if self._peak_kw:
            has_sun = bool(solar.values[-grid.count :].any())
            pv_kw = pv_model.predict(self.history["pv_kw"], grid, solar if has_sun else None)
        columns["load_kw"] = filled(columns.get("load_kw"), load_kw)
        columns["pv_kw"] = filled(columns.get("pv_kw"), pv_kw)
        return Forecast.from_columns(grid, columns)

    def to_record(self) -> dict[str, Any]:
        return {key: series.to_record() for key, series in self.history.items()}

    def restore(self, record: Mapping[str, Any]) -> None:
        self.extend({key: Series.from_record(record[key]) for key in RECORDED})

    def _fitted(self, now: datetime) -> tuple[LoadModel, PvModel]:
        load = self.history["load_kw"]
        # A new site learns from every hour, and an older one overnight.
        every = HOUR if load.grid.end - load.grid.start < 3 * DAY else DAY
        if self._models is None or self._models[0] != floor_time(now, every):
            load_model = fit_load(load, self._site.timezone, self.history["outdoor_c"])
            pv_model = fit_pv(
                self.history["pv_kw"], self.history["solar_w_m2"], peak_kw=self._peak_kw or None
            )
            self._models = (floor_time(now, every), load_model, pv_model)
        return self._models[1:]

    def _like_recent_days(self, key: str, grid: TimeGrid, default: float) -> Floats:
        """Their mean, the latest counting most. What is unusual about today lasts some hours."""
        per_day = DAY // grid.step
        past = TimeGrid(grid.start - _RECENT_DAYS * DAY, grid.step, _RECENT_DAYS * per_day)
        days = self.history[key].on(past).reshape(_RECENT_DAYS, per_day)
        weights = np.isfinite(days) * _DAY_BEFORE ** np.arange(_RECENT_DAYS)[::-1, None]
        weights[-1, -1] *= not weights[:-1, -1].any()  # the step that is compared with the usual
        known = days[np.isfinite(days)]
        latest = known[-1] if len(known) and key == "outdoor_c" else default
        usual = np.full(per_day, latest)
        total = weights.sum(axis=0)
        np.divide((np.nan_to_num(days) * weights).sum(axis=0), total, out=usual, where=total > 0)
        like, now = np.resize(usual, grid.count), np.nan_to_num(days[-1, -1], nan=usual[-1])
        unusual = now - usual[-1]
        if key == "solar_w_m2":
            unusual = like * unusual / (abs(usual[-1]) + _DIM_W_M2)
        lasting = np.exp(-np.arange(1, grid.count + 1) * grid.step_h / _UNUSUAL_FOR_H[key])
        return np.asarray(np.clip(like + unusual * lasting, *RANGES[key]))

    def _with_past(self, key: str, grid: TimeGrid, ahead: Floats) -> Series:
        past = TimeGrid(grid.start - 2 * DAY, grid.step, 2 * DAY // grid.step)
        values = np.concatenate((self.history[key].on(past), ahead))
        return Series(TimeGrid(past.start, grid.step, len(values)), values)


def _plausible(key: str, values: Floats) -> Floats:
    low, high = RANGES[key]
    return np.where((values >= low) & (values <= high), values, np.nan)
