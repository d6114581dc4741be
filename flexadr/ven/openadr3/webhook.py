"""Notifications by webhook: the server that takes them, and the subscriptions that name it."""

import hmac
import secrets
import ssl
from typing import NamedTuple

from aiohttp import web
from yarl import URL

from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import (
    ObjectOperation,
    Program,
    Subscription,
    Version,
)
from flexadr.ven.openadr3.api import Api
from flexadr.ven.openadr3.notifier import Doorbell
from flexadr.ven.transport import Site

_MAX_ECHO = 1024


class Address(NamedTuple):
    """The URL that the VTN is given, and where the VEN listens for it."""

    url: URL
    host: str
    port: int
    tls: ssl.SSLContext | None


class Webhook:
    def __init__(self, address: Address, api: Api, site: Site, bell: Doorbell) -> None:
        self._address, self._api, self._site, self._bell = address, api, site, bell
        self._token = secrets.token_urlsafe(32)
        self._made: set[str | None] = set()
        self._runner: web.ServerRunner | None = None
        self.listening = False

    async def open(self) -> None:
        _, host, port, tls = self._address
        self._runner = web.ServerRunner(
            web.Server(self._handle, access_log=None), shutdown_timeout=1
        )
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, host, port, ssl_context=tls).start()
        except OSError as error:
            await self.close()
            raise InputError(
                f"cannot listen for notifications on {host}, port {port}: {error.strerror}; "
                "choose another with push_url or listen"
            ) from None

    async def subscribe(self, ven_id: str) -> None:
        """An earlier run's have another token, and are replaced. 3.0.1 needs one a program."""
        api, self.listening = self._api, False
        wanted: list[str | None] = [None]
        if api.version is Version.V3_0:
            wanted = [program.id for program in await api.objects(Program, "programs")]
        kept = set()
        for each in await self._own():
            if each.id in self._made:
                kept.add(each.program_id)
            else:
                await api.call("DELETE", f"subscriptions/{each.id}")
        operation = ObjectOperation(
            objects=["EVENT"],
            operations=["CREATE", "UPDATE", "DELETE"],
            callback_url=str(self._address.url),
            bearer_token=self._token,
        )
        for program_id in (each for each in wanted if each not in kept):
            request = Subscription(
                client_name=self._site.name, program_id=program_id, object_operations=[operation]
            )
            self._made.add((await api.create("subscriptions", request)).id)
            self._bell.ring()  # for what changed before it took effect
        self.listening = bool(wanted)

    async def unsubscribe(self) -> None:
        self.listening = False
        for each in await self._own():
            await self._api.call("DELETE", f"subscriptions/{each.id}")

    async def close(self) -> None:
        runner, self._runner, self.listening = self._runner, None, False
        if runner is not None:
            await runner.cleanup()

    async def _own(self) -> list[Subscription]:
        name, url = self._site.name, str(self._address.url)
        listed = await self._api.objects(Subscription, "subscriptions", [("clientName", name)])
        return [
            each
            for each in listed
            if each.client_name == name and url in (o.callback_url for o in each.object_operations)
        ]

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        if request.path.rstrip("/") != self._address.url.path.rstrip("/"):
            return web.Response(status=404)
        if request.method == "GET":
            echo = request.query.get("echo", "")
            if not 0 < len(echo) <= _MAX_ECHO:
                return web.Response(status=400, text="expected an echo challenge")
            return web.Response(text=echo, headers={"X-Content-Type-Options": "nosniff"})
        if request.method != "POST":
            return web.Response(status=405, headers={"Allow": "GET, POST"})
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        fits = hmac.compare_digest(shown.encode(errors="replace"), self._token.encode())
        if scheme.lower() != "bearer" or not fits:
            return web.Response(status=401, headers={"WWW-Authenticate": "Bearer"})
        self._bell.ring()
        return web.Response()
