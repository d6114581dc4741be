"""Reading a request's body within limits. The server leaves decompression to this module."""

import asyncio
import zlib

from aiohttp import web

from flexadr.core.errors import InputError

MAX_BODY_BYTES = 8 * 2**20
_READ_TIMEOUT_S = 60


class BodyError(InputError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def _too_large() -> BodyError:
    return BodyError(413, f"the body is larger than the limit of {MAX_BODY_BYTES // 2**20} MiB")


async def read_body(request: web.Request) -> bytes:
    """The body, unpacked if it came as gzip. The limit holds both before and after that."""
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise _too_large()
    try:
        if request.content.is_eof():
            body = await request.read()
        else:
            async with asyncio.timeout(_READ_TIMEOUT_S):
                body = await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise _too_large() from None
    except (TimeoutError, ConnectionError):
        raise BodyError(408, f"the body did not arrive within {_READ_TIMEOUT_S} s") from None
    encoding = request.headers.get("Content-Encoding", "identity").strip().lower()
    if encoding == "identity":
        return body
    if encoding not in ("gzip", "x-gzip"):
        raise BodyError(415, "the only Content-Encoding taken is gzip")
    return _gunzip(body)


def _gunzip(packed: bytes) -> bytes:
    unpacker = zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
    try:
        body = unpacker.decompress(packed, MAX_BODY_BYTES + 1)
    except zlib.error:
        raise BodyError(400, "the body is marked as gzip, but is not") from None
    if len(body) > MAX_BODY_BYTES:
        raise _too_large()
    if not unpacker.eof or unpacker.unused_data:
        raise BodyError(400, "the body is not exactly one whole gzip stream")
    return body
