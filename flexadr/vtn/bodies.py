"""Reading a request's body within limits. The server leaves decompression to this module."""

import asyncio
import gc
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from flexadr.core.errors import InputError

MAX_BODY_BYTES = 8 * 2**20
MAX_ARRIVING_BYTES = 128 * 2**20
MAX_JSON_VALUES = 700_000  # the largest event has 640,000
BODY_TIMEOUT_S = 60
_SMALL_BYTES = 2**14  # about what a connection costs in any case


class BodyError(InputError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class _Room:
    """The memory for all the bodies that are on their way to this process, or being answered."""

    def __init__(self) -> None:
        self.taken = self._uncollected = 0

    def take(self, size: int, share: float = 1.0) -> bool:
        """False, and nothing is taken, if more than that `share` of all would then be in use."""
        fits = self.taken + size <= MAX_ARRIVING_BYTES * share
        self.taken += size * fits
        return fits

    def give_back(self, size: int) -> None:
        """A refused body hangs in its error's traceback, and the collector counts no bytes."""
        self.taken -= size
        self._uncollected += size
        if self._uncollected > MAX_ARRIVING_BYTES // 8:
            self._uncollected = 0
            gc.collect(1)


ROOM = _Room()


@contextmanager
def letting_go() -> Iterator[None]:
    """Frees at once what the frames of an error hold, which may be a body and all made of it."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None:
            traceback.clear_frames(cause.__traceback__)
            cause = cause.__context__
        raise


def _too_large() -> BodyError:
    return BodyError(413, f"the body is larger than the limit of {MAX_BODY_BYTES // 2**20} MiB")


def no_room() -> BodyError:
    return BodyError(503, "too much is being sent at once; send it again later")


def hold_room(size: int) -> None:
    """Until the request's task ends. Raises `BodyError`."""
    if size > _SMALL_BYTES and (task := asyncio.current_task()):
        if not ROOM.take(size):
            raise no_room()
        task.add_done_callback(lambda _: ROOM.give_back(size))


async def read_body(request: web.BaseRequest) -> bytes:
    """The body, unpacked if it came as gzip. The limit holds both before and after that."""
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise _too_large()
    try:
        body = await (request.read() if request.content.is_eof() else _arriving(request))
    except web.HTTPRequestEntityTooLarge:
        raise _too_large() from None
    except (TimeoutError, ConnectionError):
        raise BodyError(408, f"the body did not arrive within {BODY_TIMEOUT_S} s") from None
    except web.RequestPayloadError:
        raise BodyError(400, "the body is not properly chunked") from None
    return unpacked(body, request.headers.get("Content-Encoding"))


async def read_json(request: web.BaseRequest) -> bytes:
    """As `read_body`. Parsed, a short value takes fifty times its size, so they are counted."""
    body = await read_body(request)
    if len(body) > MAX_JSON_VALUES and sum(map(body.count, b",[{")) > MAX_JSON_VALUES:
        raise BodyError(413, f"the body has more than the limit of {MAX_JSON_VALUES:,} values")
    return body


async def _arriving(request: web.BaseRequest) -> bytes:
    pieces, size = [bytearray()], 0  # many buffers that each grow to megabytes tear up the heap
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while chunk := await request.content.readany():
                if size + len(chunk) > MAX_BODY_BYTES:
                    raise _too_large()
                if not ROOM.take(len(chunk)):
                    raise no_room()
                size += len(chunk)
                if len(pieces[-1]) < _SMALL_BYTES:
                    pieces[-1] += chunk
                else:
                    pieces.append(bytearray(chunk))
        return b"".join(pieces)
    finally:
        pieces.clear()  # the connection keeps the error that ended it, and with that this frame
        ROOM.give_back(size)


def unpacked(body: bytes, content_encoding: str | None) -> bytes:
    encoding = "identity" if content_encoding is None else content_encoding.strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise BodyError(415, "the only Content-Encoding taken is gzip")
    plain = body if encoding == "identity" else _gunzip(body)
    hold_room(len(plain))  # or a few packed bytes each could keep any amount waiting
    return plain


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
