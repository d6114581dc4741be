"""Reads every point and feed of a site file, writes nothing, and says what is wrong."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from flexadr.adapters.devices.equipment import Equipment
from flexadr.adapters.devices.from_python import load_devices
from flexadr.adapters.devices.link import Device
from flexadr.adapters.devices.outputs import Output, shown
from flexadr.adapters.devices.sensors import Sensor
from flexadr.adapters.devices.wiring import rooms_of, wirable
from flexadr.adapters.feeds.feeds import run_out
from flexadr.adapters.feeds.settings import FeedSettings
from flexadr.adapters.feeds.source import Source
from flexadr.adapters.feeds.watched_file import WatchedFile
from flexadr.core.clock import Clock
from flexadr.core.errors import FlexadrError
from flexadr.flexibility.assets.base import Asset
from flexadr.flexibility.fast.gauge import Gauge
from flexadr.flexibility.fast.interlock import Latch
from flexadr.flexibility.fast.settings import FastSettings
from flexadr.ven.control.assemble import equipment_for, vtn_of
from flexadr.ven.control.tracker import believable
from flexadr.ven.fast.parts import fresh
from flexadr.ven.fast.wiring import delays
from flexadr.ven.site_file import SiteFile
from flexadr.ven.vtn_settings import build_ven

_UNITS = {"kw": " kW", "c": " °C", "m2": " W/m2"}


@dataclass(frozen=True, slots=True)
class Finding:
    """`value` is in the units used inside; for a command, as the device has it."""

    source: str
    point: str
    result: Literal["ok", "warning", "fail"]
    detail: str
    value: float | str | None = None


async def inspect_site(file: SiteFile, clock: Clock, patience_s: float) -> list[Finding]:
    """Waits up to `patience_s` for devices to connect or publish. The VTN is not contacted."""
    work = [_device(file, clock, patience_s), *(_feed(file, each, clock) for each in file.feeds)]
    findings = [each for found in await asyncio.gather(*work) for each in found]
    try:
        if file.control.forecast is not None:
            WatchedFile(file.control.forecast, file.site.timezone)
    except FlexadrError as error:
        findings.append(Finding("[control]", "forecast", "fail", str(error)))
    try:
        build_ven(vtn_of(file), name=file.site.name, journal=None, clock=clock)
    except FlexadrError as error:
        findings.append(Finding("[vtn]", "", "fail" if file.vtn else "warning", str(error)))
    return findings


async def _device(file: SiteFile, clock: Clock, patience_s: float) -> list[Finding]:
    if file.control.devices:
        return await _own_devices(file, file.control.devices, patience_s)
    if not file.devices:
        return [Finding("site", "", "warning", "it names no devices, so nothing will be moved")]
    findings, usable = [], []
    for device in file.devices:  # one missing secret or extra must not hide the rest
        try:
            equipment_for(replace(file, devices=(device,)), None, clock)
            usable.append(device)
        except FlexadrError as error:
            cause = str(error).removeprefix(f"device {device.name!r}: ")
            findings.append(Finding(device.name, "", "fail", cause))
    try:
        async with equipment_for(replace(file, devices=tuple(usable)), None, clock) as equipment:
            await equipment.until(
                lambda: all(each.result == "ok" for each in _points(equipment, clock.now(), False)),
                patience_s,
            )
            findings += _points(equipment, clock.now(), True)
            if file.fast is not None and len(usable) == len(file.devices):
                findings += _fast(file.fast, equipment, file.devices)
    except FlexadrError as error:
        findings.append(Finding("site", "", "fail", str(error)))
    return [*findings, *_gaps(file)]


def _fast(fast: FastSettings, equipment: Equipment, devices: tuple[Device, ...]) -> list[Finding]:
    findings = [Finding("[fast]", label, "warning", why) for label, why in delays(fast, devices)]
    gauges = [(fast.frequency, Gauge.of_frequency(fast))] if fast.frequency else []
    gauges += [(fast.dc_bus.voltage, Gauge.of_bus(fast.dc_bus))] if fast.dc_bus else []
    for point, gauge in gauges:
        value, (low, high) = fresh(equipment, point), gauge.possible
        if value is not None and not low <= value <= high:
            detail = f"{value:g} is outside {low:g} to {high:g}; check its scale, and [fast]"
            findings.append(Finding("[fast]", point, "fail", detail, value))
    for latch in map(Latch, fast.interlocks):
        latch.update(0.0, value := fresh(equipment, latch.interlock.point))
        if latch.reason and value is not None:
            detail = f"requests would be refused: {latch.reason}"
            findings.append(Finding("[fast]", latch.interlock.point, "warning", detail, value))
    return findings


def _points(equipment: Equipment, now: datetime, with_optional: bool) -> Iterator[Finding]:
    for station in equipment.stations:
        name = station.device.name
        if trouble := station.trouble(now):
            yield Finding(name, "", "fail", trouble)
            continue
        for sensor in equipment.sensors[station]:
            if with_optional or not sensor.point.optional:
                yield _sensor(name, sensor, now)
        for lease in equipment.leases.values():
            for output in lease.writer.outputs:
                if any(output.point is each for each in station.device.all_points):
                    yield _output(name, output)


def _sensor(device: str, sensor: Sensor, now: datetime) -> Finding:
    point = sensor.point
    if trouble := sensor.trouble(now):
        return Finding(device, point.label, "warning" if point.optional else "fail", trouble)
    unit = (
        _UNITS.get(point.quantity.rpartition("_")[2], "") if point.reads else f" {point.unit or ''}"
    )
    detail = f"{sensor.value:.6g}{unit.rstrip()}, read as {shown(sensor.raw)}"
    return Finding(device, point.label, "ok", detail, sensor.value)


def _output(device: str, output: Output) -> Finding:
    label = f"{output.point.label} (command)"
    if not output.reads_back:
        return Finding(device, label, "ok", "not read back, and so not tried")
    if output.fault:
        return Finding(device, label, "fail", output.fault)
    return Finding(device, label, "ok", f"now {shown(output.seen)}", output.seen)


def _gaps(file: SiteFile) -> Iterator[Finding]:
    if not any(each.reads == "grid_kw" for device in file.devices for each in device.all_points):
        yield Finding("site", "grid_kw", "warning", "no point reads it, so no limit can be held")
    for asset in wirable(file.site).values():
        if asset.flexible and not rooms_of(asset):
            for gap in _asset_gaps(asset, file.devices):
                yield Finding("site", asset.name, "warning", gap)


def _asset_gaps(asset: Asset, devices: tuple[Device, ...]) -> Iterator[str]:
    points = [each for device in devices for each in device.all_points if each.asset == asset.name]
    commands = [each for each in points if each.writes]
    if not commands:
        yield "no point commands it, so it offers no flexibility"
        return
    for key in asset.measured[:1]:
        if not any(each.reads == key for each in points):
            yield f"no point reads its {key}, so that follows the model alone"
    if not any(each.lapses or each.writes == "timeout_s" or each.refresh for each in commands):
        yield "it has no timer of its own: if this computer dies, the last command may stay"
    for point in commands:
        least_kw = point.least_a * point.volts * (point.phases or 0) / 1000
        if point.writes == "current_a" and asset.least_running_kw < 0.98 * least_kw:
            yield f"it cannot charge under {point.least_a:g} A; set min_power_kw = {least_kw:.3g}"


async def _own_devices(file: SiteFile, reference: str, patience_s: float) -> list[Finding]:
    try:
        devices = load_devices(reference, file.path.parent)
        given = await asyncio.wait_for(devices.read(), max(patience_s, 1.0))
        reading = believable(file.site, given)
    except Exception as error:
        return [Finding(reference, "", "fail", str(error) or type(error).__name__)]
    values = {"grid_kw": (given.grid_kw, reading.grid_kw)}
    for name, each in given.assets.items():
        if (kept := reading.assets.get(name)) is not None:
            values[f"{name} power_kw"] = (each.power_kw, kept.power_kw)
            values |= {f"{name} {key}": (at, kept.state.get(key)) for key, at in each.state.items()}
    return [
        Finding(reference, label, "fail", f"{said!r:.40} cannot be used")
        if used is None
        else Finding(reference, label, "ok", f"{used:.6g}", used)
        for label, (said, used) in values.items()
        if said is not None
    ]


async def _feed(file: SiteFile, feed: FeedSettings, clock: Clock) -> list[Finding]:
    zone, now = file.site.timezone, clock.now()
    try:
        source = Source(feed, zone, None)
        try:
            await source.refresh(now)
        finally:
            await source.close()
    except FlexadrError as error:
        return [Finding(feed.name, "", "fail", str(error).removeprefix(f"feed {feed.name!r}: "))]
    if ended := run_out(source, now):
        return [Finding(feed.name, "", "fail", ended)]
    ends = {name: (source.reaches(name) or now).astimezone(zone) for name in source.columns}
    return [
        Finding(feed.name, name, "ok", f"until {end.isoformat(timespec='minutes')}")
        for name, end in ends.items()
    ]
