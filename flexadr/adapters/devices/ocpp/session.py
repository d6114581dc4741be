"""OCPP-J's calls, results and errors over one WebSocket, checked against the standard's schemas."""

# mypy: disable-error-code="import-untyped"

import asyncio
import json
import logging
import secrets
from collections.abc import Callable
from typing import Any

from aiohttp import WSMsgType, web
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack, validate_payload

from flexadr.adapters.devices.link import DeviceError, OfflineError

log = logging.getLogger("flexadr.ven")

Payload = dict[str, Any]
_LEAST_GAP_S = 0.005  # at most 200 messages a second


class UnknownActionError(DeviceError):
    """The charger asks for something that we do not do."""


class Session:
    """`version` is "1.6" or "2.0.1"."""

    def __init__(self, socket: web.WebSocketResponse, version: str) -> None:
        self._socket, self.version = socket, version
        self._turn = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Any]] = {}

    async def serve(
        self, answer: Callable[[str, Payload], Payload], then: Callable[[], None]
    ) -> None:
        """Until the connection ends. `then` is called after each answer has gone."""
        try:
            async for frame in self._socket:
                try:
                    message = unpack(frame.data) if frame.type is WSMsgType.TEXT else None
                except (OCPPError, RecursionError, ValueError):
                    message = None
                if isinstance(message, Call):
                    await self._socket.send_str(json.dumps(await self._reply(message, answer)))
                    then()
                elif message is not None:
                    waiting = self._awaited.get(str(message.unique_id))
                    if waiting is not None and not waiting.done():
                        waiting.set_result(message)
                await asyncio.sleep(_LEAST_GAP_S)
        except ConnectionError:
            pass
        finally:
            for waiting in self._awaited.values():
                if not waiting.done():
                    waiting.set_result(None)

    async def call(self, action: str, payload: Payload) -> Payload:
        """One at a time, as OCPP-J demands. Raises `DeviceError`; the caller keeps the time."""
        key = secrets.token_hex(8)
        async with self._turn:
            waiting = self._awaited[key] = asyncio.get_running_loop().create_future()
            try:
                await self._socket.send_str(json.dumps([2, key, action, payload]))
                reply = await waiting
            finally:
                del self._awaited[key]
        if isinstance(reply, CallError):
            raise DeviceError(f"it answers {action} with {reply.error_code!r:.60}")
        if not isinstance(reply, CallResult):
            raise OfflineError("it has closed the connection")
        return reply.payload if isinstance(reply.payload, dict) else {}

    async def close(self) -> None:
        await self._socket.close()

    async def _reply(self, call: Any, answer: Callable[[str, Payload], Payload]) -> list[object]:
        try:
            if not str(call.action).isalnum():  # the library makes a file's name of it
                raise UnknownActionError
            await validate_payload(call, self.version)
            return [3, call.unique_id, answer(call.action, call.payload)]
        except UnknownActionError:
            return [4, call.unique_id, "NotImplemented", "", {}]
        except OCPPError as error:
            log.debug("a charger's %.40r is refused: %s", call.action, error.code)
            return [4, call.unique_id, error.code, "", {}]
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
            return [4, call.unique_id, "InternalError", "", {}]
