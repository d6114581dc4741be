"""One member of a simulated fleet: a building and the controller that runs it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from flexadr.core.series import Series
from flexadr.core.signal import SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import DAY, floor_time
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.pv import Pv
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.site import Site
from flexadr.simulation.building import SimulatedBuilding
from flexadr.simulation.reference import Reference
from flexadr.simulation.surroundings import TICK, Surroundings
from flexadr.ven.control.controller import Controller

WARM_UP = 10 * DAY
_COP = ((-10.0, 2.2), (0.0, 2.8), (15.0, 4.0))
_COOLING_COP = ((20.0, 4.5), (40.0, 2.8))


def sized_site(name: str, timezone: str, load_kw: Series, step: timedelta) -> Site:
    """A battery, a reversible heat pump and PV, sized as an installer would from the meter."""
    known_kw = np.abs(load_kw.values[np.isfinite(load_kw.values)])
    mean_kw = max(float(known_kw.mean()), 0.01)
    high_kw = max(float(np.quantile(known_kw, 0.95)), 1.3 * mean_kw)
    loss_kw_per_k = 0.05 * mean_kw
    assets = (
        Battery(
            name="battery",
            power_kw=0.7 * high_kw,
            capacity_kwh=2 * high_kw,
            min_soc=0.1,
            flex_reserve_soc=0.2,
            soc=0.3,
        ),
        Zone(
            name="zone",
            mode="both",
            power_kw=12 * loss_kw_per_k,
            cop=_COP,
            cooling_cop=_COOLING_COP,
            resistance_k_per_kw=1 / loss_kw_per_k,
            capacity_kwh_per_k=30 * loss_kw_per_k,
            comfort_c=(20.0, 24.0),
            comfort_margin_k=0.4,
            temperature_c=21.0,
        ),
        Pv(name="pv", power_kw=mean_kw),
    )
    return Site.model_validate({"name": name, "timezone": timezone, "asset": assets, "step": step})


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    building: SimulatedBuilding
    controller: Controller

    @classmethod
    def commissioned(
        cls,
        site: Site,
        around: Surroundings,
        start: datetime,
        random: np.random.Generator,
        past_load_kw: Series | None = None,
        estimator: EstimatorSettings | None = None,
    ) -> "Member":
        """The building has run under its thermostat until `start`, with the controller watching.

        Of `past_load_kw` the controller gets only what had been metered by then.
        """
        building = SimulatedBuilding(site, around, random)
        controller = Controller(site, around.weather_forecast, estimator)
        past = TimeGrid.covering(around.grid.start, start, site.step)
        heat_kw = dict.fromkeys(controller.tracker.learners, 0.0)
        weather = [
            Series(around.grid, each).on(past) for each in (around.outdoor_c, around.solar_w_m2)
        ]
        for now, reading in Reference().steps(building, past.start, start):
            for zone in building.zones:
                told, power_kw = building.setpoints[zone.name], reading.assets[zone.name].power_kw
                given_kw = zone.heat_kw(dict(told.state), reading.outdoor_c or 0, power_kw or 0)
                heat_kw[zone.name] += given_kw * (TICK / site.step)
            if now == floor_time(now, site.step):
                outdoor_c, solar_w_m2 = (float(each[past.index(now) - 1]) for each in weather)
                for name, learner in controller.tracker.learners.items():
                    indoor_c = reading.assets[name].state["temperature_c"]
                    learner.observe(now, indoor_c, outdoor_c, solar_w_m2, heat_kw[name])
                    heat_kw[name] = 0.0
        controller.tracker.learn()
        panels = [
            building.power_kw(each.name).on(past) for each in site.assets if isinstance(each, Pv)
        ]
        history = {
            "grid_kw": building.grid_kw.on(past),
            "load_kw": Series(around.grid, around.load_kw).on(past),
            "pv_kw": -sum(panels, np.zeros(past.count)),
            "outdoor_c": weather[0],
            "solar_w_m2": weather[1],
        }
        if past_load_kw is not None and past_load_kw.before(start).grid.count:
            controller.outlook.extend({"load_kw": past_load_kw.before(start)})
        controller.outlook.extend({key: Series(past, values) for key, values in history.items()})
        return cls(building, controller)

    @property
    def name(self) -> str:
        return self.building.site.name

    def twin(self) -> "Member":
        """The same member from here on, free to be given other events."""
        return Member(copy.deepcopy(self.building), self.controller.fork())

    def run(self, start: datetime, end: datetime, spans: Sequence[SignalSpan]) -> None:
        """Tick by tick with no VTN, under `spans`, as its runner would."""
        for now in TimeGrid.covering(start, end, TICK).times():
            window = self.controller.window(now)
            first, last = window.start, window.end
            in_sight = [
                span
                for span in spans
                if span.start < last and (span.end is None or span.end > first)
            ]
            tick = self.controller.tick(now, self.building.run_to(now), in_sight)
            self.building.setpoints = tick.setpoints
        self.building.run_to(end)
