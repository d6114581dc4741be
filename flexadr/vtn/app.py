"""Everything that the VTN serves, on one port."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from flexadr.vtn.accepting import Acceptor
from flexadr.vtn.api.endpoint import OperatorApi
from flexadr.vtn.bodies import MAX_BODY_BYTES
from flexadr.vtn.connections import Connections, Limits, NoteEnd, note_start
from flexadr.vtn.console.endpoint import Console
from flexadr.vtn.hosting import cannot_listen
from flexadr.vtn.in_step import keep_in_step
from flexadr.vtn.monitoring.board import Board
from flexadr.vtn.monitoring.monitor import Monitor
from flexadr.vtn.openadr2.endpoint import OpenAdr2Endpoint
from flexadr.vtn.openadr3.endpoint import OpenAdr3Endpoint
from flexadr.vtn.services.bundle import Services
from flexadr.vtn.settings import Settings
from flexadr.vtn.tuning import open_files_allowed

log = logging.getLogger(__name__)

_SHUTDOWN_GRACE_S = 5
_LAST_GRACE_S = 1  # for what aiohttp still handles after that
_BACKLOG = 4096
_HANDSHAKE_TIMEOUT_S = 15
_SHORTEST_IDLE_S, _LONGEST_IDLE_S = 75, 900
_FILES_KEPT_FREE = 256  # for the database, pushes and TLS handshakes
_NEVER_S = 10 * 365 * 86400


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with its text, credentials and all. It gets 400 anyway."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_http_log = logging.getLogger("aiohttp.server.flexadr")
_http_log.addFilter(_is_our_fault)


def limits_for(settings: Settings) -> Limits:
    """A VEN that polls as it was asked to keeps its connection, if that is within reason."""
    idle_s = 2.5 * settings.poll_period.total_seconds()
    files = open_files_allowed()
    return Limits(
        connections=max(files // 2, files - _FILES_KEPT_FREE),
        idle_s=min(_LONGEST_IDLE_S, max(_SHORTEST_IDLE_S, idle_s)),
    )


def _application(
    services: Services, token: str, openadr2: OpenAdr2Endpoint, monitor: Monitor
) -> web.Application:
    middlewares = [note_start, keep_in_step(services)]
    app = web.Application(client_max_size=MAX_BODY_BYTES, middlewares=middlewares)
    openadr2.attach(app.router)
    OpenAdr3Endpoint(services, token).attach(app.router)
    services.post.attach(app.router)
    OperatorApi(services, token).attach(app.router)
    Console(services).attach(app.router)
    monitor.attach(app.router)
    return app


@asynccontextmanager
async def listening(
    services: Services, token: str, sock: socket.socket | None = None, board: Board | None = None
) -> AsyncIterator[int]:
    """Serve until the block ends, then finish the requests under way. Yields the port.

    A `sock`, which several workers may share, takes the place of the host and port. They then
    share a `board` too.
    """
    openadr2, monitor = OpenAdr2Endpoint(services), Monitor(services, token, board or Board())
    runner = web.AppRunner(
        _application(services, token, openadr2, monitor),
        logger=_http_log,
        access_log_class=NoteEnd,
        auto_decompress=False,
        keepalive_timeout=_NEVER_S,  # `Connections` keeps the deadlines
        shutdown_timeout=_LAST_GRACE_S,
    )
    await runner.setup()
    assert runner.server is not None
    limits = limits_for(services.settings)
    direct, shortcut = openadr2.direct_handlers(), openadr2.idle_polls.reply
    connections = Connections(direct, shortcut, runner.server, limits)
    try:
        async with monitor.watching(connections), _accepting(connections, services, sock) as port:
            yield port
            monitor.draining = True
            if drain_s := services.settings.drain.total_seconds():
                log.info("draining for %g s", drain_s)
                await asyncio.sleep(drain_s)
    finally:
        await connections.finish(_SHUTDOWN_GRACE_S)
        await runner.cleanup()
        await connections.close()


@asynccontextmanager
async def _accepting(
    connections: Connections, services: Services, sock: socket.socket | None
) -> AsyncIterator[int]:
    host, port, context = services.settings.host, services.settings.port, services.keys.tls
    place: dict[str, Any] = {"sock": sock} if sock else {"host": bound_host(host), "port": port}
    tls: dict[str, Any] = {"ssl": context, "ssl_handshake_timeout": _HANDSHAKE_TIMEOUT_S}
    tls = tls if context else {}
    acceptor, loop = Acceptor(connections, tls), asyncio.get_running_loop()
    try:
        server = await loop.create_server(acceptor, backlog=_BACKLOG, **place, **tls)
    except OSError as error:
        raise cannot_listen(host, port, error) from None
    with closing(server), closing(acceptor):
        acceptor.assist(server)
        yield server.sockets[0].getsockname()[1]


def bound_host(host: str) -> str:
    """`localhost` may be two addresses, and port 0 would give each another port."""
    return "127.0.0.1" if host == "localhost" else host
