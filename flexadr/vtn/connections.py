"""Every connection to the VTN: its deadlines, their number, and who answers each request.

aiohttp spends more on a request than all the rest of a poll. So a plain POST to one of the
`direct` paths is answered here, and any other request is lent to aiohttp, after which the
connection comes back. After a head that is not plain, aiohttp keeps the connection.
"""

import asyncio
import heapq
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping
from email.utils import formatdate
from http import HTTPStatus
from typing import NamedTuple, cast

from aiohttp import web
from aiohttp.abc import AbstractAccessLogger
from aiohttp.typedefs import Handler

from flexadr.vtn.bodies import BODY_TIMEOUT_S, ROOM
from flexadr.vtn.heads import END_OF_HEAD, Head, may_become_plain, plain_head
from flexadr.vtn.monitoring.requests import Requests

log = logging.getLogger(__name__)

HEAD_TIMEOUT_S = 15
MAX_DIRECT_BODY_BYTES = 2**18
_MAX_SHORTCUT_BYTES = 4096
_SWEEP_PERIOD_S = 1
_FINISH_LOOK_PERIOD_S = 0.01
_EVICTED_AT_ONCE = 0.01
_SHARE_FOR_PROMISES = 0.5  # a length that is only announced must not use up the room
_STATUS_LINES = {
    each.value: f"HTTP/1.1 {each.value} {each.phrase}\r\n".encode() for each in HTTPStatus
}
_TOO_SLOW = b"HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class Reply(NamedTuple):
    """`headers` are whole lines, each with its CRLF."""

    status: int
    headers: bytes
    body: bytes
    closes: bool = False


class Limits(NamedTuple):
    """`body_s` is also how long a client may take to read a reply."""

    connections: int
    idle_s: float
    head_s: float = HEAD_TIMEOUT_S
    body_s: float = BODY_TIMEOUT_S


# Given the connection, the head, its Authorization and the whole request.
DirectHandler = Callable[["Connection", Head, str | None, bytes], Awaitable[Reply]]
# Given what may be one whole request: the reply if it is known already, and else None.
Shortcut = Callable[["Connection", bytes], Reply | None]


class Connections:
    """The protocol factory. `lender` is aiohttp's, with `note_start` and `NoteEnd` installed."""

    def __init__(
        self,
        direct: Mapping[str, DirectHandler],
        shortcut: Shortcut,
        lender: Callable[[], asyncio.Protocol],
        limits: Limits,
    ) -> None:
        self.direct, self.shortcut, self.lender, self.limits = direct, shortcut, lender, limits
        self.loop = asyncio.get_running_loop()
        self.open: set[Connection] = set()
        self.tasks: dict[Connection, asyncio.Task[None]] = {}
        self.requests = Requests()
        self.closing = False
        self._warned_at = -math.inf
        self._sweep()

    def __call__(self) -> "Connection":
        return Connection(self)

    def make_room(self) -> bool:
        """At the limit, those that have kept us waiting longest go, so none can lock others out."""
        if len(self.open) < self.limits.connections:
            return True
        if self.loop.time() - self._warned_at > 60:
            self._warned_at = self.loop.time()
            log.warning("at the limit of %d connections; closing idle ones", len(self.open))
        waiting = (each for each in self.open if each.awaits_client)
        count = math.ceil(self.limits.connections * _EVICTED_AT_ONCE)
        for each in heapq.nsmallest(count, waiting, key=lambda each: each.since):
            each.drop()
        return len(self.open) < self.limits.connections

    async def finish(self, grace_s: float) -> None:
        """Take no new request, and give those that have begun time to arrive and be answered."""
        self.closing = True
        deadline, left = self.loop.time() + grace_s, list(self.open)
        while (left := [each for each in left if each.close_if_idle()]) or self.tasks:
            if self.loop.time() >= deadline:
                log.warning("stopping with %d requests unfinished", len({*left, *self.tasks}))
                return
            await asyncio.sleep(_FINISH_LOOK_PERIOD_S)

    async def close(self) -> None:
        self._timer.cancel()
        for task in self.tasks.values():
            task.cancel()
        await asyncio.gather(*self.tasks.values(), return_exceptions=True)
        for each in list(self.open):
            each.drop()
        await asyncio.sleep(0)

    def _sweep(self) -> None:
        """One timer for all, since a timer for each request would cost a tenth of a poll."""
        now = self.loop.time()
        self.date_line = f"Date: {formatdate(usegmt=True)}\r\n".encode()
        self._timer = self.loop.call_later(min(_SWEEP_PERIOD_S, self.limits.head_s), self._sweep)
        for each in [each for each in self.open if each.deadline <= now]:
            each.time_out()


class Connection(asyncio.Protocol):
    """`fingerprint` is for the handlers, to keep that of the client's certificate."""

    transport: asyncio.Transport

    def __init__(self, owner: Connections) -> None:
        self._owner = owner
        self.fingerprint: str | None = None
        self.since, self.deadline = 0.0, math.inf
        self._unread = bytearray()
        self._awaited = 0  # the size of a direct request whose body is on its way
        self._aiohttp: asyncio.Protocol | None = None
        self._request: web.BaseRequest | None = None  # the one that aiohttp is handling
        self._owed = 0.0  # bytes that are yet to go to aiohttp; infinite once it keeps all
        self._begun = self._busy = self._held = self._blocked = False

    @property
    def awaits_client(self) -> bool:
        request = self._request
        return self._blocked or not self._busy or not (request is None or request.content.is_eof())

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self._owner.closing or not self._owner.make_room():
            self.transport.abort()
            return
        self._owner.open.add(self)
        self._allow(self._owner.limits.head_s)

    def connection_lost(self, exc: Exception | None) -> None:
        self._owner.open.discard(self)
        self._take(len(self._unread))
        if self._aiohttp is not None:
            self._aiohttp.connection_lost(exc)
        self._aiohttp = self._request = None

    def pause_writing(self) -> None:
        self._blocked = True
        self._allow(self._owner.limits.body_s)
        if self._aiohttp is not None:
            self._aiohttp.pause_writing()

    def resume_writing(self) -> None:
        self._blocked = False
        self._allow(math.inf if self._busy else self._owner.limits.idle_s)
        if self._aiohttp is not None:
            self._aiohttp.resume_writing()
        self._owner.loop.call_soon(self._go_on)

    def data_received(self, data: bytes) -> None:
        if self._owed:
            data = self._pass_on(data)
        unread, is_free = self._unread, not (self._busy or self._blocked or self._owed)
        may_be_known = is_free and len(unread) + len(data) <= _MAX_SHORTCUT_BYTES
        if may_be_known and (reply := self._owner.shortcut(self, bytes(unread) + data)):
            if unread:
                self._take(len(unread))
            self._owner.requests.repeated_polls += 1
            self._write(reply)
            return
        unread += data
        if is_free:
            self._read()
        elif len(unread) > MAX_DIRECT_BODY_BYTES // 4:
            self._held = True
            self.transport.pause_reading()

    def time_out(self) -> None:
        if not self.awaits_client:  # it is we who are slow
            self.deadline = math.inf
        elif self._blocked or self.transport.is_closing():
            self.drop()
        else:
            if self._begun and not (self._busy or self._owed):
                self.transport.write(_TOO_SLOW)
            self._close()

    def close_if_idle(self) -> bool:
        """Whether a request, or its reply, is still under way."""
        if self not in self._owner.open:
            return False
        if self.transport.is_closing():
            return self._busy or self._has_unsent()
        if self._busy or self._begun or self._has_unsent():
            return True
        self._close()
        return False

    def drop(self) -> None:
        self._owner.open.discard(self)
        self.transport.abort()

    def note_start(self, request: web.BaseRequest) -> None:
        self._busy, self._request = True, request
        self._allow(self._owner.limits.body_s + 1)  # after `read_body` has had its say

    def note_end(self, keep_alive: bool) -> None:
        """A reply has been written."""
        self._busy = self._begun = False
        self._request = None
        if not self._blocked:
            self._allow(self._owner.limits.idle_s)
        if not keep_alive:
            self._owed = math.inf if self._aiohttp else 0  # aiohttp lingers, and then closes
            self._unread.clear()
        elif self._unread or self._held:
            self._go_on()

    def note_answered(self, request: web.BaseRequest, status: int, took_s: float) -> None:
        self._owner.requests.note(request.method, request.rel_url.raw_path, status, took_s)

    def _has_unsent(self) -> bool:
        return self.transport.get_write_buffer_size() > 0

    def _allow(self, seconds: float) -> None:
        self.since = now = self._owner.loop.time()
        self.deadline = now + seconds

    def _close(self) -> None:
        self.transport.close()  # it waits for the client to read, and so needs a deadline too
        self._allow(self._owner.limits.head_s)

    def _go_on(self) -> None:
        if not (self._busy or self._blocked or self.transport.is_closing()):
            if self._held:
                self._held = False
                self.transport.resume_reading()
            self._read()

    def _read(self) -> None:
        unread = self._unread
        if not unread or len(unread) < self._awaited:
            return
        if (end := unread.find(END_OF_HEAD)) < 0:
            if may_become_plain(bytes(unread)):
                self._begin()
            else:
                self._lend(math.inf)
            return
        head, authorization = plain_head(bytes(unread[:end]))
        if head is None:
            self._lend(math.inf)
            return
        size = end + len(END_OF_HEAD) + head.length
        handler = self._owner.direct.get(head.target) if head.method == "POST" else None
        if not (handler and head.length <= MAX_DIRECT_BODY_BYTES):
            self._lend(size, is_request=True)
        elif len(unread) >= size:
            self._busy, owner = True, self._owner
            answering = self._answer(handler, head, authorization, self._take(size))
            owner.tasks[self] = owner.loop.create_task(answering)
        elif ROOM.take(size, _SHARE_FOR_PROMISES):
            self._awaited, self._begun = size, True
            self._allow(self._owner.limits.body_s)
        else:
            self._lend(size, is_request=True)

    def _begin(self) -> None:
        """Only a request's first bytes move the deadline, so that dripping gains nothing."""
        if not (self._begun or self._busy or self._blocked):
            self._begun = True
            self._allow(self._owner.limits.head_s)

    def _take(self, size: int) -> bytes:
        request = bytes(self._unread[:size])
        del self._unread[:size]
        ROOM.give_back(self._awaited)
        self._awaited = 0
        return request

    def _lend(self, count: float, *, is_request: bool = False) -> None:
        if self._aiohttp is None:
            self._aiohttp = self._owner.lender()
            self._aiohttp.connection_made(self.transport)
        self._begin()
        self._owed, self._busy = count, is_request
        self._unread = bytearray(self._pass_on(bytes(self._unread)))

    def _pass_on(self, data: bytes) -> bytes:
        """Returns what is not aiohttp's."""
        assert self._aiohttp is not None
        count = int(min(self._owed, len(data)))
        self._owed -= count
        if self._owed == math.inf:
            self._begin()
        self._aiohttp.data_received(data[:count])
        return data[count:]

    async def _answer(
        self, handler: DirectHandler, head: Head, authorization: str | None, request: bytes
    ) -> None:
        began_s = time.perf_counter()
        try:
            reply = await handler(self, head, authorization, request)
        except Exception:
            log.exception("cannot answer a request to %s", head.target)
            reply = Reply(500, b"", b"", closes=True)
        finally:
            del self._owner.tasks[self]
        self._owner.requests.note("POST", head.target, reply.status, time.perf_counter() - began_s)
        if not self.transport.is_closing():
            self._write(reply)

    def _write(self, reply: Reply) -> None:
        (status, headers, body, closes), owner = reply, self._owner
        if closes := closes or owner.closing:
            headers += b"Connection: close\r\n"
        parts = (_STATUS_LINES[status], headers, owner.date_line, len(body), body)
        self.transport.write(b"%b%b%bContent-Length: %d\r\n\r\n%b" % parts)
        self.note_end(not closes)
        if closes:
            self._close()


def connection_of(request: web.BaseRequest) -> Connection | None:
    protocol = request.transport.get_protocol() if request.transport else None
    return protocol if isinstance(protocol, Connection) else None


@web.middleware
async def note_start(request: web.Request, handler: Handler) -> web.StreamResponse:
    if connection := connection_of(request):
        connection.note_start(request)
    return await handler(request)


class NoteEnd(AbstractAccessLogger):
    """The access log is the one public hook that aiohttp calls after a reply's last byte."""

    def log(self, request: web.BaseRequest, response: web.StreamResponse, time: float) -> None:
        if connection := connection_of(request):
            connection.note_answered(request, response.status, time)
            connection.note_end(bool(response.keep_alive))
