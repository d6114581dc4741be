"""The day-ahead methods of the Schoonschip thesis, for one pooled battery: its LP and its rule."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import Floats
from flexadr.flexibility.solver.highs import WarmModel
from flexadr.flexibility.solver.program import Bounds, Matrix

_STEP_H, _PER_HOUR = 0.25, 4
_SLACK_PRICES = 100.0  # times the dearest import
_TIME_LIMIT_S = 30.0


@dataclass(frozen=True, slots=True)
class PooledBattery:
    capacity_kwh: float = 265.0
    power_kw: float = 135.0
    efficiency: float = 0.98
    import_limit_kw: float = 136.0
    export_limit_kw: float = 136.0


class DaySchedule(NamedTuple):
    """By quarter hour; `grid_kw` is level within each hour of the LP's."""

    grid_kw: Floats
    battery_kw: Floats
    stored_kwh: Floats
    objective: float


class DailyLp:
    """Trades are hourly and the battery's power is by quarter hour. `fine` is added to the import
    price, export earns `alpha` times the price, and slack covers a shortage.

    Only prices and the right-hand side differ from day to day, so one model is kept warm. No tie
    costs are added: each day's solution is an optimum of the LP as it stands.
    """

    def __init__(
        self, battery: PooledBattery, fine: float, alpha: float, wear: float = 0.0
    ) -> None:
        self._battery, self._fine, self._alpha, self._wear = battery, fine, alpha, wear
        self._models: dict[int, WarmModel] = {}

    def solve(self, net_load_kw: Floats, hourly_price: Floats, start_kwh: float) -> DaySchedule:
        """Raises `InfeasibleError` if a surplus fits neither the battery nor the connection."""
        battery, hours, steps = self._battery, len(hourly_price), len(net_load_kw)
        # Columns: import and export by hour; charge, discharge, slack and energy by step.
        lengths = [hours, hours, steps, steps, steps, steps]
        highest = (battery.import_limit_kw, battery.export_limit_kw, *[battery.power_kw] * 2)
        high = np.repeat([*highest, np.inf, battery.capacity_kwh], lengths)
        sides = np.concatenate((net_load_kw, [start_kwh], np.zeros(steps - 1)))
        bounds = Bounds(np.zeros(len(high)), high, sides, sides)
        slack_price = _SLACK_PRICES * max(1.0, float(np.abs(hourly_price).max()) + self._fine)
        cost = np.repeat([0, 0, 0, self._wear * _STEP_H, slack_price * _STEP_H, 0], lengths)
        cost[: 2 * hours] = np.append(hourly_price + self._fine, -self._alpha * hourly_price)
        if hours not in self._models:
            self._models[hours] = WarmModel(_TIME_LIMIT_S)
            self._models[hours].load(self._matrix(hours), bounds, np.zeros(len(high)))
        values = self._models[hours].solve(cost, bounds, ties=False)
        bought, sold, charge, discharge, _, stored = np.split(values, np.cumsum(lengths)[:-1])
        grid_kw = np.repeat(bought - sold, _PER_HOUR)
        return DaySchedule(grid_kw, charge - discharge, stored, float(cost @ values))

    def _matrix(self, hours: int) -> Matrix:
        steps, efficiency = hours * _PER_HOUR, self._battery.efficiency
        step = np.arange(steps)
        charge, discharge, slack, stored = (2 * hours + at * steps + step for at in range(4))
        entries = (
            (step, step // _PER_HOUR, 1.0),
            (step, hours + step // _PER_HOUR, -1.0),
            (step, charge, -1.0),
            (step, discharge, 1.0),
            (step, slack, 1.0),
            (steps + step, stored, 1.0),
            (steps + step[1:], stored[:-1], -1.0),
            (steps + step, charge, -efficiency * _STEP_H),
            (steps + step, discharge, _STEP_H / efficiency),
        )
        return Matrix(
            np.concatenate([rows for rows, _, _ in entries]),
            np.concatenate([columns for _, columns, _ in entries]),
            np.concatenate([np.full(len(rows), value) for rows, _, value in entries]),
        )


def greedy_day(battery: PooledBattery, net_load_kw: Floats, start_kwh: float) -> DaySchedule:
    """Store any surplus until full, cover any deficit until empty, and trade the rest."""
    stored_kwh, efficiency, path = start_kwh, battery.efficiency, []
    for net_kw in net_load_kw.tolist():
        in_kw = min(battery.power_kw, (battery.capacity_kwh - stored_kwh) / efficiency / _STEP_H)
        out_kw = min(battery.power_kw, stored_kwh * efficiency / _STEP_H)
        power_kw = min(max(-net_kw, -out_kw), in_kw)
        stored_kwh += _STEP_H * (power_kw * efficiency if power_kw > 0 else power_kw / efficiency)
        path.append((power_kw, stored_kwh))
    battery_kw, stored = np.array(path).T
    hourly_kw = (net_load_kw + battery_kw).reshape(-1, _PER_HOUR).mean(axis=1)
    return DaySchedule(np.repeat(hourly_kw, _PER_HOUR), battery_kw, stored, 0.0)
