"""One connection or serial line, which the devices on it take in turns."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.client.base import ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from flexadr.adapters.devices.link import DeviceError, UnreachableError
from flexadr.adapters.devices.modbus.settings import Modbus
from flexadr.core.errors import InputError

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it logs what we report, at every try

_EXCEPTIONS = {
    1: "it does not have that function; check table and write_multiple",
    2: "it has no such register; addresses count from 0",
    3: "it refuses the value",
    4: "it has failed",
    6: "it is busy",
}
_FROM_GATEWAYS = (10, 11)


class Bus:
    def __init__(self, device: Modbus) -> None:
        self._device, self._turn = device, asyncio.Lock()
        self._client: ModbusBaseClient | None = None
        self._place = device.serial or f"{device.host}:{device.port}"

    def check_fits(self, device: Modbus) -> None:
        """Raises `InputError` if the device wants the line set otherwise."""
        for key in ("baud", "parity", "stop_bits", "framing"):
            if getattr(device, key) != getattr(self._device, key):
                raise InputError(
                    f"it shares a line with {self._device.name!r}; give it the same {key}"
                )

    async def ask(
        self, request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]], timeout_s: float
    ) -> ModbusPDU:
        """The wait for its turn does not count. Raises `DeviceError`."""
        async with self._turn:
            try:
                async with asyncio.timeout(timeout_s):
                    reply = await request(await self._connected())
            except (TimeoutError, ModbusException, asyncio.CancelledError) as error:
                self.close()  # or a late reply could be taken for the next request's
                if isinstance(error, asyncio.CancelledError):
                    raise
                raise UnreachableError(
                    f"{self._place} gives no answer in {timeout_s:g} s; check unit_id and wiring"
                ) from None
        if reply.isError():  # pymodbus returns these, and does not raise them
            if reply.exception_code in _FROM_GATEWAYS:
                raise UnreachableError(f"the gateway at {self._place} cannot reach it")
            reason = _EXCEPTIONS.get(reply.exception_code, "it refuses")
            raise DeviceError(f"{reason} (exception {reply.exception_code})")
        return reply

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    async def _connected(self) -> ModbusBaseClient:
        if self._client is None or not self._client.connected:
            self.close()
            self._client = self._new_client()
            if not await self._client.connect():
                self.close()
                raise UnreachableError(f"cannot connect to {self._place}")
        assert self._client is not None
        return self._client

    def _new_client(self) -> ModbusBaseClient:
        """With no retries or reconnection of its own, and a timeout longer than any of ours."""
        device = self._device
        if device.serial:
            return AsyncModbusSerialClient(
                device.serial,
                baudrate=device.baud,
                parity=device.parity[0].upper(),
                stopbits=device.stop_bits,
                timeout=90,
                retries=0,
                reconnect_delay=0,
            )
        framer = FramerType.RTU if device.framing == "rtu" else FramerType.SOCKET
        host = device.host or ""
        return AsyncModbusTcpClient(
            host, port=device.port, framer=framer, timeout=90, retries=0, reconnect_delay=0
        )
