"""The state of each asset, carried from step to step by its model and corrected by its sensors."""

import logging
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.flexibility.assets.base import Asset, State
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.forecast import RANGES
from flexadr.flexibility.horizon import Conditions
from flexadr.flexibility.signals.frozen import power_of
from flexadr.flexibility.site import Site
from flexadr.flexibility.thermal.learner import ZoneLearner

log = logging.getLogger("flexadr.ven")

_POSSIBLE = {"soc": (0.0, 1.0), "plugged": (0.0, 1.0), "temperature_c": (-90.0, 150.0)}
_ANY_POWER_KW = (-1e8, 1e8)


def believable(site: Site, reading: SiteReading) -> SiteReading:
    """The reading without what no sensor can mean, such as NaN or a charge of 5105 %."""

    def within(value: float | None, bounds: tuple[float, float]) -> float | None:
        return float(value) if value is not None and bounds[0] <= value <= bounds[1] else None

    assets = {}
    for asset in site.assets:
        given = reading.assets.get(asset.name, AssetReading())
        state = {
            key: value
            for key in asset.measured
            if (value := within(given.state.get(key), _POSSIBLE.get(key, _ANY_POWER_KW)))
            is not None
        }
        assets[asset.name] = replace(
            given, power_kw=within(given.power_kw, _ANY_POWER_KW), state=state
        )
    return SiteReading(
        within(reading.grid_kw, _ANY_POWER_KW),
        assets,
        within(reading.outdoor_c, RANGES["outdoor_c"]),
        within(reading.solar_w_m2, RANGES["solar_w_m2"]),
        within(reading.dew_point_c, RANGES["outdoor_c"]),
    )


class Tracker:
    """`states` are those at the start of the running step. `site` has the models last learned."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.states = site.states()
        self._as_configured = {asset.name: _fingerprint(asset) for asset in site.assets}
        self.learners = {
            zone.name: ZoneLearner(zone.power_kw * zone.cop[0][1], zone.thermal, site.step)
            for zone in site.assets
            if isinstance(zone, Zone)
        }

    def advance(
        self, conditions: Conditions, setpoints: Mapping[str, Setpoint], means: Mapping[str, float]
    ) -> dict[str, float]:
        """Through the step that has ended. Returns the heat that each zone was given, in kW."""
        outdoor_c = means.get("outdoor_c", conditions.outdoor_c)
        solar_w_m2 = means.get("solar_w_m2", conditions.solar_w_m2)
        conditions = conditions._replace(outdoor_c=outdoor_c, solar_w_m2=solar_w_m2)
        heats_kw = {}
        for asset in self.site.assets:
            state = {**self.states[asset.name], **_modes(asset, setpoints.get(asset.name))}
            power_kw = means.get(power_of(asset.name))
            if power_kw is None:
                continue
            if isinstance(asset, Zone):
                heats_kw[asset.name] = asset.heat_kw(state, outdoor_c, power_kw)
            self.states[asset.name] = asset.advance(state, conditions, power_kw)
        return heats_kw

    def correct(
        self,
        now: datetime,
        reading: SiteReading,
        weather: tuple[float | None, float | None],
        heats_kw: Mapping[str, float],
    ) -> None:
        """`weather` is the outdoor temperature and the sun over the step that has ended."""
        for name, sensed in reading.assets.items():
            self.states[name] = {**self.states[name], **sensed.state}
        for name, learner in self.learners.items():
            indoor_c = reading.assets[name].state.get("temperature_c")
            if indoor_c is not None or learner.has_state:
                learner.observe(now, indoor_c, *weather, heats_kw.get(name))
        self.learn()

    def learn(self) -> None:
        """Refit the zones that are due, and take each one's state from its observer."""
        for name, learner in self.learners.items():
            if learner.refit_due:
                log.info("zone %r: %s", name, learner.refit().reason)
            zone = self.site.asset(name)
            assert isinstance(zone, Zone)
            if zone.thermal != learner.model:
                self.site = self.site.with_asset(zone.with_model(learner.model))
            if learner.has_state:
                kept = {key: value for key, value in self.states[name].items() if key != "mass_c"}
                observed = asdict(learner.state).items()
                self.states[name] = kept | {key: at for key, at in observed if at is not None}

    def to_record(self) -> dict[str, Any]:
        return {
            asset.name: {
                "settings": self._as_configured[asset.name],
                "state": self.states[asset.name],
                "learner": learner.to_record() if learner else None,
            }
            for asset in self.site.assets
            for learner in [self.learners.get(asset.name)]
        }

    def restore(self, record: Mapping[str, Any]) -> None:
        """An asset whose model or size has been edited in the site file starts afresh."""
        for asset in self.site.assets:
            kept = record.get(asset.name)
            if kept is None or kept["settings"] != self._as_configured[asset.name]:
                continue
            state = {key: float(value) for key, value in kept["state"].items()}
            self.states[asset.name] |= {key: at for key, at in state.items() if math.isfinite(at)}
            if kept["learner"]:
                self.learners[asset.name] = ZoneLearner.from_record(kept["learner"])
        self.learn()


def _modes(asset: Asset, setpoint: Setpoint | None) -> State:
    planned = setpoint.state if setpoint else {}
    return {key: planned[key] for key in asset.modes if key in planned}


def _fingerprint(asset: Asset) -> list[object]:
    if not isinstance(asset, Zone):
        return [asset.kind, asset.power_kw]
    return [
        asset.kind,
        asset.power_kw,
        asset.thermal.capacity_kwh_per_k,
        asset.thermal.loss_kw_per_k,
    ]
