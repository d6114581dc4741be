"""The HTTP side of 2.0b: statuses, media types, credentials and compression."""

import asyncio
import base64
import re
import zlib

from aiohttp import web

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import MEDIA_TYPE, decode, encode
from flexadr.profiles.openadr2.errors import Code, DecodeError, Fault
from flexadr.profiles.openadr2.parts import Result
from flexadr.vtn.bodies import BodyError, read_body
from flexadr.vtn.errors import StorageError
from flexadr.vtn.openadr2.dispatch import Dispatcher, TooFastError
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services

PATH = "/OpenADR2/Simple/2.0b"
SERVICES = ("OadrPoll", "EiEvent", "EiReport", "EiOpt", "EiRegisterParty")

_HEADERS = {"Content-Type": MEDIA_TYPE, "Accept-Encoding": "gzip"}  # RFC 7694
_GZIP_HEADERS = _HEADERS | {"Content-Encoding": "gzip"}
_STATUS_HEADERS = {
    401: {"WWW-Authenticate": 'Basic realm="OpenADR"'},
    503: {"Retry-After": "1"},
}
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)
_DECODED_ON_THE_LOOP_BYTES = 2**20
_SMALL_REPLY_BYTES = 2048


def _refusal(status: int, code: Code, description: str) -> web.Response:
    body = encode(messages.Response(result=Result(code=int(code), description=description)))
    return web.Response(
        status=status, body=body, headers=_HEADERS | _STATUS_HEADERS.get(status, {})
    )


def _gzip(body: bytes) -> bytes:
    # Setting up zlib's usual tables costs more than the rest of an idle poll.
    window_bits, memory = (9, 1) if len(body) < _SMALL_REPLY_BYTES else (13, 6)
    packer = zlib.compressobj(1, zlib.DEFLATED, 16 + window_bits, memory)
    return packer.compress(body) + packer.flush()


class OpenAdr2Endpoint:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._dispatcher = Dispatcher(services)

    def attach(self, router: web.UrlDispatcher) -> None:
        for service in SERVICES:
            router.add_route("*", f"{PATH}/{service}", self._serve)
        router.add_route("*", "/OpenADR2/{rest:.*}", self._unknown)

    async def _unknown(self, request: web.Request) -> web.Response:
        known = f"post to {PATH}/ followed by one of {', '.join(SERVICES)}"
        return _refusal(404, Code.NOT_RECOGNISED, known)

    async def _serve(self, request: web.Request) -> web.Response:
        if request.method != "POST":
            return _refusal(501, Code.NOT_ALLOWED, "OpenADR takes only POST")
        headers, caller = request.headers, None
        if "Authorization" in headers or self._services.settings.behind_proxy:
            caller = self._caller(headers.get("Authorization", ""))
            if caller is None:
                hint = "send the VEN's client_id and client_secret by HTTP Basic"
                return _refusal(401, Code.NOT_REGISTERED, hint)
        media_type = headers.get("Content-Type", "").partition(";")[0].strip().lower()
        if media_type != MEDIA_TYPE:
            return _refusal(406, Code.COMPLIANCE_OTHER, f"the Content-Type must be {MEDIA_TYPE}")
        try:
            body = await read_body(request)
            small = len(body) <= _DECODED_ON_THE_LOOP_BYTES
            message = decode(body) if small else await asyncio.to_thread(decode, body)
            reply = await self._dispatcher.reply(request.path[len(PATH) + 1 :], message, caller)
        except BodyError as error:
            return _refusal(error.status, Code.COMPLIANCE_OTHER, str(error))
        except DecodeError as error:
            status = 413 if error.fault is Fault.TOO_LARGE else 406
            return _refusal(status, Code.COMPLIANCE_OTHER, str(error))
        except TooFastError:
            limit = f"over the limit of {self._services.settings.rate_limit:g} requests a second"
            return _refusal(503, Code.DEPLOYMENT_OTHER, limit)
        except StorageError:
            return _refusal(503, Code.DEPLOYMENT_OTHER, "nothing was stored; send it again later")
        if _TAKES_GZIP.search(headers.get("Accept-Encoding", "")):
            return web.Response(body=_gzip(reply), headers=_GZIP_HEADERS)
        return web.Response(body=reply, headers=_HEADERS)

    def _caller(self, authorization: str) -> EnrolledVen | None:
        scheme, _, encoded = authorization.partition(" ")
        try:
            client_id, _, secret = base64.b64decode(encoded).decode().partition(":")
        except ValueError:
            return None
        roster = self._services.roster
        return roster.with_credentials(client_id, secret) if scheme.lower() == "basic" else None
