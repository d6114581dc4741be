"""The HTTP side of OpenADR 3: routes, JSON in and out, and errors as problem bodies."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from aiohttp import web

from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.codec import dump_json, parse_json, read_request
from flexadr.profiles.openadr3.errors import ProblemError, problem_body
from flexadr.profiles.openadr3.objects import MODELS, ObjectType, Version, WireObject
from flexadr.vtn.bodies import read_body
from flexadr.vtn.errors import StorageError
from flexadr.vtn.openadr3.callers import Caller
from flexadr.vtn.openadr3.catalogue import AIMED
from flexadr.vtn.openadr3.discovery import LOOK_UPS, Discovery
from flexadr.vtn.openadr3.entries import Entry
from flexadr.vtn.openadr3.gate import PATH, Gate
from flexadr.vtn.openadr3.observing import status_of
from flexadr.vtn.openadr3.queries import read_query
from flexadr.vtn.openadr3.reading import missing
from flexadr.vtn.openadr3.tokens import FAILURE_WINDOW, OAuthError
from flexadr.vtn.openadr3.writing import Order
from flexadr.vtn.services.bundle import Services

Handler = Callable[[web.Request, Version], Awaitable[object]]
log = logging.getLogger(__name__)

_HEADERS = {
    "Content-Type": "application/json",
    "Cache-Control": "no-store",
    "Accept-Encoding": "gzip",  # RFC 7694
}
_STATUS_HEADERS = {
    401: {"WWW-Authenticate": 'Bearer realm="OpenADR"'},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
_OAUTH_HEADERS = {
    401: {"WWW-Authenticate": 'Basic realm="OpenADR"'},
    429: {"Retry-After": str(FAILURE_WINDOW.seconds)},
}
_DECODED_ON_THE_LOOP_BYTES = 2**17
_POLLED = ("programs", "events")


def _reply(status: int, body: object, headers: dict[str, str] | None = None) -> web.Response:
    content = body if isinstance(body, bytes) else dump_json(body)
    extra = headers or _STATUS_HEADERS.get(status, {})
    return web.Response(status=status, body=content, headers=_HEADERS | extra)


def _problem(status: int, detail: str, headers: dict[str, str] | None = None) -> web.Response:
    return _reply(status, problem_body(status, detail.encode(errors="replace").decode()), headers)


async def _serve(
    handlers: Mapping[str, Handler], version: Version, request: web.Request
) -> web.Response:
    if request.method not in handlers:
        allowed = ", ".join(handlers)
        return _problem(405, f"this path takes {allowed}", {"Allow": allowed})
    try:
        body = await handlers[request.method](request, version)
    except OAuthError as error:
        return _reply(error.status, error.body(), _OAUTH_HEADERS.get(error.status))
    except InputError as error:
        return _problem(status_of(error), str(error))
    except StorageError as error:
        return _problem(503, str(error))
    except Exception:
        log.exception("%s %s failed", request.method, request.rel_url.raw_path)
        return _problem(500, "the VTN failed; its log has the cause")
    creates = request.method == "POST" and "GET" in handlers
    return _reply(201 if creates else 200, body)


async def _unknown(request: web.Request) -> web.Response:
    bases = " or ".join(f"{PATH}/{version}" for version in Version)
    return _problem(404, f"no such path; under {bases} are programs, events and the rest")


class OpenAdr3Endpoint:
    def __init__(self, services: Services, operator_token: str) -> None:
        self._service, self._reader = services.openadr3, services.openadr3.reader
        self._gate = Gate(services, operator_token)
        self._peers = services.context.database.peers

    def attach(self, router: web.UrlDispatcher) -> None:
        for version in Version:
            for path, handlers in self._routes(version).items():
                observed = self._gate.observer.observed
                watched = {method: partial(observed, each) for method, each in handlers.items()}
                for ending in ("", "/"):
                    serve = partial(_serve, watched, version)
                    router.add_route("*", f"{PATH}/{version}/{path}{ending}", serve)
        router.add_route("*", PATH + "{rest:(/(?s:.*))?}", _unknown)

    def _routes(self, version: Version) -> dict[str, dict[str, Handler]]:
        routes: dict[str, dict[str, Handler]] = {
            "auth/server": {"GET": self._gate.auth_server},
            "auth/token": {"POST": self._gate.token},
        }
        for kind in MODELS:
            is_nested = kind == "RESOURCE" and version is Version.V3_0
            path = "vens/{ven}/resources" if is_nested else f"{kind.lower()}s"
            listing, reading = partial(self._list, kind), partial(self._get, kind)
            writing, removing = partial(self._put, kind), partial(self._remove, kind)
            routes[path] = {"GET": listing, "POST": writing}
            routes[path + "/{id}"] = {"GET": reading, "PUT": writing, "DELETE": removing}
        if version is Version.V3_1:
            discovery = Discovery(self._service, self._gate)
            routes["notifiers"] = {"GET": discovery.notifiers}
            routes["notifiers/mqtt/login"] = {"POST": discovery.check_login}
            for path in LOOK_UPS:
                routes[f"notifiers/mqtt/topics/{path}"] = {"GET": partial(discovery.look_up, path)}
        if self._peers.possible:
            for path, handlers in routes.items():
                for method, handler in handlers.items():
                    if not (method == "GET" and path in _POLLED):
                        handlers[method] = partial(self._caught_up, handler)
        return routes

    async def _caught_up(self, handler: Handler, request: web.Request, version: Version) -> object:
        await self._peers.catch_up()
        return await handler(request, version)

    async def _lister(self, kind: ObjectType, request: web.Request, version: Version) -> Caller:
        """A site's poll needs no database, unless it would be refused."""
        if self._peers.possible and kind in AIMED:
            try:
                caller = await self._gate.caller(request, version)
                if caller.is_logic or not self._peers.in_step:
                    await self._peers.catch_up()
                return caller
            except ProblemError as refusal:
                if refusal.status == 429:
                    raise
            await self._peers.catch_up()
        return await self._gate.caller(request, version)

    async def _list(self, kind: ObjectType, request: web.Request, version: Version) -> bytes:
        caller = await self._lister(kind, request, version)
        caller.require_reading(kind)
        query = read_query(kind, request.query, version)
        if ven_id := await self._ven_in_path(caller, request):
            query.equal["ven_id"] = ven_id
        entries = await self._reader.page(caller, kind, query, version)
        body = b"[%s]" % b",".join(self._reader.json(caller, each, version) for each in entries)
        if kind == "EVENT" and caller.site:
            await self._service.answering.note_read(caller.site, entries)
        return body

    async def _get(self, kind: ObjectType, request: web.Request, version: Version) -> bytes:
        caller = await self._gate.caller(request, version)
        caller.require_reading(kind)
        return self._reader.json(caller, await self._named(caller, kind, request, version), version)

    async def _put(self, kind: ObjectType, request: web.Request, version: Version) -> bytes:
        caller = await self._gate.caller(request, version)
        caller.require_writing(kind)
        ven_id = await self._ven_in_path(caller, request)
        if ven_id and "id" in request.match_info:
            await self._named(caller, kind, request, version)
        body = await read_body(request)

        def decode() -> WireObject:
            document = read_request(MODELS[kind], parse_json(body), version)
            return document.model_copy(update={"ven_id": ven_id}) if ven_id else document

        is_small = len(body) <= _DECODED_ON_THE_LOOP_BYTES
        document = decode() if is_small else await asyncio.to_thread(decode)
        order = Order(caller, kind, version, _id_in(request, "id", kind))
        return self._reader.json(caller, await self._service.put(order, document), version)

    async def _remove(self, kind: ObjectType, request: web.Request, version: Version) -> bytes:
        caller = await self._gate.caller(request, version)
        if kind == "REPORT" and caller.is_logic:  # it may clear away any, though it writes none
            caller.require("write_events", "write_reports")
        else:
            caller.require_writing(kind)
        entry = await self._named(caller, kind, request, version)
        body = self._reader.json(caller, entry, version)
        await self._service.remove(Order(caller, kind, version, entry.id))
        return body

    async def _named(
        self, caller: Caller, kind: ObjectType, request: web.Request, version: Version
    ) -> Entry:
        entry = await self._reader.get(caller, kind, _id_in(request, "id", kind))
        if request.match_info.get("ven", entry.parent) != entry.parent or not entry.fits(version):
            raise missing(kind)
        return entry

    async def _ven_in_path(self, caller: Caller, request: web.Request) -> str:
        if "ven" not in request.match_info:
            return ""
        return (await self._reader.get(caller, "VEN", _id_in(request, "ven", "VEN"))).id


def _id_in(request: web.Request, name: str, kind: ObjectType) -> str:
    text = request.match_info.get(name, "")
    if not text.isascii():
        raise missing(kind)
    return text
