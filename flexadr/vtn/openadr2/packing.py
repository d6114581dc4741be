"""gzip for replies, most of which are the same for every VEN but for a few bytes.

Deflate blocks that end on a byte can be joined, so the common part is packed once.
"""

import re
import struct
import zlib
from collections.abc import Sequence
from functools import lru_cache

_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x04\xff"
_LAST_BLOCK = b"\x03\x00"
_SMALL_BYTES = 2048
_LARGEST_KEPT_BYTES = 2**17
_FIRST_ID = re.compile(rb"ID>[^<]")
_RUN_START, _RUN_END = b"</ei:eventStatus>", b"</strm:intervals>"


class Stencil:
    """A reply that is the same for many VENs, but for a text that stands between its `pieces`."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self._pieces, self.size = pieces, sum(map(len, pieces))
        self._blocks: list[bytes] = []
        self._first_crc = 0

    def plain(self, own: bytes) -> bytes:
        return own.join(self._pieces)

    def packed(self, own: bytes) -> bytes:
        first, *others = self._pieces
        if not self._blocks:
            self._blocks, self._first_crc = list(map(_blocks, self._pieces)), zlib.crc32(first)
        crc = self._first_crc
        for piece in others:
            crc = zlib.crc32(piece, zlib.crc32(own, crc))
        return _framed(_own(own).join(self._blocks), crc, self.size + len(own) * len(others))


def gzip(body: bytes) -> bytes:
    return _framed(_blocks(body), zlib.crc32(body), len(body))


def is_packed(body: bytes) -> bool:
    return body.startswith(_HEADER)


def _framed(blocks: bytes, crc: int, size: int) -> bytes:
    return b"".join((_HEADER, blocks, _LAST_BLOCK, struct.pack("<II", crc, size)))


def _blocks(body: bytes) -> bytes:
    return b"".join(_blocks_of_events(body) if _RUN_START in body else _blocks_of_other(body))


def _blocks_of_other(body: bytes) -> list[bytes]:
    end = found.start() if (found := _FIRST_ID.search(body)) else 0
    return [_common(body[:end]), _own(body[end:])]


def _blocks_of_events(body: bytes) -> list[bytes]:
    """Common are the namespaces, and each event from its status to its last interval."""
    done = max(0, body.find(b"><", max(0, body.find(b"xmlns"))))
    blocks, start = [_common(body[:done])], body.find(_RUN_START, done)
    while start >= 0:
        following = body.find(_RUN_START, start + 1)
        end = max(start, body.rfind(_RUN_END, start, following))
        blocks += (_own(body[done:start]), _common(body[start:end]))
        done, start = end, following
    return [*blocks, _own(body[done:])]


def _own(part: bytes) -> bytes:
    if len(part) > _SMALL_BYTES:
        return _deflated(part)
    return struct.pack("<BHH", 0, len(part), len(part) ^ 0xFFFF) + part  # RFC 1951, 3.2.4


def _common(part: bytes) -> bytes:
    return _remembered(part) if len(part) <= _LARGEST_KEPT_BYTES else _deflated(part)


def _deflated(part: bytes) -> bytes:
    # Setting up zlib's usual tables costs more than the rest of an idle poll.
    window_bits, memory = (9, 1) if len(part) < _SMALL_BYTES else (13, 6)
    packer = zlib.compressobj(1, zlib.DEFLATED, -window_bits, memory)
    return packer.compress(part) + packer.flush(zlib.Z_SYNC_FLUSH)


_remembered = lru_cache(maxsize=128)(_deflated)
