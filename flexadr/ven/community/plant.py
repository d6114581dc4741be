"""Between the devices' assets and the re-planner's arrays."""

import logging
import math
from collections.abc import Collection
from dataclasses import astuple
from datetime import datetime
from numbers import Real

import numpy as np

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.core.timegrid import Bools, Floats
from flexadr.portfolio.community.description import Community
from flexadr.portfolio.community.replanner import Commands, Readings
from flexadr.portfolio.community.stores import POSSIBLE_C, POSSIBLE_SOC, HouseStates
from flexadr.ven.community.parts import COILS, HEAT_PARTS, THERMOMETERS, part_name

log = logging.getLogger("flexadr.ven")

_USING = ("pump", *COILS)
_NOTHING = AssetReading()


class Plant:
    """`take` each reading; `readings` then has their means, and `setpoints` answers it.

    A house's heat is commanded as a whole or not at all. What has no meter is taken to do as it
    was told, unless the run is `passive`.
    """

    def __init__(self, community: Community, commanded: Collection[str], *, passive: bool) -> None:
        self._community, self._passive, count = community, passive, len(community.houses)
        self._names = {
            part: [part_name(house, part) for house in community.houses]
            for part in ("battery", "pv", *HEAT_PARTS)
        }
        self._wired = {
            part: np.array([name in commanded for name in names])
            for part, names in self._names.items()
        }
        self._ours = {part: self._wired[part].copy() for part in ("battery", "pv", "pump")}
        self._states, self._pv_kw = np.full((5, count), np.nan), np.zeros(count)
        self._islanded, self._other_pv_kw = False, 0.0
        self._latest_kw = np.zeros(4)  # of the grid, PV, batteries and heat
        self.forget()

    @property
    def situation(self) -> tuple[object, ...]:
        """When this changes, the last commands no longer fit."""
        return self._islanded, *(each.tobytes() for each in self._ours.values())

    @property
    def is_whole(self) -> bool:
        return all((ours == self._wired[part]).all() for part, ours in self._ours.items())

    def forget(self) -> None:
        """Everything is under its own control."""
        self._told_kw: dict[str, Floats] = dict.fromkeys(
            ("battery", *_USING), np.zeros(len(self._pv_kw))
        )
        self._sums_kwh, self._hours = np.zeros(4), 0.0

    def take(self, reading: SiteReading, grid_kw: float, islanded: bool, hours: float) -> None:
        """`hours` is the time that its powers cover."""
        of = {
            part: [reading.assets.get(name, _NOTHING) for name in names]
            for part, names in self._names.items()
        }
        power_kw = {
            part: np.array([number(each.power_kw) for each in of[part]])
            for part in ("pv", *self._told_kw)
        }
        self._states = np.array(
            [
                [number(each.state.get("soc"), *POSSIBLE_SOC) for each in of["battery"]],
                *(
                    [number(each.state.get("temperature_c"), *POSSIBLE_C) for each in of[part]]
                    for part in THERMOMETERS
                ),
            ]
        )
        fit = {part: np.array([not (e.offline or e.overridden) for e in of[part]]) for part in of}
        known, metered = np.isfinite(self._states), np.isfinite(power_kw["pv"])
        self._mark("battery", "battery", fit["battery"] & known[0])
        self._mark("pv", "PV", fit["pv"] & metered)
        needed = np.vstack([*(fit[part] for part in HEAT_PARTS), known[1:]])
        self._mark("pump", "heat", np.logical_and.reduce(needed))
        self._islanded, self._pv_kw = islanded, np.maximum(-np.nan_to_num(power_kw["pv"]), 0)
        used_kw = {
            part: np.where(np.isnan(power_kw[part]), told_kw, power_kw[part])
            for part, told_kw in self._told_kw.items()
        }
        rated_kw = self._community.ratings.pv_kw
        seen_kw = float(rated_kw @ metered)
        pv_kw = self._pv_kw.sum() * rated_kw.sum() / seen_kw if seen_kw else math.nan
        battery_kw = used_kw["battery"] @ self._ours["battery"]
        heat_kw = sum(used_kw[part] @ self._ours["pump"] for part in _USING)
        self._latest_kw = np.array([grid_kw, pv_kw, battery_kw, heat_kw])
        self._sums_kwh, self._hours = self._sums_kwh + self._latest_kw * hours, self._hours + hours

    def readings(self, now: datetime, outdoor_c: float, expected_pv_kw: float) -> Readings:
        """With the mean powers since the last call. Houses that are left out are taken to be like
        the others, and PV that nothing meters to be as expected."""
        means_kw = self._sums_kwh / self._hours if self._hours else self._latest_kw.copy()
        self._sums_kwh, self._hours = np.zeros(4), 0.0
        if math.isnan(means_kw[1]):
            means_kw[1] = expected_pv_kw
        self._other_pv_kw = max(0.0, float(means_kw[1] - self._pv_kw @ self._ours["pv"]))
        battery, heat = self._ours["battery"], self._ours["pump"]
        soc, *usual_c = astuple(HouseStates.starting(self._community, outdoor_c))
        houses = HouseStates(
            _filled(self._states[0], battery, soc).clip(0, 1),
            *(
                _filled(c, heat, usual).clip(*POSSIBLE_C)
                for c, usual in zip(self._states[1:], usual_c, strict=True)
            ),
        )
        grid_kw, pv_kw, battery_kw, heat_kw = means_kw.tolist()
        battery_out = ~battery & (self._community.ratings.battery_kw > 0)
        return Readings(
            now, houses, grid_kw, pv_kw, battery_kw, heat_kw, self._islanded, battery_out, ~heat
        )

    def setpoints(self, commands: Commands) -> dict[str, Setpoint]:
        heat, coil_kw = commands.heat, self._community.ratings.coil_kw
        wanted: dict[str, Floats] = {
            "diverter": heat.pump_to_hot.astype(np.float64),
            "floor": heat.floor_valve,
            "pump": heat.pump_heat_kw,
            "hot_tank": coil_kw * heat.hot_coil,
            "buffer": coil_kw * heat.buffer_coil,
        }
        if not self._passive:
            pumps_kw = heat.power_kw - wanted["hot_tank"].sum() - wanted["buffer"].sum()
            pump_kw = heat.pump_heat_kw * pumps_kw / (heat.pump_heat_kw.sum() or 1)
            coils_kw = {part: wanted[part] for part in COILS}
            self._told_kw = {"battery": commands.battery_kw, "pump": pump_kw, **coils_kw}
        if not self._islanded:  # an inverter that forms the grid must follow the load
            wanted["battery"] = commands.battery_kw
        if math.isfinite(commands.pv_limit_kw):
            wanted["pv"] = -self._pv_limits_kw(commands.pv_limit_kw)
        return {
            self._names[part][at]: Setpoint(float(powers_kw[at]))
            for part, powers_kw in wanted.items()
            for at in np.flatnonzero(self._wired[part] & self._ours.get(part, self._ours["pump"]))
        }

    def _pv_limits_kw(self, total_kw: float) -> Floats:
        """By what each makes now, so that a shaded roof is given no share that it cannot use."""
        rated_kw = self._community.ratings.pv_kw
        weights = (self._pv_kw + 0.01 * rated_kw) * self._ours["pv"]
        left_kw = max(0.0, total_kw - self._other_pv_kw)
        return np.asarray(np.minimum(weights * left_kw / (weights.sum() or 1), rated_kw))

    def _mark(self, part: str, words: str, usable: Bools) -> None:
        before, self._ours[part] = self._ours[part], usable & self._wired[part]
        for at in np.flatnonzero(before != self._ours[part]).tolist():
            name = self._community.houses[at].name
            if before[at]:
                log.warning("house %r: its %s lacks a reading or takes no commands", name, words)
            else:
                log.info("house %r: its %s takes part again", name, words)


def number(value: object, low: float = -1e9, high: float = 1e9) -> float:
    """NaN for all but a number in that range."""
    return float(value) if isinstance(value, Real) and low <= float(value) <= high else math.nan


def _filled(values: Floats, known: Bools, usual: Floats) -> Floats:
    apart = float((values - usual)[known].mean()) if known.any() else 0.0
    return np.where(known, values, usual + apart)
