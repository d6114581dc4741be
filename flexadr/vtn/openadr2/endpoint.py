"""The HTTP side of 2.0: statuses, media types, credentials and compression."""

import asyncio
import base64
import re
import zlib
from functools import partial

from aiohttp import web

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import MEDIA_TYPE, encode
from flexadr.profiles.openadr2.errors import Code, DecodeError, Fault
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.vtn.bodies import BodyError, read_body
from flexadr.vtn.errors import StorageError
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B
from flexadr.vtn.openadr2.client_certificates import CertificateError, shown_fingerprint
from flexadr.vtn.openadr2.gate import Proof, TooFastError
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services

PATH_A = "/OpenADR2/Simple"
PATH = f"{PATH_A}/2.0b"
SERVICES = ("OadrPoll", "EiEvent", "EiReport", "EiOpt", "EiRegisterParty")

_HEADERS = {"Content-Type": MEDIA_TYPE, "Accept-Encoding": "gzip"}  # RFC 7694
_GZIP_HEADERS = _HEADERS | {"Content-Encoding": "gzip"}
_STATUS_HEADERS = {
    401: {"WWW-Authenticate": 'Basic realm="OpenADR"'},
    503: {"Retry-After": "1"},
}
_CODES = {401: Code.NOT_REGISTERED, 501: Code.NOT_ALLOWED}
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)
_DECODED_ON_THE_LOOP_BYTES = 2**20
_SMALL_REPLY_BYTES = 2048


def _refusal(profile: str, status: int, code: Code, description: str) -> web.Response:
    message = messages.Response(result=Result(code=int(code), description=description))
    body = encode_a(message) if profile == PROFILE_A else encode(message)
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
        self._services, self._dispatcher = services, services.openadr2

    def attach(self, router: web.UrlDispatcher) -> None:
        for service in SERVICES:
            router.add_route("*", f"{PATH}/{service}", partial(self._serve, PROFILE_B, service))
        router.add_route("*", f"{PATH_A}/EiEvent", partial(self._serve, PROFILE_A, "EiEvent"))
        router.add_route("*", "/OpenADR2/{rest:.*}", self._unknown)

    async def _unknown(self, request: web.Request) -> web.Response:
        known = f"post to {PATH}/ followed by one of {', '.join(SERVICES)}"
        return _refusal(PROFILE_B, 404, Code.NOT_RECOGNISED, f"{known}; 2.0a to {PATH_A}/EiEvent")

    async def _serve(self, profile: str, service: str, request: web.Request) -> web.Response:
        try:
            reply = await self._reply(profile, service, request)
        except CertificateError as error:
            return _refusal(profile, 403, Code.NOT_REGISTERED, str(error))
        except BodyError as error:
            code = _CODES.get(error.status, Code.COMPLIANCE_OTHER)
            return _refusal(profile, error.status, code, str(error))
        except DecodeError as error:
            status = 413 if error.fault is Fault.TOO_LARGE else 406
            return _refusal(profile, status, Code.COMPLIANCE_OTHER, str(error))
        except TooFastError:
            limit = f"over the limit of {self._services.settings.rate_limit:g} requests a second"
            return _refusal(profile, 503, Code.DEPLOYMENT_OTHER, limit)
        except StorageError:
            lost = "nothing was stored; send it again later"
            return _refusal(profile, 503, Code.DEPLOYMENT_OTHER, lost)
        if _TAKES_GZIP.search(request.headers.get("Accept-Encoding", "")):
            return web.Response(body=_gzip(reply), headers=_GZIP_HEADERS)
        return web.Response(body=reply, headers=_HEADERS)

    async def _reply(self, profile: str, service: str, request: web.Request) -> bytes:
        if request.method != "POST":
            raise BodyError(501, "OpenADR takes only POST")
        proof = self._proof(request)
        media_type = request.headers.get("Content-Type", "").partition(";")[0].strip().lower()
        if media_type != MEDIA_TYPE:
            raise BodyError(406, f"the Content-Type must be {MEDIA_TYPE}")
        body, read = await read_body(request), self._dispatcher.gate.read
        small = len(body) <= _DECODED_ON_THE_LOOP_BYTES
        received = read(body) if small else await asyncio.to_thread(read, body)
        if received.profile != profile:
            right = PATH if profile == PROFILE_A else PATH_A
            raise BodyError(406, f"this is OpenADR {received.profile}; post it under {right}")
        return await self._dispatcher.reply(service, received, body, proof)

    def _proof(self, request: web.Request) -> Proof:
        settings, authorization = self._services.settings, request.headers.get("Authorization")
        shown = shown_fingerprint(request, settings)
        if authorization is None and (shown or settings.takes_names_on_trust):
            return Proof(None, shown)
        if (caller := self._caller(authorization or "")) is None:
            raise BodyError(401, "send the VEN's client_id and client_secret by HTTP Basic")
        return Proof(caller, shown)

    def _caller(self, authorization: str) -> EnrolledVen | None:
        scheme, _, encoded = authorization.partition(" ")
        try:
            client_id, _, secret = base64.b64decode(encoded).decode().partition(":")
        except ValueError:
            return None
        roster = self._services.roster
        return roster.with_credentials(client_id, secret) if scheme.lower() == "basic" else None
