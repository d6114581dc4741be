"""The simulator's houses as a running community's own devices, on a simulated clock."""

import math
from contextlib import asynccontextmanager
from datetime import date
from pathlib import Path

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.adapters.devices.link import DeviceError
from flexadr.adapters.files.community import load_community
from flexadr.core.clock import SimulatedClock
from flexadr.core.times import HOUR
from flexadr.portfolio.community.dispatch import HeatCommands
from flexadr.simulation.community.houses import Flows, Houses
from flexadr.simulation.community.thermostat import thermostat
from flexadr.simulation.community.world import Inputs, World
from flexadr.ven.community.assemble import runner_for
from flexadr.ven.community.file import load_community_file

EXAMPLES = Path(__file__).parents[2] / "examples"
CONTROL = '[control]\nforecast = "forecast.csv"\nread_every = "5m"\ndevices = "drivers.py:make"\n'


def write_table(path, grid, columns, first=0, last=None):
    rows = zip(grid.times(), *columns.values(), strict=True)
    lines = [",".join([at.isoformat(), *(f"{each:.5f}" for each in rest)]) for at, *rest in rows]
    path.write_text("\n".join([",".join(["timestamp", *columns]), *lines[first:last]]) + "\n")


class Street:
    """The four example houses from `hour` of 13 April 2025. What gets no setpoint is left to its
    thermostat, or idle. The sensors of the assets in `dead` say nothing."""

    def __init__(self, folder, hour, control="", head="", outage=None):
        self.folder, self.data, self.path = folder, folder / "data", folder / "community.toml"
        houses = (EXAMPLES / "community.toml").read_text().replace("dial = 0.5", "dial = 0")
        self.path.write_text(head + houses + CONTROL + control)
        self.world = world = World(
            load_community(self.path), Inputs(date(2025, 4, 14), 1, outage=outage)
        )
        self.write_forecast()
        prices = dict(
            zip(("price", "export_price"), (e.values for e in world.imbalance), strict=True)
        )
        write_table(folder / "imbalance.csv", world.price.grid, prices)
        self.clock = SimulatedClock(world.grid.start + hour * HOUR)
        self.houses, self.flows = Houses(world), Flows(2, 0, 0, 0, 0)
        self.setpoints, self.steps, self.dead, self.grid_kw = {}, [], set(), []
        self._battery_kw = np.zeros(4)

    def write_forecast(self, first=0, last=None):
        grid = self.world.price.grid
        columns = self.world.forecast.on(grid).columns() | {"price": self.world.price.values}
        write_table(self.folder / "forecast.csv", grid, columns, first, last)

    @property
    def tick(self):
        return self.world.grid.index(self.clock.now())

    @asynccontextmanager
    async def running(self, **options):
        file, on_step = load_community_file(self.path), lambda *step: self.steps.append(step)
        async with runner_for(
            file, self.data, self.clock, devices=self, on_step=on_step, **options
        ):
            await self.clock.settle()
            yield

    async def run(self, minutes):
        for _ in range(minutes // 5):
            houses, ratings = self.houses, self.world.community.ratings
            own = thermostat(ratings, houses.sensors(self.tick), houses.held)
            heat = HeatCommands(
                self._told("pump", own.pump_heat_kw),
                self._told("diverter", own.pump_to_hot) > 0,
                self._told("hot_tank", own.hot_coil) > 0,
                self._told("buffer", own.buffer_coil) > 0,
                self._told("floor", own.floor_valve),
                0,
            )
            before = houses.soc
            self.flows = houses.run(self.tick, heat, self._told("battery", [0] * 4), math.inf)
            moved_kwh = (houses.soc - before) * houses.battery_kwh
            self._battery_kw = moved_kwh * self.flows.battery_kw / (moved_kwh.sum() or 1)
            self.grid_kw.append(self.flows.grid_kw)
            await self.clock.advance(self.world.grid.step)

    async def read(self):
        if "all" in self.dead:
            raise OSError("the bus is down")
        seen, community, assets = self.houses.sensors(self.tick), self.world.community, {}
        for at, house in enumerate(community.houses):
            pv_kw = self.flows.pv_kw * house.pv_kw / community.ratings.pv_kw.sum()
            parts = {
                "battery": AssetReading(self._battery_kw[at], {"soc": seen.soc[at]}),
                "pv": AssetReading(-pv_kw),
                "hot_tank": AssetReading(state={"temperature_c": seen.hot_water_c[at]}),
                "buffer": AssetReading(state={"temperature_c": seen.buffer_c[at]}),
                "floor": AssetReading(state={"temperature_c": seen.floor_c[at]}),
                "room": AssetReading(state={"temperature_c": seen.indoor_c[at]}),
            }
            assets |= {f"{house.name}/{part}": each for part, each in parts.items()}
        alive = {name: each for name, each in assets.items() if name not in self.dead}
        return SiteReading(None if "meter" in self.dead else self.flows.grid_kw, alive)

    def value(self, name):
        if name in self.dead:
            raise DeviceError(f"{name} is stale")
        if name == "mains":
            return not self.world.islanded[self.tick]
        return self.world.imbalance.short.values[self.tick // 3]

    async def write(self, setpoints):
        self.setpoints = dict(setpoints)

    async def release(self):
        self.setpoints = {}

    def _told(self, part, own):
        told = (self.setpoints.get(f"{each.name}/{part}") for each in self.world.community.houses)
        return np.array([e.power_kw if e else kw for e, kw in zip(told, own, strict=True)], float)
