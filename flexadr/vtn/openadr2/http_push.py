"""Posts to a VEN's own address, and only to one that the operator allows."""

import socket
import ssl
from functools import lru_cache

import aiohttp
from aiohttp.abc import ResolveResult
from aiohttp.resolver import ThreadedResolver

from flexadr.adapters.security.tls import client_context
from flexadr.core.errors import InputError, RefusedError
from flexadr.profiles.openadr2.codec import MEDIA_TYPE
from flexadr.vtn.openadr2.backend import PROFILE_A, Backend
from flexadr.vtn.push_addresses import AllowList
from flexadr.vtn.records import EnrolledVen

MAX_REPLY_BYTES = 2**20
_TIMEOUT_S = 10
_CONTEXTS_KEPT = 256
_HEADERS = {"Content-Type": MEDIA_TYPE, "Accept-Encoding": "identity"}


class _GuardedResolver(ThreadedResolver):
    """The addresses that are checked are the very ones connected to."""

    def __init__(self, allowed: AllowList) -> None:
        super().__init__()
        self._allowed = allowed

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        if kept := [each for each in found if self._allowed.may_resolve(host, port, each["host"])]:
            return kept
        raise OSError(0, "it leads to a private address that --push-allow does not list")


class HttpPush:
    def __init__(self, backend: Backend) -> None:
        self._settings, self._identities = backend.context.settings, backend.keys.identities
        self._session: aiohttp.ClientSession | None = None
        self._tls = lru_cache(_CONTEXTS_KEPT)(self._new_context)

    async def post(self, ven: EnrolledVen, service: str, body: bytes) -> bytes:
        """The reply's body. Raises `RefusedError`, which repeats nothing that the peer sent."""
        try:
            base = self._settings.allow_list.checked(ven.link.address)  # the list may have changed
        except InputError as error:
            raise RefusedError(str(error)) from None
        path = "/OpenADR2/Simple" + ("" if ven.protocol == PROFILE_A else "/2.0b")  # rule 511
        url = base.with_path(f"{base.path.rstrip('/').removesuffix(path)}{path}/{service}")
        tls = self._tls(ven.access.fingerprints) if url.scheme == "https" else True
        try:
            async with self._http().post(
                url, data=body, headers=_HEADERS, ssl=tls, allow_redirects=False
            ) as response:
                if response.status // 100 != 2:
                    raise RefusedError(f"{url} answered HTTP {response.status}")
                reply = bytearray()
                async for chunk in response.content.iter_any():
                    reply += chunk
                    if len(reply) > MAX_REPLY_BYTES:
                        raise RefusedError(f"{url} answered with over {MAX_REPLY_BYTES} bytes")
                return bytes(reply)
        except TimeoutError:
            raise RefusedError(f"{url} gave no answer in {_TIMEOUT_S} s") from None
        except aiohttp.ClientConnectorCertificateError as error:
            raise RefusedError(f"cannot trust {url}: {error.certificate_error}") from None
        except (aiohttp.ClientError, OSError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise RefusedError(f"cannot reach {url}: {cause}") from None

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()

    def _http(self) -> aiohttp.ClientSession:
        if self._session is None:
            resolver = _GuardedResolver(self._settings.allow_list)
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(resolver=resolver),
                timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
            )
        return self._session

    def _new_context(self, pinned: tuple[str, ...]) -> ssl.SSLContext:
        return client_context(next(iter(self._identities), None), self._settings.ca, pinned)
