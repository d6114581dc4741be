"""A made-up building whose two rooms share a plant, each under a thermostat of its own."""

import copy
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.site import Site
from flexadr.ven.control.controller import Controller

MONDAY = datetime(2026, 7, 6, tzinfo=UTC)
STEP = 30 * MINUTE
ROOMS = ("east", "west")
_PARTS = 6  # of a step


def site_with(mode="cool", site=None, **keys):
    own_c = 24 if mode == "cool" else 23
    plant = {
        "name": "plant",
        "kind": "thermostats",
        "power_kw": 20,
        "mode": mode,
        "test_k": 1.5,
        "occupied": [{"start": "06:00", "end": "22:00"}],
        "room": [{"name": name, "setpoint_c": own_c} for name in ROOMS],
    }
    given = {"name": "shop", "timezone": "UTC", "step": "30m", "horizon": "4h"}
    return Site.model_validate(given | {"asset": [plant | keys]} | (site or {}))


@dataclass
class MadeUpPlant:
    """`moves` has the setpoints that were written at each time. Its meters err by 1 %."""

    site: Site
    now: datetime = MONDAY
    spans: list = field(default_factory=list)
    moves: dict = field(default_factory=dict)
    meter_kw: dict = field(default_factory=dict)
    lost: dict = field(default_factory=dict)

    def __post_init__(self):
        self.estimator = EstimatorSettings(offered_share=0.85)
        self.controller = Controller(self.site, estimator=self.estimator)
        self._plant = self.site.assets[0]
        self._air_c = np.full(2, self._plant.setpoint_c)
        self._mass_c = self._air_c.copy()
        self._random = np.random.default_rng(1)
        self._reading = SiteReading()
        self.tick()

    def twin(self):
        return copy.deepcopy(self, {id(self.controller): self.controller.fork()})

    def tick(self):
        reading = self._reading
        reading = SiteReading(reading.grid_kw, {**reading.assets, **self.lost}, reading.outdoor_c)
        spans = [span for span in self.spans if span.end > self.now]
        tick = self.controller.tick(self.now, reading, spans)
        self.moves[self.now] = {name: dict(each.state) for name, each in tick.setpoints.items()}
        return tick

    def run_to(self, end):
        while self.now < end:
            self._step()
            self.tick()

    def take(self, span):
        self.controller.decide(span.event_id, [*self.spans, span])
        self.spans.append(span)
        self.tick()

    def mean_kw(self, start, end):
        return np.mean([kw for at, kw in self.meter_kw.items() if start <= at < end])

    def _step(self):
        plant, hours = self._plant, (self.now - MONDAY) / HOUR
        warms, key = plant.warms, "heating_c" if plant.mode == "heat" else "cooling_c"
        swing_k = 5 * math.sin((hours - 9) * math.pi / 12) + 2 * math.sin(hours / 17)
        outdoor_c = (28 if warms < 0 else 2) + swing_k
        is_open = 6 <= hours % 24 < 22
        own_c = plant.setpoint_c - (0 if is_open else 4 * warms)
        aimed_c = np.array([self.moves[self.now].get(name, {}).get(key, own_c) for name in ROOMS])
        step_h, heat_kw = STEP / HOUR / _PARTS, 0.0
        for _ in range(_PARTS):
            gain_kw = np.array([6.0, 4.0]) * is_open * (1 if warms < 0 else 0.3)
            free_kw = gain_kw + 0.5 * (outdoor_c - self._air_c) + 2.5 * (self._mass_c - self._air_c)
            needed_kw = 0.5 * (aimed_c - self._air_c) / step_h - free_kw
            given_kw = warms * np.clip(warms * needed_kw, 0, 22)
            self._mass_c = self._mass_c + 2.5 * (self._air_c - self._mass_c) * step_h / 12
            self._air_c = self._air_c + (free_kw + given_kw) * step_h / 0.5
            heat_kw += abs(given_kw.sum()) / _PARTS
        power_kw = heat_kw / (4 - 0.05 * abs(outdoor_c - 22)) + 1.0 * is_open
        self.meter_kw[self.now] = power_kw + 8
        read_kw = power_kw * self._random.normal(1, 0.01)
        assets = {
            name: AssetReading(state={"temperature_c": round(air_c, 1)})
            for name, air_c in zip(ROOMS, self._air_c.tolist(), strict=True)
        }
        assets["plant"] = AssetReading(read_kw if plant.metered else None)
        self._reading = SiteReading(read_kw + 8, assets, outdoor_c)
        self.now += STEP
