"""Calls to subscribers' addresses, which must not become a way into the VTN's own network."""

import hmac
import secrets
import socket
from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from functools import partial
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import Any

import aiohttp
from yarl import URL

from flexadr.adapters.security.tls import client_context
from flexadr.core.errors import RefusedError
from flexadr.profiles.openadr3.objects import ObjectOperation
from flexadr.vtn.openadr3.settings import WebhookSettings

Networks = Collection[IPv4Network | IPv6Network]
_TIMEOUT = aiohttp.ClientTimeout(total=10)
_MAX_ECHO_BYTES = 1024
_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")
_NOT_PUBLIC = (IPv4Network("192.0.0.0/24"), IPv6Network("2001::/23"))
_BARRED = "its address is private, or it is not HTTPS; the operator can list it in webhooks.allow"


class CallbackError(RefusedError):
    """Its message says why, and holds nothing that the other end sent."""


def is_public(address: IPv4Address | IPv6Address) -> bool:
    """An IPv6 address that wraps an IPv4 one is judged by that."""
    if isinstance(address, IPv6Address):
        wrapped = IPv4Address(int(address) % 2**32) if address in _NAT64 else address.sixtofour
        if wrapped is not None or address not in _UNICAST:
            return wrapped is not None and is_public(wrapped)
    special = address.is_multicast or any(address in each for each in _NOT_PUBLIC)
    return address.is_global and not special


def may_connect(host: str, allowed: Networks, *, secure: bool) -> bool:
    """`host` is the address that is about to be connected to, never a name."""
    try:
        address = ip_address(host)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in each for each in allowed) or (secure and is_public(address))


class Callbacks:
    def __init__(self, settings: WebhookSettings) -> None:
        self._settings = settings
        self._tls = client_context(ca=settings.ca) if settings.ca else None
        self._sessions: dict[bool, aiohttp.ClientSession] = {}

    async def close(self) -> None:
        while self._sessions:
            await self._sessions.popitem()[1].close()

    async def challenge(self, target: ObjectOperation) -> None:
        """Raises `CallbackError` unless the address echoes a random value."""
        value, body = secrets.token_hex(16), b""
        try:
            async with self._call("GET", target, params={"echo": value}) as response:
                while part := await response.content.read(_MAX_ECHO_BYTES - len(body)):
                    body += part
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise _failure(error) from None
        if response.status != 200 or not hmac.compare_digest(body.strip(b'" \r\n'), value.encode()):
            raise CallbackError("it must answer a GET with 200, and the query's `echo` as the body")

    async def post(self, target: ObjectOperation, body: bytes) -> int:
        """Returns the HTTP status. Raises `CallbackError` if there is none."""
        try:
            async with self._call("POST", target, data=body) as response:
                return response.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise _failure(error) from None

    def _call(
        self, method: str, target: ObjectOperation, **content: Any
    ) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        url = URL(target.callback_url)
        schemes = ("https", "http") if self._settings.allow else ("https",)
        if url.scheme not in schemes or not url.host or url.user or url.password:
            raise CallbackError("must be HTTPS (or listed in webhooks.allow), without a login")
        headers = {"Content-Type": "application/json"} if method == "POST" else {}
        if token := target.bearer_token:
            if not (token.isascii() and token.isprintable()):
                raise CallbackError("its bearerToken must be printable ASCII, to fit in a header")
            headers["Authorization"] = f"Bearer {token}"
        session = self._session(url.scheme == "https")
        return session.request(method, url, headers=headers, allow_redirects=False, **content)

    def _session(self, secure: bool) -> aiohttp.ClientSession:
        if secure not in self._sessions:
            connector = aiohttp.TCPConnector(
                ssl=(self._tls or client_context()) if secure else True,
                limit=0,
                resolver=aiohttp.ThreadedResolver(),
                socket_factory=partial(self._socket, secure),
            )
            self._sessions[secure] = aiohttp.ClientSession(
                connector=connector,
                timeout=_TIMEOUT,
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
                skip_auto_headers=["Accept-Encoding"],
            )
        return self._sessions[secure]

    def _socket(self, secure: bool, found: aiohttp.AddrInfoType) -> socket.socket:
        """Every connection starts here, after the name is resolved, so DNS cannot get round it."""
        family, kind, protocol, _, address = found
        if not may_connect(str(address[0]), self._settings.allow, secure=secure):
            raise OSError(_BARRED)
        return socket.socket(family, kind, protocol)


def _failure(error: Exception) -> CallbackError:
    if _BARRED in str(getattr(error, "os_error", "")):
        return CallbackError(_BARRED)
    if isinstance(error, aiohttp.ClientSSLError):
        return CallbackError("its TLS handshake failed, or its certificate is not trusted")
    return CallbackError("it cannot be reached, or did not answer within 10 s")
