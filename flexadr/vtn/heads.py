"""Reads the head of a plain HTTP/1.1 request: one whose length no two parsers could differ on.

All else is left to aiohttp, which alone says that a request is malformed.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

MAX_HEAD_BYTES = 8000  # below aiohttp's limit for a single line
END_OF_HEAD = b"\r\n\r\n"

_PLAIN = re.compile(
    rb"(GET|POST|PUT|PATCH|DELETE) (/[!-~]*) HTTP/1\.1((?:\r\n[A-Za-z0-9-]+:[ -~]*){1,64})"
)
_PLAIN_SO_FAR = re.compile(rb"[A-Z]{0,6}|[A-Z]{3,6} [ -~]*(?:\r\n[ -~]*)*\r?")
_AUTHORIZATION = re.compile(rb"\r\nAuthorization: ([!-~]+ [!-~]+)(?=\r\n|\Z)")
_LENGTH = re.compile(r"0|[1-9][0-9]{0,8}")
_NOT_PLAIN = frozenset(
    ("transfer-encoding", "upgrade", "expect", "proxy-connection", "sec-websocket-key1")
)


class Head(NamedTuple):
    """`headers` are by name in lower case. `closes`: the client wants no further request."""

    method: str
    target: str
    headers: Mapping[str, str]
    length: int
    closes: bool


def may_become_plain(start: bytes) -> bool:
    """For a head that has not yet ended."""
    return len(start) <= MAX_HEAD_BYTES and _PLAIN_SO_FAR.fullmatch(start) is not None


def plain_head(raw: bytes) -> tuple[Head | None, str | None]:
    """The head if it is plain and, apart from it, its Authorization. `raw` has no empty line."""
    if len(raw) > MAX_HEAD_BYTES:
        return None, None
    # Without their credentials, the heads of a whole fleet are a handful.
    if found := _AUTHORIZATION.search(raw):
        return _remembered(raw[: found.start(1)] + raw[found.end(1) :]), found[1].decode()
    head = _remembered(raw)
    return head, head.headers.get("authorization") if head else None


@lru_cache(maxsize=1024)
def _remembered(raw: bytes) -> Head | None:
    found = _PLAIN.fullmatch(raw)
    if found is None:
        return None
    lines = [line.partition(":") for line in found[3].decode().split("\r\n")[1:]]
    headers = {name.lower(): value.strip() for name, _, value in lines}
    length = headers.get("content-length", "0")
    connection = headers.get("connection", "keep-alive").lower()
    is_plain = (
        len(headers) == len(lines)
        and "host" in headers
        and _NOT_PLAIN.isdisjoint(headers)
        and _LENGTH.fullmatch(length)
        and connection in ("keep-alive", "close")
    )
    if not is_plain:
        return None
    return Head(found[1].decode(), found[2].decode(), headers, int(length), connection == "close")
