"""Everything that the VTN serves, on one port."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from flexadr.core.errors import RefusedError
from flexadr.vtn.api.endpoint import OperatorApi
from flexadr.vtn.bodies import MAX_BODY_BYTES
from flexadr.vtn.openadr2.endpoint import PATH, OpenAdr2Endpoint
from flexadr.vtn.openadr3.endpoint import OpenAdr3Endpoint
from flexadr.vtn.services.bundle import Services

_SHUTDOWN_GRACE_S = 5
_BACKLOG = 2048
_FRONT_PAGE = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>flexadr VTN</title>
<h1>flexadr VTN</h1>
<p>The server is running.</p>
<ul>
<li>Point a VEN at <code>{PATH}</code>, <code>/openadr3/3.1.0</code> or
<code>/openadr3/3.0.1</code> on this address.</li>
<li>Operators use the <code>flexadr</code> command, or the
<a href="api/v1/openapi.json">API</a> under <code>/api/v1</code>.</li>
</ul>
</html>
"""


async def _front_page(request: web.Request) -> web.Response:
    return web.Response(text=_FRONT_PAGE, content_type="text/html")


async def _health(request: web.Request) -> web.Response:
    return web.json_response({"status": "ok"})


@asynccontextmanager
async def listening(services: Services, token: str) -> AsyncIterator[int]:
    """Serve until the block ends, then finish the requests under way. Yields the port."""
    app = web.Application(client_max_size=MAX_BODY_BYTES)
    OpenAdr2Endpoint(services).attach(app.router)
    OpenAdr3Endpoint(services, token).attach(app.router)
    services.post.attach(app.router)
    OperatorApi(services, token).attach(app.router)
    app.router.add_get("/", _front_page)
    app.router.add_get("/healthz", _health)
    runner = web.AppRunner(
        app, access_log=None, auto_decompress=False, shutdown_timeout=_SHUTDOWN_GRACE_S
    )
    await runner.setup()
    host, port = services.settings.host, services.settings.port
    try:
        try:
            await web.TCPSite(
                runner, bound_host(host), port, backlog=_BACKLOG, ssl_context=services.keys.tls
            ).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise RefusedError(
                f"cannot listen on {host} port {port}: {cause}; choose another --host or --port"
            ) from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()


def bound_host(host: str) -> str:
    """`localhost` may be two addresses, and port 0 would give each another port."""
    return "127.0.0.1" if host == "localhost" else host
