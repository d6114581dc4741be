"""The ways to run a simulated community: ours, and those of the Schoonschip thesis."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.core.times import HOUR
from flexadr.portfolio.community.day_ahead import plan_programme
from flexadr.portfolio.community.description import PERIOD, Community
from flexadr.portfolio.community.dispatch import HeatCommands
from flexadr.portfolio.community.replanner import Readings, Replanner
from flexadr.portfolio.community.solar import SolarLedger
from flexadr.simulation.community.daily_lp import DailyLp, PooledBattery, greedy_day
from flexadr.simulation.community.houses import Flows, Houses
from flexadr.simulation.community.thermostat import adjusted, thermostat, wanted_change_kw
from flexadr.simulation.community.world import TICKS_PER_PERIOD, World
from flexadr.simulation.surroundings import TICK


class Control(ABC):
    """`promised` has, for each period, the programme, and the use and own solar that it expects."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.promised = np.zeros((3, world.price.grid.count))
        self._days = {world.grid.index(at): day for day, at in enumerate(world.midnights[:-1])}

    @abstractmethod
    def act(self, tick: int, houses: Houses, last: Flows) -> tuple[HeatCommands, Floats, float]:
        """The heat commands, each battery's power, and the limit on PV."""

    def _periods(self, day: int) -> slice:
        return slice(*map(self.world.price.grid.index, self.world.midnights[day : day + 2]))


class Ours(Control):
    """Fixes tomorrow's programme at noon, from where the re-planner expects to be at midnight.
    It sees sensors, the forecast, and what has been metered."""

    def __init__(self, world: World, community: Community) -> None:
        super().__init__(world)
        self._community, self._replanner = community, Replanner(community, TICK)
        self._replanner.expect(world.forecast)
        self._noons = {tick - 12 * HOUR // TICK: day for tick, day in self._days.items() if day}

    def act(self, tick: int, houses: Houses, last: Flows) -> tuple[HeatCommands, Floats, float]:
        world, replanner, states = self.world, self._replanner, houses.sensors(tick)
        if tick == 0:
            self._trade(0)
        islanded = bool(world.islanded[tick])
        powers_kw = (last.grid_kw, last.pv_kw, last.battery_kw, last.heat_kw)
        readings = Readings(world.grid.time(tick), states, *powers_kw, islanded)
        commands = replanner.step(readings, world.imbalance)
        if tick in self._noons:
            self._trade(self._noons[tick])
        return commands.heat, commands.battery_kw, commands.pv_limit_kw

    def _trade(self, day: int) -> None:
        forecast = self.world.day_forecast(day)
        stores = self._replanner.stores_at(forecast.grid.start) if day else None
        programme = plan_programme(self._community, forecast, stores)
        self._replanner.follow(programme)
        grid_kw, load_kw, heat_kw, solar_kw = (
            programme.series(name).on(forecast.grid)
            for name in ("grid_kw", "load_kw", "heat_kw", "own_solar_kw")
        )
        self.promised[:, self._periods(day)] = grid_kw, load_kw + heat_kw, solar_kw


@dataclass(frozen=True, slots=True)
class Thesis:
    """The greedy rule, or the daily LP with a balancing `setting` from 0 to 4.

    The thesis leaves wear out of its LP; `prices_wear` puts it in. Its balancing knows the coming
    period's imbalance prices; without `foresight` it takes the last period's.
    """

    greedy: bool = False
    fine: float = 1.0
    alpha: float = 0.0
    prices_wear: bool = True
    setting: int = 0
    with_coils: bool = True
    foresight: bool = True


class Reference(Control):
    """Has advantages that `Ours` has not: it plans at midnight from the true charge, forecasts heat
    with the simulated houses themselves, knows each tick's flows beforehand, and keeps no reserve.
    """

    def __init__(self, world: World, method: Thesis) -> None:
        super().__init__(world)
        community, self._method = world.community, method
        self._battery = PooledBattery(
            float(community.ratings.battery_kwh.sum()),
            float(community.ratings.battery_kw.sum()),
            community.battery_efficiency,
            community.limit_kw,
            # Its LP cannot curtail, so it has no solution unless all PV can leave.
            max(community.most_export_kw, float(community.ratings.pv_kw.sum())),
        )
        wear = community.wear_cost_per_kwh * method.prices_wear
        self._lp = DailyLp(self._battery, method.fine, method.alpha, wear)
        self._ledger = SolarLedger(community.battery_efficiency)
        self._battery_kw = np.zeros(world.price.grid.count)

    def act(self, tick: int, houses: Houses, last: Flows) -> tuple[HeatCommands, Floats, float]:
        world, method, period = self.world, self._method, tick // TICKS_PER_PERIOD
        community, r = world.community, world.community.ratings
        if tick in self._days:
            self._trade(self._days[tick], float(houses.soc @ r.battery_kwh))
        states, held = houses.sensors(tick), houses.held
        heat, battery_kw = thermostat(r, states, held), float(self._battery_kw[period])
        if method.greedy or method.setting:
            cop = houses.pump_cop(tick, heat.pump_heat_kw, heat.pump_to_hot)
            coils_kw = r.coil_kw @ heat.hot_coil + r.coil_kw @ heat.buffer_coil
            heat_kw = float((heat.pump_heat_kw / cop).sum() + coils_kw)
            net_kw = float(world.load_kw[tick] - world.pv_kw[tick]) + heat_kw
            if method.greedy:
                return heat, houses.levelled_kw(-net_kw), math.inf
            grid_kw = net_kw + float(houses.levelled_kw(battery_kw).sum())
            known = period if method.foresight else max(period - 1, 0)
            short, long = (float(each.values[known]) for each in world.imbalance)
            room_kw = (-community.most_export_kw - grid_kw, community.limit_kw - grid_kw)
            short_kw = grid_kw - self.promised[0, period]
            change_kw = wanted_change_kw(method.setting, short_kw, (short, long), room_kw)
            if change_kw and not world.islanded[tick]:
                heat = adjusted(r, states, heat, change_kw, held, cop, method.with_coils)
        return heat, houses.levelled_kw(battery_kw), math.inf

    def _trade(self, day: int, start_kwh: float) -> None:
        world, periods = self.world, self._periods(day)
        forecast = world.day_forecast(day)
        given, grid = forecast.columns(), forecast.grid
        used_kw = given["load_kw"] + expected_heat_kw(world)[periods]
        net_kw = used_kw - given["pv_kw"]
        if self._method.greedy:
            schedule = greedy_day(self._battery, net_kw, start_kwh)
        else:
            price = world.price.on(TimeGrid.covering(grid.start, grid.end, HOUR))
            schedule = self._lp.solve(net_kw, price, start_kwh)
        self._battery_kw[periods] = schedule.battery_kw
        solar_kw, _ = self._ledger.add_all(
            used_kw, given["pv_kw"], schedule.battery_kw, schedule.stored_kwh, PERIOD / HOUR
        )
        self.promised[:, periods] = schedule.grid_kw, used_kw, solar_kw


@lru_cache(maxsize=4)
def expected_heat_kw(world: World) -> Floats:
    """By period: the houses under their thermostats, in the forecast's weather."""
    houses, r = Houses(world, as_forecast=True), world.community.ratings
    idle_kw, heat_kw = np.zeros(r.count), np.empty(world.grid.count)
    for tick in range(world.grid.count):
        heat = thermostat(r, houses.sensors(tick), houses.held)
        heat_kw[tick] = houses.run(tick, heat, idle_kw, math.inf).heat_kw
    return Series(world.grid, heat_kw).on(world.price.grid)
