"""A site's `[[device]]` tables as its `Devices`.

Every device is read, and every asset commanded, by a task of its own. `read` and `write` only
touch what those tasks keep, so no device can hold up the controller or another device.
"""

import asyncio
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Self

from flexadr.adapters.devices.interface import AssetReading, Setpoint, SiteReading
from flexadr.adapters.devices.lease import Lease, Order, sensor_trouble
from flexadr.adapters.devices.ledger import Ledger
from flexadr.adapters.devices.link import Device, DeviceError, Surroundings, end_tasks
from flexadr.adapters.devices.outputs import Write
from flexadr.adapters.devices.sensors import Sensor, Watcher
from flexadr.adapters.devices.station import Station
from flexadr.adapters.devices.wiring import rooms_of, wirable
from flexadr.adapters.devices.writer import Writer
from flexadr.core.clock import Clock
from flexadr.core.errors import InputError
from flexadr.core.times import EPOCH, MINUTE
from flexadr.flexibility.settings import nearest_hint
from flexadr.flexibility.site import Site

log = logging.getLogger("flexadr.ven")

DEFAULT_LEASE = 5 * MINUTE
_FIRST_READINGS_S = 1.0
_HAND_BACK_S = 15.0
_TIME_TO_RECONNECT = MINUTE


class Equipment:
    """Runs for the length of an `async with` block, and then hands every asset back.

    `ledger` is the file by which a restart knows what to hand back. If `passive`, nothing is
    written, but `on_write` is still told. Raises `InputError` for a missing extra or secret.
    """

    def __init__(
        self,
        site: Site,
        devices: Sequence[Device],
        clock: Clock,
        *,
        ledger: Path | None = None,
        lease: timedelta = DEFAULT_LEASE,
        passive: bool = False,
        on_write: Callable[[Write], None] = lambda write: None,
    ) -> None:
        self._site, self._clock, self._lease = site, clock, lease
        surroundings = Surroundings(clock, lease, site.timezone, passive)
        self._ledger = Ledger(ledger)
        self._assets = wirable(site)
        self.stations = [Station(device, surroundings) for device in devices]
        self.sensors = {station: self._add_sensors(station) for station in self.stations}
        every = [sensor for sensors in self.sensors.values() for sensor in sensors]
        self._named = {each.point.name: each for each in every if each.point.name}
        self._of = {
            name: [each for each in every if each.point.reads and each.point.asset == name]
            for name in (None, *self._assets)
        }
        self._meters = [each for each in self._of[None] if each.point.reads == "grid_kw"]
        self.leases: dict[str, Lease] = {}
        for station in self.stations:
            for name in {each.asset for each in station.device.all_points if each.writes}:
                asset = self._assets[name or ""]
                writer = Writer(asset, station, self._ledger, surroundings, on_write)
                for output in writer.outputs:
                    if output.reads_back:
                        station.add(output)
                sensors = self._of[name]
                self.leases[asset.name] = Lease(asset, station, writer, sensors, surroundings)
        self._awaited: dict[str, datetime] = {}
        self._troubles: dict[str, str] = {}
        self._exits = AsyncExitStack()

    @property
    def held(self) -> list[str]:
        """The assets that have a command of ours, from this run or an earlier one."""
        return [name for name, entry in self._ledger.entries.items() if entry.held]

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as exits:
            for station in self.stations:
                try:
                    await station.link.open()
                except InputError as error:
                    raise InputError(f"device {station.device.name!r}: {error}") from None
                exits.push_async_callback(station.link.close)
            self._recall()
            work = [loop for station in self.stations for loop in station.loops()]
            work += [lease.keep() for lease in self.leases.values()]
            tasks = [self._clock.start(each, f"devices of {self._site.name}") for each in work]
            exits.push_async_callback(self._stop, tasks)
            await self.until(self._has_answered, _FIRST_READINGS_S)
            self._exits = exits.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._exits.aclose()

    async def read(self) -> SiteReading:
        now, assets = self._clock.now(), {}
        for asset in self._assets.values():
            values, lease = _collect(self._of[asset.name], now), self.leases.get(asset.name)
            power_kw, is_flagged = values.pop("power_kw", None), values.pop("overridden", 0)
            overridden = lease.is_overridden(now) if lease else bool(is_flagged)
            offline = asset.flexible and self._is_offline(asset.name, now)
            assets[asset.name] = AssetReading(power_kw, values, overridden, offline)
        own = _collect(self._of[None], now)
        return SiteReading(assets=assets, **own)

    async def write(self, setpoints: Mapping[str, Setpoint]) -> None:
        """Each holds for the lease; an asset that is left out is handed back."""
        now = self._clock.now()
        is_blind = bool(sensor_trouble(self._meters, now))
        for name, lease in self.leases.items():
            setpoint = None if is_blind else setpoints.get(name)
            lease.planned = None if setpoint is None else Order(setpoint, now + self._lease)
            lease.wakeup.set()

    async def release(self) -> None:
        """Ends the plan's commands; each asset's own task sees to it."""
        await self.write({})

    def trouble(self, asset: str) -> str:
        """Why the plan cannot command an asset; empty if it can."""
        now = self._clock.now()
        if troubles := [self.trouble(room.name) for room in rooms_of(self._assets[asset])]:
            return "none of its rooms takes commands" if all(troubles) else ""
        if asset not in self.leases:
            return "no point commands it"
        return self.leases[asset].trouble(now) or sensor_trouble(self._meters, now)

    def value(self, name: str) -> float:
        """The latest of a named point, at once. Raises `DeviceError` if it is stale."""
        sensor = self._sensor(name)
        if (trouble := sensor.trouble(self._clock.now())) or sensor.value is None:
            raise DeviceError(f"{name}: {trouble}")
        return sensor.value

    def watch(self, name: str, watcher: Watcher) -> None:
        """Have `watcher(value, time)` called with each good reading. It must not block."""
        self._sensor(name).watchers.append(watcher)

    def watch_power(self, asset: str | None, watcher: Watcher) -> None:
        """As `watch`, for the first point of an asset's power or, with None, of the grid meter."""
        for sensor in self._of[asset]:
            if sensor.point.reads in ("power_kw", "grid_kw"):
                sensor.watchers.append(watcher)
                return

    def sensed(self, asset: str, quantity: str) -> float | None:
        """The latest reading of an asset that is commanded; None if it has no fresh one."""
        return self._lease_of(asset).sensed(quantity, self._clock.now())

    def takes_commands(self, asset: str) -> bool:
        """Whether `command` and `steer` would reach it."""
        lease, now = self._lease_of(asset), self._clock.now()
        return not (lease.trouble(now) or lease.is_overridden(now))

    def planned(self, asset: str, lasting: timedelta = timedelta(0)) -> Setpoint | None:
        """The plan's setpoint, if there is one that is in force for longer than `lasting`."""
        order = self._lease_of(asset).planned
        return order.setpoint if order and self._clock.now() + lasting < order.until else None

    async def command(self, asset: str, setpoint: Setpoint, lasting: timedelta) -> None:
        """Put a setpoint before the plan's, for at most the lease, and write it at once.

        Clamps, rate limits and read-back apply, but it needs neither a plan nor the grid meter.
        Raises `DeviceError` if the asset takes no commands or the write fails.
        """
        lease, now = self._lease_of(asset), self._clock.now()
        lease.urgent = Order(setpoint, now + min(lasting, self._lease))
        failures = lease.failures_ever
        await lease.step()
        lease.wakeup.set()
        if lease.is_overridden(now):
            raise DeviceError(f"{asset} is overridden")
        if trouble := lease.trouble(now) or lease.last_failure * (lease.failures_ever > failures):
            raise DeviceError(f"{asset}: {trouble}")

    def steer(self, asset: str, setpoint: Setpoint, lasting: timedelta) -> None:
        """As `command`, without waiting: the asset's own task writes the latest that it finds."""
        lease, now = self._lease_of(asset), self._clock.now()
        before, lease.urgent = lease.urgent, Order(setpoint, now + min(lasting, self._lease))
        if before is None or before.setpoint != setpoint or before.until <= now:
            lease.wakeup.set()

    def resume(self, asset: str) -> None:
        """End what `command` or `steer` began."""
        lease = self._lease_of(asset)
        lease.urgent = None
        lease.wakeup.set()

    async def until(self, is_done: Callable[[], bool], patience_s: float) -> None:
        """Wait, in real time and no longer than that, for the devices."""
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while not is_done():
                    await asyncio.sleep(0.01)

    def _add_sensors(self, station: Station) -> list[Sensor]:
        limits, sensors = self._site.grid, []
        connection_kw = max(limits.import_limit_kw or math.inf, limits.export_limit_kw or 0.0)
        for point in station.device.all_points:
            if not point.writes:
                rated_kw = self._assets[point.asset].power_kw if point.asset else connection_kw
                sensors.append(Sensor(point, station.device.age_limit(point), rated_kw))
                station.add(sensors[-1])
        return sensors

    def _recall(self) -> None:
        """After a restart, events are not given up while the devices reconnect."""
        now = self._clock.now()
        for name, entry in self._ledger.entries.items():
            if entry.held and name not in self.leases:
                log.error("%r still has a command, and no point to take it back; reset it", name)
                entry.held = False
            elif entry.held or now.timestamp() - entry.written_s < self._lease.total_seconds():
                self._awaited[name] = now + _TIME_TO_RECONNECT
        for asset in self._site.assets:
            if any(room.name in self._awaited for room in rooms_of(asset)):
                self._awaited[asset.name] = now + _TIME_TO_RECONNECT

    def _has_answered(self) -> bool:
        return not any(map(self.trouble, self.leases)) and not any(
            sensor_trouble(sensors, self._clock.now()) for sensors in self.sensors.values()
        )

    def _is_offline(self, name: str, now: datetime) -> bool:
        trouble = self.trouble(name)
        if trouble and now < self._awaited.get(name, EPOCH):
            return False
        self._awaited.pop(name, None)
        if trouble and not self._troubles.get(name):
            log.error("asset %r is offline: %s", name, trouble)
        elif self._troubles.get(name) and not trouble:
            log.info("asset %r is online again", name)
        self._troubles[name] = trouble
        return bool(trouble)

    async def _stop(self, tasks: Sequence[asyncio.Task[None]]) -> None:
        for lease in self.leases.values():
            lease.planned = lease.urgent = None
        steps = [lease.step(last=True) for lease in self.leases.values()]
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*steps, return_exceptions=True), _HAND_BACK_S)
        await end_tasks(tasks)
        for name in self.held:
            log.error("%r was not handed back; the next start will try again", name)

    def _sensor(self, name: str) -> Sensor:
        if name not in self._named:
            raise InputError(f"no point is named {name!r}; {nearest_hint(name, list(self._named))}")
        return self._named[name]

    def _lease_of(self, asset: str) -> Lease:
        if asset not in self.leases:
            raise InputError(f"no point commands {asset!r}; add a [[device.point]] that does")
        return self.leases[asset]


def _collect(sensors: Sequence[Sensor], now: datetime) -> dict[str, float]:
    """Points of one power add up, and count only if all of them are fresh."""
    totals: dict[str, float] = {}
    for sensor in sensors:
        value, key = sensor.collect(now), sensor.point.quantity
        totals[key] = totals.get(key, 0.0) + (math.nan if value is None else value)
    return {key: total for key, total in totals.items() if not math.isnan(total)}
