"""Turns a planned power into what a device takes, within the asset's and the point's limits."""

import math
from datetime import datetime, timedelta

from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.devices.link import DeviceError
from flexadr.adapters.devices.points import POWERS, THERMOSTATS, Point, Value
from flexadr.adapters.devices.units import Conversion
from flexadr.core.times import EPOCH, MINUTE
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.assets.battery import Battery
from flexadr.flexibility.assets.ev import Ev
from flexadr.flexibility.assets.loads import Sheddable
from flexadr.flexibility.assets.pool import Pool
from flexadr.flexibility.assets.storage import Storage
from flexadr.flexibility.assets.tank import Tank
from flexadr.flexibility.assets.zone import Zone

_IDLE = 0.005  # of rated power
_LEAP = 0.05  # of rated power
_BAND_SHIFT_K = 4.0  # the most by which an event moves a comfort band
_QUICKEST = timedelta(milliseconds=100)
_DEADBANDS = {"current_a": 0.2, "heating_c": 0.1, "cooling_c": 0.1}


def clamped_kw(asset: Asset, power_kw: float, soc: float | None) -> float:
    """Within its ratings, and not further out of its band of charge."""
    if not math.isfinite(power_kw):
        raise DeviceError(f"{power_kw} is no power")
    low_kw, high_kw = (-asset.power_kw, 0.0) if asset.generates else (0.0, asset.power_kw)
    if isinstance(asset, Battery):
        low_kw = -(asset.discharge_kw or asset.power_kw)
    elif isinstance(asset, Ev):
        low_kw = -asset.discharge_kw
    elif not type(asset).__module__.startswith("flexadr."):  # its direction is not known
        low_kw = -asset.power_kw
    if isinstance(asset, Storage) and soc is not None:
        floor = asset.floor_soc if isinstance(asset, Battery) else asset.min_soc
        low_kw, high_kw = low_kw * (soc > floor), high_kw * (soc < asset.max_soc)
    return min(max(power_kw, low_kw), high_kw)


class Command:
    """How one point carries a setpoint. Values in and out are as the device takes them."""

    def __init__(self, point: Point, asset: Asset, lease: timedelta) -> None:
        self._point, self._asset, self._lease = point, asset, lease
        self._kind = kind = point.quantity
        self._conversion = Conversion.of(kind, point.unit, point.sign, asset.power_kw)
        usual = _DEADBANDS.get(kind, _IDLE * asset.power_kw if kind in POWERS else 0.0)
        stated = usual / abs(self._conversion.factor) if point.deadband is None else point.deadband
        self._deadband = stated / point.scale
        is_tenths = kind in _DEADBANDS and point.unit != "mA"
        self._resolution = point.resolution or (0.1 if is_tenths else 0.0)
        slow = MINUTE if kind in ("relay", *THERMOSTATS) else _QUICKEST
        self.min_interval = slow if point.min_interval is None else point.min_interval
        # An urgent leap does not wait for a pace that the site file did not ask for.
        self.may_hurry = self.min_interval is _QUICKEST and not point.max_step
        self.tolerance = max(self._resolution / 2 / point.scale, 1e-3)

    def value(self, setpoint: Setpoint, now: datetime, last: Value | None) -> Value:
        """`last` is what it was last given; a change within the deadband leaves that."""
        point, power_kw = self._point, setpoint.power_kw
        if self._kind == "relay":
            return self._point.word_value("on" if self._is_on(power_kw, now) else "off")
        if self._kind == "mode":
            is_idle = abs(power_kw) < _IDLE * self._asset.power_kw
            return point.values["hold" if is_idle else "charge" if power_kw > 0 else "discharge"]
        if point.value is not None and self._kind == "constant":
            return point.value
        stated = self._conversion.outward(self._inside(setpoint))
        if point.max_step and isinstance(last, float):
            stated = _clip(stated - last * point.scale, (-point.max_step, point.max_step))
            stated += last * point.scale
        if step := self._resolution:
            # A limit is never rounded up.
            is_limit = self._kind in ("current_a", "limit_kw")
            stated = step * (
                math.trunc(stated / step * (1 + 1e-9)) if is_limit else round(stated / step)
            )
        value = float(round(_clip(stated, point.range) / point.scale, 6)) + 0.0
        if isinstance(last, float) and value and last and abs(value - last) < self._deadband - 1e-9:
            return last
        return value

    def is_leap(self, last: Value | None, value: Value) -> bool:
        """Whether the power changes by much from one to the other."""
        if self._kind not in (*POWERS, "current_a") or last is None:
            return False
        return self.allows_kw(float(value) - float(last)) >= _LEAP * self._asset.power_kw

    def allows_kw(self, value: Value) -> float:
        """The size of the power that a device may run at when it has been given `value`."""
        if self._kind == "relay":
            return self._asset.power_kw * (value == self._point.word_value("on"))
        if self._kind not in (*POWERS, "current_a"):
            return 0.0
        size = abs(self._conversion.inward(float(value) * self._point.scale))
        return size * self._kw_per_a if self._kind == "current_a" else size

    @property
    def _kw_per_a(self) -> float:
        return self._point.volts * (self._point.phases or 1) / 1000

    def _inside(self, setpoint: Setpoint) -> float:
        power_kw = setpoint.power_kw
        match self._kind:
            case "power_kw":
                return power_kw
            case "charge_kw":
                return max(power_kw, 0.0)
            case "discharge_kw":
                return max(-power_kw, 0.0)
            case "limit_kw":
                return abs(power_kw)
            case "current_a":
                amperes, least_a = max(power_kw, 0.0) / self._kw_per_a, self._point.least_a
                return 0.0 if amperes < 0.98 * least_a else max(amperes, least_a)
            case "timeout_s":
                return self._lease.total_seconds()
        return _thermostat_c(self._asset, self._kind, setpoint)

    def _is_on(self, power_kw: float, now: datetime) -> bool:
        """A load that modulates in the plan runs for that share of each cycle."""
        asset, cycle = self._asset, self._point.cycle
        share = abs(power_kw) / asset.power_kw
        if asset.least_running_kw:
            return share > _IDLE + (asset.min_share if isinstance(asset, Sheddable) else 0.0)
        shortest = max(_IDLE, min(0.5, self.min_interval / cycle / 2))
        if not shortest <= share <= 1 - shortest:
            return share > 0.5
        return (now - EPOCH) % cycle < share * cycle


def _thermostat_c(asset: Asset, kind: str, setpoint: Setpoint) -> float:
    """The controller gives a zone's setpoints; a tank or pool follows its planned temperature."""
    state, limits_c = setpoint.state, None
    wanted_c = state.get(kind, state.get("temperature_c", math.nan))
    if isinstance(asset, Zone):
        edges_c = (*asset.setback_c, *asset.comfort_c)
        limits_c = (min(edges_c) - _BAND_SHIFT_K, max(edges_c) + _BAND_SHIFT_K)
        cools = asset.mode == "cool" or state.get("cooling", 0.0) > 0.5
        if kind not in state and cools != (kind == "cooling_c"):
            wanted_c = min(edges_c) if cools else max(edges_c)
    elif isinstance(asset, Tank):
        limits_c = (asset.ambient_c, asset.max_c)
    elif isinstance(asset, Pool):
        limits_c = (asset.comfort_c[0] - _BAND_SHIFT_K, asset.comfort_c[1] + _BAND_SHIFT_K)
    if not math.isfinite(wanted_c):
        raise DeviceError("a thermostat needs a temperature, and the setpoint has none")
    return _clip(wanted_c, limits_c)


def _clip(value: float, bounds: tuple[float, float] | None) -> float:
    return value if bounds is None else min(max(value, bounds[0]), bounds[1])
