"""From an HTTP request to a verified message, or to the status that refuses it."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from email.message import Message as MimeHeaders

from aiohttp import web

from flexadr.adapters.uftp.peer import Peer
from flexadr.core.errors import FlexadrError, RefusedError
from flexadr.profiles.uftp import codec, rules
from flexadr.profiles.uftp.errors import SignatureError, UnreadableError
from flexadr.profiles.uftp.messages import Message
from flexadr.profiles.uftp.parts import Role
from flexadr.profiles.uftp.signing import MAX_ENVELOPE_BYTES, read_envelope

KEY_NOT_FOUND = 419
BODY_TIMEOUT_S = 60


class UnknownPeerError(RefusedError):
    """No key or endpoint is known for that party, at least for now."""


# Gives the party of that domain and role, or raises UnknownPeerError.
FindPeer = Callable[[str, Role], Awaitable[Peer]]


class TransportError(FlexadrError):
    """The request is refused with an HTTP status. No UFTP response follows."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    def response(self) -> web.Response:
        reason = "Authentication Timeout" if self.status == KEY_NOT_FOUND else None
        return web.Response(status=self.status, reason=reason, text=f"{self}\n")


@dataclass(frozen=True)
class Received:
    """A message that earns HTTP 200. `signed` is the body as it came, and `payload` its content."""

    peer: Peer
    message: Message
    signed: bytes
    payload: bytes

    def check(self, known: rules.Knowledge) -> list[rules.Finding]:
        """The rules that it breaks. The first: the sender that it names must be its signer."""
        return rules.check(self.message, self.peer.domain, self.peer.role, known)


def _check_headers(headers: Mapping[str, str]) -> int:
    """The length of the body."""
    lowered = {name.lower(): value for name, value in headers.items()}
    length = lowered.get("content-length", "").strip()
    if not (length.isascii() and length.isdigit()):
        raise TransportError(411, "Content-Length is required")
    if len(length) > 18 or int(length) > MAX_ENVELOPE_BYTES:
        raise TransportError(413, f"the limit is {MAX_ENVELOPE_BYTES:,} bytes")
    mime = MimeHeaders()
    mime["Content-Type"] = lowered.get("content-type", "")
    is_xml = mime.get_content_type() in ("text/xml", "application/xml")
    if not is_xml or mime.get_content_charset("utf-8") not in ("utf-8", "utf8"):
        raise TransportError(400, "Content-Type must be text/xml in UTF-8")
    if lowered.get("content-encoding", "identity").lower() != "identity":
        raise TransportError(400, "the body must not be compressed")
    return int(length)


async def receive(body: bytes, headers: Mapping[str, str], find_peer: FindPeer) -> Received:
    """Raises TransportError with 400, 401, 411, 413 or 419.

    Nothing of the payload is parsed before its signature has been verified.
    """
    if _check_headers(headers) != len(body):
        raise TransportError(400, "the body is not as long as Content-Length says")
    try:
        envelope = read_envelope(body)
        peer = await find_peer(envelope.sender_domain, envelope.sender_role)
        payload = envelope.verify(peer.public_keys)
        return Received(peer, codec.decode(payload), body, payload)
    except UnreadableError as error:
        raise TransportError(400, str(error)) from None
    except SignatureError as error:
        raise TransportError(401, str(error)) from None
    except UnknownPeerError as error:
        raise TransportError(KEY_NOT_FOUND, str(error)) from None


async def _whole_body(request: web.BaseRequest) -> bytes:
    try:
        return await asyncio.wait_for(request.content.read(), BODY_TIMEOUT_S)
    except (OSError, web.RequestPayloadError):
        raise TransportError(408, f"the body did not come whole in {BODY_TIMEOUT_S} s") from None


async def receive_request(
    request: web.BaseRequest,
    find_peer: FindPeer,
    read: Callable[[web.BaseRequest], Awaitable[bytes]] = _whole_body,
) -> Received:
    """`receive` for aiohttp. It does not `read` a body that the headers already condemn."""
    _check_headers(request.headers)
    return await receive(await read(request), request.headers, find_peer)
