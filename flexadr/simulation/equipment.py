"""Simulated equipment. None of it is the planner's model: each has more to it than the site file
tells, and the controller sees only its sensors."""

from abc import ABC, abstractmethod
from datetime import tzinfo

import numpy as np

from flexadr.adapters.devices.interface import Setpoint
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.heating import cop_at
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.assets.zone import Zone
from flexadr.simulation.made_up import bump, local_clock
from flexadr.simulation.noise import drift
from flexadr.simulation.surroundings import Surroundings


class Equipment(ABC):
    @abstractmethod
    def run(self, tick: int, setpoint: Setpoint | None) -> float:
        """Through one tick. Returns the power that it really took."""

    def sensors(self, tick: int) -> dict[str, float]:
        return {}


class SimulatedBattery(Equipment):
    """Smaller than its label, with an inverter that loses more at low and at high power."""

    def __init__(self, battery: Battery, around: Surroundings, random: np.random.Generator) -> None:
        self._label, self._tick_h = battery, around.grid.step_h
        self._capacity_kwh = battery.capacity_kwh * random.uniform(0.93, 1.0)
        self.soc = battery.soc

    def run(self, tick: int, setpoint: Setpoint | None) -> float:
        label = self._label
        wanted_kw = 0.0 if setpoint is None else setpoint.power_kw
        power_kw = min(max(wanted_kw, -(label.discharge_kw or label.power_kw)), label.power_kw)
        load = abs(power_kw) / label.power_kw
        efficiency = min(1.0, label.efficiency + 0.015 - 0.025 * load - 0.002 / max(load, 0.02))
        soc_per_kw = (
            (efficiency if power_kw > 0 else 1 / efficiency) * self._tick_h / self._capacity_kwh
        )
        room = (min(0.0, label.min_soc - self.soc), max(0.0, label.max_soc - self.soc))
        change = min(max(power_kw * soc_per_kw, room[0]), room[1])
        self.soc += change
        return change / soc_per_kw

    def sensors(self, tick: int) -> dict[str, float]:
        return {"soc": round(self.soc, 3)}


class SimulatedPv(Equipment):
    """Yields less when warm, under passing clouds of its own."""

    def __init__(self, pv: Pv, around: Surroundings, random: np.random.Generator) -> None:
        cell_c = around.outdoor_c + 0.03 * around.solar_w_m2
        clouds = np.exp(0.08 * drift(random, around.grid, 20 * MINUTE))
        share = around.solar_w_m2 / 1000 * random.uniform(0.85, 1.0) * (1 - 0.004 * (cell_c - 25))
        self._available_kw = pv.power_kw * np.minimum(share * clouds, 1.0)

    def run(self, tick: int, setpoint: Setpoint | None) -> float:
        full_kw = -float(self._available_kw[tick])
        return full_kw if setpoint is None else min(0.0, max(full_kw, setpoint.power_kw))


class SimulatedZone(Equipment):
    """Air, inner mass and envelope, with occupants who come, go and open windows.

    Its loss and its stores lie up to a quarter off the site file's, and its heat pump a tenth.
    """

    def __init__(
        self, zone: Zone, around: Surroundings, timezone: tzinfo, random: np.random.Generator
    ) -> None:
        self._label, self._around, self._tick_h = zone, around, around.grid.step_h
        label = zone.thermal
        self._loss_kw_per_k = label.loss_kw_per_k * random.uniform(0.8, 1.25)
        whole_kwh_per_k = label.capacity_kwh_per_k * random.uniform(0.8, 1.25)
        self._stores_kwh_per_k = (0.2 * whole_kwh_per_k, 1.3 * whole_kwh_per_k, whole_kwh_per_k / 2)
        self._cop_share = random.uniform(0.9, 1.1)
        grid = around.grid
        hour, _, weekday = local_clock(grid, timezone)
        present = bump(hour, 13, 4) * (0.3 + 0.7 * weekday)
        occupants_k = 1.5 + 3 * present * np.exp(0.3 * drift(random, grid, 2 * HOUR))
        self._gains_kw = self._loss_kw_per_k * occupants_k
        self._sun_kw = self._loss_kw_per_k * random.uniform(0.004, 0.008) * around.solar_w_m2
        opened = random.random(grid.count) < present * grid.step_h / 8
        self._window = (
            np.minimum(np.convolve(opened, np.ones(20 * MINUTE // grid.step))[: grid.count], 1) / 2
        )
        self._noise_k = 0.04 * random.standard_normal(grid.count + 1)
        self.air_c = self._mass_c = zone.starting_state()["temperature_c"]
        self._wall_c = (self.air_c + float(around.outdoor_c[0])) / 2

    def run(self, tick: int, setpoint: Setpoint | None) -> float:
        zone, loss = self._label, self._loss_kw_per_k
        outdoor_c, sun_kw = float(self._around.outdoor_c[tick]), float(self._sun_kw[tick])
        power_kw = 0.0 if setpoint is None else min(max(setpoint.power_kw, 0.0), zone.power_kw)
        cooling = zone.mode == "cool" or bool(setpoint and setpoint.state.get("cooling"))
        cop = (
            -cop_at(zone.cooling_cop or zone.cop, outdoor_c)
            if cooling
            else cop_at(zone.cop, outdoor_c)
        )
        heat_kw = power_kw * cop * self._cop_share
        to_mass_kw = 6 * loss * (self.air_c - self._mass_c)
        to_wall_kw = 1.2 * loss * (self.air_c - self._wall_c)
        aired_kw = (0.4 + float(self._window[tick])) * loss * (self.air_c - outdoor_c)
        air_kw = 0.75 * heat_kw + 0.3 * sun_kw + float(self._gains_kw[tick])
        air, mass, wall = self._stores_kwh_per_k
        self.air_c += (air_kw - to_mass_kw - to_wall_kw - aired_kw) * self._tick_h / air
        self._mass_c += (0.25 * heat_kw + 0.7 * sun_kw + to_mass_kw) * self._tick_h / mass
        self._wall_c += (to_wall_kw - 1.2 * loss * (self._wall_c - outdoor_c)) * self._tick_h / wall
        return power_kw

    def sensors(self, tick: int) -> dict[str, float]:
        return {"temperature_c": round(self.air_c + float(self._noise_k[tick]), 2)}
