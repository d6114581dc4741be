"""The writes that take an asset over, keep it, and give it back."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime

from flexadr.adapters.devices.commands import Command
from flexadr.adapters.devices.interface import Setpoint
from flexadr.adapters.devices.ledger import Ledger
from flexadr.adapters.devices.link import DeviceError, Surroundings, UnreachableError
from flexadr.adapters.devices.outputs import Output, Write
from flexadr.adapters.devices.points import PREVIOUS, Value
from flexadr.adapters.devices.station import Station
from flexadr.flexibility.assets.base import Asset

log = logging.getLogger("flexadr.ven")

_REFRESHES_PER_LEASE = 3
_SAVE_EVERY_WRITES = 50


class BudgetError(DeviceError):
    """A point has had its writes for the day."""


class Writer:
    """Its methods raise `DeviceError`, and must not overlap."""

    def __init__(
        self,
        asset: Asset,
        station: Station,
        ledger: Ledger,
        surroundings: Surroundings,
        on_write: Callable[[Write], None],
    ) -> None:
        self._station, self._ledger, self._on_write = station, ledger, on_write
        self._clock, self._passive = surroundings.clock, surroundings.passive
        self.entry = ledger.entry(asset.name)
        points = [p for p in station.device.all_points if p.writes and p.asset == asset.name]
        self.outputs: list[Output] = []
        for point in points:
            alike = sum(each.point.writes == point.writes for each in self.outputs)
            command = Command(point, asset, surroundings.lease)
            self.outputs.append(Output(point, command, f"{point.writes} {alike + 1}"))
        lapses = any(point.lapses or point.writes == "timeout_s" for point in points)
        self._refresh = surroundings.lease / _REFRESHES_PER_LEASE if lapses else None

    async def take_over(self) -> None:
        """Note what must be put back, and that it must, before anything is written."""
        before = {}
        for output in self.outputs:
            if output.point.release == PREVIOUS:
                before[output.key] = await self._station.read(output.point)
        self.entry.before, self.entry.held = before, True
        try:
            await self._ledger.save()
        except OSError as error:
            self.entry.held = False
            raise DeviceError(f"cannot note the command on disk: {error}") from None

    async def apply(self, setpoint: Setpoint, *, urgent: bool) -> datetime | None:
        """Write what has changed or is about to lapse, and say when to come back, if soon.

        The points change together, so that a device is never left between two modes.
        """
        now = self._clock.now()
        values = {each: each.command.value(setpoint, now, each.given) for each in self.outputs}
        changed = [each for each, value in values.items() if value != each.given]
        paced = [each for each in changed if not (urgent and _cuts_off(each, values[each]))]
        if urgent and any(each.command.is_leap(each.given, values[each]) for each in changed):
            paced = [each for each in paced if not each.command.may_hurry]
        free_at = max((each.written_at + each.command.min_interval for each in paced), default=now)
        is_too_soon = now < free_at and all(each.written_at <= now for each in paced)
        if is_too_soon:
            values = {each: each.given for each in self.outputs if each.given is not None}
            changed = []
        due = [
            each
            for each in values
            if each in changed or (changed and each.point.always) or self._is_lapsing(each, now)
        ]
        for output in _band_widened_first(due, values):
            await self._write(output, values[output])
        for output in due:
            if output.reads_back and not self._passive:
                with suppress(DeviceError):  # a later poll may yet confirm it
                    output.compare(await self._station.read(output.point))
        again = [free_at] if is_too_soon else []
        for output in self.outputs:
            if output.given is not None and (every := output.point.refresh or self._refresh):
                again.append(output.written_at + every)
            if output in changed and output.point.max_step:
                again.append(output.written_at + output.command.min_interval)
        return min(again, default=None)

    async def hand_back(self) -> None:
        """In the reverse order of writing. One refusal does not keep the other points held."""
        refusals = []
        for output in reversed(self.outputs):
            output.forget()
        for output in reversed(self.outputs):
            try:
                await self._release(output)
            except UnreachableError:
                raise
            except DeviceError as error:
                refusals.append(f"{output.point.label}: {error}")
        if refusals:
            raise DeviceError("; ".join(refusals))
        self.entry.held, self.entry.before = False, {}
        self.entry.written_s = self._clock.now().timestamp()
        await self._save()

    def _is_lapsing(self, output: Output, now: datetime) -> bool:
        every = output.point.refresh or self._refresh
        return every is not None and not output.written_at <= now < output.written_at + every

    async def _write(self, output: Output, value: Value) -> None:
        point, entry, today = output.point, self.entry, self._clock.now().toordinal()
        if entry.day != today:
            entry.day, entry.writes = today, {}
        count = entry.writes[output.key] = entry.writes.get(output.key, 0) + 1
        if count > (most := self._station.device.write_limit(point)):
            raise BudgetError(f"{point.label} has had its {most} writes for today")
        try:
            expected = value if self._passive else await self._station.write(point, value)
        except DeviceError as error:
            output.forget()  # nobody knows what the device has now
            raise type(error)(f"cannot write {point.label}: {error}") from None
        output.wrote(value, expected, now := self._clock.now())
        entry.written_s = now.timestamp()
        self._on_write(Write(now, self._station.device.name, point.label, value, False))
        if count % max(_SAVE_EVERY_WRITES, most // 200) == 0:
            await self._save()

    async def _release(self, output: Output) -> None:
        point = output.point
        value = self.entry.before.get(output.key, point.release_value)
        if (value is None or output.is_left_alone) and not point.relinquishes:
            return
        if not self._passive:
            station = self._station
            await (station.relinquish(point) if value is None else station.write(point, value))
        output.written_at = now = self._clock.now()
        self._on_write(Write(now, self._station.device.name, point.label, value, True))

    async def _save(self) -> None:
        try:
            await self._ledger.save()
        except OSError as error:
            log.error("cannot write the ledger of commands: %s", error)


def _cuts_off(output: Output, value: Value) -> bool:
    return output.point.writes == "relay" and not output.command.allows_kw(value)


def _band_widened_first(due: Sequence[Output], values: dict[Output, Value]) -> Sequence[Output]:
    """A thermostat refuses a heating setpoint above its cooling setpoint."""
    for output in due:
        present = output.seen if output.given is None else output.given
        if output.point.writes == "cooling_c" and isinstance(present, float):
            others = [each for each in due if each is not output]
            if any(each.point.writes == "heating_c" for each in others):
                return [output, *others] if float(values[output]) > present else [*others, output]
    return due
