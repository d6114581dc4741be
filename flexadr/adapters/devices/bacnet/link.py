"""Reads present values, and commands them at a priority. It never broadcasts."""

# mypy: disable-error-code="import-untyped"

import asyncio
import socket
from collections.abc import Awaitable, Sequence
from typing import Any, ClassVar

from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Null

from flexadr.adapters.devices.bacnet.settings import Bacnet, BacnetPoint
from flexadr.adapters.devices.link import DeviceError, Link, Raw, Surroundings, UnreachableError
from flexadr.adapters.devices.points import Value

_OWN_INSTANCE = 4_194_302
_FAULT = 1  # among the status flags
_STATES = {"active": 1, "inactive": 0}


class BacnetLink(Link[BacnetPoint]):
    """One request at a time, which is all that small controllers take."""

    keeps_time: ClassVar[bool] = True

    def __init__(self, device: Bacnet, surroundings: Surroundings) -> None:
        self._device, self._shared = device, surroundings.shared
        self._address = IPv4Address(f"{device.host}:{device.port}")
        self._key = ("bacnet", device.local_host, device.local_port or device.name)
        self._turn = asyncio.Lock()
        self._commandable: set[str] = set()

    async def close(self) -> None:
        if (application := self._shared.pop(self._key, None)) is not None:
            application.close()

    async def read(self, points: Sequence[BacnetPoint]) -> list[Raw | DeviceError]:
        results: list[Raw | DeviceError] = []
        for point in points:
            try:
                results.append(await self._read(point))
            except UnreachableError:
                raise
            except DeviceError as error:
                results.append(DeviceError(f"{point.object_id}: {error}"))
        return results

    async def write(self, point: BacnetPoint, value: Value) -> Value:
        if point.relinquishes and not await self._is_commandable(point):
            raise DeviceError(f"{point.object_id} has no priority array; give the point a release")
        number = float(_STATES.get(str(value), value))
        if "analog" not in point.object_id:
            number = round(number)
        await self._set(point, number)
        return float(number)

    async def relinquish(self, point: BacnetPoint) -> None:
        if await self._is_commandable(point):
            await self._set(point, Null(()))

    async def _read(self, point: BacnetPoint) -> Raw:
        if not point.writes and (await self._get(point, "status-flags"))[_FAULT]:
            raise DeviceError("the device flags it as faulty")
        value = await self._get(point, "present-value")
        if not isinstance(value, int | float):
            raise DeviceError("its present value is not a number")
        is_single = point.object_id.startswith("analog")  # so 21.3 would read as 21.2999992
        return Raw(float(f"{float(value):.7g}" if is_single else value))

    async def _is_commandable(self, point: BacnetPoint) -> bool:
        if point.object_id not in self._commandable:
            try:
                await self._get(point, "priority-array", self._device.priority)
            except UnreachableError:
                raise
            except DeviceError as error:
                if "unknown-property" in str(error):
                    return False
                raise
            self._commandable.add(point.object_id)
        return True

    async def _get(self, point: BacnetPoint, name: str, index: int | None = None) -> Any:
        async with self._turn:
            read = self._application().read_property
            return await self._answer(read(self._address, point.object_id, name, index))

    async def _set(self, point: BacnetPoint, value: object) -> None:
        async with self._turn:
            write, priority = self._application().write_property, self._device.priority
            await self._answer(
                write(self._address, point.object_id, "present-value", value, priority=priority)
            )

    async def _answer(self, request: Awaitable[Any]) -> Any:
        timeout_s = self._device.timeout.total_seconds()
        silence = UnreachableError(f"{self._address} gives no answer in {timeout_s:g} s")
        try:
            async with asyncio.timeout(timeout_s):
                return await request
        except TimeoutError:
            raise silence from None
        except ErrorRejectAbortNack as error:  # no `Exception`, so nothing else would catch it
            if isinstance(error, AbortPDU) and "no-response" in str(error):
                raise silence from None
            raise DeviceError(f"it answers {error}") from None

    def _application(self) -> Any:
        if self._key not in self._shared:
            host, port = self._own_address()
            own = DeviceObject(objectIdentifier=("device", _OWN_INSTANCE), objectName="flexadr")
            # With a mask of 32 bits it has no broadcast address to listen on or send to.
            self._shared[self._key] = NormalApplication(own, IPv4Address(f"{host}/32:{port}"))
        return self._shared[self._key]

    def _own_address(self) -> tuple[str, int]:
        """Tried here, since bacpypes3 would retry a failed bind for ever. Nothing is sent."""
        device = self._device
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as route:
                route.connect((str(device.host), device.port))  # refused for a broadcast address
                host = str(device.local_host or route.getsockname()[0])
            with socket.socket(type=socket.SOCK_DGRAM) as trial:
                trial.bind((host, device.local_port or 0))
                return host, trial.getsockname()[1]
        except OSError as error:
            raise UnreachableError(
                f"cannot open a socket for {device.host}: {error.strerror}; "
                "check host, local_host and local_port"
            ) from None
