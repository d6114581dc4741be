"""Whether a site file's devices can do what its [fast] table asks."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from flexadr.adapters.devices.link import Device
from flexadr.adapters.devices.points import POWERS, THERMOSTATS, Point
from flexadr.core.errors import InputError
from flexadr.flexibility.fast.dc_bus import bus_power_kw
from flexadr.flexibility.fast.settings import FastSettings
from flexadr.flexibility.settings import nearest_hint
from flexadr.flexibility.site import Site

_LEAST_WRITES_PER_DAY = 100_000
_QUICK = timedelta(milliseconds=100)
_LEVELS = (*POWERS, "current_a")
_Wired = Sequence[tuple[Device, Point]]


def check_fast(site: Site, fast: FastSettings, devices: Sequence[Device]) -> None:
    """Raises `InputError`."""
    wired = [(device, point) for device in devices for point in device.all_points]
    for name in fast.assets:
        site.asset(name)
    for name, max_age in _gauged(fast):
        _check_gauge(*_named(wired, name), max_age)
    for name in [*(e.point for e in fast.interlocks), *(e.target for e in fast.stacks if e.target)]:
        _named(wired, name)
    for name in _modulated(fast):
        _check_modulates(wired, name)
    for reserve in fast.reserves:
        if site.asset(reserve.asset).kind == "battery":
            _check_reads(wired, reserve.asset, "soc")
    if bus := fast.dc_bus:
        for name in bus.share:
            bus_power_kw(bus, site.asset(name), bus.charge_v[0])
    _check_loads(site, fast, wired)


def _check_loads(site: Site, fast: FastSettings, wired: _Wired) -> None:
    for name in (name for trip in fast.trips for name in trip.assets):
        if (asset := site.asset(name)).generates or asset.kind == "battery":
            raise InputError(f"{name!r} is a {asset.kind}; a trip is for loads")
        _check_writes(wired, name, ("relay", *_LEVELS))
    for name in (name for stack in fast.stacks for name in stack.assets):
        asset = site.asset(name)
        if asset.kind not in ("zone", "tank", "pool") or getattr(asset, "mode", "") == "both":
            raise InputError(
                f"{name!r} cannot be in a stack; that takes tanks, pools, "
                "and zones that only heat or only cool"
            )
        _check_writes(wired, name, ("relay",))
        _check_reads(wired, name, "temperature_c")


def delays(fast: FastSettings, devices: Sequence[Device]) -> Iterator[tuple[str, str]]:
    """Each point whose settings slow the answer to a reading, and how."""
    gauged, modulated = dict(_gauged(fast)), _modulated(fast)
    for device in devices:
        for point in device.all_points:
            is_polled = device.kind not in ("mqtt", "ocpp")
            if point.name in gauged and is_polled and (point.every or device.every) > _QUICK:
                yield point.label, 'it is read slowly for fast control; set every = "0.05s"'
            is_paced = point.max_step or (point.min_interval or _QUICK) > _QUICK
            if point.asset in modulated and is_paced:
                yield point.label, "its min_interval or max_step slows fast control"


def _gauged(fast: FastSettings) -> list[tuple[str, timedelta]]:
    frequency = [(fast.frequency, fast.max_age)] if fast.frequency else []
    return frequency + ([(fast.dc_bus.voltage, fast.dc_bus.max_age)] if fast.dc_bus else [])


def _modulated(fast: FastSettings) -> list[str]:
    return [*(each.asset for each in fast.reserves), *(fast.dc_bus.share if fast.dc_bus else ())]


def _named(wired: _Wired, name: str) -> tuple[Device, Point]:
    named = {point.name: (d, point) for d, point in wired if point.name and not point.writes}
    if name not in named:
        cure = nearest_hint(name, list(named)) if named else "add a [[device.point]] of that name"
        raise InputError(f"no point that reads is named {name!r}; {cure}")
    return named[name]


def _check_gauge(device: Device, point: Point, max_age: timedelta) -> None:
    if getattr(device, "availability_topic", None) and not getattr(point, "time_path", None):
        raise InputError(
            f"{point.label!r} would never grow stale under its device's availability_topic; "
            "give it a time_path, or a [[device]] of its own without that topic"
        )
    if device.kind != "mqtt" and 2 * (point.every or device.every) > max_age:
        raise InputError(
            f'{point.label!r} must be read at least twice in max_age; give it every = "0.05s"'
        )


def _check_modulates(wired: _Wired, asset: str) -> None:
    _check_writes(wired, asset, _LEVELS)
    for device, point in wired:
        is_level = point.asset == asset and point.writes in _LEVELS
        if is_level and device.write_limit(point) < _LEAST_WRITES_PER_DAY:
            raise InputError(
                f"{asset!r} will be written to up to several times a second. Make sure that "
                f"device {device.name!r} does not keep its commands in flash, and then give it "
                "writes_per_day = 1_000_000"
            )


def _check_writes(wired: _Wired, asset: str, kinds: Sequence[str]) -> None:
    found = {point.writes for _, point in wired if point.asset == asset}
    if found & set(THERMOSTATS):
        raise InputError(f"{asset!r} is commanded by its thermostat, which is too slow for this")
    if not found & set(kinds):
        raise InputError(f'{asset!r} needs a [[device.point]] with writes = "{kinds[0]}"')


def _check_reads(wired: _Wired, asset: str, quantity: str) -> None:
    if not any(point.asset == asset and point.reads == quantity for _, point in wired):
        raise InputError(f'{asset!r} needs a [[device.point]] with reads = "{quantity}"')
