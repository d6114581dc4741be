"""Clients made for one run on a flexadr VTN, through its operator API."""

import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from flexadr.conformance import wire
from flexadr.conformance.case import SkipError
from flexadr.conformance.openadr2.vtn.operator_api import OperatorApi
from flexadr.conformance.openadr3.vtn.settings import Credentials, VtnSettings
from flexadr.core.errors import RefusedError


class _Enroller(OperatorApi):
    @asynccontextmanager
    async def enrolled(self, collection: str) -> AsyncIterator[Credentials]:
        name = f"flexadr-conformance-{secrets.token_hex(4)}"
        try:
            made = await self._call("POST", collection, {"name": name})
        except SkipError as error:
            raise RefusedError(f"{error}; check FLEXADR_TOKEN, or give --no-operator-api") from None
        try:
            yield Credentials(made["client_id"], made["client_secret"])
        finally:
            try:
                await self._call("DELETE", f"{collection}/{name}")
            except SkipError as error:
                raise RefusedError(f"remove the client {name} yourself, since {error}") from None


@asynccontextmanager
async def own_clients(
    server: str, token: str, transport: wire.Transport, settings: VtnSettings
) -> AsyncIterator[VtnSettings]:
    """`settings` with the clients that it lacks. No other kind of server is sent the token."""
    api = _Enroller(server, token, transport)
    async with AsyncExitStack() as stack:
        if await api.is_there():

            async def made(collection: str) -> Credentials:
                return await stack.enter_async_context(api.enrolled(collection))

            settings = replace(
                settings,
                logic=settings.logic or await made("clients"),
                ven=settings.ven or await made("vens"),
                other_ven=settings.other_ven or await made("vens"),
            )
        yield settings
