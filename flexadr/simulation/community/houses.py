"""The simulated houses. They are not the planner's model, and controllers see only sensors.

Each has its own air, enclosure and floor with natural convection, occupants who shade and air it,
hot water in single draws, a pump whose COP depends on lift and on load, and a battery that is
smaller than its label. Losses, stores and COPs lie up to 15 % off the community's file.
"""

from typing import NamedTuple

import numpy as np

from flexadr.core.timegrid import Bools, Floats
from flexadr.core.times import HOUR
from flexadr.flexibility.assets.heat_system import lift_cop
from flexadr.portfolio.community.dispatch import HeatCommands
from flexadr.portfolio.community.stores import HouseStates
from flexadr.simulation.community.world import World

_AIR_SHARE, _ENCLOSURE_LOSS_SHARE, _SUN_TO_AIR = 0.09, 0.18, 0.3
_FLOOR_CONVECTION, _WALL_CONVECTION, _RADIATION = 2.03e-3, 1.79e-3, 5.9e-3  # kW/m² at 1 K
_WALL_PER_FLOOR = 250 / 110
_COLLECTOR_STOPS_C = 80.0
_NOISE_TICKS = 1009


class Flows(NamedTuple):
    """The community's mean powers over a tick. `unserved_kw` is household load that got none."""

    grid_kw: float
    pv_kw: float
    battery_kw: float
    heat_kw: float
    unserved_kw: float


class Houses:
    """With `as_forecast` they meet the forecast's weather and even draws, not the real ones."""

    def __init__(self, world: World, *, as_forecast: bool = False) -> None:
        self._world, self._as_forecast, self._tick_h = world, as_forecast, world.grid.step_h
        self._around = world.expected if as_forecast else world
        community, random = world.community, np.random.default_rng(world.inputs.seed)
        self._r = r = community.ratings

        def off(values: Floats, low: float = 0.85, high: float = 1.15) -> Floats:
            return values * random.uniform(low, high, r.count)

        self._loss, self._gains_kw = off(r.loss_kw_per_k), off(r.gains_kw)
        self._room_kwh_per_k, self._floor_kwh_per_k = off(r.house_kwh_per_k), off(r.floor_kwh_per_k)
        self._window_m2, self._tank_loss = off(r.window_m2), off(r.tank_loss_kw_per_k, 1.0)
        self._cop_factor = off(r.cop_factor, 0.9, 1.1)
        self.battery_kwh = off(r.battery_kwh, 0.94, 1.0)
        self._noise_k = 0.05 * random.standard_normal((_NOISE_TICKS, 4, r.count))
        self._min_run_h = community.pump_min_run / HOUR
        self._run_h = np.zeros(r.count)
        start = HouseStates.starting(community, float(world.outdoor_c[0]))
        self.soc, self.hot_c, self.buffer_c = start.soc, start.hot_water_c, start.buffer_c
        self.floor_c, self._air_c, self._wall_c = start.floor_c, start.indoor_c, start.indoor_c

    @property
    def indoor_c(self) -> Floats:
        return (self._air_c + self._wall_c) / 2

    @property
    def held(self) -> Bools:
        """The pumps that have yet to finish their least run."""
        return (self._run_h > 0) & (self._run_h < self._min_run_h - 1e-9)

    @property
    def heat_kwh(self) -> float:
        """In tanks, floors and rooms, above 0 °C, but for a house's warmth above its band."""
        r = self._r
        spare_k = np.maximum(self.indoor_c - r.setpoint_c - r.comfort_band_k, 0)
        tanks_kwh = self.hot_c @ r.hot_kwh_per_k + self.buffer_c @ r.buffer_kwh_per_k
        floors_kwh = (self.floor_c - spare_k) @ self._floor_kwh_per_k
        return float(tanks_kwh + floors_kwh + (self.indoor_c - spare_k) @ self._room_kwh_per_k)

    def sensors(self, tick: int) -> HouseStates:
        true_c = np.array((self.hot_c, self.buffer_c, self.floor_c, self.indoor_c))
        return HouseStates(self.soc.round(3), *(true_c + self._noise_k[tick % _NOISE_TICKS]))

    def pump_cop(self, tick: int, heat_kw: Floats, to_hot: Bools) -> Floats:
        """The outlet lies above the tank, more so at full load."""
        outlet_c = np.where(to_hot, self.hot_c, self.buffer_c) + 3 * heat_kw / self._r.pump_heat_kw
        return self._cop_factor * 1.04 * lift_cop(outlet_c - self._around.source_c[tick])

    def run(self, tick: int, heat: HeatCommands, battery_kw: Floats, pv_limit_kw: float) -> Flows:
        """Through one tick. Each device keeps to its own limits, whatever it is told."""
        r, world = self._r, self._world
        pump_kw = np.where(heat.pump_heat_kw > 0, heat.pump_heat_kw, self.held * r.pump_min_heat_kw)
        pump_kw = np.minimum(np.maximum(pump_kw, r.pump_min_heat_kw), r.pump_heat_kw) * (
            pump_kw > 0
        )
        self._run_h = (self._run_h + self._tick_h) * (pump_kw > 0)
        to_hot = heat.pump_to_hot & (self.hot_c < r.pump_max_c)
        pump_kw = pump_kw * (to_hot | (self.buffer_c < r.pump_max_c))
        hot_coil_kw = r.coil_kw * (heat.hot_coil & (self.hot_c < r.hot_max_c))
        buffer_coil_kw = r.coil_kw * (heat.buffer_coil & (self.buffer_c < self.hot_c))
        each_kw = pump_kw / self.pump_cop(tick, pump_kw, to_hot) + hot_coil_kw + buffer_coil_kw
        heat_kw, load_kw = float(each_kw.sum()), float(world.load_kw[tick])
        pv_kw, served = min(float(world.pv_kw[tick]), pv_limit_kw), 1.0
        if world.islanded[tick] and not self._as_forecast:
            # The batteries form the grid. Past their reach PV backs off, or all load browns out.
            pv_kw = float(world.pv_kw[tick])
            stored_kw = self._charge(self.levelled_kw(pv_kw - load_kw - heat_kw))
            pv_kw = min(pv_kw, load_kw + heat_kw + stored_kw)
            served = min(1.0, (pv_kw - stored_kw) / max(load_kw + heat_kw, 1e-9))
        else:
            stored_kw = self._charge(battery_kw)
        hot_kw = served * (pump_kw * to_hot + hot_coil_kw)
        buffer_kw = served * (pump_kw * ~to_hot + buffer_coil_kw)
        feed_kw = heat.floor_valve * r.flow_kw_per_k * np.maximum(self.buffer_c - self.floor_c, 0)
        feed_kw = feed_kw * (self.floor_c < r.floor_max_c) * served
        self._warm_rooms(tick, feed_kw, self._warm_tanks(tick, hot_kw, buffer_kw - feed_kw))
        grid_kw = served * (load_kw + heat_kw) + stored_kw - pv_kw
        return Flows(grid_kw, pv_kw, stored_kw, served * heat_kw, (1 - served) * load_kw)

    def levelled_kw(self, total_kw: float) -> Floats:
        """A power for the pool, shared so that the batteries work as one."""
        movable_kwh = self.battery_kwh * (1 - self.soc if total_kw > 0 else self.soc)
        room_kw = np.minimum(movable_kwh / self._tick_h * 0.9, self._r.battery_kw)
        each_kw = np.minimum(movable_kwh * abs(total_kw) / max(movable_kwh.sum(), 1e-9), room_kw)
        spare_kw = room_kw - each_kw
        each_kw += spare_kw * min(1.0, (abs(total_kw) - each_kw.sum()) / max(spare_kw.sum(), 1e-9))
        return each_kw if total_kw > 0 else -each_kw

    def _charge(self, wanted_kw: Floats) -> float:
        rated_kw = self._r.battery_kw
        power_kw = np.minimum(np.maximum(wanted_kw, -rated_kw), rated_kw)
        load = np.abs(power_kw) / np.maximum(rated_kw, 1e-9)
        efficiency = np.minimum(self._world.community.battery_efficiency + 0.005 - 0.02 * load, 1)
        soc_per_kw = np.where(power_kw > 0, efficiency, 1 / efficiency) * self._tick_h
        soc_per_kw /= np.maximum(self.battery_kwh, 1e-9)
        before, self.soc = self.soc, np.minimum(np.maximum(self.soc + power_kw * soc_per_kw, 0), 1)
        return float(((self.soc - before) / soc_per_kw).sum())

    def _warm_tanks(self, tick: int, hot_kw: Floats, buffer_kw: Floats) -> Floats:
        """Returns what the tanks lose to the rooms."""
        r, around, hot_c, buffer_c = self._r, self._around, self.hot_c, self.buffer_c
        drawn_kw = around.hot_water_kw[tick]
        if self._as_forecast:
            drawn_kw = drawn_kw * r.hot_water_kwh_per_day / max(r.hot_water_kwh_per_day.sum(), 1e-9)
        mains_c = around.mains_c[tick]
        flow_kw_per_k = drawn_kw / np.maximum(hot_c - mains_c, 25)
        # No more than a tankful passes in one tick.
        most_kw_per_k = np.minimum(r.hot_kwh_per_k, r.buffer_kwh_per_k) / self._tick_h
        flow_kw_per_k = np.minimum(flow_kw_per_k, most_kw_per_k)
        half_kw = r.collector_m2 * (around.solar_w_m2[tick] / 2000)
        hot_lost_kw = self._tank_loss * (hot_c - self._air_c)
        buffer_lost_kw = self._tank_loss * (buffer_c - self._air_c)
        hot_kw = hot_kw + half_kw * (hot_c < _COLLECTOR_STOPS_C) - hot_lost_kw
        buffer_kw = buffer_kw + half_kw * (buffer_c < hot_c) - buffer_lost_kw
        hot_kw -= flow_kw_per_k * (hot_c - buffer_c)
        buffer_kw -= flow_kw_per_k * (buffer_c - mains_c)
        self.hot_c = hot_c + hot_kw * self._tick_h / r.hot_kwh_per_k
        self.buffer_c = buffer_c + buffer_kw * self._tick_h / r.buffer_kwh_per_k
        return hot_lost_kw + buffer_lost_kw

    def _warm_rooms(self, tick: int, feed_kw: Floats, from_tanks_kw: Floats) -> None:
        """Each node is stepped implicitly, since the air settles within minutes."""
        r, air_c, wall_c, floor_c = self._r, self._air_c, self._wall_c, self.floor_c
        outdoor_c = self._around.outdoor_c[tick]
        too_warm = np.minimum(np.maximum(air_c - r.setpoint_c - 3, 0) / 2, 1)
        sun_kw = self._window_m2 * (self._around.solar_w_m2[tick] / 1000) * (1 - 0.7 * too_warm)
        aired = self._loss * (1 - _ENCLOSURE_LOSS_SHARE + 2 * too_warm)
        floor_air = _FLOOR_CONVECTION * r.floor_m2 * np.cbrt(np.abs(floor_c - air_c))
        air_wall = _WALL_CONVECTION * _WALL_PER_FLOOR * r.floor_m2 * np.cbrt(np.abs(air_c - wall_c))
        floor_wall, wall_out = _RADIATION * r.floor_m2, self._loss * _ENCLOSURE_LOSS_SHARE
        air = self._room_kwh_per_k * (_AIR_SHARE / self._tick_h)
        air_kw = self._gains_kw + from_tanks_kw + _SUN_TO_AIR * sun_kw + aired * outdoor_c
        air_kw += air * air_c + floor_air * floor_c + air_wall * wall_c
        self._air_c = air_c = air_kw / (air + aired + floor_air + air_wall)
        wall = self._room_kwh_per_k * ((1 - _AIR_SHARE) / self._tick_h)
        wall_kw = (1 - _SUN_TO_AIR) * sun_kw + air_wall * (air_c - wall_c) + floor_wall * floor_c
        self._wall_c = (wall * wall_c + wall_kw + wall_out * outdoor_c) / (
            wall + floor_wall + wall_out
        )
        given_kw = floor_air * (floor_c - air_c) + floor_wall * (floor_c - self._wall_c)
        self.floor_c = floor_c + (feed_kw - given_kw) * self._tick_h / self._floor_kwh_per_k
