"""From a plan to the setpoints of thermostats. Every kind of device is given these same numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from flexadr.adapters.devices.interface import Setpoint, SiteReading
from flexadr.core.errors import InputError
from flexadr.core.signal import SignalSpan
from flexadr.core.times import EPOCH, MINUTE
from flexadr.flexibility.assets.base import IDLE_SHARE, State
from flexadr.flexibility.assets.thermostats import RECOVERY_H, Thermostats
from flexadr.flexibility.assets.zone import Zone
from flexadr.flexibility.estimators.situation import Situation
from flexadr.flexibility.forecast import Forecast
from flexadr.flexibility.signals.frozen import FLEXIBLE, power_of
from flexadr.flexibility.signals.targets import asks_for_change
from flexadr.flexibility.site import Site
from flexadr.ven.control.plant import Plant

_HELD_FOR = 5 * MINUTE  # within a plan; a plant needs that long to answer
_UNMOVED_SHARE = 1e-3  # of rated power
_MADE_UP_WITHIN = 2  # steps
_LEAST_GAP_K = 1.0


def zone_setpoint(zone: Zone, planned: Setpoint, situation: Situation) -> Setpoint:
    """A zone that is to run aims at its planned temperature. Otherwise, and on the side that is
    not at work, its thermostat guards the band."""
    shift_k = _shift_k(zone.name, situation)
    low_c, high_c = (float(edge[0]) + shift_k for edge in zone.band_c(situation.horizon))
    aimed_c = planned.state["temperature_c"]
    runs = planned.power_kw > IDLE_SHARE * zone.power_kw
    if zone.mode == "cool" or (zone.mode == "both" and planned.state.get("cooling", 0.0) > 0.5):
        cooling_c = aimed_c if runs else max(high_c, aimed_c)
        heating_c = min(low_c, cooling_c - _LEAST_GAP_K)
    else:
        heating_c = aimed_c if runs else min(low_c, aimed_c)
        cooling_c = max(high_c, heating_c + _LEAST_GAP_K)
    return replace(planned, state={**planned.state, "heating_c": heating_c, "cooling_c": cooling_c})


class Plants:
    """A site's assets of kind thermostats.

    They answer slowly and unevenly, so energy that a plain change has missed in one step is made
    up in the next ones.
    """

    def __init__(self, site: Site) -> None:
        """Raises `InputError` if their rooms or meters cannot be told apart."""
        self._assets = {each.name: each for each in site.assets if isinstance(each, Thermostats)}
        _check(site, list(self._assets.values()))
        self.by_name = {name: Plant(site, asset) for name, asset in self._assets.items()}
        self._owed_kw = 0.0  # summed over steps
        self._aimed_at = EPOCH

    @property
    def lost_rooms(self) -> set[str]:
        return {room for plant in self.by_name.values() for room in plant.lost}

    def sense(self, given: SiteReading, reading: SiteReading) -> SiteReading:
        """`reading` is what can be believed of `given`. A plant with no meter of its own is then
        given all of the site's power that no other asset accounts for."""
        for name, plant in self.by_name.items():
            plant.sense(given.assets)
            if not self._assets[name].metered and reading.grid_kw is not None:
                others = (each.power_kw for key, each in reading.assets.items() if key != name)
                rest_kw = reading.grid_kw - sum(filter(None, others))
                own = replace(reading.assets[name], power_kw=rest_kw)
                reading = replace(reading, assets={**reading.assets, name: own})
        return reading

    def values(self, reading: SiteReading) -> dict[str, float | None]:
        """Since the last tick; `end_step` wants their means."""
        values: dict[str, float | None] = {"dew_point_c": reading.dew_point_c}
        for name, plant in self.by_name.items():
            values[f"metered_kw {name}"] = reading.assets[name].power_kw
            values[f"push_k {name}"] = plant.push_k
        return values

    def end_step(
        self, situation: Situation, means: Mapping[str, float], states: dict[str, State]
    ) -> dict[str, float]:
        """Returns `means`, with each plant's power rid of its forecast's error: it is then the
        forecast plus what moved setpoints added. `states` are given their time to recover."""
        means, conditions = dict(means), situation.horizon.conditions[0]
        asked_kw = situation.requests.flexible_kw
        target_kw = math.nan if asked_kw is None else float(asked_kw[0])
        for name, plant in self.by_name.items():
            asset, push_k = situation.site.asset(name), means.get(f"push_k {name}", 0.0)
            assert isinstance(asset, Thermostats)
            step = {**means, "minute": conditions.minute, "push_k": push_k}
            step["power_kw"] = means.get(f"metered_kw {name}", math.nan)
            step["other_kw"] = means.get("load_kw", math.nan) if asset.metered else 0.0
            added_kw = plant.end_step(conditions.start, step)
            power_kw = asset.uncontrolled_kw(conditions) + added_kw
            if not push_k or math.isnan(added_kw):
                power_kw = asset.unpushed_kw(states[name], conditions)
            elif asset.is_asked(situation.requests, situation.plan.grid.count)[0]:
                states[name] = {**states[name], "recovery_h": RECOVERY_H + conditions.step_h}
            means[FLEXIBLE] += power_kw - means[power_of(name)]
            means[power_of(name)] = power_kw
        self._owed_kw += target_kw - means[FLEXIBLE]
        self._owed_kw = 0.0 if math.isnan(self._owed_kw) else self._owed_kw
        return means

    def foreseen(self, site: Site, forecast: Forecast) -> Site:
        """The site with each plant's outlook."""
        if self.by_name:
            horizon, load_kw = site.resolve(forecast), forecast.columns()["load_kw"]
            for name, plant in self.by_name.items():
                other_kw = load_kw * self._assets[name].metered
                site = site.with_asset(
                    self._assets[name].with_outlook(plant.outlook(horizon, other_kw))
                )
        return site

    def steer(
        self,
        now: datetime,
        planned: Mapping[str, Setpoint],
        situation: Situation,
        spans: Sequence[SignalSpan],
        replanned: bool,
    ) -> dict[str, Setpoint]:
        """`planned`, with its rooms in place of each plant."""
        setpoints = dict(planned)
        is_due = replanned or abs(now - self._aimed_at) >= _HELD_FOR
        self._aimed_at = now if is_due else self._aimed_at
        may_test = not any(map(asks_for_change, spans))
        for name, plant in self.by_name.items():
            if (wanted := setpoints.pop(name, None)) is None:
                plant.release()
                continue
            if is_due:
                self._aim(name, now, wanted.power_kw, situation, may_test)
            setpoints |= plant.setpoints(wanted.power_kw)
        return setpoints

    def release(self) -> None:
        for plant in self.by_name.values():
            plant.release()

    def to_record(self) -> dict[str, Any]:
        return {
            name: {"settings": _fingerprint(asset), **self.by_name[name].learner.to_record()}
            for name, asset in self._assets.items()
        }

    def restore(self, record: Mapping[str, Any]) -> None:
        """A plant whose mode, meter or rooms have been edited in the site file starts afresh."""
        for name, asset in self._assets.items():
            if name in record and record[name]["settings"] == _fingerprint(asset):
                self.by_name[name].learner.restore(record[name])

    def _aim(
        self, name: str, now: datetime, wanted_kw: float, situation: Situation, may_test: bool
    ) -> None:
        plant, asset = self.by_name[name], situation.site.asset(name)
        assert isinstance(asset, Thermostats)
        conditions, state = situation.horizon.conditions[0], (situation.states or {})[name]
        wanted_kw += self._make_up_kw(asset, situation)
        change_kw = wanted_kw - asset.unpushed_kw(dict(state), conditions)
        if shift_k := _shift_k(name, situation):
            plant.move(now, asset.warms * shift_k, situation)
        elif abs(change_kw) > _UNMOVED_SHARE * asset.power_kw:
            plant.aim(now, wanted_kw - asset.uncontrolled_kw(conditions), situation)
        else:
            plant.idle(now, situation, may_test)

    def _make_up_kw(self, asset: Thermostats, situation: Situation) -> float:
        asked_kw = situation.requests.flexible_kw
        if asked_kw is None or np.isnan(asked_kw[0]):
            return 0.0
        steps = int(np.isfinite(asked_kw[:_MADE_UP_WITHIN]).sum())
        share = asset.power_kw / sum(each.power_kw for each in self._assets.values())
        return share * self._owed_kw / steps


def _shift_k(name: str, situation: Situation) -> float:
    return float(np.ravel(situation.requests.band_shift_k(name))[0])


def _fingerprint(asset: Thermostats) -> list[object]:
    return [asset.mode, asset.metered, sorted(room.name for room in asset.rooms)]


def _check(site: Site, plants: Sequence[Thermostats]) -> None:
    names = {asset.name for asset in site.assets}
    for room in (room for plant in plants for room in plant.rooms):
        if room.name in names:
            raise InputError(f"the name {room.name!r} is used twice; give each room its own")
        names.add(room.name)
    if len(unmetered := [plant.name for plant in plants if not plant.metered]) > 1:
        raise InputError(
            f"{unmetered[0]!r} and {unmetered[1]!r} both have metered = false, so their powers "
            "cannot be told apart; list all their rooms under one asset"
        )
