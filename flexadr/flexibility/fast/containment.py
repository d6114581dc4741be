"""Frequency containment: the droop, the care of the charge, and what is left for the plan."""

from typing import TypeVar

from flexadr.core.errors import InputError
from flexadr.core.times import HOUR
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.fast.settings import FastSettings, Reserve
from flexadr.flexibility.site import Site

Store = TypeVar("Store", Battery, Ev)
_RESTORE_SHARE = 0.25  # of the reserve, unless restore_kw says otherwise
_RESTORE_RAMP = 0.1  # of the energy reserve: the depth at which restoring is at its full power
_ALERT = 0.25  # of full activation
_EV_RAMP_SOC = 0.1


def activation(reserve: Reserve, deviation_hz: float) -> float:
    """From -1, all the reserve fed in, to 1. It rises from 0 at the dead band's edge."""
    beyond_hz = max(0.0, abs(deviation_hz) - reserve.dead_band_hz)
    share = min(1.0, beyond_hz / (reserve.full_at_hz - reserve.dead_band_hz))
    return share if deviation_hz > 0 else -share


class BatteryContainment:
    """The power is a working point plus the droop's answer, so the reserve is always there."""

    def __init__(self, battery: Battery, reserve: Reserve) -> None:
        self._battery, self._reserve = battery, reserve
        self._inner = _inner_battery(battery, reserve)
        usual_kw = _RESTORE_SHARE * reserve.reserve_kw
        self._restore_kw = usual_kw if reserve.restore_kw is None else reserve.restore_kw
        self.working_kw = 0.0

    def power_kw(self, deviation_hz: float, soc: float, planned_kw: float) -> float:
        share, inner = activation(self._reserve, deviation_hz), self._inner
        working_kw = planned_kw
        # While the grid is in trouble, restoring must not begin to undo the answer.
        if soc <= inner.min_soc:
            depth = (inner.min_soc - soc) / (inner.min_soc - self._battery.floor_soc)
            working_kw = max(working_kw, self._restore_kw * min(1.0, depth / _RESTORE_RAMP))
            if share < -_ALERT:
                working_kw = min(working_kw, max(self.working_kw, 0.0))
        elif soc >= inner.max_soc:
            depth = (soc - inner.max_soc) / (self._battery.max_soc - inner.max_soc)
            working_kw = min(working_kw, -self._restore_kw * min(1.0, depth / _RESTORE_RAMP))
            if share > _ALERT:
                working_kw = max(working_kw, min(self.working_kw, 0.0))
        self.working_kw = min(max(working_kw, -(inner.discharge_kw or 0.0)), inner.power_kw)
        power_kw = self.working_kw + share * self._reserve.reserve_kw
        is_spent = soc >= self._battery.max_soc if power_kw > 0 else soc <= self._battery.floor_soc
        return 0.0 if is_spent else power_kw


def ev_power_kw(
    ev: Ev, reserve: Reserve, deviation_hz: float, soc: float, planned_kw: float
) -> float:
    """Its part fades out at a low charge and, for more charging, at a high one too.

    A charger with a least power is never started, stopped or turned round.
    """
    share = activation(reserve, deviation_hz)
    room = soc - max(reserve.low_soc, ev.min_soc)
    if share > 0:
        room = min(room, ev.max_soc - soc)
    factor = min(max(room / _EV_RAMP_SOC, 0.0), 1.0)
    low_kw, high_kw = -ev.discharge_kw, ev.power_kw
    if least_kw := ev.min_power_kw:
        if abs(planned_kw) < least_kw / 2:
            return planned_kw
        low_kw, high_kw = (least_kw, high_kw) if planned_kw > 0 else (low_kw, -least_kw)
    return min(max(planned_kw + factor * share * reserve.reserve_kw, low_kw), high_kw)


def without_reserves(site: Site, settings: FastSettings) -> Site:
    """The site as plans and maps may use it. Raises `InputError` if a reserve does not fit."""
    if not settings.reserves:
        return site
    for reserve in settings.reserves:
        asset = site.asset(reserve.asset)
        if isinstance(asset, Battery):
            site = site.with_asset(_inner_battery(asset, reserve))
        elif isinstance(asset, Ev):
            site = site.with_asset(_inner_ev(asset, reserve))
        else:
            raise InputError(f"{asset.name!r} is a {asset.kind}; a reserve needs a battery or ev")
        may_export = isinstance(asset, Battery) or asset.discharge_kw > 0
        for key in ("import_limit_kw", "export_limit_kw")[: 1 + may_export]:
            if (limit_kw := getattr(site.grid, key)) is None:
                continue
            if limit_kw < reserve.reserve_kw:
                raise InputError(f"the reserves are more than [grid] {key}; lower reserve_kw")
            grid = site.grid.model_copy(update={key: limit_kw - reserve.reserve_kw})
            site = site.model_copy(update={"grid": grid})
    return site


def _inner_battery(battery: Battery, reserve: Reserve) -> Battery:
    discharge_kw = battery.discharge_kw or battery.power_kw
    _check_power(reserve, 0.99 * min(battery.power_kw, discharge_kw))
    low, high = _inner_band(battery, reserve, battery.floor_soc)
    if low >= high:
        raise InputError(
            f"{battery.name!r} cannot store its reserve both ways; lower reserve_kw or sustain"
        )
    end_soc = battery.soc if battery.end_soc is None else battery.end_soc
    update = {"min_soc": low, "max_soc": high, "end_soc": min(max(end_soc, low), high)}
    update["power_kw"] = battery.power_kw - reserve.reserve_kw
    return battery.model_copy(update=update | {"discharge_kw": discharge_kw - reserve.reserve_kw})


def _inner_ev(ev: Ev, reserve: Reserve) -> Ev:
    """The driver's target comes before the energy reserve."""
    _check_power(reserve, min(0.99 * ev.power_kw, ev.power_kw - ev.min_power_kw))
    low, high = _inner_band(ev, reserve, ev.min_soc)
    high = max(high, ev.target_soc, ev.min_soc)
    discharge_kw = ev.discharge_kw - reserve.reserve_kw
    return ev.model_copy(
        update={
            "power_kw": ev.power_kw - reserve.reserve_kw,
            "discharge_kw": discharge_kw if discharge_kw >= ev.min_power_kw else 0.0,
            "min_soc": min(low, high) if ev.discharge_kw else ev.min_soc,
            "max_soc": high,
        }
    )


def _inner_band(store: Store, reserve: Reserve, floor: float) -> tuple[float, float]:
    """From within it, the whole reserve can be given either way for `sustain`."""
    hours = reserve.sustain / HOUR
    return (
        floor - store.soc_after(0.0, -reserve.reserve_kw, hours),
        store.max_soc - store.soc_after(0.0, reserve.reserve_kw, hours),
    )


def _check_power(reserve: Reserve, most_kw: float) -> None:
    if reserve.reserve_kw > most_kw:
        raise InputError(
            f"{reserve.asset!r} needs some power beside its reserve, to look after its charge; "
            f"lower reserve_kw to {most_kw:.4g} or less"
        )
