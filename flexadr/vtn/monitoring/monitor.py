"""One worker's `/healthz`, `/readyz` and `/metrics`."""

import asyncio
import hmac
import mmap
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from pathlib import Path

from aiohttp import web

from flexadr.vtn.access.requests import bearer_token
from flexadr.vtn.connections import Connections
from flexadr.vtn.errors import StorageError
from flexadr.vtn.keys import Keys
from flexadr.vtn.monitoring.board import Board
from flexadr.vtn.monitoring.installation import Installation
from flexadr.vtn.monitoring.series import Series, result_of
from flexadr.vtn.services.bundle import Services

# Real seconds, whatever the VTN's clock says: they are about the process.
_POST_PERIOD_S, _LAGS_KEPT = 1, 60
_DATABASE_PATIENCE_S = 2
_UNCACHED = {"Cache-Control": "no-store"}


class Monitor:
    """Once it is `draining`, it serves on but says that it is not ready."""

    _connections: Connections

    def __init__(self, services: Services, token: str, board: Board) -> None:
        self._services, self._database, self._board = services, services.context.database, board
        self._tokens = [each.encode() for each in (token, services.settings.metrics_token) if each]
        self._installation = Installation(services.context)
        self._lags_s: deque[float] = deque([0.0], _LAGS_KEPT)
        self.draining = False

    def attach(self, router: web.UrlDispatcher) -> None:
        router.add_get("/healthz", _health)
        router.add_get("/readyz", self._readiness)
        router.add_get("/metrics", self._metrics)

    @asynccontextmanager
    async def watching(self, connections: Connections) -> AsyncIterator[None]:
        self._connections = connections
        self._board.take_row()
        self._post()
        posting = asyncio.create_task(self._keep_posting())
        try:
            yield
        finally:
            posting.cancel()
            self._post()
            await asyncio.gather(posting, self._installation.close(), return_exceptions=True)

    async def _readiness(self, request: web.Request) -> web.Response:
        state = "draining" if self.draining else await self._state()
        status = 200 if state == "ready" else 503
        return web.json_response({"status": state}, status=status, headers=_UNCACHED)

    async def _state(self) -> str:
        with suppress(StorageError, TimeoutError):
            async with asyncio.timeout(_DATABASE_PATIENCE_S):
                await self._database.peers.catch_up()
            return "ready"
        return "no database"

    async def _metrics(self, request: web.Request) -> web.Response:
        shown = bearer_token(request).encode(errors="replace")
        if not any(hmac.compare_digest(shown, each) for each in self._tokens):
            text = "send FLEXADR_METRICS_TOKEN, or the operator's token, as a bearer token\n"
            return web.Response(status=401, text=text, headers={"WWW-Authenticate": "Bearer"})
        from flexadr.vtn.monitoring.exposition import MEDIA_TYPE, Exposition

        figures = await self._installation.figures()
        self._post()
        body = Exposition(self._board, figures, _expiries(self._services.keys)).text()
        return web.Response(body=body, headers=_UNCACHED | {"Content-Type": MEDIA_TYPE})

    async def _keep_posting(self) -> None:
        while True:
            due_s = time.monotonic() + _POST_PERIOD_S
            await asyncio.sleep(_POST_PERIOD_S)
            self._lags_s.append(max(0.0, time.monotonic() - due_s))
            self._post()

    def _post(self) -> None:
        connections, database = self._connections, self._database
        counts, traffic = connections.requests.counts(), self._services.roster.traffic
        for code, count in traffic.own_codes.items():
            counts["site_exchanges", result_of(code)] += count
        counts["site_exchanges", "idle"] = traffic.own_idle_polls
        counts["failed_writes",] = database.failed_writes
        counts["worker_starts",], counts["cpu_seconds",] = 1, time.process_time()
        gauges: dict[Series, float] = {
            ("workers_ready",): database.peers.in_step and not self.draining,
            ("workers_leading",): database.leads and database.peers.in_step,
            ("connections",): len(connections.open),
            ("connections_limit",): connections.limits.connections,
            ("queued_writes",): database.queued_writes,
            ("resident_memory_bytes",): _resident_bytes(),
            ("loop_lag_seconds",): max(self._lags_s),
        }
        self._board.post(counts, gauges)


async def _health(request: web.Request) -> web.Response:
    return web.json_response({"status": "ok"}, headers=_UNCACHED)


def _expiries(keys: Keys) -> dict[str, datetime]:
    uses = {"tls": keys.identities, "signing": [keys.signer] if keys.signer else []}
    return {
        use: min(each.certificate.not_valid_after_utc for each in identities)
        for use, identities in uses.items()
        if identities
    }


def _resident_bytes() -> int:
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
