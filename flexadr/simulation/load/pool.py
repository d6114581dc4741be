"""An HTTP client light enough to offer thousands of requests a second from one core."""

import asyncio
import re
import ssl
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import cast
from urllib.parse import urlsplit

# Given the status, or 0 if no reply came, and the body.
OnReply = Callable[[int, bytes], None]

_OPENED_AT_ONCE, _OPENING_S = 50, 15
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d{1,9})", re.IGNORECASE)
_CLOSES = re.compile(rb"\r\nconnection: *close", re.IGNORECASE)
_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})")


class Pool:
    """At most `size` connections; a request waits its turn for one. Replies must state a length."""

    def __init__(self, url: str, size: int, tls: ssl.SSLContext | None = None) -> None:
        address = urlsplit(url)
        self._host, self._port = address.hostname or "", address.port or (443 if tls else 80)
        self._size, self._tls = size, tls
        self._waiting: deque[tuple[bytes, OnReply]] = deque()
        self._idle: deque[_Line] = deque()
        self._lines: set[_Line] = set()
        self._connecting: set[asyncio.Task[object]] = set()

    def send(self, request: bytes, on_reply: OnReply) -> None:
        if self._idle:
            self._idle.popleft().send(request, on_reply)
        elif len(self._lines) < self._size:
            self._open(request, on_reply)
        else:
            self._waiting.append((request, on_reply))

    async def exchange(self, request: bytes) -> tuple[int, bytes]:
        done: asyncio.Future[tuple[int, bytes]] = asyncio.get_running_loop().create_future()
        self.send(request, lambda *reply: None if done.done() else done.set_result(reply))
        return await done

    async def warm_up(self, count: int) -> None:
        """Open that many connections, or `size`, ahead of the first requests."""
        while wanted := min(_OPENED_AT_ONCE, max(0, min(count, self._size) - len(self._lines))):
            before = len(self._lines)
            for _ in range(wanted):
                self._open(b"", None)
            _, late = await asyncio.wait(self._connecting, timeout=_OPENING_S)
            if late or len(self._lines) < before + wanted:
                return  # the requests will meet the fault, and count it

    async def aclose(self) -> None:
        """Requests that are still open hear nothing more."""
        self._waiting.clear()
        for line in list(self._lines):
            line.abandon()
        for task in self._connecting:
            task.cancel()
        await asyncio.gather(*self._connecting, asyncio.sleep(0), return_exceptions=True)

    def note_free(self, line: "_Line") -> None:
        if self._waiting:
            line.send(*self._waiting.popleft())
        else:
            self._idle.append(line)

    def note_lost(self, line: "_Line", *, was_idle: bool) -> None:
        self._lines.discard(line)
        if was_idle and line in self._idle:
            self._idle.remove(line)
        if self._waiting and len(self._lines) < self._size:
            self._open(*self._waiting.popleft())

    def _open(self, request: bytes, on_reply: OnReply | None) -> None:
        line, loop = _Line(self, request, on_reply), asyncio.get_running_loop()
        self._lines.add(line)
        opening = loop.create_connection(lambda: line, self._host, self._port, ssl=self._tls)
        task = loop.create_task(opening)
        self._connecting.add(task)
        task.add_done_callback(partial(self._note_opened, line))

    def _note_opened(self, line: "_Line", task: asyncio.Task[object]) -> None:
        self._connecting.discard(task)
        if not task.cancelled() and task.exception():
            line.connection_lost(None)


class _Line(asyncio.Protocol):
    def __init__(self, pool: Pool, request: bytes, on_reply: OnReply | None) -> None:
        self._pool, self._first = pool, request
        self._on_reply = on_reply
        self._transport: asyncio.Transport | None = None
        self._unread = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._first:
            self._transport.write(self._first)
        else:
            self._pool.note_free(self)

    def connection_lost(self, exc: Exception | None) -> None:
        on_reply, self._on_reply = self._on_reply, None
        self._pool.note_lost(self, was_idle=on_reply is None)
        if on_reply is not None:
            on_reply(0, b"")

    def send(self, request: bytes, on_reply: OnReply) -> None:
        assert self._transport is not None
        self._on_reply = on_reply
        if not self._transport.is_closing():  # else `connection_lost` is on its way
            self._transport.write(request)

    def abandon(self) -> None:
        self._on_reply = None
        if self._transport is not None:
            self._transport.abort()

    def data_received(self, data: bytes) -> None:
        assert self._transport is not None
        self._unread = data = self._unread + data
        if (end := data.find(b"\r\n\r\n")) < 0:
            return
        status, length = _STATUS.match(data), _LENGTH.search(data, 0, end)
        if not (status and length and self._on_reply):
            self._transport.abort()
            return
        if len(data) < end + 4 + int(length[1]):
            return
        on_reply, self._on_reply, self._unread = self._on_reply, None, b""
        if _CLOSES.search(data, 0, end):
            self._transport.close()
        else:
            self._pool.note_free(self)
        on_reply(int(status[1]), data[end + 4 :])
