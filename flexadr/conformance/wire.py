"""HTTP as the tester needs it: nothing added, followed or unpacked unseen."""

import asyncio
import ssl
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import timedelta

import aiohttp
from aiohttp import web
from yarl import URL

from flexadr.adapters.urls import parse_web_url
from flexadr.conformance.case import FailError
from flexadr.conformance.evidence import Exchange, Recorder
from flexadr.core.errors import InputError

MAX_BODY_BYTES = 8 * 1024 * 1024


class NoReplyError(FailError):
    """No HTTP reply came: the connection failed, broke or timed out."""


@dataclass(frozen=True)
class Request:
    """Header names are in lower case. A `chunked` body is sent without Content-Length."""

    method: str
    url: str
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""
    chunked: bool = False


@dataclass(frozen=True)
class Reply:
    """Header names are in lower case. `body` is as it came, perhaps compressed."""

    status: int
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""


Transport = Callable[[Request], Awaitable[Reply]]


def content(sent: Request | Reply) -> bytes:
    """The body, unpacked if it is gzip. What cannot be unpacked is given as it came."""
    if "gzip" not in sent.headers.get("content-encoding", "").lower():
        return sent.body
    try:
        return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(sent.body, MAX_BODY_BYTES + 1)
    except zlib.error:
        return sent.body


def media_type(sent: Request | Reply) -> str:
    return sent.headers.get("content-type", "").partition(";")[0].strip().lower()


def record(recorder: Recorder, request: Request, reply: Reply, by_tester: bool = True) -> Exchange:
    asked = recorder.spell(f"{request.method} {request.url}", request.headers, content(request))
    answered = recorder.spell(f"HTTP {reply.status}", reply.headers, content(reply))
    return recorder.record(asked, answered, by_tester=by_tester)


def parse_url(text: str) -> URL:
    """Raises InputError, without repeating the text, which may hold a password."""
    url = parse_web_url(text, "that is not a URL; write it like http://127.0.0.1:8080")
    if url.user is not None or url.password is not None or url.query_string:
        raise InputError("the URL may hold no user, password or query; take them out")
    return url


@asynccontextmanager
async def connected(timeout: timedelta, tls: ssl.SSLContext | None) -> AsyncIterator[Transport]:
    """A transport that raises NoReplyError. `timeout` is in real time."""
    async with aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=timeout.total_seconds()),
        auto_decompress=False,
        skip_auto_headers=("Accept-Encoding", "Content-Type"),
        connector=aiohttp.TCPConnector(ssl=tls or True, force_close=True),
    ) as session:

        async def send(request: Request) -> Reply:
            try:
                async with session.request(
                    request.method,
                    request.url,
                    headers=request.headers,
                    data=request.body or None,
                    chunked=request.chunked or None,
                    allow_redirects=False,
                ) as reply:
                    return Reply(reply.status, _lowered(reply.headers), await _read(reply.content))
            except TimeoutError:
                raise NoReplyError(f"no reply came in {timeout.total_seconds():g} s") from None
            except aiohttp.ClientConnectorError as error:
                raise NoReplyError(f"no reply came: {error}") from None
            except (aiohttp.ClientError, OSError) as error:  # their text may quote our headers
                raise NoReplyError(f"no reply came: {type(error).__name__}") from None

        yield send


@asynccontextmanager
async def serving(
    answer: Transport, port: int = 0, tls: ssl.SSLContext | None = None
) -> AsyncIterator[str]:
    """Listen on loopback, and yield the origin. Raises InputError if the port is taken."""

    async def handle(incoming: web.BaseRequest) -> web.Response:
        try:
            body = await asyncio.wait_for(_read(incoming.content), 30)
        except (OSError, web.RequestPayloadError):
            return web.Response(status=408)
        headers = _lowered(incoming.headers)
        chunked = "chunked" in headers.get("transfer-encoding", "").lower()
        reply = await answer(Request(incoming.method, incoming.raw_path, headers, body, chunked))
        return web.Response(status=reply.status, headers=dict(reply.headers), body=reply.body)

    server = web.Server(handle, access_log=None, auto_decompress=False)
    runner = web.ServerRunner(server, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
        except OSError as error:
            why = str(error.strerror).rpartition(": ")[2]
            raise InputError(f"cannot listen on port {port}: {why}; choose another") from None
        yield f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


async def _read(stream: aiohttp.StreamReader) -> bytes:
    """One byte more than the limit at most, so that the parser refuses it for its size."""
    body = bytearray()
    while len(body) <= MAX_BODY_BYTES and (chunk := await stream.readany()):
        body += chunk
    return bytes(body[: MAX_BODY_BYTES + 1])


def _lowered(headers: Mapping[str, str]) -> dict[str, str]:
    return {
        name.lower(): value.encode(errors="replace").decode() for name, value in headers.items()
    }
