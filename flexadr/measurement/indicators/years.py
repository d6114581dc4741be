"""A period against the year before it, corrected for weather, in the manner of IPMVP option C.

Daily energy in the year before is fitted to working days and to heating and cooling degree days,
whose base temperatures are searched for. That fit, under the period's own weather and calendar,
is what the site would have used had nothing changed.
"""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import product

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Bools, Floats, TimeGrid
from flexadr.core.times import DAY
from flexadr.measurement.baselines.uncertainty import NORMAL_QUANTILE
from flexadr.measurement.calendar import Calendar, day_number
from flexadr.measurement.indicators import period
from flexadr.measurement.indicators.daily_hours import midnight
from flexadr.measurement.indicators.indicator import Indicators, Window
from flexadr.measurement.indicators.sources import Sources

MIN_FITTED_DAYS = 270
_BASES_C = (None, *range(6, 27, 2))
_MIN_DAYS_BEYOND_A_BASE = 20
_UNSEEN_MARGIN_K = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class YearComparison:
    """The series hold kWh for each day of the period.

    The saving lies within `margin_kwh` with 90 % confidence, as far as the fit's own scatter goes.
    A base is None where the site does not respond to that kind of weather. `unseen_days` were much
    colder or warmer than any in the year before.
    """

    indicators: Indicators
    margin_kwh: float
    cv_rmse: float
    fitted_days: int
    unseen_days: int
    heating_base_c: float | None
    cooling_base_c: float | None
    expected_kwh: Series
    actual_kwh: Series


@dataclass(frozen=True, slots=True, eq=False)
class _Days:
    kwh: Floats
    gap_kw: Floats
    outdoor_c: Floats
    working: Bools

    def drivers(self, heating_c: float | None, cooling_c: float | None) -> Floats:
        columns = [1 + 0 * self.outdoor_c, self.working]
        if heating_c is not None:
            columns.append(np.maximum(heating_c - self.outdoor_c, 0))
        if cooling_c is not None:
            columns.append(np.maximum(self.outdoor_c - cooling_c, 0))
        return np.column_stack(columns)


@dataclass(frozen=True, slots=True, eq=False)
class _Fit:
    bases_c: tuple[float | None, float | None]
    drivers: Floats
    weights: Floats
    errors: Floats

    def predict(self, days: _Days) -> Floats:
        return days.drivers(*self.bases_c) @ self.weights

    def score(self) -> float:
        """The Bayesian information criterion; a base that was searched for counts as well."""
        count, size = self.drivers.shape
        scatter = np.log(max(float(np.mean(self.errors**2)), 1e-12))
        return float(count * scatter + (2 * size - 2) * np.log(count))

    def margin(self, drivers: Floats) -> float:
        """Of the sum over those days. Errors that persist from day to day widen it."""
        squares, total = float(self.errors @ self.errors), drivers.sum(axis=0)
        variance = squares / (len(self.errors) - len(self.weights))
        lagged = np.clip(self.errors[1:] @ self.errors[:-1] / max(squares, 1e-12), 0, 0.95)
        leverage = total @ np.linalg.pinv(self.drivers.T @ self.drivers) @ total
        persistence = (1 + lagged) / (1 - lagged)
        return float(NORMAL_QUANTILE * np.sqrt(variance * (len(drivers) + leverage) * persistence))


def compare_with_year_before(sources: Sources, start: datetime, end: datetime) -> YearComparison:
    """The period's whole local days against the 364 before them, so that weekdays pair up.

    Raises `InputError`, saying what is needed, if the data do not suffice.
    """
    first = (start + DAY - datetime.resolution).astimezone(sources.zone).date()
    count = (end.astimezone(sources.zone).date() - first).days
    if not 1 <= count <= 366:
        raise InputError("year against year takes a period of 1 to 366 whole days")
    if sources.outdoor_c is None:
        raise InputError("year against year needs the outdoor temperature")
    before, after = _days(sources, first - 364 * DAY, 364), _days(sources, first, count)
    fit = _best_fit(before, before.kwh)
    expected_kwh = fit.predict(after)
    saved_kwh = expected_kwh - after.kwh
    compared = np.isfinite(saved_kwh)
    if not compared.any():
        raise InputError("no day of the period has both readings and an outdoor temperature")

    window = Window(np.ones(count, dtype=np.bool_), 24.0)
    last_year_kwh = before.kwh[np.arange(count) % 364]
    indicators = {
        "year_saved_kwh": window.total(saved_kwh / 24),
        "year_saved_percent": window.ratio(100 * saved_kwh, expected_kwh),
        "year_uncorrected_percent": window.ratio(100 * (last_year_kwh - after.kwh), last_year_kwh),
    }
    if np.isfinite(before.gap_kw + before.outdoor_c).sum() >= MIN_FITTED_DAYS:
        gap_kw = _best_fit(before, before.gap_kw).predict(after)
        narrower = window.ratio(100 * (gap_kw - after.gap_kw), gap_kw)
        indicators["year_peak_gap_reduction_percent"] = narrower
    colder = after.outdoor_c < np.nanmin(before.outdoor_c) - _UNSEEN_MARGIN_K
    warmer = after.outdoor_c > np.nanmax(before.outdoor_c) + _UNSEEN_MARGIN_K
    grid = TimeGrid(midnight(first, sources.zone), DAY, count)
    return YearComparison(
        indicators,
        fit.margin(after.drivers(*fit.bases_c)[compared]),
        float(np.sqrt(np.mean(fit.errors**2)) / max(np.nanmean(np.abs(before.kwh)), 1e-9)),
        len(fit.errors),
        int((colder | warmer).sum()),
        *fit.bases_c,
        Series(grid, expected_kwh),
        Series(grid, after.kwh),
    )


def _days(sources: Sources, first: date, count: int) -> _Days:
    """A day counts if nine tenths of it are known; its mean then stands for all its hours."""
    assert sources.outdoor_c is not None
    edges = (midnight(day, sources.zone) for day in (first, first + count * DAY))
    observed = Sources(sources.meter_kw, sources.zone).over(*edges)
    outdoor_c = sources.outdoor_c.on(observed.grid)
    gaps_kw = period.daily_gaps_kw(observed)
    table = np.full((3, count), np.nan)
    for (day, steps), gap_kw in zip(observed.local.days(), gaps_kw, strict=True):
        if 0 <= (row := (day - first).days) < count:
            hours = (steps.stop - steps.start) * observed.grid.step_h
            table[:2, row] = hours * _mean(observed.meter_kw[steps]), _mean(outdoor_c[steps])
            table[2, row] = gap_kw if period.resolves_the_day(observed) else np.nan
    working = Calendar(sources.country).working(np.arange(count) + day_number(first))
    return _Days(table[0], table[2], table[1], working)


def _mean(values: Floats) -> float:
    known = np.isfinite(values)
    return float(values[known].mean()) if known.mean() >= period.MIN_DAY_COVERAGE else np.nan


def _best_fit(days: _Days, target: Floats) -> _Fit:
    known = np.isfinite(target + days.outdoor_c)
    if known.sum() < MIN_FITTED_DAYS:
        raise InputError(
            f"year against year needs readings and outdoor temperatures for {MIN_FITTED_DAYS} "
            f"days of the year before the period, and there are {known.sum()}"
        )
    fits = []
    for heating_c, cooling_c in product(_BASES_C, repeat=2):
        drivers = days.drivers(heating_c, cooling_c)[known]
        crossed = heating_c is not None and cooling_c is not None and heating_c > cooling_c
        if crossed or ((drivers[:, 2:] > 0).sum(axis=0) < _MIN_DAYS_BEYOND_A_BASE).any():
            continue
        weights = np.linalg.lstsq(drivers, target[known], rcond=None)[0].astype(np.float64)
        if (weights[2:] > 0).all():  # harsher weather never takes less energy
            errors = target[known] - drivers @ weights
            fits.append(_Fit((heating_c, cooling_c), drivers, weights, errors))
    return min(fits, key=_Fit.score)
