"""Reads and writes the points of one Modbus unit."""

from collections.abc import Sequence
from typing import ClassVar

from pymodbus.client.base import ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from flexadr.adapters.devices.link import DeviceError, Link, Raw, Surroundings, UnreachableError
from flexadr.adapters.devices.modbus.bus import Bus
from flexadr.adapters.devices.modbus.registers import Register, Table, blocks
from flexadr.adapters.devices.modbus.settings import Modbus, ModbusPoint
from flexadr.adapters.devices.modbus.sunspec import STORAGE_POWER, find_models, locate
from flexadr.adapters.devices.points import Value

_RATES = ("storage.WChaMax", "storage.OutWRte", "storage.InWRte")


class ModbusLink(Link[ModbusPoint]):
    keeps_time: ClassVar[bool] = True

    def __init__(self, device: Modbus, surroundings: Surroundings) -> None:
        self._device = device
        line = ("modbus", device.serial or (device.host, device.port))
        self._bus: Bus = surroundings.shared.setdefault(line, Bus(device))
        self._bus.check_fits(device)
        self._models: dict[int, int] | None = None

    async def close(self) -> None:
        self._bus.close()

    async def read(self, points: Sequence[ModbusPoint]) -> list[Raw | DeviceError]:
        if any(point.sunspec for point in points):
            await self._find_models()
        places: list[list[Register] | DeviceError] = []
        for point in points:
            try:
                places.append(await self._registers(point))
            except DeviceError as error:
                places.append(error)
        found: dict[Register, float | DeviceError] = {}
        for span, members in blocks(r for each in places if isinstance(each, list) for r in each):
            found |= await self._read_block(span, members)
        return [
            _result([found[register] for register in each]) if isinstance(each, list) else each
            for each in places
        ]

    async def write(self, point: ModbusPoint, value: Value) -> Value:
        registers = await self._registers(point)
        if point.sunspec == STORAGE_POWER:
            return await self._write_rates(registers, float(value))
        [register], unit = registers, self._device.unit_id
        if register.table == "coil":
            await self._bus.ask(
                lambda client: client.write_coil(register.address, bool(value), device_id=unit),
                self._device.timeout.total_seconds(),
            )
            return float(bool(value))
        span = register.span
        has_factor = register.scale_address is not None
        block = await self._fetch(span) if has_factor else [0] * len(span)
        words = register.encode(float(value), register.factor(block, span.start))
        await self._store(register.address, words)
        block[register.address - span.start : register.address - span.start + len(words)] = words
        return register.decode(block, span.start)

    async def relinquish(self, point: ModbusPoint) -> None:
        await self._write_rates(await self._registers(point), None)

    async def _write_rates(self, registers: Sequence[Register], power_w: float | None) -> float:
        """Both limits go in one request: a device refuses them while they cross."""
        most, out, into = registers
        block, start = await self._fetch(range(most.span.start, into.span.stop)), most.span.start
        most_w, factor = most.decode(block, start), into.factor(block, start)
        if most_w <= 0:
            raise DeviceError("its WChaMax is 0, so it has no battery that is ready")
        percent = 100.0 if power_w is None else max(-100.0, min(100.0, 100 * power_w / most_w))
        out_percent = 100.0 if power_w is None else -percent
        await self._store(
            out.address, out.encode(out_percent, factor) + into.encode(percent, factor)
        )
        return round(percent / factor) * factor * most_w / 100

    async def _find_models(self) -> dict[int, int]:
        if self._models is None:
            self._models = await find_models(self._fetch)
        return self._models

    async def _registers(self, point: ModbusPoint) -> list[Register]:
        if point.sunspec is None:
            return [point.located(self._device.word_order)]
        models = await self._find_models()
        fields = _RATES if point.sunspec == STORAGE_POWER else (point.sunspec,)
        return [locate(field, models) for field in fields]

    async def _read_block(
        self, span: range, members: Sequence[Register]
    ) -> dict[Register, float | DeviceError]:
        """If the device refuses it, each member is tried alone, so that one spoils no other."""
        found: dict[Register, float | DeviceError] = {}
        try:
            words = await self._fetch(span, members[0].table)
        except UnreachableError:
            raise
        except DeviceError as error:
            if len(members) == 1:
                return {members[0]: DeviceError(f"address {members[0].address}: {error}")}
            for register in members:
                found |= await self._read_block(register.span, [register])
            return found
        for register in members:
            try:
                found[register] = register.decode(words, span.start)
            except DeviceError as error:
                found[register] = error
        return found

    async def _fetch(self, span: range, table: Table = "holding") -> list[int]:
        async def request(client: ModbusBaseClient) -> ModbusPDU:
            read = {
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
            }[table]
            return await read(span.start, count=len(span), device_id=self._device.unit_id)

        try:
            reply = await self._bus.ask(request, self._device.timeout.total_seconds())
        except UnreachableError:
            self._models = None  # it may come back with other firmware
            raise
        words = list(map(int, reply.bits if table in ("coil", "discrete") else reply.registers))
        if len(words) < len(span):
            raise DeviceError(f"it sends {len(words)} of {len(span)} registers")
        return words[: len(span)]

    async def _store(self, address: int, words: list[int]) -> None:
        async def request(client: ModbusBaseClient) -> ModbusPDU:
            if len(words) > 1 or self._device.write_multiple:
                return await client.write_registers(address, words, device_id=self._device.unit_id)
            return await client.write_register(address, words[0], device_id=self._device.unit_id)

        await self._bus.ask(request, self._device.timeout.total_seconds())


def _result(values: Sequence[float | DeviceError]) -> Raw | DeviceError:
    numbers = []
    for value in values:
        if isinstance(value, DeviceError):
            return value
        numbers.append(value)
    if len(numbers) == 1:
        return Raw(numbers[0])
    most_w, out_percent, in_percent = numbers
    return Raw(in_percent * most_w / 100 if out_percent == -in_percent else "no fixed power")
