"""What moves a VEN's messages as bytes, and the usual way of doing so: HTTP."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import TYPE_CHECKING, Protocol

from yarl import URL

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.codec import MEDIA_TYPE
from flexadr.ven.http_client import HttpClient, Reply, shown

if TYPE_CHECKING:
    from flexadr.ven.openadr2.listener import Listener

# Takes a pushed body and the service that it came to ("": not known), and gives the reply's body.
TakePush = Callable[[bytes, str], Awaitable[bytes]]


class PushRefusal(InputError):
    """A pushed message gets no answer from the application, only this status."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Carrier(Protocol):
    name: str  # oadrTransportName
    max_values: int  # in one report message

    @property
    def address(self) -> str:
        """Where the VTN is to push, or "" if the VEN polls."""

    def where(self, service: str) -> str:
        """For a log line, so with nothing secret."""

    async def open(self, take: TakePush, on_lost: Callable[[], None]) -> None:
        """Be ready for pushes, without waiting for the VTN. Raises `InputError`."""

    async def connect(self) -> None:
        """Make sure of any standing connection. Raises `LinkError`."""

    async def post(self, service: str, body: bytes) -> Reply:
        """Raises `LinkError`."""

    async def close(self) -> None: ...


def with_usual_path(base: URL, profile: str) -> URL:
    """Rule 511, for a URL that has no path."""
    path = "OpenADR2/Simple" if profile == "2.0a" else "OpenADR2/Simple/2.0b"
    return base if base.path.strip("/") else (base / path).with_query(base.query)


class HttpCarrier:
    name = "simpleHttp"
    max_values = 2000  # a day's flexibility map, and under 1 MiB as plain XML

    def __init__(self, base: URL, http: HttpClient, listener: "Listener | None") -> None:
        self._base, self._http, self._listener = base, http, listener
        self._urls: dict[str, URL] = {}

    @property
    def address(self) -> str:
        return self._listener.address if self._listener else ""

    def where(self, service: str) -> str:
        return shown(self._url(service))

    async def open(self, take: TakePush, on_lost: Callable[[], None]) -> None:
        if self._listener is not None:
            await self._listener.open(take)

    async def connect(self) -> None:
        """Each request makes its own."""

    async def post(self, service: str, body: bytes) -> Reply:
        return await self._http.post(self._url(service), body, MEDIA_TYPE)

    async def close(self) -> None:
        if self._listener is not None:
            await self._listener.close()
        await self._http.close()

    def _url(self, service: str) -> URL:
        if service not in self._urls:
            self._urls[service] = (self._base / service).with_query(self._base.query)
        return self._urls[service]
