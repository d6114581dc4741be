"""One asset under our command, for as long as that is renewed and all is well."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flexadr.adapters.devices.commands import clamped_kw
from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.devices.link import SECOND, DeviceError, Surroundings, UnreachableError
from flexadr.adapters.devices.points import THERMOSTATS
from flexadr.adapters.devices.sensors import Sensor
from flexadr.adapters.devices.station import Station
from flexadr.adapters.devices.writer import BudgetError, Writer
from flexadr.core.clock import Wakeup
from flexadr.core.times import DAY, EPOCH, MINUTE, floor_time
from flexadr.flexibility.assets.base import Asset

log = logging.getLogger("flexadr.ven")

_ATTEMPTS = 3
_FOLLOW_TOLERANCE = 0.1  # of rated power


@dataclass(frozen=True, slots=True)
class Order:
    setpoint: Setpoint
    until: datetime


def sensor_trouble(sensors: Sequence[Sensor], now: datetime) -> str:
    """That of the first one that is needed and has any."""
    for sensor in sensors:
        if not sensor.point.optional and (trouble := sensor.trouble(now)):
            return f"{sensor.point.label}: {trouble}"
    return ""


class Lease:
    """Follows the `urgent` order or else the `planned` one. With neither in force, or on any
    trouble, it hands the asset back, and keeps trying to until the device has taken that."""

    def __init__(
        self,
        asset: Asset,
        station: Station,
        writer: Writer,
        sensors: Sequence[Sensor],
        surroundings: Surroundings,
    ) -> None:
        self._asset, self._station, self.writer, self._sensors = asset, station, writer, sensors
        self._device, self._clock = station.device, surroundings.clock
        self._passive = surroundings.passive
        self.planned: Order | None = None
        self.urgent: Order | None = None
        self.wakeup, self._turn = Wakeup(), asyncio.Lock()
        self._owes_hand_back = writer.entry.held  # from a run that did not end in order
        self._hand_back_at, self._hand_back_wait, self._stuck = EPOCH, timedelta(0), ""
        self._failures, self._retry_at, self.last_failure = 0, EPOCH, ""
        self.failures_ever = 0
        self._barred_until = self._overridden_until = self._failed_at = EPOCH
        self._beyond_since: datetime | None = None
        station.on_gone.append(self._lost)

    @property
    def is_held(self) -> bool:
        return self.writer.entry.held

    def trouble(self, now: datetime) -> str:
        """Why it takes no commands; empty if it does."""
        if trouble := self._station.trouble(now):
            return f"device {self._device.name!r}: {trouble}"
        if now < self._barred_until:
            return self.last_failure
        gone = [f"{each.point.label}: {each.fault}" for each in self.writer.outputs if each.is_gone]
        return gone[0] if gone else sensor_trouble(self._sensors, now) or self._stuck

    def is_overridden(self, now: datetime) -> bool:
        return now < self._overridden_until or bool(self.sensed("overridden", now))

    async def keep(self) -> None:
        while True:
            try:
                due = await self.step()
            except Exception as error:  # a fault of our own must not leave a device held
                log.exception("cannot command %r", self._asset.name)
                self._failures = _ATTEMPTS
                due = self._fail(DeviceError(repr(error)), self._clock.now())
            await self._clock.sleep_until(due, self.wakeup)

    async def step(self, *, last: bool = False) -> datetime:
        """Do what is due, and say when to look again. The `last` time ignores any back-off."""
        async with self._turn:
            now = self._clock.now()
            orders = [each for each in (self.urgent, self.planned) if each and now < each.until]
            self._notice_occupant(now)
            may_command = bool(orders) and not self.trouble(now) and not self.is_overridden(now)
            due = [now + self._device.every, *(order.until for order in orders)]
            self._owes_hand_back |= self.is_held and not may_command
            if may_command and not self._owes_hand_back:
                due.append(await self._follow(orders[0], now) or due[0])
            if self._owes_hand_back and (last or now >= self._hand_back_at):
                await self._hand_back(now)
                due.append(max(self._hand_back_at, now + self._device.settle))
            return min(due)

    def _lost(self) -> None:
        """A device that has been away may have been reset, so it is taken over anew."""
        if self.is_held and not self._owes_hand_back:
            self._owes_hand_back = True
            self.wakeup.set()

    async def _follow(self, order: Order, now: datetime) -> datetime | None:
        settled_at = EPOCH + self.writer.entry.written_s * SECOND + self._device.settle
        if not self.is_held and settled_at - self._device.settle <= now < settled_at:
            return settled_at
        if now < self._retry_at:
            return self._retry_at
        try:
            power_kw = clamped_kw(self._asset, order.setpoint.power_kw, self.sensed("soc", now))
            if not self.is_held:
                await self.writer.take_over()
            if not self._passive:
                self._verify(now)
            setpoint = replace(order.setpoint, power_kw=power_kw)
            again = await self.writer.apply(setpoint, urgent=order is self.urgent)
        except DeviceError as error:
            return self._fail(error, now)
        # Not at once: a device may take a value, only to drop it again.
        has_lasted = now - self._failed_at > 2 * max(
            self._device.confirm_within, self._device.every
        )
        if has_lasted and all(output.is_confirmed for output in self.writer.outputs):
            self._failures = 0
        if not self._passive and (excess := self._excess(power_kw, now)):
            self._failures = _ATTEMPTS
            return self._fail(DeviceError(excess), now)
        return again

    def _verify(self, now: datetime) -> None:
        patience = self._device.confirm_within
        found = {each: each.discrepancy(now, patience) for each in self.writer.outputs}
        if wrong := [each for each, discrepancy in found.items() if discrepancy]:
            for output in wrong:
                output.forget()
            raise DeviceError(found[wrong[0]])

    def _fail(self, error: DeviceError, now: datetime) -> datetime:
        self._failures, self._failed_at, self.last_failure = self._failures + 1, now, str(error)
        self.failures_ever += 1
        self._retry_at = now + min(SECOND, self._device.every)
        if isinstance(error, BudgetError):
            self._barred_until = floor_time(now, DAY) + DAY
        elif self._failures >= _ATTEMPTS:
            wait = self._device.retry_after
            self._barred_until = now + (
                min(wait, MINUTE) if isinstance(error, UnreachableError) else wait
            )
        else:
            log.warning("asset %r: %s; trying again", self._asset.name, error)
            return self._retry_at
        self._failures, self._owes_hand_back = 0, self.is_held
        return now + self._device.every

    def _notice_occupant(self, now: datetime) -> None:
        """A thermostat that had our value and now has another was set by somebody."""
        for output in self.writer.outputs:
            if output.was_changed and output.point.writes in THERMOSTATS:
                log.info("%s was changed at the device", output.point.label)
                self._overridden_until = now + self._device.override_for
                output.forget()
                output.is_left_alone = True

    def _excess(self, power_kw: float, now: datetime) -> str:
        """Less than was asked may be a full battery; more, or the other way, is disobedience."""
        outputs, patience = self.writer.outputs, self._device.follow_within
        measured_kw = self.sensed("power_kw", now)
        if (
            measured_kw is None
            or not patience
            or any(o.point.writes in THERMOSTATS for o in outputs)
        ):
            return ""
        given_kw = [
            each.command.allows_kw(each.given) for each in outputs if each.given is not None
        ]
        allowed_kw = 0.0 if measured_kw * power_kw < 0 else max([abs(power_kw), *given_kw])
        if abs(measured_kw) <= allowed_kw + _FOLLOW_TOLERANCE * self._asset.power_kw:
            self._beyond_since = None
        elif now - (since := self._beyond_since or now) < patience:
            self._beyond_since = since
        else:
            return f"it runs at {measured_kw:.3g} kW, though told {power_kw:.3g} kW"
        return ""

    async def _hand_back(self, now: datetime) -> None:
        self._beyond_since = None
        try:
            await self.writer.hand_back()
        except DeviceError as error:
            if not self._stuck:
                log.error("cannot hand %r back yet: %s", self._asset.name, error)
            self._stuck = f"it could not be handed back: {error}"
            wait = self._device.every
            if not isinstance(error, UnreachableError):
                wait = min(max(2 * self._hand_back_wait, wait), self._device.retry_after)
            self._hand_back_at, self._hand_back_wait = now + wait, wait
            return
        log.info("asset %r is under its own control", self._asset.name)
        self._owes_hand_back, self._stuck, self._hand_back_wait = False, "", timedelta(0)

    def sensed(self, quantity: str, now: datetime) -> float | None:
        """None if no point reads it, or one is stale."""
        found = [each for each in self._sensors if each.point.reads == quantity]
        if not found or any(each.trouble(now) for each in found):
            return None
        return sum(each.value or 0.0 for each in found)
