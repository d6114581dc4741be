"""The day-ahead programme.

A weight on own solar works as a switch: nothing changes until it passes a price spread, and then
everything does. So the dial sets a budget instead. Between the foreign energy of the cheapest plan
and that of the most solar one it picks a point, and the programme is the cheapest that keeps to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import DAY, HOUR, floor_time, format_duration
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.planner import find_shortfalls
from flexadr.flexibility.solver.expression import Numbers
from flexadr.flexibility.solver.search import Search
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.portfolio.community.heat import PooledHeat
from flexadr.portfolio.community.outlook import complete
from flexadr.portfolio.community.pooled import (
    MOST_SOLAR_VALUE,
    TIME_LIMIT_S,
    PooledModel,
    Setting,
    usual_price,
)
from flexadr.portfolio.community.programme import Programme
from flexadr.portfolio.community.solar import SolarLedger
from flexadr.portfolio.community.stores import HouseStates, Stores

MAX_SPAN = 7 * DAY
_TAIL = 8 * HOUR  # planned beyond the end, so that the stores are not left empty
_TAIL_WEIGHT = 0.8  # own solar is used today rather than kept for the tail
_USUAL_BUFFER_C = 42.0
_DIAL_PROBE = 0.05


@dataclass(frozen=True, slots=True, eq=False)
class _Solved:
    model: PooledModel
    values: Floats
    foreign_kwh: Floats  # within the programme, and in its tail
    cost: float


def plan_programme(
    community: Community,
    forecast: Forecast,
    stores: Stores | None = None,
    hot_water_kw: Series | None = None,
) -> Programme:
    """For the forecast's span, from `stores` or else from the houses' starting states.

    Export earns `price` unless the forecast has an `export_price`. What cannot be met is among the
    shortfalls. Raises `InputError` for a forecast that lacks something, and `PlanningError`.
    """
    grid = _trading_grid(community, forecast.grid)
    outlook = complete(community, forecast, grid, hot_water_kw)
    price, export_price = _prices(forecast.on(grid))
    if stores is None:
        stores = HouseStates.starting(community, outlook.outdoor_c[0]).pooled(community.ratings)
    if not np.isfinite(stores).all() or not 0 <= stores.solar_kwh <= stores.battery_kwh + 1e-6:
        raise InputError("the stores must be numbers, with solar_kwh from 0 to battery_kwh")
    steps = np.arange(grid.count + _TAIL // grid.step)
    day_before = steps - DAY // grid.step
    steps = np.where(steps < grid.count, steps, np.where(day_before < 0, -1, day_before))
    setting = Setting(
        grid.start,
        np.full(len(steps), grid.step_h),
        outlook.at(steps),
        stores,
        np.full(len(steps), _USUAL_BUFFER_C),
        usual_price(price, community),
    )
    dial = _Dial(community, setting, price[steps], export_price[steps])
    given = {"price": price, "export_price": export_price, "load_kw": outlook.load_kw}
    return _read(community, grid, given, stores, *dial.turn(community.dial))


def _read(
    community: Community,
    grid: TimeGrid,
    given: dict[str, Floats],
    stores: Stores,
    solved: _Solved,
    solar_value: float,
) -> Programme:
    model, values, count = solved.model, solved.values, grid.count
    terms = {
        "grid_kw": model.grid_kw,
        "heat_kw": model.heat.power_kw,
        "pv_kw": model.pv_kw,
        "battery_kw": model.battery_kw,
        "battery_kwh": model.battery_kwh,
    }
    columns = {
        name: each.value(values)[:count] for name, each in (terms | model.heat.states).items()
    }
    columns |= given
    ledger = SolarLedger(community.battery_efficiency, stores.solar_kwh)
    columns["own_solar_kw"], columns["solar_kwh"] = ledger.add_all(
        columns["load_kw"] + columns["heat_kw"],
        columns["pv_kw"],
        columns["battery_kw"],
        columns["battery_kwh"],
        grid.step_h,
    )
    discharged_kwh = float(np.maximum(-columns["battery_kw"], 0).sum()) * grid.step_h
    shortfalls = tuple(
        replace(each, end=min(each.end, grid.end))
        for each in find_shortfalls(model.problem, values)
        if each.time < grid.end
    )
    wear_cost = discharged_kwh * community.wear_cost_per_kwh
    return Programme(grid, columns, community.dial, solar_value, wear_cost, shortfalls)


class _Dial:
    def __init__(
        self, community: Community, setting: Setting, price: Floats, export_price: Floats
    ) -> None:
        self._community, self._setting, self._prices = community, setting, (price, export_price)
        self._heat, self._search = PooledHeat(community.ratings), Search(TIME_LIMIT_S)
        self._in_tail = np.zeros(len(price), np.int64)
        self._in_tail[-(_TAIL // community.trade_step) :] = 1

    def turn(self, dial: float) -> tuple[_Solved, float]:
        """The plan at that setting, and the cost of its last kWh of own solar."""
        # The COP is taken at the buffer temperatures of two first plans, whatever the dial.
        first = (self._solve(np.inf, 0), self._solve(0.0, 1))
        buffer_c = np.mean([s.model.heat.states["buffer_c"].value(s.values) for s in first], axis=0)
        before_c = np.append(self._setting.stores.buffer_c, buffer_c[:-1])
        self._setting = replace(self._setting, expected_buffer_c=(before_c + buffer_c) / 2)
        cheapest = self._solve(np.inf, 0)
        if dial == 0:
            return cheapest, 0.0
        span_kwh = cheapest.foreign_kwh - self._solve(0.0, 1).foreign_kwh
        lower, chosen = (
            self._solve(cheapest.foreign_kwh - at * span_kwh, dial)
            for at in (dial - _DIAL_PROBE, dial)
        )
        gained_kwh = float((lower.foreign_kwh - chosen.foreign_kwh).sum())
        price = self._setting.price
        value = (chosen.cost - lower.cost) / gained_kwh if gained_kwh > 1e-3 else dial * price
        return chosen, float(np.clip(value, 0, MOST_SOLAR_VALUE * price))

    def _solve(self, budget_kwh: Numbers, dial: float) -> _Solved:
        setting = self._setting
        model = PooledModel(self._community, self._heat, setting)
        problem, count = model.problem, len(setting.hours)
        model.price_meter(np.zeros(count), *self._prices)
        costs = list(problem.objective)
        beyond_kwh, in_tail = problem.variables(0.0, np.inf, 100.0), self._in_tail
        limits = (np.full(2, -np.inf), np.full(2, budget_kwh))
        problem.require_sums(model.foreign_kwh - beyond_kwh, in_tail, *limits)
        worth = np.where(in_tail, _TAIL_WEIGHT, 1.0) * setting.price
        problem.objective.append(beyond_kwh * (MOST_SOLAR_VALUE * worth))
        # Of equally cheap plans, the one with more own solar.
        problem.objective.append(model.foreign_kwh * (2e-3 * worth))
        values = model.solve(self._search, dial**3 * MOST_SOLAR_VALUE * setting.price, count)
        cost = sum(float(each.value(values).sum()) for each in costs)
        foreign_kwh = np.bincount(in_tail, model.foreign_kwh.value(values)).astype(np.float64)
        return _Solved(model, values, foreign_kwh, cost)


def _trading_grid(community: Community, given: TimeGrid) -> TimeGrid:
    step = community.trade_step
    count, rest = divmod(given.end - given.start, step)
    if rest or not count or floor_time(given.start, PERIOD) != given.start:
        raise InputError(
            f"the forecast must start on a quarter hour and cover whole steps of "
            f"{format_duration(step)}; it runs from {given.start.isoformat()} to "
            f"{given.end.isoformat()}"
        )
    if count * step > MAX_SPAN:
        raise InputError(
            f"a programme covers at most {MAX_SPAN.days} days; give a shorter forecast"
        )
    return TimeGrid(given.start, step, count)


def _prices(forecast: Forecast) -> tuple[Floats, Floats]:
    price, export_price = forecast.price, forecast.export_price
    if price is None:
        raise InputError("the forecast has no price; add a column of that name")
    export_price = price if export_price is None else export_price
    for name, values in (("price", price), ("export_price", export_price)):
        if np.isnan(values).any():
            moment = forecast.grid.time(int(np.argmax(np.isnan(values))))
            raise InputError(f"{name} at {moment.isoformat()} is missing; fill it in")
    return price, export_price
