"""The thermostat of the Schoonschip thesis, and its rules for balancing with pumps and coils."""

from dataclasses import replace

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.portfolio.community.description import Ratings
from flexadr.portfolio.community.dispatch import HeatCommands
from flexadr.portfolio.community.stores import HouseStates

# Its temperatures, as kelvin above each tank's minimum (55 and 30 °C in the thesis).
_HOT_PUMP_K, _HOT_COIL_K, _HOT_MAY_REST_K = 10.0, 5.0, 8.0
_BUFFER_PUMP_K, _BUFFER_COIL_K = 16.0, 4.0
_BUFFER_BELOW_HOT_K = 12.0
_STEP_H = 0.25


def thermostat(r: Ratings, states: HouseStates, held: Bools) -> HeatCommands:
    """The tank that asks for more heat gets the pump. `power_kw` is left at zero."""
    hot_aim_c = np.minimum(r.hot_min_c + _HOT_PUMP_K, r.pump_max_c)
    hot_kw = (hot_aim_c - states.hot_water_c) * r.hot_kwh_per_k / _STEP_H
    buffer_kw = (r.buffer_min_c + _BUFFER_PUMP_K - states.buffer_c) * r.buffer_kwh_per_k / _STEP_H
    asked_kw = np.maximum(hot_kw, buffer_kw)
    heat_kw = np.minimum(np.maximum(asked_kw, r.pump_min_heat_kw), r.pump_heat_kw)
    return HeatCommands(
        heat_kw * ((asked_kw > 0) | held),
        (hot_kw > buffer_kw) & (hot_kw > 0),
        states.hot_water_c < r.hot_min_c + _HOT_COIL_K,
        states.buffer_c < r.buffer_min_c + _BUFFER_COIL_K,
        (states.indoor_c < r.setpoint_c).astype(np.float64),
        0.0,
    )


def wanted_change_kw(
    setting: int, short_kw: float, prices: tuple[float, float], room_kw: tuple[float, float]
) -> float:
    """The change of load that a balancing setting asks for.

    `short_kw` is the meter above the programme, `prices` are for being short and long, and
    `room_kw` is how far the load may fall (negative) and rise within the connection's limit.
    """
    lowest_kw, highest_kw = room_kw
    price = prices[0] if short_kw > 0 else prices[1]
    costs = short_kw * price > 0
    if setting == 1 or not price:
        change_kw = 0.0
    elif setting == 4 or costs:
        change_kw = -short_kw
    else:
        change_kw = 0.0 if setting == 2 else -np.inf if price > 0 else np.inf
    return min(max(change_kw, lowest_kw), highest_kw)


def adjusted(
    r: Ratings,
    states: HouseStates,
    usual: HeatCommands,
    change_kw: float,
    held: Bools,
    cop: Floats,
    with_coils: bool,
) -> HeatCommands:
    """Pumps first and then coils, house by house, as far as the tanks' temperatures allow."""
    hot_c, buffer_c, heat_kw = states.hot_water_c, states.buffer_c, usual.pump_heat_kw
    to_hot, rising = usual.pump_to_hot, change_kw > 0
    if rising:
        buffer_may = buffer_c < hot_c - _BUFFER_BELOW_HOT_K
        may = np.where(to_hot, hot_c < r.pump_max_c, buffer_may)
        furthest_kw = np.where(may, r.pump_heat_kw, heat_kw)
        coils_may = (hot_c < r.hot_max_c, buffer_may)
    else:
        buffer_may = buffer_c > r.buffer_min_c + _BUFFER_COIL_K
        may = np.where(to_hot, hot_c > r.hot_min_c + _HOT_MAY_REST_K, buffer_may)
        furthest_kw = np.where(may, held * r.pump_min_heat_kw, heat_kw)
        coils_may = (hot_c > r.hot_min_c + _HOT_COIL_K, buffer_may)
    moves_kw = np.abs(furthest_kw - heat_kw) / cop
    moved = np.cumsum(moves_kw) <= abs(change_kw)
    left_kw = abs(change_kw) - float(moves_kw @ moved)
    coils = [usual.hot_coil, usual.buffer_coil]
    for at, allowed in enumerate(coils_may if with_coils else ()):
        free = allowed & (coils[at] != rising)
        switched = free & (np.cumsum(free * r.coil_kw) <= left_kw)
        coils[at], left_kw = coils[at] ^ switched, left_kw - float(switched @ r.coil_kw)
    heat_kw = np.where(moved, furthest_kw, heat_kw)
    return replace(usual, pump_heat_kw=heat_kw, hot_coil=coils[0], buffer_coil=coils[1])
