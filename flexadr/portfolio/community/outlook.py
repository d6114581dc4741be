"""A forecast made complete for a community."""

from typing import NamedTuple

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, Ints, TimeGrid
from flexadr.flexibility.forecast import Forecast
from flexadr.portfolio.community.description import Community

_YEAR_S = 365.2425 * 86400
_COLDEST_WATER_S = 40 * 86400
# A made-up day of hot water: the weight of each hour on the wall clock.
_DRAWS = np.array([1, 0.5, 0.3, 0.3, 0.4, 1.5, 6, 11, 9, 6, 4, 3])
_DRAWS = np.append(_DRAWS, [3, 3, 2.5, 2.5, 3, 4.5, 6.5, 8, 8, 7.5, 6, 3])
HOT_WATER_BY_HOUR = _DRAWS / _DRAWS.sum()


class Outlook(NamedTuple):
    """Means over each step. `load_kw` leaves out heat pumps and coils; `hot_water_kw` is heat."""

    load_kw: Floats
    pv_kw: Floats
    outdoor_c: Floats
    solar_w_m2: Floats
    hot_water_kw: Floats
    source_c: Floats
    mains_c: Floats

    def at(self, steps: Ints) -> "Outlook":
        return Outlook(*(each[steps] for each in self))


def complete(
    community: Community, forecast: Forecast, grid: TimeGrid, hot_water_kw: Series | None = None
) -> Outlook:
    """On a grid within the forecast's. Sun and PV stand in for each other; hot water is by default
    the houses' daily use on a usual day's pattern. Raises `InputError` if a column is lacking."""
    given, ratings = forecast.on(grid), community.ratings
    installed_kw = float(ratings.pv_kw.sum())
    pv_kw, solar_w_m2 = given.pv_kw, given.solar_w_m2
    if given.load_kw is None or given.outdoor_c is None:
        lacking = "load_kw" if given.load_kw is None else "outdoor_c"
        raise InputError(f"the forecast has no {lacking}; add a column of that name")
    if pv_kw is None:
        if solar_w_m2 is None and installed_kw:
            raise InputError("the forecast has neither pv_kw nor solar_w_m2; add one of them")
        pv_kw = np.zeros(grid.count) if solar_w_m2 is None else solar_w_m2 * installed_kw / 1000
    if solar_w_m2 is None:
        solar_w_m2 = 1000 * pv_kw / (installed_kw or np.inf)
    if pv_kw.max() > 1.5 * installed_kw or pv_kw.min() < -0.05 * installed_kw:
        raise InputError(
            f"the forecast's pv_kw runs from {pv_kw.min():g} to {pv_kw.max():g}, and the houses "
            f"have {installed_kw:g} kW of PV; check its unit and sign, and each house's pv_kw"
        )
    if given.load_kw.min() < 0:
        raise InputError("the forecast's load_kw is negative; give the load before PV is taken off")
    if hot_water_kw is None:
        hours = [moment.hour for moment in grid.times(community.timezone)]
        drawn_kw = HOT_WATER_BY_HOUR[hours] * ratings.hot_water_kwh_per_day.sum()
    elif not ((drawn_kw := hot_water_kw.on(grid)) >= 0).all():
        raise InputError("the hot water forecast has a gap or a negative value; fill it in")
    from_air = community.heat_source == "air"
    return Outlook(
        given.load_kw,
        np.maximum(pv_kw, 0),
        given.outdoor_c,
        np.maximum(solar_w_m2, 0),
        drawn_kw,
        given.outdoor_c if from_air else seasonal_c(community.source_c, grid),
        seasonal_c(community.mains_c, grid),
    )


def seasonal_c(february_and_august_c: tuple[float, float], grid: TimeGrid) -> Floats:
    february_c, august_c = february_and_august_c
    seconds = grid.start.timestamp() + np.arange(grid.count) * grid.step.total_seconds()
    summer = (1 - np.cos(2 * np.pi * (seconds - _COLDEST_WATER_S) / _YEAR_S)) / 2
    return np.asarray(february_c + (august_c - february_c) * summer)
