"""Devices that speak JSON over HTTP."""

import asyncio
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote

from pydantic import Field, model_validator

from flexadr.adapters.devices.link import (
    MAX_POINTS,
    Device,
    DeviceError,
    Link,
    Raw,
    Surroundings,
    UnreachableError,
)
from flexadr.adapters.devices.payloads import (
    MAX_PAYLOAD_BYTES,
    PLACE,
    JsonPath,
    Template,
    as_text,
    extract,
    filled,
)
from flexadr.adapters.devices.points import Point, Value
from flexadr.adapters.fetching import Fetcher, Login, NoAnswerError, WebAddress
from flexadr.core.errors import RefusedError

_Route = Annotated[str, Field(pattern=r"^/[!-~]*$", max_length=2000)]


class HttpPoint(Point):
    """`get` and `send` are routes below the device's URL."""

    get: _Route | None = None
    path: JsonPath | None = None
    time_path: JsonPath | None = None
    send: _Route | None = None
    method: Literal["POST", "PUT", "PATCH", "GET"] = "POST"
    body: Template | None = None

    @property
    def is_readable(self) -> bool:
        return self.get is not None

    @model_validator(mode="after")
    def _has_its_route(self) -> Self:
        if (self.send if self.writes else self.get) is None:
            raise ValueError(f'needs {"send" if self.writes else "get"}, a route such as "/status"')
        if self.writes and PLACE not in f"{self.send}{self.body}":
            raise ValueError(f"send or body must have {PLACE} in it")
        return self


class WebDevice(Device, Login):
    url: WebAddress


class Http(WebDevice):
    points: tuple[HttpPoint, ...] = Field((), alias="point", max_length=MAX_POINTS)

    def link(self, surroundings: Surroundings) -> Link[Any]:
        return HttpLink(self, surroundings)


class Routes:
    """Requests to one device. They raise `DeviceError`."""

    def __init__(self, device: WebDevice) -> None:
        self._base = device.url.rstrip("/")
        self._fetcher = Fetcher(device, device.timeout.total_seconds(), MAX_PAYLOAD_BYTES)
        self.close = self._fetcher.close

    async def request(self, route: str, method: str = "GET", body: str | None = None) -> bytes:
        try:
            return await self._fetcher.fetch(self._base + route, method, body)
        except NoAnswerError as error:
            raise UnreachableError(str(error)) from None
        except RefusedError as error:
            raise DeviceError(str(error)) from None

    async def get_all(self, routes: Sequence[str]) -> list[bytes | DeviceError]:
        """Each route once, and all at once. Raises only if none of them is answered."""

        async def get(route: str) -> bytes | DeviceError:
            try:
                return await self.request(route)
            except DeviceError as error:
                return error

        distinct = list(dict.fromkeys(routes))
        replies = dict(zip(distinct, await asyncio.gather(*map(get, distinct)), strict=True))
        silences = [each for each in replies.values() if isinstance(each, UnreachableError)]
        if silences and len(silences) == len(replies):
            raise silences[0]
        return [replies[route] for route in routes]


class HttpLink(Link[HttpPoint]):
    keeps_time = True

    def __init__(self, device: Http, surroundings: Surroundings) -> None:
        self._routes, self._zone = Routes(device), surroundings.zone

    async def close(self) -> None:
        await self._routes.close()

    async def read(self, points: Sequence[HttpPoint]) -> list[Raw | DeviceError]:
        replies = await self._routes.get_all([point.get or "" for point in points])
        return [
            reply
            if isinstance(reply, DeviceError)
            else extract(reply, point.path, point.time_path, None, self._zone)
            for point, reply in zip(points, replies, strict=True)
        ]

    async def write(self, point: HttpPoint, value: Value) -> Value:
        route = (point.send or "").replace(PLACE, quote(as_text(value), safe=""))
        await self._routes.request(route, point.method, point.body and filled(point.body, value))
        return value
