"""The control that flexadr is compared with: a thermostat and a self-consumption battery."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from flexadr.adapters.devices.interface import Setpoint, SiteReading
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.site import Site
from flexadr.simulation.building import SimulatedBuilding
from flexadr.simulation.surroundings import TICK

_PROPORTIONAL_BAND_K = 0.8


@dataclass(frozen=True, slots=True)
class Reference:
    """Heats to `night_c` from 23:00 to 06:00 and else to `day_c`, as SABINA's reference did."""

    night_c: float = 20.5
    day_c: float = 21.5
    cooling_c: float = 23.5

    def shifted(self, shift_k: float) -> "Reference":
        return Reference(self.night_c + shift_k, self.day_c + shift_k, self.cooling_c + shift_k)

    def steps(
        self, building: SimulatedBuilding, start: datetime, end: datetime
    ) -> Iterator[tuple[datetime, SiteReading]]:
        """Runs the building, and yields each reading after `start` before it is acted on."""
        now, reading = start, building.run_to(start)
        while now < end:
            building.setpoints = self._setpoints(building.site, now, reading)
            now += TICK
            reading = building.run_to(now)
            yield now, reading

    def run(self, building: SimulatedBuilding, start: datetime, end: datetime) -> None:
        for _ in self.steps(building, start, end):
            pass

    def _setpoints(self, site: Site, now: datetime, reading: SiteReading) -> dict[str, Setpoint]:
        heating_c = self.day_c if 6 <= now.astimezone(site.timezone).hour < 23 else self.night_c
        setpoints, grid_kw = {}, reading.grid_kw or 0.0
        for zone in (asset for asset in site.assets if isinstance(asset, Zone)):
            air_c = reading.assets[zone.name].state["temperature_c"]
            cools = zone.mode == "cool" or (
                zone.mode == "both" and air_c > (self.day_c + self.cooling_c) / 2
            )
            off_k = air_c - self.cooling_c if cools else heating_c - air_c
            power_kw = zone.power_kw * min(max(0.5 + off_k / _PROPORTIONAL_BAND_K, 0.0), 1.0)
            setpoints[zone.name] = Setpoint(power_kw, {"cooling": float(cools)})
            grid_kw += power_kw - (reading.assets[zone.name].power_kw or 0.0)
        for battery in (asset for asset in site.assets if isinstance(asset, Battery)):
            setpoints[battery.name] = Setpoint(
                (reading.assets[battery.name].power_kw or 0) - grid_kw
            )
            grid_kw = 0.0
        return setpoints
