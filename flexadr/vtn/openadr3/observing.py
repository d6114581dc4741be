"""Keeping a site's OpenADR 3 requests for the operator, and auditing business logic's writes."""

import json
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from contextvars import ContextVar
from dataclasses import dataclass

from aiohttp import web

from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import Version
from flexadr.vtn.access.audit import Change
from flexadr.vtn.access.records import Actor, Role
from flexadr.vtn.access.requests import client_address
from flexadr.vtn.errors import ConflictError, NotFoundError
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.services.bundle import Services

Handler = Callable[[web.Request, Version], Awaitable[object]]

_VERBS = {"POST": "create", "PUT": "change", "DELETE": "remove"}
_STATUSES = {NotFoundError: 404, ConflictError: 409}


def status_of(error: InputError) -> int:
    return int(getattr(error, "status", _STATUSES.get(type(error), 400)))


@dataclass(slots=True)
class _Seen:
    audit: AsyncExitStack
    site_id: str = ""
    change: Change | None = None


_SEEN: ContextVar[_Seen | None] = ContextVar("seen", default=None)


class Observer:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._listings: dict[str, int] = {}

    async def observed(self, handler: Handler, request: web.Request, version: Version) -> object:
        """What the handler returns."""
        async with AsyncExitStack() as audit:
            audit.callback(_SEEN.reset, _SEEN.set(seen := _Seen(audit)))
            try:
                reply = await handler(request, version)
            except InputError as error:
                self._note(seen.site_id, request, "problem", status_of(error), str(error))
                raise
            if seen.change and isinstance(reply, bytes):
                seen.change.subject = seen.change.subject or json.loads(reply).get("id", "")
            elif seen.site_id and isinstance(reply, bytes):
                self._note_reply(seen.site_id, request, reply)
            return reply

    async def identified(self, request: web.Request, caller: Caller) -> None:
        """The gate has found out who it is."""
        if (seen := _SEEN.get()) is None:
            return
        seen.site_id = caller.site.id if caller.site else ""
        if caller.is_logic and request.method in _VERBS and seen.change is None:
            client = self._services.openadr3.clients.with_id(caller.client_id)
            address = client_address(request, self._services.settings)
            actor = Actor(
                client.name if client else caller.client_id, Role.OPERATOR, "openadr3", address
            )
            action = f"{_VERBS[request.method]}_{_collection(request).removesuffix('s')}"
            recording = self._services.audit.recording(
                actor, action, request.match_info.get("id", ""), {}
            )
            seen.change = await seen.audit.enter_async_context(recording)

    def _note_reply(self, site_id: str, request: web.Request, reply: bytes) -> None:
        """Only events and reports are quoted, since a subscription holds a secret."""
        kind = _collection(request)
        if request.method == "GET":
            is_news = kind == "events" and self._listings.get(site_id, hash(b"[]")) != hash(reply)
            if not is_news:
                self._services.roster.traffic.note_idle_poll(site_id)
                return
            self._listings[site_id] = hash(reply)
        status, shown = 201 if request.method == "POST" else 200, kind in ("events", "reports")
        self._note(site_id, request, kind, status, "", reply if shown else b"")

    def _note(
        self,
        site_id: str,
        request: web.Request,
        sent: str,
        status: int,
        detail: str,
        reply: bytes = b"",
    ) -> None:
        if site_id:
            received, now = f"{request.method} /{_collection(request)}", self._services.clock.now()
            self._services.roster.traffic.note(
                site_id, now, received, sent, status, detail, (b"", reply)
            )


def _collection(request: web.Request) -> str:
    """Such as `events`. It comes from the route, and so is never the caller's own text."""
    parts = request.rel_url.raw_parts
    return parts[5] if "ven" in request.match_info and parts[3] == "vens" else parts[3]
