"""The HTTP server on which a VEN takes the VTN's pushes."""

import asyncio
import ssl
from datetime import timedelta
from http import HTTPStatus

from aiohttp import web
from yarl import URL

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2.codec import MEDIA_TYPE
from flexadr.profiles.openadr2.schema import MAX_BYTES
from flexadr.ven.openadr2.carrier import PushRefusal, TakePush

_SERVICES = ("EiEvent", "EiReport", "EiRegisterParty")
_MAX_AT_ONCE = 8


class Listener:
    """Some VTNs add only the service to the address, and others the whole standard path."""

    def __init__(
        self, base: URL, bind: tuple[str, int], tls: ssl.SSLContext | None, timeout: timedelta
    ) -> None:
        self.address = str(base).rstrip("/")
        self._prefix = base.path.rstrip("/")
        self._bind, self._tls, self._timeout_s = bind, tls, timeout.total_seconds()
        self._runner: web.AppRunner | None = None
        self._busy = 0

    async def open(self, take: TakePush) -> None:
        async def handle(request: web.Request) -> web.Response:
            self._busy += 1
            try:
                service = self._service(request)
                body = await take(await self._read(request), service)
            except PushRefusal as refusal:
                return web.Response(status=refusal.status, text=str(refusal))
            finally:
                self._busy -= 1
            return web.Response(body=body, content_type=MEDIA_TYPE)

        app = web.Application(client_max_size=MAX_BYTES)
        app.router.add_route("*", "/{path:.*}", handle)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        host, port = self._bind
        try:
            await web.TCPSite(self._runner, host, port, ssl_context=self._tls).start()
        except OSError as error:
            await self.close()
            raise InputError(
                f"cannot listen for pushes on {host}, port {port}: {error.strerror}; "
                "choose another with push_url or listen"
            ) from None

    async def close(self) -> None:
        runner, self._runner = self._runner, None
        if runner is not None:
            await runner.cleanup()

    def _service(self, request: web.Request) -> str:
        base, _, service = request.path.rpartition("/")
        paths = (self._prefix + end for end in ("", "/OpenADR2/Simple", "/OpenADR2/Simple/2.0b"))
        if request.method != "POST":
            raise PushRefusal(HTTPStatus.NOT_IMPLEMENTED, "only POST is served")
        if service not in _SERVICES or base not in paths:
            raise PushRefusal(HTTPStatus.NOT_FOUND, f"the services are {', '.join(_SERVICES)}")
        if request.content_type != MEDIA_TYPE:
            raise PushRefusal(HTTPStatus.NOT_ACCEPTABLE, f"the Content-Type must be {MEDIA_TYPE}")
        if self._busy > _MAX_AT_ONCE:
            raise PushRefusal(HTTPStatus.SERVICE_UNAVAILABLE, "too many pushes at once")
        return service

    async def _read(self, request: web.Request) -> bytes:
        try:
            async with asyncio.timeout(self._timeout_s):
                return await request.read()
        except TimeoutError:
            raise PushRefusal(HTTPStatus.REQUEST_TIMEOUT, "the body took too long") from None
        except (web.RequestPayloadError, ConnectionError):
            raise PushRefusal(HTTPStatus.BAD_REQUEST, "the body cannot be read") from None
