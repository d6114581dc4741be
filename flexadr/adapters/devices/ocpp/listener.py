"""The port on which chargers connect, each with its own password (security profiles 1 and 2)."""

import base64
import hmac
import logging
from collections.abc import Awaitable, Callable

from aiohttp import web

from flexadr.adapters.devices.ocpp.session import Session
from flexadr.adapters.devices.ocpp.settings import Ocpp
from flexadr.core.errors import InputError

log = logging.getLogger("flexadr.ven")

_VERSIONS = {"ocpp2.0.1": "2.0.1", "ocpp1.6": "1.6"}
_MAX_MESSAGE_BYTES = 256_000
_PING_S = 30.0
Serve = Callable[[Session], Awaitable[None]]


class Listener:
    def __init__(self, device: Ocpp) -> None:
        self._device = device
        self._chargers: dict[str, tuple[list[bytes], Serve]] = {}
        self._refused: set[str] = set()
        self._runner: web.ServerRunner | None = None

    def admit(self, device: Ocpp, serve: Serve) -> None:
        """Raises `InputError`."""
        if device.charger_id in self._chargers:
            raise InputError(f"another device has the charger_id {device.charger_id!r}")
        if (device.cert, device.key) != (self._device.cert, self._device.key):
            raise InputError(f"shares its port with {self._device.name!r}; give it the same cert")
        password = device.password.reveal()
        spellings = [password.encode()]
        if (
            len(password) >= 32
            and len(password) % 2 == 0
            and not password.strip("0123456789abcdefABCDEF")
        ):
            spellings.append(bytes.fromhex(password))  # a 1.6 key is set in hex, and sent as bytes
        logins = [device.charger_id.encode() + b":" + each for each in spellings]
        self._chargers[device.charger_id] = ([base64.b64encode(each) for each in logins], serve)

    async def open(self) -> None:
        """Raises `InputError`."""
        if self._runner is not None:
            return
        device, tls = self._device, None
        if device.cert:
            from flexadr.adapters.security.certificates import load_identity
            from flexadr.adapters.security.tls import server_context

            tls = server_context([load_identity(device.cert, device.key)])
        server = web.Server(self._handle, access_log=None)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.2)
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, device.listen, device.port, ssl_context=tls).start()
        except OSError as error:
            await self.close()
            raise InputError(
                f"cannot listen on {device.listen}:{device.port}: {error.strerror}; "
                "stop the VEN that has the port, or choose another"
            ) from None

    async def close(self) -> None:
        runner, self._runner = self._runner, None
        if runner is not None:
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        name = request.path.rpartition("/")[2]
        logins, serve = self._chargers.get(name, ([], None))
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        is_right = [hmac.compare_digest(shown.encode(errors="replace"), each) for each in logins]
        if serve is None or scheme.lower() != "basic" or not any(is_right):
            if (known := name if serve else "") not in self._refused:
                self._refused.add(known)
                cause = "has the wrong password" if serve else "is not in the site file"
                log.warning("a charger that calls itself %.50r %s", name, cause)
            return web.Response(status=401, headers={"WWW-Authenticate": 'Basic realm="OCPP"'})
        socket = web.WebSocketResponse(
            protocols=tuple(_VERSIONS),
            heartbeat=_PING_S,
            max_msg_size=_MAX_MESSAGE_BYTES,
            compress=False,
            timeout=1.0,
        )
        if socket.can_prepare(request).protocol is None:
            return web.Response(status=400, text="use a WebSocket with ocpp1.6 or ocpp2.0.1")
        await socket.prepare(request)
        self._refused.discard(name)
        await serve(Session(socket, _VERSIONS[socket.ws_protocol or ""]))
        return socket
