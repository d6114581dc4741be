"""A request sees all that any worker had acknowledged before it came, or else gets 503.

Polls are the exception, since they must need no database. Their own layers catch up, and only
before they refuse one or send it something.
"""

import re

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from flexadr.vtn.errors import StorageError
from flexadr.vtn.services.bundle import Services

_SEE_TO_IT_THEMSELVES = re.compile(r"/OpenADR2/.*|/openadr3/.*|/healthz|/readyz|/metrics")


def keep_in_step(services: Services) -> Middleware:
    peers = services.context.database.peers

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        if peers.possible and not _SEE_TO_IT_THEMSELVES.fullmatch(request.path):
            try:
                await peers.catch_up()
            except StorageError as error:
                refusal = {"error": str(error), "field": None}
                return web.json_response(refusal, status=503, headers={"Retry-After": "1"})
        return await handler(request)

    return middleware
