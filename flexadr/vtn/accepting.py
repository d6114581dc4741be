"""Accepts connections by the dozen. uvloop takes one for each turn of the loop, and a busy turn is
long, so after an outage VENs would queue for seconds while those already in were served."""

import asyncio
import os
import socket
from collections.abc import Callable
from typing import Any

_AT_ONCE = 64
_BUSY_TURN_S = 0.005


class Acceptor:
    """A protocol factory that, if the loop was slow to come round, empties the backlog too.

    `tls` holds the keywords about it that the server was made with.
    """

    def __init__(self, factory: Callable[[], asyncio.Protocol], tls: dict[str, Any]) -> None:
        self._factory, self._tls = factory, tls
        self._loop = asyncio.get_running_loop()
        self._listeners: list[socket.socket] = []
        self._opening: set[asyncio.Task[object]] = set()
        self._accepted_at = 0.0

    def __call__(self) -> asyncio.Protocol:
        now = self._loop.time()
        if now - self._accepted_at > _BUSY_TURN_S:
            for listener in self._listeners:
                self._accept_more(listener)
        self._accepted_at = now
        return self._factory()

    def assist(self, server: asyncio.Server) -> None:
        if not isinstance(self._loop, asyncio.BaseEventLoop):  # which does so by itself
            for each in server.sockets:
                self._listeners.append(socket.socket(fileno=os.dup(each.fileno())))
                self._listeners[-1].setblocking(False)

    def close(self) -> None:
        while self._listeners:
            self._listeners.pop().close()
        for task in self._opening:
            task.cancel()

    def _accept_more(self, listener: socket.socket) -> None:
        for _ in range(_AT_ONCE):
            try:
                accepted, _ = listener.accept()
            except OSError:
                return
            opening = self._loop.connect_accepted_socket(self._factory, accepted, **self._tls)
            task = self._loop.create_task(opening)
            self._opening.add(task)
            task.add_done_callback(self._note_opened)

    def _note_opened(self, task: asyncio.Task[object]) -> None:
        self._opening.discard(task)
        if not task.cancelled():
            task.exception()  # a failed handshake is the client's affair
