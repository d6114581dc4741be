"""A simulated building: its equipment behind one meter, and a trace of what really happened."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.series import Series
from flexadr.core.timegrid import Floats, TimeGrid
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.site import Site
from flexadr.simulation.equipment import Equipment, SimulatedBattery, SimulatedPv, SimulatedZone
from flexadr.simulation.surroundings import Surroundings


class SimulatedBuilding:
    """A deep copy meets the same weather, occupants and noise, so it differs only by its control.

    The trace has each tick's mean powers, and the true states at its end.
    """

    def __init__(self, site: Site, around: Surroundings, random: np.random.Generator) -> None:
        self.site, self.around = site, around
        self.setpoints: Mapping[str, Setpoint] = {}
        self.overrides: dict[str, Setpoint] = {}
        self._equipment = {each.name: _build(each, site, around, random) for each in site.assets}
        self._tick = 0
        self._grid_kw = self._blank()
        self._powers_kw = {name: self._blank() for name in self._equipment}
        self._states = {name: self._blank() for name in self._equipment}
        self._reading = self._read(0)

    def run_to(self, now: datetime) -> SiteReading:
        """Under the setpoints last given. Returns what the sensors show."""
        first, last = self._tick, self.around.grid.index(now)
        for tick in range(first, last):
            grid_kw = float(self.around.load_kw[tick])
            for name, equipment in self._equipment.items():
                power_kw = equipment.run(tick, self.overrides.get(name) or self.setpoints.get(name))
                grid_kw += power_kw
                self._powers_kw[name][tick] = power_kw
                if isinstance(equipment, SimulatedZone):
                    self._states[name][tick] = equipment.air_c
                elif isinstance(equipment, SimulatedBattery):
                    self._states[name][tick] = equipment.soc
            self._grid_kw[tick] = grid_kw
        if last > first:
            self._tick, self._reading = last, self._read(first, last)
        return self._reading

    @property
    def grid_kw(self) -> Series:
        return Series(self.around.grid, self._grid_kw)

    def power_kw(self, name: str) -> Series:
        return Series(self.around.grid, self._powers_kw[name])

    def state(self, name: str) -> Series:
        """A zone's air temperature, or a battery's state of charge."""
        return Series(self.around.grid, self._states[name])

    def discomfort_kh(self, span: TimeGrid) -> float:
        """Kelvin-hours outside the comfort band, as the mean over its zones."""
        ticks = TimeGrid.covering(span.start, span.end, self.around.grid.step)
        outside_kh = []
        for zone in self.zones:
            air_c, (low_c, high_c) = self.state(zone.name).on(ticks), zone.comfort_c
            outside_kh.append(np.abs(air_c - np.clip(air_c, low_c, high_c)).sum() * ticks.step_h)
        return float(np.mean(outside_kh)) if outside_kh else 0.0

    @property
    def zones(self) -> list[Zone]:
        return [asset for asset in self.site.assets if isinstance(asset, Zone)]

    def _blank(self) -> Floats:
        return np.full(self.around.grid.count, np.nan)

    def _read(self, first: int, last: int = 0) -> SiteReading:
        def mean(values: Floats) -> float | None:
            return sum(values[first:last].tolist()) / (last - first) if last else None

        assets = {
            name: AssetReading(
                mean(self._powers_kw[name]), each.sensors(last), name in self.overrides
            )
            for name, each in self._equipment.items()
        }
        around = self.around
        return SiteReading(
            mean(self._grid_kw), assets, mean(around.outdoor_c), mean(around.solar_w_m2)
        )


class SimulatedDevices:
    """A simulated building as the `Devices` of a VEN."""

    def __init__(self, building: SimulatedBuilding, clock: Clock) -> None:
        self._building, self._clock = building, clock

    async def read(self) -> SiteReading:
        return self._building.run_to(self._clock.now())

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        self._building.setpoints = setpoints

    async def release(self) -> None:
        self._building.setpoints = {}


def _build(
    asset: Asset, site: Site, around: Surroundings, random: np.random.Generator
) -> Equipment:
    if isinstance(asset, Battery):
        return SimulatedBattery(asset, around, random)
    if isinstance(asset, Zone):
        return SimulatedZone(asset, around, site.timezone, random)
    if isinstance(asset, Pv):
        return SimulatedPv(asset, around, random)
    raise InputError(f"the simulator has batteries, zones and PV, but no {asset.kind}")
