"""The HTTP side of 2.0: statuses, media types, credentials and compression."""

import asyncio
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache, partial

from aiohttp import web

from flexadr.profiles.openadr2 import messages
from flexadr.profiles.openadr2.codec import MEDIA_TYPE, encode
from flexadr.profiles.openadr2.errors import Code, DecodeError, Fault
from flexadr.profiles.openadr2.parts import Result
from flexadr.profiles.openadr2.profile_a import encode_a
from flexadr.profiles.openadr2.reception import Received
from flexadr.vtn.bodies import ROOM, BodyError, no_room, read_body, unpacked
from flexadr.vtn.connections import Connection, DirectHandler, Reply, connection_of
from flexadr.vtn.errors import StorageError
from flexadr.vtn.heads import Head
from flexadr.vtn.openadr2.backend import PROFILE_A, PROFILE_B
from flexadr.vtn.openadr2.client_certificates import CertificateError, shown_fingerprint
from flexadr.vtn.openadr2.dispatch import idle_reply
from flexadr.vtn.openadr2.forms import Passed, caller_of
from flexadr.vtn.openadr2.gate import Proof, TooFastError, looks_signed
from flexadr.vtn.openadr2.known_answers import KnownAnswers
from flexadr.vtn.openadr2.known_polls import KnownPolls
from flexadr.vtn.openadr2.packing import gzip
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.bundle import Services

PATH_A = "/OpenADR2/Simple"
PATH = f"{PATH_A}/2.0b"
SERVICES = ("OadrPoll", "EiEvent", "EiReport", "EiOpt", "EiRegisterParty")

_HEADERS = f"Content-Type: {MEDIA_TYPE}\r\nAccept-Encoding: gzip\r\n".encode()  # RFC 7694
_GZIP_HEADERS = _HEADERS + b"Content-Encoding: gzip\r\n"
_STATUS_HEADERS = {401: b'WWW-Authenticate: Basic realm="OpenADR"\r\n', 503: b"Retry-After: 1\r\n"}
_CODES = {401: Code.NOT_REGISTERED, 501: Code.NOT_ALLOWED, 503: Code.DEPLOYMENT_OTHER}
_TAKES_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)
_DECODED_ON_THE_LOOP_BYTES = 2**18
_PATHS = {f"{PATH}/{service}": (PROFILE_B, service) for service in SERVICES}
_PATHS[f"{PATH_A}/EiEvent"] = (PROFILE_A, "EiEvent")
_REFUSED = (CertificateError, BodyError, DecodeError, TooFastError, StorageError)


def _refusal(profile: str, status: int, code: Code, description: str) -> Reply:
    message = messages.Response(result=Result(code=int(code), description=description))
    body = encode_a(message) if profile == PROFILE_A else encode(message)
    return Reply(status, _HEADERS + _STATUS_HEADERS.get(status, b""), body)


def _for_aiohttp(reply: Reply) -> web.Response:
    lines = (line.partition(": ") for line in reply.headers.decode().splitlines())
    headers = {name: value for name, _, value in lines}
    return web.Response(status=reply.status, body=reply.body, headers=headers)


@lru_cache(maxsize=64)
def _is_xml(content_type: str) -> bool:
    return content_type.partition(";")[0].strip().lower() == MEDIA_TYPE


@lru_cache(maxsize=64)
def _takes_gzip(accept_encoding: str) -> bool:
    return _TAKES_GZIP.search(accept_encoding) is not None


def _packed(body: bytes, asked: Mapping[str, str], closes: bool = False) -> Reply:
    if _takes_gzip(asked.get("accept-encoding", "")):
        return Reply(200, _GZIP_HEADERS, gzip(body), closes)
    return Reply(200, _HEADERS, body, closes)


class OpenAdr2Endpoint:
    """A request meets the same checks whether it comes directly or through aiohttp."""

    def __init__(self, services: Services) -> None:
        self._services, self._dispatcher = services, services.openadr2
        self._settings = services.settings
        self._fingerprint_header = services.settings.fingerprint_header.lower()
        self._large_turn, self._peers = asyncio.Lock(), services.context.database.peers
        self.idle_polls, self._known_answers = KnownPolls(services), KnownAnswers(services)

    def attach(self, router: web.UrlDispatcher) -> None:
        for path, place in _PATHS.items():
            router.add_route("*", path, partial(self._serve_lent, *place))
        router.add_route("*", "/OpenADR2/{rest:.*}", self._unknown)

    def direct_handlers(self) -> dict[str, DirectHandler]:
        return {path: partial(self._serve_direct, *place) for path, place in _PATHS.items()}

    async def _unknown(self, request: web.Request) -> web.Response:
        known = f"post to {PATH}/ followed by one of {', '.join(SERVICES)}"
        words = f"{known}; 2.0a to {PATH_A}/EiEvent"
        return _for_aiohttp(_refusal(PROFILE_B, 404, Code.NOT_RECOGNISED, words))

    async def _serve_direct(
        self,
        profile: str,
        service: str,
        connection: Connection,
        head: Head,
        authorization: str | None,
        request: bytes,
    ) -> Reply:
        headers = head.headers
        try:
            if service == "EiEvent" and (
                known := await self._known_answers.reply(connection, request)
            ):
                return known
            shown = (headers.get(self._fingerprint_header, ""),)
            admit = partial(self._admitted, connection, headers, authorization, shown)
            proof = await self._proof(service, admit) if self._peers.possible else admit()
            body = unpacked(request[len(request) - head.length :], headers.get("content-encoding"))
            sent, message, ven = await self._exchange(profile, service, body, proof, admit)
        except _REFUSED as error:
            return self._refused(profile, error)._replace(closes=head.closes)
        reply = _packed(sent, headers, head.closes)
        if ven is not None:
            passed = Passed(request, authorization, ven, proof.fingerprint)
            if isinstance(message, messages.CreatedEvent):
                self._known_answers.remember(passed, message, sent, reply)
            elif sent == idle_reply(ven.id):
                self.idle_polls.remember(passed, reply)
        return reply

    async def _serve_lent(self, profile: str, service: str, request: web.Request) -> web.Response:
        headers = request.headers
        try:
            if request.method != "POST":
                raise BodyError(501, "OpenADR takes only POST")
            if (connection := connection_of(request)) is None:
                raise BodyError(408, "the connection has been closed")
            shown = headers.getall(self._fingerprint_header, [])
            admit = partial(
                self._admitted, connection, headers, headers.get("Authorization"), shown
            )
            proof = await self._proof(service, admit)
            body = await read_body(request)
            sent, _, _ = await self._exchange(profile, service, body, proof, admit)
            reply = _packed(sent, headers)
        except _REFUSED as error:
            reply = self._refused(profile, error)
        return _for_aiohttp(reply)

    async def _proof(self, service: str, admit: Callable[[], Proof]) -> Proof:
        """Only a poll is tried before catching up with the other workers."""
        if service == "OadrPoll" and self._peers.in_step:
            with suppress(BodyError):
                return admit()
        await self._peers.catch_up()
        return admit()

    def _admitted(
        self,
        connection: Connection,
        headers: Mapping[str, str],
        authorization: str | None,
        fingerprints: Sequence[str],
    ) -> Proof:
        """All that can be checked before the body."""
        shown, caller = shown_fingerprint(connection, fingerprints, self._settings), None
        if authorization is not None or not (shown or self._settings.takes_names_on_trust):
            caller = caller_of(self._services.roster, authorization or "")
            if caller is None:
                raise BodyError(401, "send the VEN's client_id and client_secret by HTTP Basic")
        if not _is_xml(headers.get("content-type", "")):
            raise BodyError(406, f"the Content-Type must be {MEDIA_TYPE}")
        return Proof(caller, shown)

    async def _exchange(
        self, profile: str, service: str, body: bytes, proof: Proof, admit: Callable[[], Proof]
    ) -> tuple[bytes, messages.Message, EnrolledVen | None]:
        """The reply, the message and, if that is an unsigned poll or answer in 2.0b, its VEN."""
        read, small = self._dispatcher.gate.read, len(body) <= _DECODED_ON_THE_LOOP_BYTES
        received = read(body) if small else await self._read_large(body)
        if received.profile != profile:
            right = PATH if profile == PROFILE_A else PATH_A
            raise BodyError(406, f"this is OpenADR {received.profile}; post it under {right}")
        is_poll = type(received.message) is messages.Poll
        if self._peers.possible and is_poll:
            is_idle = self._peers.in_step and self._dispatcher.is_plainly_idle(
                received, body, proof
            )
            if not is_idle:
                await self._peers.catch_up()
                proof = admit()
        is_common = is_poll or type(received.message) is messages.CreatedEvent
        may_recur = is_common and profile == PROFILE_B and not looks_signed(body)
        ven = self._dispatcher.gate.presumed(received, proof) if may_recur else None
        sent = await self._dispatcher.reply(service, received, body, proof)
        return sent, received.message, ven

    async def _read_large(self, body: bytes) -> Received:
        """One at a time, since a tree takes many times the memory of its text."""
        if not ROOM.take(len(body)):
            raise no_room()
        try:
            async with self._large_turn:
                return await asyncio.to_thread(self._dispatcher.gate.read, body)
        finally:
            ROOM.give_back(len(body))

    def _refused(self, profile: str, error: Exception) -> Reply:
        if isinstance(error, CertificateError):
            return _refusal(profile, 403, Code.NOT_REGISTERED, str(error))
        if isinstance(error, BodyError):
            code = _CODES.get(error.status, Code.COMPLIANCE_OTHER)
            return _refusal(profile, error.status, code, str(error))
        if isinstance(error, DecodeError):
            status = 413 if error.fault is Fault.TOO_LARGE else 406
            return _refusal(profile, status, Code.COMPLIANCE_OTHER, str(error))
        if isinstance(error, TooFastError):
            limit = f"over the limit of {self._settings.rate_limit:g} requests a second"
            return _refusal(profile, 503, Code.DEPLOYMENT_OTHER, limit)
        lost = "the VTN's database failed; send it again later"
        return _refusal(profile, 503, Code.DEPLOYMENT_OTHER, lost)
