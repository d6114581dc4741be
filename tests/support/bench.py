"""A controller on a made-up building that obeys its site file, with a load that the test sets."""

from datetime import UTC, datetime

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, SiteReading
from flexadr.core.signal import SignalKind, SignalSpan
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.flexibility.estimators.settings import EstimatorSettings
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.site import Site
from flexadr.ven.control.controller import Controller

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)
TICK = 5 * MINUTE
BATTERY = {"name": "battery", "kind": "battery", "capacity_kwh": 20, "power_kw": 6, "soc": 0.5}
ZONE = {
    "name": "hall",
    "kind": "zone",
    "resistance_k_per_kw": 2.5,
    "capacity_kwh_per_k": 12,
    "power_kw": 4,
    "cop": 3,
    "comfort_c": [20, 23],
    "temperature_c": 20,
}
EXPECTED = {"load_kw": 10.0, "outdoor_c": 5.0, "solar_w_m2": 0.0, "pv_kw": 0.0}


def site_of(*assets, **tables):
    return Site.model_validate({"name": "bench", "timezone": "UTC", "asset": assets, **tables})


def span(kind, value, start_h=1, hours=1, event="e", unit="", **fields):
    start = NOON + start_h * HOUR
    end = None if hours is None else start + hours * HOUR
    return SignalSpan(SignalKind(kind), value, unit, start, end, event, **fields)


def controller_of(site, **expected):
    def feed(grid):
        return {key: np.full(grid.count, value) for key, value in (EXPECTED | expected).items()}

    return Controller(site, feed, EstimatorSettings(estimator="battery,hvac"))


class Bench:
    """`load_kw` is the true load; the controller is told to expect `EXPECTED`."""

    def __init__(self, *assets, expected=None, **tables):
        self.site = site_of(*(assets or (BATTERY, ZONE)), **tables)
        self.expected = EXPECTED | (expected or {})
        self.controller = controller_of(self.site, **self.expected)
        self.now, self.spans, self.load_kw = NOON, [], self.expected["load_kw"]
        self.states, self.overrides = self.site.states(), {}
        self.grid_kw, self.powers_kw, self.withdrawn = {}, {}, {}
        self._last = ({}, None)
        self.tick()

    @property
    def plan(self):
        return self.controller.situation.plan

    def take(self, *spans):
        """Puts the spans of one event to the controller, and into force unless it refuses."""
        self.controller.decide(spans[0].event_id, [*self.spans, *spans])
        self.spans += spans
        self.tick()
        return self.plan

    def tick(self):
        powers_kw, grid_kw = self._last
        assets = {
            name: AssetReading(powers_kw.get(name), state, name in self.overrides)
            for name, state in self.states.items()
        }
        window = self.controller.window(self.now)
        spans = [
            each
            for each in self.spans
            if each.start < window.end and (each.end is None or each.end > window.start)
        ]
        tick = self.controller.tick(self.now, SiteReading(grid_kw, assets, 5.0, 0.0), spans)
        self.setpoints = tick.setpoints
        self.withdrawn |= tick.withdrawn
        self.spans = [each for each in self.spans if each.event_id not in tick.withdrawn]

    def run(self, hours):
        for _ in range(round(hours * HOUR / TICK)):
            columns = {key: np.array([value]) for key, value in self.expected.items()}
            [conditions] = self.site.conditions(Forecast(TimeGrid(self.now, TICK, 1), **columns))
            powers_kw = {}
            for asset in self.site.assets:
                state, told = self.states[asset.name], self.setpoints.get(asset.name)
                wanted_kw = self.overrides.get(asset.name, told.power_kw if told else 0.0)
                powers_kw[asset.name] = asset.nearest_power(state, conditions, wanted_kw)
                self.states[asset.name] = asset.advance(state, conditions, powers_kw[asset.name])
            self._last = (powers_kw, self.load_kw + sum(powers_kw.values()))
            self.powers_kw[self.now], self.grid_kw[self.now] = self._last
            self.now += TICK
            self.tick()

    def meter_kw(self, start_h, hours):
        start = NOON + start_h * HOUR
        return np.array(
            [kw for at, kw in self.grid_kw.items() if start <= at < start + hours * HOUR]
        )
