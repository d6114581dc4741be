"""A made-up community, with made-up households and imbalance prices."""

from datetime import tzinfo

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, MINUTE
from flexadr.measurement.settlement.imbalance import ImbalancePrices
from flexadr.portfolio.community.description import Community
from flexadr.portfolio.community.outlook import HOT_WATER_BY_HOUR
from flexadr.simulation.made_up import bump, local_clock
from flexadr.simulation.noise import drift

_HOUSES = 30
_SHOWER_KWH, _BATH_KWH, _BATH_SHARE = (1.2, 2.6), 3.7, 0.1
_TAP_KWH, _TAP_SHARE = 0.25, 0.25
_BATHROOM_BUSY = 15 * MINUTE


def thirty_houses() -> Community:
    """Made up, to the totals of Schoonschip: 127 kW of PV, 265 kWh and 135 kW of batteries,
    158 MWh of household load a year, and 136 kW both ways."""
    random = np.random.default_rng(30)

    def around(mean: float, spread: float, decimals: int) -> Floats:
        values = random.uniform(1 - spread, 1 + spread, _HOUSES)
        return np.asarray(np.round(values * mean / values.mean(), decimals))

    size = around(1, 0.25, 2)
    columns = {
        "pv_kw": around(127.3 / _HOUSES, 0.4, 1),
        "battery_kwh": np.resize([8.8, 6.6, 11.1], _HOUSES),
        "load_kwh_per_year": around(158_000 / _HOUSES, 0.45, -1),
        "hot_water_kwh_per_day": around(9.6, 0.45, 1),
        "loss_w_per_k": np.round(size * around(172, 0.15, 0)),
        "floor_m2": np.round(110 * size),
        "floor_kwh_per_k": np.round(4.2 * size, 1),
        "window_m2": around(7, 0.4, 1),
        "collector_m2": np.resize([1.6, 2.4, 0.0, 2.4, 1.6], _HOUSES),
        "buffer_l": np.resize([300.0, 250.0, 300.0, 350.0], _HOUSES),
        "setpoint_c": np.resize([20, 19.5, 20.5, 20, 21, 19, 20], _HOUSES),
    }
    houses = [
        {"name": f"house {at + 1}"} | {key: float(values[at]) for key, values in columns.items()}
        for at in range(_HOUSES)
    ]
    given = {"name": "thirty made-up houses", "timezone": "Europe/Amsterdam", "limit_kw": 136}
    return Community.model_validate(given | {"house": houses})


def household_shape(
    grid: TimeGrid, clock: tuple[Floats, Floats, Floats], random: np.random.Generator
) -> Floats:
    """One household's load, with a mean near 1 over a year."""
    hour, day, _ = clock
    late_h = random.uniform(-1, 1)
    daily = 0.55 + 0.7 * bump(hour, 7.8 + late_h, 1.1) + 1.5 * bump(hour, 18.8 + late_h, 2.2)
    daily += random.uniform(0, 0.5) * bump(hour, 13, 2.5)
    season = 1 + 0.2 * np.cos(2 * np.pi * (day - 10) / 365)
    wander = 0.45 * drift(random, grid, HOUR) + 0.15 * drift(random, grid, DAY)
    return np.asarray(daily * season * np.exp(wander) / 1.17)


def hot_water_draws_kw(
    grid: TimeGrid, hour: Floats, kwh_per_day: float, random: np.random.Generator
) -> Floats:
    """Showers, baths and taps at random, one bather at a time, at hours of the household's own."""
    own_hour = (hour + random.uniform(-1, 1)).astype(np.int64) % 24
    usual_kwh = kwh_per_day * HOT_WATER_BY_HOUR[own_hour] * grid.step_h
    drawn_kwh = random.poisson(usual_kwh * _TAP_SHARE / _TAP_KWH) * _TAP_KWH
    mean_kwh = _BATH_SHARE * _BATH_KWH + (1 - _BATH_SHARE) * sum(_SHOWER_KWH) / 2
    bathers, free_from = random.poisson(usual_kwh * (1 - _TAP_SHARE) / mean_kwh), 0
    for wanted in np.repeat(np.arange(grid.count), bathers).tolist():
        first = max(wanted, free_from)
        kwh = _BATH_KWH if random.random() < _BATH_SHARE else random.uniform(*_SHOWER_KWH)
        drawn_kwh[first : first + 2] += kwh / 2
        free_from = first + _BATHROOM_BUSY // grid.step
    return np.asarray(drawn_kwh / grid.step_h)


def made_up_imbalance(day_ahead: Series, random: np.random.Generator) -> ImbalancePrices:
    """The day-ahead price plus a heavy-tailed spread with a mean of zero, of which about half
    lasts into the next quarter hour. In one period in five, short and long are priced apart."""
    grid, usual = day_ahead.grid, float(np.abs(day_ahead.values).mean())
    system = drift(random, grid, 25 * MINUTE)
    middle = day_ahead.values + usual * 0.6 * np.sinh(system)
    apart = usual * random.exponential(0.5, grid.count) * (random.random(grid.count) < 0.2)
    return ImbalancePrices(Series(grid, middle + apart), Series(grid, middle - apart))


def made_up_day_ahead(grid: TimeGrid, zone: tzinfo, random: np.random.Generator) -> Series:
    """A wholesale price, which dips at noon in summer."""
    hour, day, _ = local_clock(grid, zone)
    summer = (1 - np.cos(2 * np.pi * (day + 10) / 365)) / 2
    shape = 0.035 * bump(hour, 8, 1.5) + 0.06 * bump(hour, 18 + 2.5 * summer, 1.8)
    shape -= 0.07 * summer * bump(hour, 13.5, 2.3) + 0.015 * bump(hour, 3.5, 2)
    return Series(grid, np.round(0.09 + shape + 0.02 * drift(random, grid, 12 * HOUR), 5))
